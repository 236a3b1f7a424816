"""Parses an Apache LogFormat or an nginx log_format into variables, under nginx's names."""

import re
from dataclasses import dataclass

import cdnlab

_LONGEST = 10_000
_NGINX = re.compile(r"\$(?:\{(\w+)\}|([A-Za-z_]\w*))")
_APACHE = re.compile(r"%[<>]?!?[\d,]*(?:\{([^{}]*)\})?[<>]?(\^..|[A-Za-z%])")
_NICKNAMES = dict.fromkeys(("common", "combined"), '%h %l %u %t "%r" %>s %b')
_DIRECTIVES = {
    "a": "remote_addr",
    "h": "remote_host",
    "r": "request",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "m": "request_method",
    "U": "uri",
    "q": "args",
    "v": "server_name",
    "V": "host",
}
_PREFIXES = {"i": "http_", "o": "sent_http_", "e": "", "n": "", "x": ""}
_ALIASES = {
    "server_name": "domain",
    "varnish_hitmiss": "hitmiss",
    "varnish_handling": "cache_status",
}
_ALIASES |= {"document_uri": "uri", "varnish_side": "side"}
_INNER_SPACES = {"time_local": 1, "request": 2, "sent_http_content_range": 1}
_URL_PARTS = {
    "scheme",
    "host",
    "http_host",
    "domain",
    "uri",
    "request_uri",
    "is_args",
    "args",
    "query_string",
}
_CLIENTS = {"remote_addr", "remote_host", "client"}


@dataclass
class Layout:
    names: list[str]
    literals: list[str]
    """The text before each variable, and that after the last."""
    inner_spaces: list[int]
    """[variable]: the spaces in its value, which matter where no quotes surround it."""
    with_port: set[str]
    """The addresses that run on into their port, as an IPv6 address has colons of its own."""


def parse_layout(written: str) -> Layout:
    if len(written) > _LONGEST:
        raise cdnlab.InputError(f"the pattern is longer than {_LONGEST:,} characters.")
    text = _NICKNAMES.get(written) or _unquoted(written.strip(" \n"))
    layout = Layout([], [""], [], set())
    place, is_nginx = 0, bool(_NGINX.search(text))
    for found in (_NGINX if is_nginx else _APACHE).finditer(text):
        layout.literals[-1] += text[place : found.start()]
        place = found.end()
        if is_nginx:
            _add(layout, (found[1] or found[2]).lower())
        else:
            _add_directive(layout, found[1], found[2])
    layout.literals[-1] += text[place:]
    if not layout.names:
        raise cdnlab.InputError(
            f'the pattern "{written[:80]}" has no variable. Give an Apache LogFormat, such as '
            '%h %t "%r", or an nginx log_format, such as $remote_addr [$time_local] "$request". '
            "In a shell, put single quotes around it."
        )
    seen: set[str] = set()
    for step, name in enumerate(layout.names):
        layout.names[step] = f"{name}_{step + 1}" if name.replace("_", "") in seen else name
        seen.add(name.replace("_", ""))
    return layout


def _unquoted(text: str) -> str:
    """Take the format out of its directive and its quotes, if it was copied with them."""
    if directive := re.match(r"log_format\s+\w+\s+(escape=\w+\s+)?", text):
        text = text[directive.end() :].rstrip("; \n")
    quoted = r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\""""
    if text.startswith("'") or directive:
        text = "".join(single or double for single, double in re.findall(quoted, text)) or text
    elif apache := re.fullmatch(r'(?:LogFormat\s+)?"((?:[^"\\]|\\.)*)"(?:\s+\w+)?', text):
        text = apache[1]
    return re.sub(r"""\\(["'\\t])""", lambda found: found[1].replace("t", "\t"), text)


def _add_directive(layout: Layout, argument: str | None, letter: str) -> None:
    if letter == "%":
        layout.literals[-1] += "%"
    elif letter == "t" and argument is None:
        layout.literals[-1] += "["
        _add(layout, "time_local")
        layout.literals[-1] += "]"
    elif letter == "t" and argument is not None:
        shape = re.sub(r"^(begin|end):", "", argument)
        before, after = (re.search(edge, shape) for edge in (r"^[\[\"]", r"[\]\"]$"))
        layout.literals[-1] += before[0] if before else ""
        _add(layout, "time", shape.count(" ") + 4 * shape.count("%c"))
        layout.literals[-1] += after[0] if after else ""
    elif letter in _PREFIXES and argument:
        _add(layout, _PREFIXES[letter] + re.sub(r"\W", "_", argument.lower()))
    else:
        _add(layout, _DIRECTIVES.get(letter, f"%{letter}"))


def _add(layout: Layout, name: str, inner_spaces: int = 0) -> None:
    """Add a variable, or join it to the one before, where the two cannot be told apart."""
    name, gap = _ALIASES.get(name, name), layout.literals[-1]
    inner_spaces = _INNER_SPACES.get(name, inner_spaces)
    before = layout.names[-1] if layout.names else None
    if before in _CLIENTS and gap == ":":
        layout.with_port.add(before)
    elif before == name == "time" and len(gap) <= 1:
        layout.inner_spaces[-1] += gap.count(" ") + inner_spaces
    elif before in _URL_PARTS and name in _URL_PARTS and gap in ("", "?", "://"):
        has_path = {before, name} & {"uri", "request_uri"}
        layout.names[-1] = "request_uri" if has_path else "http_host"
    elif before is not None and not gap:
        raise cdnlab.InputError(
            f"in the pattern, nothing separates {before} from {name}. If neither is needed, "
            "write one variable such as $other for both."
        )
    else:
        layout.names.append(name)
        layout.inner_spaces.append(inner_spaces)
        layout.literals.append("")
    layout.literals[-1] = ""
