"""Reads the common log format, and whatever else a server writes around its fields."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import cdnlab
from cdnlab_plugins.workload.readers import scanning
from cdnlab_plugins.workload.readers.base import RowReader, first_lines
from cdnlab_plugins.workload.readers.http_fields import cache_status
from cdnlab_plugins.workload.readers.scanning import (
    BROKEN,
    GOOD,
    KIND,
    LINE,
    LONGEST_EXTRA,
    NEWLINE,
    QUOTE,
    SIZE,
    SPACE,
    STATUS,
    Bytes,
    Lines,
    Numbers,
    Words,
    find,
    is_escaped,
    url_end,
)

if TYPE_CHECKING:
    import polars as pl

_TEXTS = ("client", "time", "method", "object")
_CLIENT, _TIME, _METHOD, _OBJECT, _EXTRAS = range(5)
_WORDY = GOOD + 1
"""The kind of a line whose client is not simply its first word."""
_DASH, _DOT, _COLON, _OPEN, _CLOSE, _ZERO, _A, _Z = b"-.:[]0AZ"
_MOST_DIGITS = 18

_USUAL_LINE = r'[^"{]* \[\d+[-/]\w+[-/]\d+[:T ][^\]]+\] "'
_ANY_LINE = (
    r'(?:[^"{]* )?\[\d[^\[\]]{4,30}:\d\d[^\[\]]{0,20}\] (?:[^{]* )?"[A-Z]+ [^"]*" \d{3} [-\d]'
)
# Rare layouts are rewritten to the usual one, by those of these that fit most of the first lines.
_NO_NUMBER = rb'(?: (?:"[^"\d\n][^"\n]{0,200}"|[\d.]{0,20}[A-Za-z=.][^\s"]{0,200})){0,4}'
_REWRITES = [
    # Docker's json-file.
    (rb'(?m)^\{"log": ?"(.*)\\n", ?"stream".*$', lambda found: found[1].replace(b'\\"', b'"')),
    (rb"\[[A-Z]\w\w ([A-Z]\w\w) +(\d\d?) ([\d:]{8}) (\d{4})\] ", rb"[\2/\1/\4:\3] "),
    # Quotes around the status and the size, or fields before them that can be neither.
    (
        rb'( HTTP/[\d.]{1,3}")(?! \d{3} (?:\d+|-)(?:\s|$))%s "?(\d{3})"?%s "?(\d+|-)"?(?=\s|$)'
        % (_NO_NUMBER, _NO_NUMBER),
        rb"\1 \2 \3",
    ),
]
_EARLY_STATUS = r"\b(HIT|MISS|BYPASS|EXPIRED|STALE|UPDATING|REVALIDATED)\b"
_TAIL = r'" \d{3} (?:\d+|-)( .*)'
_TAIL_FIELD = r'(?:"(?:[^"\\]|\\.)*"|[^ "])+'
_LABELLED = r'^(?:[\w-]+[=:]"?|["\[])?|["\]]$'

_TIMESTAMP = r"\d{4}-\d\d-\d\d[T ][\d:.,]+(?:Z|[-+][\d:]+)?"
# What syslog, Docker and Kubernetes put before a line, and then the line's own time.
_NOT_THE_CLIENT = (
    rf"^(?:.*[^\s:]: |\S+ +\| )?(?:{_TIMESTAMP} (?:std(?:out|err) [FP] )?)?|\[\d+[-/:][^\]]*\]"
)
_ADDRESS = r"\d+(?:\.\d+){3}|[0-9A-Fa-f:.]*::[0-9A-Fa-f:.]*|(?:[0-9A-Fa-f]+:){7}[0-9A-Fa-f]+"
_DOMAIN = r"(?:[\w-]+\.)+[A-Za-z][\w-]*(?::\d+)?"
_FIRST_ADDRESS = rf'["\[]?({_ADDRESS})\]?(:\d+)?[",]*'
_HOST = r"(?![\d.]+$|-$)[\w.-]+(:\d+)?"
_CLIENT_FIRST = r"(\S+)(?: - | *$)"
_CLIENT_LAST = r"(?:(?:^| )(\S*[^\s:,\]]) )??([^\s,]+)(?:, ?[^\s,]+)* \S+ \S+$"


class AccessLog(RowReader):
    """An Apache or nginx log, common or combined, also with other fields around those."""

    name = "access-log"
    expected = (
        'A usable line reads: HOST - - [01/Aug/1995:00:00:01 -0400] "GET /path HTTP/1.1" 200 SIZE. '
        "For another layout, add ,pattern=FORMAT with the server's LogFormat or log_format."
    )

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        lines = _rewritten(source.head.encode(), _rewrites(source)).decode().split("\n")
        starts = (line[:2000] for line in lines if '"' in line and "[" in line)
        return any(re.match(_USUAL_LINE, line) or re.match(_ANY_LINE, line) for line in starts)

    def field_hint(self, field: str) -> str:
        return (
            f"If the {field} is elsewhere in the line, give the server's LogFormat or log_format: "
            f"add ,pattern=FORMAT,columns={field}:VARIABLE to the path."
        )

    def rows(self, file: cdnlab.Source) -> Iterator["pl.DataFrame"]:
        rewrites = _rewrites(file)
        sample = [_rewritten(line[:4000].encode(), rewrites).decode() for line in first_lines(file)]
        extras = _extra_fields(sample)
        early = sum(bool(re.search(_EARLY_STATUS, line.partition('"')[0])) for line in sample)
        wordy = "cache_status" not in extras and 10 * early > len(sample)
        self.notes += [f"read field {n} from the end as {field}" for field, n in extras.items()]
        from_end = np.array(list(extras.values()), dtype=np.int64)

        def scan(text: Bytes, words: Words, start: int, line: int, lines: Lines) -> tuple[int, int]:
            return _scan(text, words, start, line, lines, from_end, wordy)

        blocks = ((line, _rewritten(block, rewrites)) for line, block in file.utf8_blocks())
        tables = scanning.tables(blocks, scan, [*_TEXTS, *extras])
        return scanning.ahead(_rows(table, list(extras), wordy) for table in tables)


def _rewrites(file: cdnlab.Source) -> list[tuple[bytes, Any]]:
    lines, found = [line[:4000].encode() for line in first_lines(file)[:30]], []
    for pattern, usual in _REWRITES:
        if 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines):
            found.append((pattern, usual))
            lines = [_rewritten(line, found[-1:]) for line in lines]
    return found


def _rewritten(text: bytes, rewrites: list[tuple[bytes, Any]]) -> bytes:
    for pattern, usual in rewrites:
        text = re.sub(pattern, usual, text)
    return text


def _extra_fields(lines: list[str]) -> dict[str, int]:
    """Find a cache status and a range after the size, by their places from the line's end."""
    tails = [found[1] for line in lines if (found := re.search(_TAIL, line))]
    rows = [[re.sub(_LABELLED, "", f) for f in re.findall(_TAIL_FIELD, t)][::-1] for t in tails]
    tests: dict[str, Callable[[str], object]] = {
        "cache_status": lambda text: (
            re.fullmatch(r"[A-Za-z_, -]{3,30}", text) and cache_status(text)
        ),
        "content_range": re.compile(r"bytes \d+-\d+/").match,
        "range": re.compile(r"bytes=[-\d]").match,
    }
    extras = {}
    for field, fits in tests.items():
        for place in range(max(map(len, rows), default=0)):
            given = [row[place] for row in rows if place < len(row) and row[place] not in ("", "-")]
            if given and sum(bool(fits(value)) for value in given) >= 0.9 * len(given):
                extras[field] = place + 1
    return extras


