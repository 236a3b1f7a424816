"""Result tables for a terminal."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich import box
from rich.console import Console, ConsoleOptions, RenderableType
from rich.table import Table
from rich.text import Text

from cdnlab.analysis.drift import DRIFT, DRIFTING
from cdnlab.model.results import DOUBTS, Result
from cdnlab.report.across import across_inputs
from cdnlab.report.caveats import DOUBTED, FAILED, distrust, legend, notes, signed
from cdnlab.report.columns import (
    BUSIEST_LINK,
    LINK_LOAD,
    Column,
)
from cdnlab.report.grid import SIMULATOR, Grid
from cdnlab.report.standings import Standings
from cdnlab.report.text import Listing, cell, plain
from cdnlab.results.tables import plugin_tables, rows_of

_GAP = 2
_MOST_ROWS = 40
_STYLES = {"": "", "=": "green", "*": "bold green"}
_ASCII = str.maketrans({"±": "+-", "↑": "^", "↓": "v"})
_OTHER_CLOCK = (
    "busiest_link_load is not comparable: under ideal timing, the simulator follows the trace's "
    "clock and the testbed its own rate. To compare it, use --timing flow."
)


def new_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)


def summary(grid: Grid, columns: Sequence[Column]) -> list[RenderableType]:
    """Return the main table with its notes and, over several inputs, the table across them."""
    texts = [Text(text, style="dim") for text in legend(grid)]
    for flag, text in notes(grid, columns):
        texts.append(Text(text, style="bold red" if flag in (DOUBTED, FAILED) else "dim"))
    parts: list[RenderableType] = [_table(grid, columns, texts)]
    if overall := across_inputs(grid, columns):
        parts += ["", *listing(overall.listing(grid))]
    return parts


def metric_tables(grid: Grid) -> Iterator[RenderableType]:
    """Yield the tables that plugins' metrics gave in the first repeat."""
    firsts = [(line, line.finished[0]) for line in grid.lines if line.finished]
    keys = [*grid.conditions, *grid.rivals]
    for name in plugin_tables(grid.runs):
        found = [(line, row) for line, run in firsts for row in rows_of(run, name)]
        fields = list(dict.fromkeys(field for _, row in found for field in row))
        numbers = [not any(isinstance(row.get(f), str) for _, row in found) for f in fields]
        rows = [
            [*map(line.label, keys), *(cell(row.get(field)) for field in fields)]
            for line, row in found
        ]
        note = f'The table "{name}"{", in the first repeat" if grid.repeats > 1 else ""}.'
        if len(rows) > _MOST_ROWS:
            note = f'The table "{name}" is too long to print. With --out, it is in {name}.csv.'
            yield from ("", Text(note, style="dim"))
        elif rows:
            headings = list(map(plain, [*keys, *fields]))
            yield from ("", *listing(Listing(headings, [False] * len(keys) + numbers, rows, note)))


def listing(content: Listing) -> list[RenderableType]:
    table = new_table()
    for heading, number in zip(content.headings, content.figures, strict=True):
        table.add_column(Text(heading), justify="right" if number else "left", overflow="fold")
    for row in content.rows:
        table.add_row(*map(Text, row))
    return [table, Text(content.note, style="dim")]


def _table(grid: Grid, columns: Sequence[Column], under: list[Text]) -> "_Comparison":
    labels = [[Text(plain(key)), *_names(grid, key)] for key in grid.keys]
    figures = {column: _figures(grid, column) for column in columns}
    if BUSIEST_LINK in figures and LINK_LOAD in figures:
        # As one column they take less space, and are never parted.
        del figures[LINK_LOAD]
        figures[BUSIEST_LINK] = [Text("busiest link, load"), *_busiest_links(grid)]
    return _Comparison(labels, list(figures.values()), under)


