"""What the Internet Topology Zoo says in its own way: link speeds, and where junctions lie."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from cdnlab_plugins.topology.reading import add_note, is_number
from cdnlab_plugins.topology.units import MBPS_PER_PREFIX

if TYPE_CHECKING:
    import networkx as nx

_TIMES = r"(?<![\w.,])(?:(?P<times>\d{1,3}) ?[x*\N{MULTIPLICATION SIGN}] ?)?"
_NUMBER = r"\d{1,9}(?:[.,]\d{1,6})?"
_RATE = (
    rf"(?i){_TIMES}(?P<least>{_NUMBER})(?: ?(?:-|/|to) ?{_NUMBER})? ?"
    r"(?P<prefix>[kmgt](?=b)|(?-i:[MG]))(?:b(?:its?)?(?:ps|/s(?:ec)?|s)?|b?e|ige?)?\b"
)
_CARRIER = rf"{_TIMES}(?P<family>OC|STM|DS|T|E)[- ]?(?P<level>\d{{1,3}})[cC]?\b"
_MBPS_PER_LEVEL = {"OC": 51.84, "STM": 155.52}
_CARRIER_MBPS = {"T1": 1.544, "DS1": 1.544, "T3": 44.736, "DS3": 44.736, "E1": 2.048, "E3": 34.368}
_LONGEST_LABEL = 200


def complete(graph: nx.Graph[Any]) -> None:
    """Add the bandwidths and coordinates that the Zoo's attributes imply."""
    from_labels = 0
    for _, _, link in graph.edges(data=True):
        speed = str(link.get("LinkSpeedRaw"))
        if is_number(speed) and float(speed) > 0:
            link.setdefault("bandwidth_mbps", float(speed) / 1e6)
        elif "bandwidth_mbps" not in map(str.lower, link) and (mbps := _labelled_mbps(link)):
            link["bandwidth_mbps"] = mbps
            from_labels += 1
    if from_labels:
        add_note(graph, f"link speeds read from labels: {from_labels:,}")
    if placed := _place_junctions(graph):
        add_note(graph, f"junctions placed among their neighbours: {placed:,}")


def _labelled_mbps(link: dict[str, Any]) -> float | None:
    """Read "45 Mbps DS-3", "2x10G" or "STM-16". Of a range or of several speeds, take the least."""
    for key in ("LinkLabel", "LinkNote", "LinkType", "label"):
        label = str(link.get(key, ""))[:_LONGEST_LABEL]
        speeds = [_times(found) * _rate_mbps(found) for found in re.finditer(_RATE, label)]
        # Outside the Zoo's own attributes, E1 is more likely the name of an edge.
        if not speeds and key != "label":
            speeds = [
                _times(found) * _carrier_mbps(found) for found in re.finditer(_CARRIER, label)
            ]
        if any(speeds):
            return min(filter(None, speeds))
    return None


def _times(found: re.Match[str]) -> int:
    return int(found["times"] or 1)


def _rate_mbps(found: re.Match[str]) -> float:
    number = re.sub(r",(?=\d{3}$)", "", found["least"]).replace(",", ".")
    return float(number) * MBPS_PER_PREFIX[found["prefix"].lower()]


def _carrier_mbps(found: re.Match[str]) -> float:
    family, level = found["family"], found["level"]
    return _CARRIER_MBPS.get(family + level, _MBPS_PER_LEVEL.get(family, 0) * int(level))


def _place_junctions(graph: nx.Graph[Any]) -> int:
    """Put each junction at the mean of its neighbours, which may be junctions too. Count them."""
    import networkx as nx

    known = {node: at for node, data in graph.nodes(data=True) if (at := _on_sphere(data))}
    marked = (node for node in graph if str(graph.nodes[node].get("hyperedge")) in ("1", "True"))
    loose = [node for node in marked if node not in known]
    if not loose:
        return 0
    from scipy.sparse.linalg import spsolve

    simple: nx.Graph[Any] = nx.Graph(graph.subgraph([*loose, *known]))
    parts = nx.connected_components(simple)
    anchored = set().union(*(part for part in parts if not part.isdisjoint(known)))
    if not (loose := [node for node in loose if node in anchored]):
        return 0
    rows = nx.laplacian_matrix(simple, [*loose, *known], weight=None).astype(float)[: len(loose)]
    pull = -rows[:, len(loose) :] @ np.array(list(known.values()))
    x, y, z = spsolve(rows[:, : len(loose)].tocsc(), pull).reshape(-1, 3).T
    degrees = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).T.tolist()
    for node, (latitude, longitude) in zip(loose, degrees, strict=True):
        graph.nodes[node].update(Latitude=latitude, Longitude=longitude)
    return len(loose)


def _on_sphere(node: dict[str, Any]) -> tuple[float, float, float] | None:
    """A mean of unit vectors is right across the date line too."""
    given = {key.lower(): str(value) for key, value in node.items()}
    degrees = [given.get("latitude", ""), given.get("longitude", "")]
    if not all(map(is_number, degrees)):
        return None
    north, east = np.radians(list(map(float, degrees)))
    return np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
