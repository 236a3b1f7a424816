"""What a reader must know of a comparison, in the same words for the terminal and the page."""

from collections.abc import Sequence
from typing import NamedTuple

from cdnlab.analysis.drift import DRIFT, DRIFTING
from cdnlab.errors import counted
from cdnlab.model.results import DOUBTS, ERROR
from cdnlab.report.answer import origin_costs
from cdnlab.report.columns import FAILED_REQUESTS, Column
from cdnlab.report.grid import Grid, Line
from cdnlab.report.text import plain
from cdnlab.report.yardsticks import NOTES


class Flag(NamedTuple):
    sign: str
    word: str


ORACLE, DOUBTED = Flag("!", "oracle"), Flag("?", "doubted")
UNSETTLED, FAILED = Flag("/", "drifting"), Flag("x", "failed")
OUTDATED, PUSHING = Flag("#", "traffic changed"), Flag("+", "pushes")


def flags(line: Line) -> list[Flag]:
    raised = {ORACLE: line.oracle, DOUBTED: line.doubted}
    raised |= {UNSETTLED: line.drifting, OUTDATED: line.outdated}
    raised |= {PUSHING: line.pushing, FAILED: line.failed}
    return [flag for flag in raised if raised[flag]]


def signed(line: Line, key: str) -> str:
    """Return a line's value of a key, with the signs of its flags."""
    return " ".join([line.label(key), *(flag.sign for flag in flags(line))])


def legend(grid: Grid) -> list[str]:
    """Explain the marks of a table that is text."""
    each = plain(f" for each {' and '.join(grid.conditions)}") if grid.conditions else ""
    if grid.repeats == 1:
        untested = f"* best{each}. One repeat shows no significance: add --repeats 5."
        return [untested] if grid.contested else []
    means = f"Means of {grid.repeats} repeats ± their 95% confidence intervals."
    if not grid.contested:
        return [means]
    baseline = grid.groups[0].lines[0].name
    return [
        f"{means} Paired t-tests at 5%, Holm-corrected.",
        f"↑ ↓ above or below the baseline ({baseline})   ~ no significant difference",
        f"* significantly the best{each}   = tied for best: nothing is shown to beat it",
    ]


def notes(grid: Grid, columns: Sequence[Column]) -> list[tuple[Flag | None, str]]:
    """Return all else that goes under such a table, which has no headline."""
    texts = [NOTES[column] for column in columns if column in NOTES]
    texts += [f"A win has a price: {cost}." for cost in origin_costs(grid)]
    found = [(flag, f"{flag.sign} {text}" if flag else text) for flag, text in caveats(grid)]
    return [(flag, plain(text)) for flag, text in [*((None, text) for text in texts), *found]]


def caveats(grid: Grid) -> list[tuple[Flag | None, str]]:
    """Return each caveat, after the flag of the lines that it concerns."""
    rows = list(grid.rows())
    finished = [row for row in rows if not row.get(ERROR)]
    found: list[tuple[Flag | None, str]] = []
    if any(line.oracle for line in grid.lines):
        found.append((ORACLE, "oracle demand: placement was shown the measured requests"))
    if drifts := [row[DRIFT] for row in finished if row.get(DRIFTING)]:
        runs, most = counted(len(drifts), "run"), max(drifts, key=abs)
        text = f"the hit ratio still drifts after the warm-up in {runs}, by up to {most:+.3f}."
        found.append(
            (UNSETTLED, f"{text} Lengthen the warm-up, unless the traffic itself changes.")
        )
    if any(line.outdated for line in grid.lines):
        text = "the traffic has changed since these copies were placed. Try the placement adaptive,"
        found.append((OUTDATED, f"{text} or placement_share or replan_every."))
    if any(line.pushing for line in grid.lines):
        found.append((PUSHING, "copies are pushed between requests, so the floor may be beaten"))
    if failed := len(rows) - len(finished):
        text = f"{failed:,} of {counted(len(rows), 'run')} failed, and no figure counts them"
        found.append((FAILED, text))
    if any(row.get(FAILED_REQUESTS.field) for row in finished):
        found.append((None, "Some requests reached no server, and response times leave them out."))
    if missing := len(grid.lines) * grid.repeats - len(rows):
        text = f"Some figures rest on fewer repeats: the results lack {counted(missing, 'run')}."
        found.append((None, text))
    if grid.repeats > 1 and _nothing_varies(grid):
        text = "Every repeat gave the same figures. They are exact for this input, and say"
        found.append((None, f"{text} nothing of the noise in other traffic."))
    if len({row.get("requests") for row in finished}) > 1 and any(
        row.get("unplayed_requests") for row in finished
    ):
        text = "Some runs were cut short. To compare on equal requests, see: cdnlab validate"
        found.append((None, text))
    doubts = dict.fromkeys(row[DOUBTS] for row in rows if row.get(DOUBTS))
    return found + [(DOUBTED, distrust(doubt)) for doubt in doubts]


def distrust(doubt: object) -> str:
    return f"not to be trusted: {doubt}"


def _nothing_varies(grid: Grid) -> bool:
    repeated = [line.finished for line in grid.lines if len(line.finished) > 1]
    return bool(repeated) and all(
        {**run.row, "repeat": 0} == {**runs[0].row, "repeat": 0}
        for runs in repeated
        for run in runs
    )
