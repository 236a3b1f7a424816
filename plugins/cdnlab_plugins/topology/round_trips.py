from __future__ import annotations

import re
import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import cdnlab
from cdnlab_plugins.topology import table
from cdnlab_plugins.topology.matrix import GAPS, TIME, Entry, has_matrix, read_matrix
from cdnlab_plugins.topology.node_link import NodeLink
from cdnlab_plugins.topology.pops import airport_of, read_pops
from cdnlab_plugins.topology.reading import add_note, whole_text
from cdnlab_plugins.topology.units import MS_PER_UNIT

if TYPE_CHECKING:
    import networkx as nx

_DELIMITERS = f"{table.DELIMITERS} "
_PREFIXES = ("src", "source", "from"), ("dst", "dest", "destination", "target", "to")
_ROUND_TRIP = r"(?:^|_)(?:(?:min|avg|max|s)?rtt|ping|round_?trip)(?:_|$)"
_TYPICAL = ("median", "p50", "avg", "mean", "average")
_NO_TIME = r"dev|std|jitter|var|loss|count|sent|received|id$|date|stamp"
_LINK_VALUES = ("bandwidth_mbps", "loss")
_NESTED_JSON = r'\s*\{\s*"[^"]*"\s*:\s*\{\s*"[^"]*"\s*:\s*(?:-?\d|null)[^{}\[\]]*\}\s*,'
_BELIEVABLE_MS = 1.0, 2000.0


@dataclass
class _Measurements:
    entries: list[Entry]
    delimiter: str = ","
    caption: str = ""
    """The words that may name the unit."""
    notes: list[str] = field(default_factory=list)
    links: dict[frozenset[str], dict[str, str]] = field(default_factory=dict)
    """Other attributes, by pair."""


