"""How commands print results: the flags, and the printing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from cdnlab.cli.output import show_json
from cdnlab.errors import InputError, located
from cdnlab.model.results import ERROR, Results

if TYPE_CHECKING:
    from rich.console import RenderableType

    from cdnlab.report.columns import Column
    from cdnlab.report.grid import Grid


class Form(StrEnum):
    TABLE = "table"
    LATEX = "latex"
    MARKDOWN = "markdown"
    CSV = "csv"


Columns: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--columns", metavar="A,B", help="The table's fields, a plugin's too."),
]
Format: TypeAlias = Annotated[
    Form,
    typer.Option("--format", case_sensitive=False, help="Print only the table, in this form."),
]


@dataclass(frozen=True)
class Summary:
    columns: list[str] | None
    form: Form
    as_json: bool = False

    def __post_init__(self) -> None:
        if self.as_json and self.form is not Form.TABLE:
            raise InputError(f"--json and --format {self.form} each take the output. Give one.")

    @property
    def for_programs(self) -> bool:
        """Whether standard output must hold nothing else."""
        return self.as_json or self.form is not Form.TABLE

    def show(self, results: Results, *before: RenderableType, usual: Sequence[Column] = ()) -> None:
        """`usual` has the columns that are shown unless others are named, if not those of `run`."""
        from cdnlab.cli.console import show

        if self.as_json and not self.columns:
            show(before, stderr=True)
            show_json([run.row for run in results.runs])
            return
        from cdnlab.report.columns import RUN_COLUMNS, filled, named_columns, plugin_columns
        from cdnlab.report.grid import Grid
        from cdnlab.report.terminal import summary

        grid = Grid(results.runs, results.compared)
        columns = [*filled(usual or RUN_COLUMNS, grid.runs), *plugin_columns(grid.runs)]
        try:
            with located("--columns"):
                columns = named_columns(self.columns, grid.runs, usual) if self.columns else columns
        except InputError:
            # Only a run shows which fields its plugins give, and a slip must not lose its results.
            show([*before, "", *summary(grid, columns), ""], stderr=True)
            raise
        show(before, stderr=self.for_programs)
        self._show(grid, columns)

    def _show(self, grid: Grid, columns: list[Column]) -> None:
        from rich.text import Text

        from cdnlab.cli.console import show
        from cdnlab.report import terminal
        from cdnlab.report.caveats import notes

        rows = [run.row for run in grid.runs]
        if self.as_json:
            kept = [*grid.keys, "repeat", *(column.field for column in columns), ERROR]
            show_json([{key: row[key] for key in kept if key in row} for row in rows])
        elif self.form is not Form.TABLE:
            from cdnlab.report.formats import formatted

            print(formatted(grid, columns, self.form), end="")
            show([Text(text) for _, text in notes(grid, columns)], stderr=True)
        else:
            show(["", *terminal.summary(grid, columns)])
            if not self.columns:
                compared = [*grid.conditions, *grid.rivals]
                show([*terminal.metric_tables(grid), *terminal.backend_fields(rows, compared)])
