from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology.reading import (
    Listing,
    add_note,
    first_lines,
    is_number,
    lines,
    whole_text,
)

if TYPE_CHECKING:
    import networkx as nx

_HEADER = r"(\d{1,12})\s+(\d{1,12})"


class Inet(cdnlab.TopologyReader):
    """The Inet generator's output: two counts, then ID X Y rows, then NODE NODE WEIGHT rows."""

    name = "inet"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        first, *rest = first_lines(source, 20) or [""]
        header = re.fullmatch(_HEADER, first)
        nodes = [row.split() for row in rest[: int(header[1])]] if header else []
        return bool(nodes) and all(len(f) == 3 and f[0] == str(n) for n, f in enumerate(nodes))

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        rows = lines(whole_text(source))
        line, first = next(rows, (1, ""))
        if (header := re.fullmatch(_HEADER, first)) is None:
            raise source.error("this must be the count of nodes, then the count of links.", line)
        listing, nodes = Listing(source), int(header[1])
        for line, content in rows:
            fields = content.split()
            if len(fields) != 3 or not all(map(is_number, fields)):
                raise source.error("write three numbers: ID X Y, or NODE NODE WEIGHT.", line)
            # Only the header's count tells a node's row from a link's.
            if len(listing.graph) < nodes:
                listing.add_node(fields[0], {"x_km": fields[1], "y_km": fields[2]}, line)
            else:
                listing.add_link(fields[0], fields[1], {}, line)
        listing.require_counts(nodes, int(header[2]))
        add_note(listing.graph, "read Inet's coordinates as km")
        return listing.graph
