from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import cdnlab
from cdnlab_plugins.topology import units
from cdnlab_plugins.topology.reading import Listing, add_note, lines, whole_text

if TYPE_CHECKING:
    import networkx as nx

_SECTION = r"\[(\w+)\]"


class MiniNdn(cdnlab.TopologyReader):
    """Mini-NDN's configuration: [nodes], [switches] and [links], with Mininet's parameters."""

    name = "mini-ndn"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return any(content == "[nodes]" for _, content in lines(source.head))

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        sections: dict[str, list[tuple[int, list[str]]]] = {}
        entries: list[tuple[int, list[str]]] = []
        for line, content in lines(whole_text(source)):
            if section := re.fullmatch(_SECTION, content):
                entries = sections.setdefault(section[1], [])
            elif content[0] != ";":
                entries.append((line, content.split(" #")[0].split()))
        if not {"nodes", "links"} <= sections.keys():
            raise source.error("it needs a [nodes] section and a [links] section. Add them.")

        # Mini-NDN takes a name in any case.
        listing, names, bare_delays = Listing(source), dict[str, str](), False
        for line, fields in (*sections.pop("nodes"), *sections.pop("switches", [])):
            name = fields[0].split(":")[0]
            listing.add_node(names.setdefault(name.lower(), name), {}, line)
        for line, fields in sections.pop("links"):
            ends = [names.get(end.lower(), end) for end in fields[0].split(":")]
            if len(ends) != 2 or not all("=" in field for field in fields[1:]):
                raise source.error(
                    "cannot read this link. Write it as a:b delay=10ms bw=100.", line
                )
            given = dict(field.split("=", 1) for field in fields[1:])
            listing.add_link(ends[0], ends[1], _link(source, line, given), line)
            bare_delays |= given.get("delay", "")[-1:].isdigit()
        if bare_delays:
            add_note(listing.graph, "assumed microseconds for a delay with no unit, as tc does")
        if sections:
            add_note(listing.graph, f"sections not read: {', '.join(sections)}")
        return listing.graph


def _link(source: cdnlab.Source, line: int, given: dict[str, str]) -> dict[str, Any]:
    link: dict[str, Any] = {}
    for name, key, read, bare_unit, example in (
        ("delay", "delay_ms", units.milliseconds, "us", "delay=10ms"),
        ("bw", "bandwidth_mbps", units.mbps, "Mbit", "bw=100, in Mbit/s"),
    ):
        if name in given:
            if (value := read(given[name], bare_unit)) is None:
                raise source.error(f'{name} is "{given[name]}". Write it as {example}.', line)
            link[key] = value
    if "loss" in given:
        link["loss"] = f"{given['loss'].removesuffix('%')}%"
    return link