class RoundTrips(cdnlab.TopologyReader):
    """Round trips that were measured between POPs, as a list of pairs or as a matrix.

    `column` names the list's column of times, and `unit` their unit. `one_way` says that they are
    not round trips. `pop_list` is a file of the POPs, for their names, coordinates and roles.
    """

    name = "round-trips"

    def __init__(
        self,
        column: str | None = None,
        unit: Literal["s", "ms", "us", "ns"] | None = None,
        one_way: bool | None = None,
        pop_list: Path | None = None,
    ) -> None:
        self.column, self.unit, self.one_way, self.pop_list = column, unit, one_way, pop_list

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        if re.match(_NESTED_JSON, source.head):
            return not NodeLink.recognises(source)
        if header := table.find_header(source.head, _ends_in, _DELIMITERS):
            timed = _time_column(header.columns) and "delay_ms" not in header.columns
            return bool(timed) and not header.is_of_a_log
        return has_matrix(source)

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        import networkx as nx

        found = self._measurements(source)
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(end for entry in found.entries for end in (entry.source, entry.target))
        samples_ms = self._samples_ms(source, found)
        if not samples_ms:
            raise source.error("no pair of POPs has a time. Give at least one.")
        for (a, b), rtt_ms in _merged(samples_ms, found.notes).items():
            graph.add_edge(a, b, rtt_ms=rtt_ms, **found.links.get(frozenset((a, b)), {}))
        if gaps := len(graph) * (len(graph) - 1) // 2 - graph.number_of_edges():
            found.notes.append(f"pairs with no measurement, which go through other POPs: {gaps:,}")
        graph = self._with_pops(source, graph, found.notes)
        for note in found.notes:
            add_note(graph, note)
        return graph

    def _measurements(self, source: cdnlab.Source) -> _Measurements:
        if table.is_markup(source.head):
            return _Measurements(list(_nested_entries(source)))
        if header := table.find_header(source.head, _ends_in, _DELIMITERS):
            return self._list(source, header)
        if not has_matrix(source) and (bare := _bare_list(source)):
            return bare
        if (matrix := read_matrix(source)) is None:
            raise source.error(
                "found neither a matrix of times nor a list of them. Start a list with the header "
                "source,target,rtt_ms."
            )
        notes = [] if matrix.top or matrix.side else ["the POPs are numbered from 0, by row"]
        entries = list(matrix.entries(source))
        if lone := {entry.source for entry in entries} ^ {entry.target for entry in entries}:
            notes.append(f"named on one side of the matrix only: {', '.join(sorted(lone)[:10])}")
        return _Measurements(entries, matrix.delimiter, matrix.caption, notes)

    def _list(self, source: cdnlab.Source, header: table.Header) -> _Measurements:
        ends = _ends_in(header.columns) or ("", "")
        others = [name for name in header.columns if name not in ("", *ends, *_LINK_VALUES)]
        column = table.spelt(self.column) if self.column else _time_column(header.columns)
        column = column or (others[0] if len(others) == 1 else "")
        if column not in others:
            raise source.error(
                f"it is not clear which column has the times. Add ,column=NAME to the path, with "
                f"one of: {', '.join(others)}.",
                header.line,
            )
        header.require_once(source, (*ends, column, *_LINK_VALUES))
        notes = [f"times from the column {column}", *header.notes((*ends, column, *_LINK_VALUES))]
        found, values = _Measurements([], header.delimiter, column, notes), []
        for line, row in table.rows_of(source, header, ends):
            pair = table.take_ends(source, (line, row), ends)
            found.entries.append(Entry(line, *pair, row[column]))
            values += [(line, pair, name, row[name]) for name in _LINK_VALUES if row.get(name)]
        mark = table.decimal_mark((value for *_, value in values), header.delimiter)
        for line, pair, name, value in values:
            link = found.links.setdefault(frozenset(pair), {})
            link[name] = table.plain(source, line, name, value, mark)
        return found

    def _samples_ms(
        self, source: cdnlab.Source, found: _Measurements
    ) -> dict[tuple[str, str], list[float]]:
        """Return the round trips from each POP to each other."""
        caption = table.spelt(found.caption)
        named = next((word for word in caption.split("_") if word in MS_PER_UNIT), None)
        unit = self.unit or named
        one_way = "one_way" in caption if self.one_way is None else self.one_way
        entries = [e for e in found.entries if e.source != e.target and e.time.lower() not in GAPS]
        times = [TIME.fullmatch(entry.time) for entry in entries]
        mark = table.decimal_mark((time[1] for time in times if time), found.delimiter)
        samples_ms, bare_ms = defaultdict(list), []
        for (line, a, b, written), time in zip(entries, times, strict=True):
            what = f'the time from "{a}" to "{b}"'
            number = float(table.plain(source, line, what, time[1] if time else written, mark))
            own_unit = time and time[2]
            # Tools write 0 or -1 for a pair that gave no answer.
            if number > 0:
                time_ms = number * MS_PER_UNIT[own_unit or unit or "ms"]
                samples_ms[a, b].append(2 * time_ms if one_way else time_ms)
                bare_ms += [time_ms] * (not own_unit and not unit)
        if bare_ms:
            found.notes.append("the times have no unit: assumed ms (or give unit=s or unit=us)")
            _warn_if_not_ms(source, bare_ms)
        if not one_way and self.one_way is None and not re.search(_ROUND_TRIP, caption):
            found.notes.append("assumed that they are round trips (or give one_way=true)")
        return samples_ms

    def _with_pops(
        self, source: cdnlab.Source, graph: nx.Graph[str], notes: list[str]
    ) -> nx.Graph[str]:
        """Give the nodes what the list of POPs says of them, or else what their names do."""
        if self.pop_list is None:
            places = {node: airport_of(node) for node in graph}
            if all(places.values()):
                graph.add_nodes_from((node, place or {}) for node, place in places.items())
                notes.append("POPs placed at the airports that their names start with")
            return graph
        pops, _ = read_pops(cdnlab.Source(str(self.pop_list)))
        by_name = {name.casefold(): pop for pop in pops for name in pop.names[1:]}
        by_name |= {pop.names[0].casefold(): pop for pop in pops}
        for node in graph:
            if (pop := by_name.get(node.casefold())) is None:
                raise source.error(f'the POP "{node}" is not in {self.pop_list}. Add it there.')
            graph.nodes[node].update(pop.attributes)
        if unmeasured := len(pops) - len({id(by_name[node.casefold()]) for node in graph}):
            notes.append(
                f"POPs of {self.pop_list.name} left out, with no measurement: {unmeasured:,}"
            )
        return graph


