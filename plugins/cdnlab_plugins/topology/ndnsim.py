from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology import units
from cdnlab_plugins.topology.reading import Listing, add_note, first_lines, lines, whole_text

if TYPE_CHECKING:
    import networkx as nx

_ERROR_RATE = r"\bErrorRate=([^,]+)"


class NdnSim(cdnlab.TopologyReader):
    """ndnSIM's annotated topology: a `router` section, then a `link` section."""

    name = "ndnsim"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        rows = first_lines(source, 30)
        after = rows[rows.index("router") + 1 :] if "router" in rows else []
        return "link" in after or (bool(after) and all(len(row.split()) >= 4 for row in after))

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        listing, section, metrics = Listing(source), None, set()
        notes: dict[str, None] = {}
        for line, content in lines(whole_text(source)):
            fields = content.split(" #")[0].split()
            if (section, content) in ((None, "router"), ("router", "link")):
                section = content
            elif section == "router":
                # The numbers after a router's name only place it in a drawing.
                listing.add_node(fields[0], {}, line)
            elif section == "link":
                if len(fields) < 2:
                    raise source.error(
                        "a link needs two nodes. Write NODE NODE BANDWIDTH METRIC DELAY.", line
                    )
                listing.add_link(fields[0], fields[1], _link(source, line, fields, notes), line)
                metrics.update(fields[3:4])
        if section != "link":
            raise source.error('it needs a line "router" and a later line "link". Add them.')
        if len(metrics) > 1:
            notes["routing metrics are not read: paths are those of least delay"] = None
        for note in notes:
            add_note(listing.graph, note)
        return listing.graph


def _link(
    source: cdnlab.Source, line: int, fields: list[str], notes: dict[str, None]
) -> dict[str, Any]:
    given = dict(zip(("bandwidth", "metric", "delay", "queue", "error"), fields[2:], strict=False))
    link: dict[str, Any] = {}
    for name, key, read, bare_unit, example in (
        ("bandwidth", "bandwidth_mbps", units.mbps, "bit/s", "10Mbps"),
        ("delay", "delay_ms", units.milliseconds, "seconds", "10ms"),
    ):
        if name in given:
            if (value := read(given[name], bare_unit)) is None:
                raise source.error(f'the {name} is "{given[name]}". Write it as {example}.', line)
            link[key] = value
            if given[name][-1].isdigit():
                notes[f"assumed {bare_unit} for a {name} with no unit, as ns-3 does"] = None
    if "error" in given:
        rate = re.search(_ERROR_RATE, given["error"])
        if rate and "ERROR_UNIT_PACKET" in given["error"]:
            link["loss"] = rate[1]
        else:
            notes["error models that give no rate for whole packets are not read"] = None
    return link