@dataclass(frozen=True)
class _Comparison:
    """Columns, each a heading and then its cells. Those that do not fit go to a further table."""

    labels: list[list[Text]]
    figures: list[list[Text]]
    notes: list[Text]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text | Table]:
        def spelt(text: Text) -> Text:
            return Text(text.plain.translate(_ASCII), text.style) if options.ascii_only else text

        figures = [list(map(spelt, column)) for column in self.figures]
        free = max(options.max_width - _width(self.labels) + _GAP, options.max_width // 3)
        while figures:
            fitting = sum(_width(figures[: n + 1]) <= free for n in range(len(figures))) or 1
            part, figures = figures[:fitting], figures[fitting:]
            table = new_table()
            for column in self.labels:
                table.add_column(column[0], overflow="fold")
            for column in part:
                # Rich's own alignment would drop the blanks that stand for missing marks.
                width = _width([column]) - _GAP
                for text in column:
                    text.pad_left(width - text.cell_len)
                table.add_column(column[0], no_wrap=True)
            for cells in list(zip(*self.labels, *part, strict=True))[1:]:
                table.add_row(*cells)
            yield table
            if figures and self.labels[0][-1].plain:
                yield Text()
        yield from map(spelt, self.notes)


def _width(columns: Sequence[Sequence[Text]]) -> int:
    return sum(_GAP + max(text.cell_len for text in column) for column in columns)


def _after(grid: Grid) -> list[Text]:
    """Return what follows each group in a column."""
    return [Text()] if grid.contested and len(grid.groups) > 1 else []


def _names(grid: Grid, key: str) -> Iterator[Text]:
    for group in grid.groups:
        for line in group.lines:
            yield Text(signed(line, key) if key == grid.keys[-1] else line.label(key))
        yield from _after(grid)


def _figures(grid: Grid, column: Column) -> list[Text]:
    """Pad the cells here, so that means, margins and marks each line up."""
    groups = [Standings(group, column) for group in grid.groups]
    marks = 2 if grid.repeats > 1 and grid.contested else 1
    margins = max(len(_margin(group.shown(each)[1])) for group in groups for each in group.all)
    cells = [Text(plain(column.heading) + " " * marks)]
    for group in groups:
        for standing in group.all:
            (mean, margin), mark = group.shown(standing), group.mark(standing)
            text = _margin(margin).ljust(margins) + standing.arrow.ljust(marks - 1)
            cells.append(Text(mean + text + mark.ljust(1), style=_STYLES[mark]))
        cells += _after(grid)
    return cells


def _busiest_links(grid: Grid) -> Iterator[Text]:
    for group in grid.groups:
        loads = Standings(group, LINK_LOAD)
        for standing in loads.all:
            yield Text(
                f"{standing.line.text(BUSIEST_LINK.field) or '-'} {loads.shown(standing)[0]:>6}"
            )
        yield from _after(grid)


def _margin(margin: str) -> str:
    return margin and f"±{margin}".replace("±0.", "±.")


def backend_fields(
    rows: Sequence[Mapping[str, Any]], compared: Sequence[str]
) -> list[RenderableType]:
    """Return the simulator's own fields as a table, and another backend's many as paragraphs."""
    simulated = [row for row in rows if row.get("backend") == SIMULATOR]
    parts: list[RenderableType] = []
    if fields := dict.fromkeys(field for row in simulated for field in _own_fields(row)):
        style = ",.1f" if any(row["repeat"] for row in simulated) else ",.0f"
        columns = [Column(field, field, style) for field in fields]
        parts += ["", _table(Grid([Result(row=row) for row in simulated], compared), columns, [])]
    for row in rows:
        if _own_fields(row) and row["backend"] != SIMULATOR:
            parts += ["", _heading(row, compared), _paragraph(row)]
    return parts


def differences(row: Mapping[str, Any], compared: Sequence[str]) -> list[RenderableType]:
    """Return the simulator's results beside another backend's, for one row of `validate`."""
    simulated, emulated = row["simulated"], row["emulated"]
    table = new_table()
    table.add_column("field", overflow="fold")
    for heading in ("sim", str(row["backend"]).partition(",")[0], "difference"):
        table.add_column(Text(plain(heading)), justify="right", no_wrap=True)
    is_ideal = str(row["timing"] or "ideal").strip().lower() == "ideal"
    other_clock = is_ideal and emulated.get(LINK_LOAD.field) is not None
    for field, ours in simulated.items():
        if field in (DRIFT, DRIFTING):
            continue
        theirs = emulated.get(field)
        numbers = all(isinstance(value, int | float) for value in (ours, theirs))
        change = f"{theirs / ours - 1:+.2%}" if numbers and ours else "-"
        change = "none" if ours == theirs else change
        change = "-" if other_clock and field == LINK_LOAD.field else change
        table.add_row(Text(plain(field)), Text(cell(ours)), Text(cell(theirs)), change)
    requests = simulated["requests"]
    same = f"{round(row['same_server'] * requests):,} of {requests:,} requests had the same server."
    doubt = f"{DOUBTED.sign} {distrust(emulated.get(DOUBTS))}"
    doubts = [Text(plain(doubt), style="bold red")] if emulated.get(DOUBTS) else []
    return [
        _heading(row, compared),
        table,
        same,
        *[_OTHER_CLOCK] * other_clock,
        *doubts,
        _paragraph(emulated),
    ]


def _heading(row: Mapping[str, Any], compared: Sequence[str]) -> Text:
    keys = dict.fromkeys(["backend", *compared, *(["repeat"] if row["repeat"] else [])])
    return Text(plain(" ".join(f"{key}={row[key]}" for key in keys)), style="bold")


def _own_fields(row: Mapping[str, Any]) -> list[str]:
    return list(itertools.dropwhile(DOUBTS.__ne__, row))[1:]


def _paragraph(row: Mapping[str, Any]) -> Text:
    return Text(plain("  ".join(f"{field}={cell(row[field])}" for field in _own_fields(row))))