def _ends_in(columns: list[str]) -> tuple[str, str] | None:
    """Measurements also have ends such as src_pop and dst_pop, or from_region and to_region."""
    if plain := table.ends_in(columns):
        return plain
    sources, targets = (
        {name.partition("_")[2]: name for name in columns if name.partition("_")[0] in prefixes}
        for prefixes in _PREFIXES
    )
    return next(((sources[what], targets[what]) for what in sources if what in targets), None)


def _time_column(columns: list[str]) -> str | None:
    """Find the column of round trips. Of several, take the one with the typical value."""
    timed = [name for name in columns if not re.search(_NO_TIME, name)]
    trips = [name for name in timed if re.search(_ROUND_TRIP, name)]
    # The summary of ping has no other name than these.
    summary = {"min", "max"} <= {word for name in timed for word in name.split("_")}
    words = {name: set(name.split("_")) - MS_PER_UNIT.keys() for name in trips or timed}
    for typical in _TYPICAL:
        for name in words:
            if typical in name if trips else summary and words[name] - {"latency"} == {typical}:
                return name
    return min(trips, key=lambda name: ("max" in name, len(words[name])), default=None)


def _bare_list(source: cdnlab.Source) -> _Measurements | None:
    """Read lines of two POPs and a time, if that is all there is."""
    for delimiter in _DELIMITERS:
        rows = list(table.cells_of(source, whole_text(source), delimiter))
        if rows and all(len(row) == 3 and all(row[:2]) for _, row in rows):
            entries = [Entry(line, *map(table.node_name, row)) for line, row in rows]
            return _Measurements(entries, delimiter)
    return None


def _nested_entries(source: cdnlab.Source) -> Iterator[Entry]:
    content = source.json()
    if not isinstance(content, dict) or not all(isinstance(row, dict) for row in content.values()):
        raise source.error('in JSON, write the times as {"FRA": {"LHR": 14.2}, "LHR": ...}.')
    for name, row in content.items():
        yield from (Entry(None, name, other, str(time)) for other, time in row.items())


def _merged(
    samples_ms: dict[tuple[str, str], list[float]], notes: list[str]
) -> dict[tuple[str, str], float]:
    """Return each pair's round trip: the mean of its directions, each the median of its samples."""
    directions = defaultdict(list)
    for (a, b), samples in samples_ms.items():
        directions[min(a, b), max(a, b)].append(statistics.median(samples))
    if any(len(samples) > 1 for samples in samples_ms.values()):
        notes.append("of repeated measurements, the median counts")
    if differences := [max(both) - min(both) for both in directions.values() if len(set(both)) > 1]:
        notes.append(
            f"pairs whose directions differ, by up to {max(differences):.3g} ms, and are "
            f"averaged: {len(differences):,}"
        )
    return {pair: sum(both) / len(both) for pair, both in directions.items()}


def _warn_if_not_ms(source: cdnlab.Source, times_ms: list[float]) -> None:
    least_ms, most_ms = _BELIEVABLE_MS
    if max(times_ms) < least_ms:
        source.warn("every time is under 1 ms. If they are in seconds, add ,unit=s to the path.")
    elif statistics.median(times_ms) > most_ms:
        source.warn(
            "most times are over 2 s. If they are in microseconds, add ,unit=us to the path."
        )
