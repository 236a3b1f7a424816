from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology.reading import Listing, add_note, is_number, lines, whole_text

if TYPE_CHECKING:
    import networkx as nx

_HEADER = r"Topology:\s*\(\s*(\d{1,12})\s+Nodes,\s*(\d{1,12})\s+Edges\s*\)"
_SECTION = r"(Nodes|Edges):"


class Brite(cdnlab.TopologyReader):
    """The output of the BRITE generator, with its delays and bandwidths."""

    name = "brite"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return bool(re.search(_HEADER, source.head))

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        if (header := re.search(_HEADER, source.head)) is None:
            raise source.error('the first line must be "Topology: ( N Nodes, M Edges )".')
        listing, section = Listing(source), ""
        for line, content in lines(whole_text(source)):
            fields = content.split()
            if start := re.match(_SECTION, content):
                section = start[1]
            elif section == "Nodes":
                if len(fields) < 3:
                    raise source.error("write each node as ID X Y, then its degrees.", line)
                listing.add_node(fields[0], {"x_km": fields[1], "y_km": fields[2]}, line)
            elif section == "Edges":
                # The AS numbers are not read, but they show that the bandwidth is not cut short.
                if len(fields) < 7 or not all(map(is_number, fields[3:6])):
                    raise source.error(
                        "write each edge as ID FROM TO LENGTH DELAY BANDWIDTH AS AS TYPE.", line
                    )
                listing.add_link(fields[1], fields[2], _link(*map(float, fields[3:6])), line)
        listing.require_counts(int(header[1]), int(header[2]))
        add_note(listing.graph, "read BRITE's numbers as km, ms and Mbit/s")
        speeds = listing.graph.edges(data="bandwidth_mbps", default=1.0)
        if slow := sum(mbps < 1 for _, _, mbps in speeds):
            source.warn(
                f"{slow:,} of {int(header[2]):,} links are slower than 1 Mbit/s, so transfers "
                "will take long. If that is not meant, generate it again with other bandwidths."
            )
        return listing.graph


def _link(length: float, delay: float, bandwidth: float) -> dict[str, float]:
    """BRITE writes -1 for what its model does not assign."""
    link = {"distance_km": length, "delay_ms": delay, "bandwidth_mbps": bandwidth}
    return {key: value for key, value in link.items() if value != -1}
