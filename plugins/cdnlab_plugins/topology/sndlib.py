from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology.reading import (
    Listing,
    add_note,
    is_number,
    lines,
    parse_xml,
    whole_text,
)

if TYPE_CHECKING:
    import networkx as nx

_SECTION = r"([A-Z_]+)\s*\("
_NODE = r"([^\s()]+)(?:\s*\(\s*([^\s(),]+),?\s+([^\s(),]+)\s*\)[\w\s]*)?"
_LINK = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\).*"


class Sndlib(cdnlab.TopologyReader):
    """An SNDlib network, in its native text or in XML.

    Some networks are only drawn, not mapped. `coordinates=false` says so where the file does not.
    """

    name = "sndlib"

    def __init__(self, coordinates: bool = True) -> None:
        self.coordinates = coordinates

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return bool(
            re.search(r"^[ \t]*(\?SNDlib native format|NODES\s*\(\s*$)", source.head, re.MULTILINE)
            or re.search(r"<(\w+:)?networkStructure[\s>]", source.head)
        )

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        listing = Listing(source)
        if source.head.lstrip().startswith("<"):
            mapped = _read_xml(source, listing)
        else:
            _read_native(source, listing)
            mapped = self.coordinates and _can_be_degrees(source, listing.graph)
        graph = listing.graph
        if graph.number_of_edges() == 0:
            raise source.error("there is no link. Give a network, not a demand matrix or a model.")
        if mapped and self.coordinates:
            for _, node in graph.nodes(data=True):
                node |= {"longitude": node.get("x"), "latitude": node.get("y")}
        else:
            add_note(graph, "the coordinates are not on the globe, and were not read")
        add_note(graph, "SNDlib's capacities have no unit, and were not read")
        return graph


def _read_xml(source: cdnlab.Source, listing: Listing) -> bool:
    """Fill the listing, and say whether its coordinates are degrees."""
    root = parse_xml(source, "SNDlib XML")
    for node in root.iterfind("{*}networkStructure/{*}nodes/{*}node"):
        place = {axis: node.findtext(f"{{*}}coordinates/{{*}}{axis}") for axis in "xy"}
        listing.add_node(node.get("id", ""), place)
    for link in root.iterfind("{*}networkStructure/{*}links/{*}link"):
        a, b = (link.findtext(f"{{*}}{end}", "").strip() for end in ("source", "target"))
        listing.add_link(a, b, {})
    return root.find(".//{*}nodes[@coordinatesType='geographical']") is not None


def _read_native(source: cdnlab.Source, listing: Listing) -> None:
    for section, line, content in _entries(source):
        if section == "NODES":
            node = re.fullmatch(_NODE, content)
            if node is None or (node[2] and not (is_number(node[2]) and is_number(node[3]))):
                raise source.error("write each node as NAME ( LONGITUDE LATITUDE ).", line)
            listing.add_node(node[1], {"x": node[2], "y": node[3]}, line)
        elif link := re.fullmatch(_LINK, content):
            listing.add_link(link[1], link[2], {}, line)
        else:
            raise source.error("write each link as NAME ( NODE NODE ), then its costs.", line)


def _can_be_degrees(source: cdnlab.Source, graph: nx.Graph[str]) -> bool:
    """The native format does not say what its coordinates are."""
    places = [(float(n["x"]), float(n["y"])) for _, n in graph.nodes(data=True) if n["x"]]
    if any(abs(x) > 180 or abs(y) > 90 for x, y in places):
        return False
    if places and all(x.is_integer() and y.is_integer() for x, y in places):
        source.warn(
            "every coordinate is a whole number, as in a drawing. Unless they are degrees, give "
            "the path with ,coordinates=false."
        )
    return True


def _entries(source: cdnlab.Source) -> Iterator[tuple[str, int, str]]:
    """Yield the lines of the NODES and LINKS sections, each after its section and number."""
    section, opened = "", 0
    for line, content in lines(whole_text(source)):
        content = content.partition("#")[0].strip()
        if not section:
            if (start := re.fullmatch(_SECTION, content)) and start[1] in ("NODES", "LINKS"):
                section, opened = start[1], line
        elif content == ")":
            if section == "LINKS":
                return
            section = ""
        else:
            yield section, line, content
    if section:
        raise source.error(
            f"{section} is never closed. If the file is not cut short, add the ).", opened
        )
