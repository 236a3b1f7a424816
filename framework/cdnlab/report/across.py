"""How each policy fares across several traces or topologies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdnlab.errors import counted
from cdnlab.report.columns import MEAN_RESPONSE, Column
from cdnlab.report.grid import Grid, Line
from cdnlab.report.names import INPUT_KEYS
from cdnlab.report.standings import Standings
from cdnlab.report.text import Listing, plain

HEADINGS = ("mean rank", "mean gain", "worst gain", "worst case")


class Record(NamedTuple):
    """One policy's results over all the settings."""

    line: Line
    mean_rank: float
    mean_gain: float | None
    """The share by which it is better than the baseline. A loss is below 0."""
    worst_gain: float | None
    worst_case: str | None
    """The setting of its least gain. The baseline has none."""

    def fields(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if name != "line"}

    def cells(self) -> list[str]:
        gains = self.mean_gain, self.worst_gain
        shown = ("-" if gain is None else f"{gain:+,.1%}" for gain in gains)
        return [f"{self.mean_rank:.2f}", *shown, self.worst_case or "-"]


class Across(NamedTuple):
    column: Column
    records: Sequence[Record]
    """The best mean rank comes first."""
    settings: int
    note: str

    def listing(self, grid: Grid) -> Listing:
        headings = [plain(" + ".join(grid.rivals)), *HEADINGS]
        rows = [[record.line.name, *record.cells()] for record in self.records]
        return Listing(headings, [False, True, True, True, False], rows, self.note)


def across_inputs(grid: Grid, columns: Sequence[Column]) -> Across | None:
    """Return the table if inputs are compared: on response time, or the first of the columns."""
    ranked = [column for column in columns if column.best]
    if not ranked or not any(key.partition(".")[0] in INPUT_KEYS for key in grid.conditions):
        return None
    return across(grid, MEAN_RESPONSE if MEAN_RESPONSE in ranked else ranked[0])


def across(grid: Grid, column: Column) -> Across | None:
    """Rank the lines in each setting in which all have a figure, so no failure helps one."""
    lines = {line.name: line for line in grid.lines}
    means_of, ranks_of = {}, []
    for group in grid.groups:
        standings = Standings(group, column)
        found = {
            s.line.name: (s.estimate.mean, standings.rank(s)) for s in standings.all if s.estimate
        }
        if found.keys() == lines.keys():
            means_of[group.name] = [found[name][0] for name in lines]
            ranks_of.append([found[name][1] for name in lines])
    if len(lines) < 2 or len(grid.groups) < 2 or not means_of:
        return None

    means, ranks = np.array(list(means_of.values())), np.array(ranks_of).mean(axis=0).tolist()
    scores = means if column.best is max else -means
    records = []
    for number, line in enumerate(lines.values()):
        if number == 0 or not means[:, 0].all():
            gain = None if number else 0.0
            records.append(Record(line, ranks[number], gain, gain, None))
            continue
        gains = (scores[:, number] - scores[:, 0]) / np.abs(means[:, 0])
        worst = list(means_of)[gains.argmin()]
        records.append(Record(line, ranks[number], float(gains.mean()), float(gains.min()), worst))
    note = (
        f"Across {counted(len(means), 'setting')}, on {column.name or column.heading}. Rank 1 is "
        f"the best, and a gain is the share by which the baseline ({next(iter(lines))}) is beaten."
    )
    if lacking := len(grid.groups) - len(means):
        note += f" {lacking:,} more, where a figure is missing, did not count."
    return Across(column, sorted(records, key=lambda record: record.mean_rank), len(means), note)