def _rows(table: "pl.DataFrame", extras: list[str], early_status: bool) -> "pl.DataFrame":
    import polars as pl

    rows = table.rename({"scanned status": "status", "scanned size": "body"})
    rows = rows.with_columns(broken=pl.col("kind") == BROKEN)
    for field in extras:
        written = rows[field].unique()
        rows = rows.with_columns(
            pl.col(field).replace(written, written.str.replace_all(_LABELLED, ""))
        )
    if not (rows["kind"] == _WORDY).any():
        return rows
    words = rows["client"].str.replace_all(_NOT_THE_CLIENT, "")
    if early_status:
        rows = rows.with_columns(cache_status=words.str.extract(_EARLY_STATUS))
        words = words.str.replace(_EARLY_STATUS, "-")
    # Times and other numbers would make every line's words differ.
    words = words.str.replace_all(r" (?:\w+=)?\d+\.\d+\b(?: \d+\.\d+\b)*( |$)", "$1")
    distinct = words.unique()
    clients, hosts = zip(*map(_client_and_host, distinct), strict=True)
    return rows.with_columns(
        client=words.replace_strict(distinct, pl.Series(clients)),
        host=words.replace_strict(distinct, pl.Series(hosts, dtype=pl.String)),
    )


@functools.lru_cache(maxsize=1 << 17)
def _client_and_host(head: str) -> tuple[str, str | None]:
    """Find the client, and any virtual host, among the words before a line's request."""
    head = head[-500:].strip()
    words = head.split()
    addresses = [
        (at, found) for at, w in enumerate(words) if (found := re.fullmatch(_FIRST_ADDRESS, w))
    ]
    if not addresses:
        if first := re.match(_CLIENT_FIRST, head):
            return first[1], None
        last = re.search(_CLIENT_LAST, head)
        return (last[2], last[1]) if last else (head, None)
    # A virtual host may be an address too, but then it has a port and the client follows it.
    at, found = addresses[0]
    if found[2] and len(addresses) > 1 and addresses[1][0] == at + 1:
        at, found = addresses[1]
    if at and re.fullmatch(_HOST, words[at - 1]):
        return found[1], words[at - 1]
    # The word after the client is its identity, and the next its user.
    others = [word.strip('"') for word in (*words[:at], *words[at + 1 : at + 2], *words[at + 3 :])]
    return found[1], next((word for word in others if re.fullmatch(_DOMAIN, word)), None)


