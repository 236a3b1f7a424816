from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology import zoo
from cdnlab_plugins.topology.reading import Listing, whole_text

if TYPE_CHECKING:
    import networkx as nx

_DEEPEST = 100
_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")


class Gml(cdnlab.TopologyReader):
    """GML, with the Internet Topology Zoo's coordinates and link speeds.

    NetworkX's reader refuses the Zoo's parallel links and repeated labels, and takes 1e+10 for 1.
    """

    name = "gml"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return bool(re.search(r"^[ \t]*graph\s*\[", source.head, re.MULTILINE))

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        graphs = _parse(source).lists("graph")
        if len(graphs) != 1:
            raise source.error(f"the file holds {len(graphs)} graphs. Give one: graph [ ... ].")
        listing = Listing(source)
        for node in graphs[0].lists("node"):
            given = node.attributes(source, "id")
            listing.add_node(given["id"], {"label": given.get("name"), **given}, node.line)
        for edge in graphs[0].lists("edge"):
            given = edge.attributes(source, "source", "target")
            link = {"distance_km": given.get("dist"), **given}
            listing.add_link(given["source"], given["target"], link, edge.line)
        zoo.complete(listing.graph)
        return listing.graph


@dataclass
class _List:
    """What stands between [ and ]. A key may come more than once."""

    key: str
    line: int
    values: list[tuple[str, str]] = field(default_factory=list)
    inner: list[_List] = field(default_factory=list)

    def lists(self, key: str) -> list[_List]:
        return [item for item in self.inner if item.key == key]

    def attributes(self, source: cdnlab.Source, *required: str) -> dict[str, str]:
        found: dict[str, str] = {}
        for key, value in self.values:
            # A key that repeats is a list, which no attribute that cdnlab reads can be.
            found[key] = f"{found[key]}, {value}" if key in found else value
        for key in required:
            if key not in found:
                raise source.error(f'this {self.key} has no "{key}". Give it one.', self.line)
        return found


def _parse(source: cdnlab.Source) -> _List:
    open_lists = [_List("file", 1)]
    tokens = _tokens(whole_text(source))
    for line, key in tokens:
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not _KEY.fullmatch(key) or value in ("]", '"'):
            raise source.error(
                f"not valid GML at {key[:40]!r}. Write a key, then a number, a quoted text or a "
                "list in [ ].",
                line,
            )
        if value == "[":
            if len(open_lists) > _DEEPEST:
                raise source.error(
                    f"lists are nested past the limit of {_DEEPEST}. Look for a missing ].", line
                )
            open_lists[-1].inner.append(_List(key, line))
            open_lists.append(open_lists[-1].inner[-1])
        elif value.lower() != "nan":
            open_lists[-1].values.append((key, _unescaped(value.strip('"'))))
    if len(open_lists) > 1:
        raise source.error(
            f'"{open_lists[-1].key}" is never closed. If the file is not cut short, add the ].',
            open_lists[-1].line,
        )
    return open_lists[0]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, counted_to = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", counted_to, match.start())
        counted_to = match.start()
        if match[0][0] != "#":
            yield line, match[0]


def _unescaped(text: str) -> str:
    """Replace whole references only: `html.unescape` alone would also mangle "R&notes"."""
    import html

    return re.sub(r"&#?\w{1,10};", lambda match: html.unescape(match[0]), text)
