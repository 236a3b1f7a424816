"""The table that `cdnlab run` would print for some rows."""

from cdnlab.model.results import Result
from cdnlab.report.columns import RUN_COLUMNS, filled
from cdnlab.report.grid import Grid
from cdnlab.report.terminal import summary


def printed_table(rows, compared):
    grid = Grid([Result(row=row) for row in rows], compared)
    return summary(grid, filled(RUN_COLUMNS, grid.runs))