@cdnlab.compiled
def _scan(
    text: Bytes, words: Words, start: int, line: int, lines: Lines, from_end: Numbers, wordy: bool
) -> tuple[int, int]:
    while start < len(text):
        end = find(words, NEWLINE, start, len(text))
        if not lines.has_space(end - start):
            break
        while start < end and text[start] <= SPACE:
            start += 1
        if start < end:
            lines.found[KIND, lines.count] = _scan_line(text, words, start, end, lines, wordy)
            lines.found[LINE, lines.count] = line
            for extra in range(len(from_end)):
                first, last = _field_from_end(text, start, end, from_end[extra])
                first = first if last - first <= LONGEST_EXTRA else last
                shift = lines.keep(words, first, last)
                lines.mark(_EXTRAS + extra, first + shift, last + shift)
            lines.count += 1
        start, line = end + 1, line + 1
    return start, line


def _scan_line(text: Bytes, words: Words, start: int, end: int, lines: Lines, wordy: bool) -> int:
    """Read `WHO [TIME] "REQUEST" STATUS SIZE`, and return its kind. What follows is not read."""
    first_space = find(words, SPACE, start, end)
    opening, spaces = start, 0
    while opening + 1 < end and not _opens_time(text, opening, end):
        opening = find(words, SPACE, opening, end) + 1
        spaces += 1
    closing = find(words, _CLOSE, min(opening, end), end)
    request = _request_start(text, words, closing, end, lines)
    if request >= end:
        return BROKEN
    quote = _request_end(text, words, request, end, lines)
    if quote == end:
        return BROKEN
    method_end = find(words, SPACE, request, quote)
    url = min(method_end + 1, quote)
    last = url_end(text, url, quote)
    adjacent = request == closing + 3
    usual = (
        adjacent and not wordy and (spaces == 1 or (spaces == 3 and text[first_space + 1] == _DASH))
    )
    who_end = first_space if usual else max(opening - 1, start) if adjacent else request - 1
    shift = lines.keep(words, start, last)
    lines.mark(_CLIENT, start + shift, who_end + shift)
    lines.mark(_TIME, opening + 1 + shift, closing + shift)
    lines.mark(_METHOD, request + shift, method_end + shift)
    lines.mark(_OBJECT, url + shift, last + shift)
    return GOOD if usual else _WORDY


