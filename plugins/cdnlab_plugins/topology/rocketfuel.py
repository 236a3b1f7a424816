from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, Literal

import cdnlab
from cdnlab_plugins.topology.reading import add_note, first_lines, is_number, lines, whole_text

if TYPE_CHECKING:
    import networkx as nx

# uid @place [+] [bb] (neighbours) [&externals] -> <uid> ... {-uid} ... =name rN
_ROUTER = r"(\d+)\s+@[^>]*->((?:\s*(?:<\d+>|\{-?\d+\}))*)\s*=\S*\s+r\d+"
_EXTERNAL = r"-\d+\s.*r\d+"
_PLACE = r"[^\s,]+,\+\S*\d"


class Rocketfuel(cdnlab.TopologyReader):
    """Rocketfuel's router maps (.cch), and its latencies.intra and weights.intra.

    The last two look alike, so the file's name says what its numbers are, unless `values` does.
    """

    name = "rocketfuel"

    def __init__(self, values: Literal["latencies", "weights"] | None = None) -> None:
        self.values = values

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        rows = [row.split() for row in first_lines(source, 50)]
        links = [row for row in rows if len(row) == 3 and is_number(row[2])]
        named = ".intra" in source.path.name or any(re.fullmatch(_PLACE, row[0]) for row in links)
        return _is_map(source) or (named and len(links) > len(rows) / 2)

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        return _read_map(source) if _is_map(source) else self._read_links(source)

    def _read_links(self, source: cdnlab.Source) -> nx.Graph[Any]:
        import networkx as nx

        graph: nx.MultiGraph[str] = nx.MultiGraph()
        are_latencies = self._are_latencies(source)
        for line, content in lines(whole_text(source)):
            fields = content.split()
            if len(fields) != 3 or not is_number(fields[2]):
                raise source.error(
                    f"cannot read {content[:40]!r}. Write each link as ROUTER ROUTER NUMBER.", line
                )
            graph.add_edge(fields[0], fields[1], delay_ms=fields[2] if are_latencies else None)
        if not are_latencies:
            add_note(graph, "routing weights are not delays, and were not read")
        return graph

    def _are_latencies(self, source: cdnlab.Source) -> bool:
        said = self.values or source.path.name.lower()
        if "weight" not in said and "latenc" not in said:
            source.warn(
                "the name does not say what the numbers are, so they were read as latencies in "
                "ms. Add ,values=latencies or ,values=weights to the path."
            )
        return "weight" not in said


def _is_map(source: cdnlab.Source) -> bool:
    rows = (content for _, content in lines(source.head) if not re.fullmatch(_EXTERNAL, content))
    return any(re.fullmatch(_ROUTER, row) for _, row in zip(range(5), rows, strict=False))


def _read_map(source: cdnlab.Source) -> nx.Graph[Any]:
    import networkx as nx

    graph: nx.Graph[str] = nx.Graph()
    externals = 0
    for line, content in lines(whole_text(source)):
        if router := re.fullmatch(_ROUTER, content):
            graph.add_node(router[1])
            graph.add_edges_from((router[1], peer) for peer in re.findall(r"<(\d+)>", router[2]))
            externals += router[2].count("{")
        elif not re.fullmatch(_EXTERNAL, content):
            raise source.error(
                f"cannot read {content[:40]!r}. Write each router as UID @PLACE (COUNT) -> "
                "<UID> ... =NAME r0.",
                line,
            )
    if externals:
        add_note(graph, f"links to other networks left out: {externals:,}")
    return graph
