from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology.brite import Brite
from cdnlab_plugins.topology.caida import Caida
from cdnlab_plugins.topology.gml import Gml
from cdnlab_plugins.topology.inet import Inet
from cdnlab_plugins.topology.links_csv import LinksCsv
from cdnlab_plugins.topology.minindn import MiniNdn
from cdnlab_plugins.topology.ndnsim import NdnSim
from cdnlab_plugins.topology.pops import Pops
from cdnlab_plugins.topology.reading import add_note, is_number, whole_text
from cdnlab_plugins.topology.rocketfuel import Rocketfuel
from cdnlab_plugins.topology.round_trips import RoundTrips
from cdnlab_plugins.topology.sndlib import Sndlib

if TYPE_CHECKING:
    import networkx as nx

_VALUES = ("delay_ms", "bandwidth_mbps")
_HEADERS = (["source", "target"], ["from", "to"], ["src", "dst"], ["fromnodeid", "tonodeid"])
_SNAP_HEADER = r"(?im)^#[ \t]*(?:From|Src)N\w+[ \t]+(?:To|Dst)N\w+(.*)"
_DATE_AND_TIME = r"(?<![\w.])\d{1,4}([-/.])\w{1,3}\1\d{1,4} \d{1,2}:\d\d"
_LOOKALIKES = (
    Brite,
    Caida,
    Gml,
    Inet,
    LinksCsv,
    MiniNdn,
    NdnSim,
    Pops,
    Rocketfuel,
    RoundTrips,
    Sndlib,
)
_LONGEST_USUAL_DELAY_MS = 1000


class EdgeList(cdnlab.TopologyReader):
    """One link a line, split by white space: NODE NODE [delay_ms [bandwidth_mbps]]."""

    name = "edge-list"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        rows = [fields for _, fields in itertools.islice(_rows(source.head), 200)]
        if not rows or source.head.lstrip()[0] in "{<" or _is_trace(rows):
            return False
        if (
            sum(bool(re.search(_DATE_AND_TIME, " ".join(fields))) for fields in rows)
            >= len(rows) / 2
        ):
            return False
        if any(reader.recognises(source) for reader in _LOOKALIKES):
            return False
        # Any two words would pass for a link, so ask for a sign that these are links.
        names = [name for fields in rows for name in fields[:2]]
        joined = len(set(names)) < len(names) or all(name.isdigit() for name in names)
        fitting = [2 <= len(f) <= 4 and all(map(is_number, f[2:])) for f in rows]
        return sum(fitting) > 0.6 * len(rows) and (joined or len(rows[0]) > 2)

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        import networkx as nx

        graph: nx.MultiGraph[str] = nx.MultiGraph()
        width, unread = 0, _other_columns(source.head)
        for line, fields in _rows(whole_text(source)):
            if unread:
                del fields[2:]
            if not width and [name.lower() for name in fields[:2]] in _HEADERS:
                if tuple(name.lower() for name in fields[2:]) != _VALUES[: len(fields) - 2]:
                    raise source.error(f"the columns after the nodes must be {_VALUES}.", line)
                continue
            width = width or len(fields)
            if len(fields) != width or not 2 <= width <= 4:
                raise source.error(
                    f"this line has {len(fields)} fields. Write every link alike, as NODE NODE "
                    "[delay_ms [bandwidth_mbps]], and start other lines with #.",
                    line,
                )
            for value in fields[2:]:
                if not is_number(value):
                    raise source.error(f'"{value}" is not a plain number, such as 2.5.', line)
            graph.add_edge(*fields[:2], **dict(zip(_VALUES, fields[2:], strict=False)))
        if width > 2:
            columns = " and ".join(_VALUES[: width - 2])
            add_note(graph, f"read the numbers after the nodes as {columns}")
        if unread:
            add_note(graph, f"columns not read: {', '.join(unread)}")
        _warn_of_titles(source, graph)
        return graph


def _warn_of_titles(source: cdnlab.Source, graph: nx.Graph[str]) -> None:
    """A title or a total of two words passes for a link, but stands out among numbered nodes."""
    words = [node for node in graph if not is_number(node)]
    if 0 < len(words) < min(10, len(graph) / 2) and all(graph.degree(w) == 1 for w in words):
        source.warn(
            f"the nodes are numbers, but for {', '.join(words)}. If those are from a title or a "
            "total, start its line with #."
        )


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for line, content in enumerate(text.split("\n"), 1):
        # NetworkX writes {} after a link that has no attributes.
        if "#" in content or "%" in content or "{" in content:
            content = re.sub(r"(^|\s)[#%].*|\s\{\}\s*$", "", content)
        if fields := content.split():
            yield line, fields


def _other_columns(head: str) -> list[str]:
    """SNAP names its columns in a comment. A sign or a time after the nodes is no delay."""
    header = re.search(_SNAP_HEADER, head)
    columns = header[1].lower().split() if header else []
    return [] if tuple(columns) == _VALUES[: len(columns)] else columns


def _is_trace(rows: list[list[str]]) -> bool:
    """Spot a `time id size` trace: time runs one way, and ids come back with their own size."""
    requests = [f for f in rows[:-1] if len(f) > 2 and is_number(f[0]) and f[2].isdecimal()]
    # A few lines may fit by chance, unless a size among them is too large for a delay.
    few = 4 if any(float(f[2]) > _LONGEST_USUAL_DELAY_MS for f in requests) else 20
    if len(requests) < max(few, 0.9 * (len(rows) - 1)):
        return False
    times = [float(fields[0]) for fields in requests]
    ids, pairs, sizes = ({tuple(f[a:b]) for f in requests} for a, b in ((1, 2), (1, 3), (2, 3)))
    repeats, resized = len(requests) - len(ids), len(pairs) - len(ids)
    in_order = sorted(times) in (times, times[::-1])
    return in_order and repeats > 0 and resized <= repeats / 10 and len(sizes) > 2