def _opens_time(text: Bytes, place: int, end: int) -> bool:
    """An address or a process id may stand in brackets too, and start with a digit."""
    if text[place] != _OPEN:
        return False
    _, after = _number(text, place + 1, end)
    if after == place + 1 or after >= end:
        return False
    digits = after - place - 1
    if text[after] == _DOT:
        return digits > 3 or _is_date(text, after, end)
    return bool(text[after] != _CLOSE and (text[after] != _COLON or digits <= 2))


def _is_date(text: Bytes, dot: int, end: int) -> bool:
    """Tell 31.01.2024 from 10.1.2.3."""
    _, second_dot = _number(text, dot + 1, end)
    _, after = _number(text, min(second_dot + 1, end), end)
    return after - second_dot == 5


def _request_start(text: Bytes, words: Words, closing: int, end: int, lines: Lines) -> int:
    """Return the place after the request's quote. Other quoted fields may come before it."""
    quote = find(words, QUOTE, closing, end)
    while quote + 1 < end and not _starts_with_method(text, quote + 1, end):
        other = find(words, QUOTE, quote + 1, end)
        if (
            other == end
            or _scan_response(text, other, end, lines)
            or is_escaped(text, quote, other)
        ):
            break
        quote = find(words, QUOTE, other + 1, end)
    return quote + 1


def _starts_with_method(text: Bytes, start: int, end: int) -> bool:
    place = start
    while place < end and _A <= text[place] <= _Z:
        place += 1
    return bool(start < place < end and text[place] == SPACE)


def _request_end(text: Bytes, words: Words, start: int, end: int, lines: Lines) -> int:
    """Find the quote that a status follows. Apache escapes those in a URL; old servers do not."""
    escaped = end
    quote = find(words, QUOTE, start, end)
    while quote < end:
        if _scan_response(text, quote, end, lines):
            if not is_escaped(text, start, quote):
                return quote
            escaped = min(escaped, quote)
        quote = find(words, QUOTE, quote + 1, end)
    _scan_response(text, escaped, end, lines)
    return escaped


def _scan_response(text: Bytes, quote: int, end: int, lines: Lines) -> bool:
    """Read the status and the size, and say whether they do follow this quote."""
    found, line, size_start = lines.found, lines.count, quote + 6
    if size_start >= end or text[quote + 1] != SPACE or text[size_start - 1] != SPACE:
        return False
    found[STATUS, line], status_end = _number(text, quote + 2, end)
    found[SIZE, line], size_end = _number(text, size_start, end)
    if text[size_start] == _DASH:
        size_end += 1
    whole = size_end > size_start and (size_end == end or text[size_end] <= SPACE)
    return bool(whole and status_end == size_start - 1)


def _field_from_end(text: Bytes, start: int, end: int, count: int) -> tuple[int, int]:
    """Return where the `count`th field from the line's end starts and ends."""
    first = last = end
    for _ in range(count):
        while first > start and text[first - 1] <= SPACE:
            first -= 1
        last, quoted = first, False
        while first > start and (quoted or text[first - 1] != SPACE):
            first -= 1
            if text[first] == QUOTE and not is_escaped(text, start, first):
                quoted = not quoted
    return first, last


def _number(text: Bytes, start: int, end: int) -> tuple[int, int]:
    """Return the number that starts here, and where it ends."""
    number, limit = 0, min(end, start + _MOST_DIGITS)
    for place in range(start, limit):
        digit = int(text[place]) - _ZERO
        if not 0 <= digit <= 9:
            return number, place
        number = 10 * number + digit
    return number, limit
