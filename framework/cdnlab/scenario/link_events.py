"""The `link_events` key: which links go down, slow or lengthen, and when."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from cdnlab.errors import InputError, abridge, located, suggest
from cdnlab.inputs.values import number, table
from cdnlab.model.arrays import Floats
from cdnlab.model.conditions import LinkChange
from cdnlab.model.network import Graph
from cdnlab.model.units import parse_milliseconds
from cdnlab.scenario.choice import pairs_of, spell
from cdnlab.scenario.intervals import Moment, entries_of, interval_of

_log = logging.getLogger("cdnlab")

_EFFECTS = ("down", "bandwidth_mbps", "delay")


class LinkEvent(NamedTuple):
    link: str
    start: Moment
    end: Moment
    down: bool
    bandwidth_mbps: float | None
    delay_ms: float | None


def parse_link_events(written: object) -> tuple[LinkEvent, ...]:
    return tuple(map(_parse, entries_of(written)))


def _parse(written: object) -> LinkEvent:
    given = table(pairs_of(written), "a link event", ("link", "start", "end", *_EFFECTS))
    down = spell(given.get("down", "false")).strip().lower()
    if down not in ("true", "false"):
        raise InputError(f'down is "{down}". Give true or false.')
    changes = down == "true" or given.keys() & {"bandwidth_mbps", "delay"}
    if not changes or not {"link", "start"} <= given.keys():
        raise InputError(
            "a link event needs link, start, and one of down, bandwidth_mbps and delay, as in "
            '"link=DE,NL,start=60%,down=true".'
        )
    bandwidth_mbps = delay_ms = None
    if "bandwidth_mbps" in given:
        bandwidth_mbps = number(given["bandwidth_mbps"], "bandwidth_mbps")
        if bandwidth_mbps <= 0:
            raise InputError("bandwidth_mbps is 0. To cut the link, write down = true.")
    if "delay" in given:
        with located("delay"):
            delay_ms = parse_milliseconds(given["delay"])
    interval = interval_of(given, "a link event")
    return LinkEvent(spell(given["link"]), *interval, down == "true", bandwidth_mbps, delay_ms)


def link_changes(
    events: Sequence[LinkEvent], graph: Graph, time_s: Floats
) -> tuple[LinkChange, ...]:
    """Return each new state of a link, in order. Where events overlap, the later start counts."""
    spans: dict[tuple[str, str], list[tuple[int, int, LinkEvent]]] = {}
    for event in sorted(events, key=lambda event: event.start.request(time_s)):
        start, end = event.start.request(time_s), event.end.request(time_s)
        with located("link_events"):
            if end < start < len(time_s):
                raise InputError(f"that of {event.link} ends before it starts here.")
            spans.setdefault(_ends(event.link, graph), []).append((start, end, event))
        if start >= end:
            _log.warning(
                "the event on the link %s never happens: no request falls in it. The trace ends "
                "after %.6g s.",
                *(event.link, time_s[-1] - time_s[0]),
            )
    changes = []
    for link, own in spans.items():
        before = usual = True, graph.edges[link]["bandwidth_mbps"], graph.edges[link]["delay_ms"]
        for request in sorted({edge for start, end, _ in own for edge in (start, end)}):
            up, bandwidth_mbps, delay_ms = usual
            for event in (event for start, end, event in own if start <= request < end):
                up = up and not event.down
                bandwidth_mbps = event.bandwidth_mbps or bandwidth_mbps
                delay_ms = delay_ms if event.delay_ms is None else event.delay_ms
            if request < len(time_s) and (up, bandwidth_mbps, delay_ms) != before:
                changes.append(LinkChange(request, link, up, bandwidth_mbps, delay_ms))
            before = up, bandwidth_mbps, delay_ms
    return tuple(sorted(changes))


def _ends(written: str, graph: Graph) -> tuple[str, str]:
    """Find the link between two nodes, by name or id. A name may have a comma of its own."""
    nodes = {str(data["id"]): node for node, data in graph.nodes(data=True) if "id" in data}
    nodes |= {node: node for node in graph}
    commas = [place for place, letter in enumerate(written) if letter == ","]
    pairs = [(written[:place].strip(), written[place + 1 :].strip()) for place in commas]
    if not pairs:
        raise InputError(f'"{written}" is not a link. Name both of its ends, as in "DE,NL".')
    known = [sorted(nodes[end] for end in pair) for pair in pairs if set(pair) <= nodes.keys()]
    if not known:
        name = next(end for end in pairs[0] if end not in nodes)
        raise InputError(f'the link "{written}" has no node "{name}". {suggest(name, graph)}')
    one, other = known[0]
    if not graph.has_edge(one, other):
        raise InputError(
            f'no link joins "{one}" and "{other}". Those of "{one}" go to '
            f"{abridge(graph[one], 10)}."
        )
    return one, other


def describe(changes: Sequence[LinkChange], time_s: Floats) -> str:
    return abridge([_described(change, time_s) for change in changes], 8)


def _described(change: LinkChange, time_s: Floats) -> str:
    state = f"has {change.bandwidth_mbps:g} Mbit/s and {change.delay_ms:.3g} ms"
    seconds = time_s[change.request] - time_s[0]
    return f"{' - '.join(change.link)} {state if change.up else 'is down'} from {seconds:,.1f} s"
