"""How `cdnlab size` prints its answers, and writes their curves."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from cdnlab.cli.console import show
from cdnlab.cli.output import show_json
from cdnlab.cli.summary import Form, Summary
from cdnlab.errors import InputError, located, writing
from cdnlab.report import terminal
from cdnlab.report.columns import Column, bare, named_columns
from cdnlab.report.formats import formatted_listing
from cdnlab.report.spreadsheet import csv_text, write_csv
from cdnlab.report.text import Listing, figure, plain
from cdnlab.results.folder import SIZE_CURVES, Folder
from cdnlab.sweep.least_capacity import Sized

_log = logging.getLogger("cdnlab")

_BAR_WIDTH = 40


def show_answers(answers: Sequence[Sized], summary: Summary, notes: RenderableType) -> None:
    for answer in answers:
        _warn_of(answer)
    curves = [part for answer in answers for part in ("", *_curve(answer))]
    names = summary.columns or [answer.target.field for answer in answers]
    try:
        with located("--columns"):
            columns = named_columns(names, [bare(answer.fields) for answer in answers])
    except InputError:
        # A slip must not lose the answers.
        show([notes, *curves, ""], stderr=True)
        raise
    show([notes], stderr=summary.for_programs)
    if summary.as_json:
        show_json([_row(each, columns) if summary.columns else each.row() for each in answers])
    elif summary.form is Form.CSV:
        print(csv_text(_row(answer, columns) for answer in answers), end="")
    elif summary.form is not Form.TABLE:
        print(formatted_listing(_listing(answers, columns), summary.form), end="")
    else:
        show(curves)
        if summary.columns or len(answers) > 1:
            show(["", *terminal.listing(_listing(answers, columns))])


def publish(answers: Sequence[Sized], folder: Folder) -> None:
    """Write the curves as one table, and a chart for each field that has a target."""
    from cdnlab.report.charts.capacity import Curve, draw_curves

    with writing(folder.path):
        files = [folder.drafts / SIZE_CURVES]
        write_csv(files[0], [row for answer in answers for row in answer.curve_rows()])
        for field in dict.fromkeys(answer.target.field for answer in answers):
            own = [answer for answer in answers if answer.target.field == field]
            curves = {}
            for label in dict.fromkeys(answer.label for answer in own):
                searches = [answer.search for answer in own if answer.label == label]
                points = {x: y for search in searches for x, y in search.curve.items()}
                least = [search.least for search in searches if search.least]
                curves[label] = Curve(dict(sorted(points.items())), least)
            stem = folder.drafts / f"size-{re.sub(r'[^A-Za-z0-9_]+', '-', field)}"
            targets = sorted({answer.target.value for answer in own})
            files += draw_curves(stem, curves, field, targets, own[0].unit)
        folder.publish({file.name: file for file in files})
    _log.info("The curve and its chart are in %s.", folder.path)


def _warn_of(answer: Sized) -> None:
    place = f"{answer.label}: " if answer.label else ""
    if answer.search.least is None:
        _log.warning("%s%s", place, _verdict(answer))
    if not answer.search.is_monotone:
        _log.warning(
            "%s%s is worse at some larger capacities, so one that was not tried may do better. "
            "See the curve.",
            place,
            answer.target.field,
        )


def _verdict(answer: Sized) -> str:
    search, target = answer.search, answer.target
    if search.least is None:
        best = f"{figure(search.curve[search.best])}, at {answer.shown(search.best)}"
        return f"{target.written} cannot be met at any capacity tried. The best is {best}."
    if search.least == 0:
        return f"{target.written} is met with no cache at all."
    exact = f" ({search.least} bytes)" if answer.unit == "bytes" else ""
    where = "for each surrogate, before it is split" if answer.is_split else "at each surrogate"
    return f"{target.written} needs {answer.shown(search.least)}{exact} {where}."


def _curve(answer: Sized) -> list[RenderableType]:
    """Return the verdict, and under it a bar for each capacity that was tried."""
    curve, table = answer.search.curve, terminal.new_table()
    for heading in ("capacity", answer.target.field):
        table.add_column(Text(plain(heading)), justify="right")
    table.add_column("target")
    table.add_column("")
    longest = max((abs(value) for value in curve.values() if value), default=1)
    for capacity, value in curve.items():
        verdict = "met" if answer.search.meets(value) else ""
        is_answer = capacity == answer.search.least
        bar = "#" * round(_BAR_WIDTH * abs(value or 0) / longest)
        cells = (answer.shown(capacity), figure(value), "least" if is_answer else verdict, bar)
        table.add_row(*cells, style="bold" if is_answer else None)
    heading = ": ".join(filter(None, [answer.label, _verdict(answer)]))
    return [Text(plain(heading), style="bold"), table]


def _row(answer: Sized, columns: Sequence[Column]) -> dict[str, Any]:
    row, capacity = answer.row(), f"capacity_{answer.unit}"
    kept = [*answer.compared, "target", "met", capacity, f"best_{capacity}"]
    return {key: row[key] for key in (*kept, *(column.field for column in columns)) if key in row}


def _listing(answers: Sequence[Sized], columns: Sequence[Column]) -> Listing:
    def cells(answer: Sized) -> Iterator[str]:
        yield from (*answer.names.values(), plain(answer.target.written))
        yield "not met" if answer.search.least is None else answer.shown(answer.search.least)
        for column in columns:
            value = answer.fields.get(column.field)
            yield "-" if value is None else plain(value) if column.is_text else column.shown(value)

    keys = [*map(plain, answers[0].names), "target"]
    note = "The least capacity of each surrogate that meets the target, and the results there."
    if any(answer.search.least is None for answer in answers):
        note += " Where it is not met, they are those of the capacity that came nearest."
    return Listing(
        [*keys, "capacity", *(column.heading for column in columns)],
        [False] * len(keys) + [True, *(not column.is_text for column in columns)],
        [list(cells(answer)) for answer in answers],
        note,
    )
