"""The report's statistics as rows of data."""

from collections.abc import Iterator, Sequence

from cdnlab.errors import InputError
from cdnlab.report.across import across
from cdnlab.report.columns import Column
from cdnlab.report.grid import Grid
from cdnlab.report.standings import Standing, Standings

STATISTICS = {
    "field": str,
    "mean": float,
    "ci95": float,
    "repeats": int,
    "change": float,
    "change_ci95": float,
    "relative_change": float,
    "p": float,
    "significant": bool,
    "rank": float,
    "verdict": str,
}
RECORDS = {
    "field": str,
    "settings": int,
    "mean_rank": float,
    "mean_gain": float,
    "worst_gain": float,
    "worst_case": str,
}


def summary_rows(grid: Grid, columns: Sequence[Column]) -> Iterator[dict[str, object]]:
    """Yield a row for each field and combination, with its keys as they were written."""
    for column in columns:
        for standings in (Standings(group, column) for group in grid.groups):
            for standing in standings.all:
                keys = {key: standing.line.runs[0].row.get(key) for key in grid.keys}
                yield keys | {"field": column.field} | statistics_of(standing, standings)


def statistics_of(standing: Standing, standings: Standings) -> dict[str, object]:
    found, gap = standing.estimate, standing.against_baseline
    return {
        "mean": found and found.mean,
        "ci95": found and found.margin,
        "repeats": found.count if found else 0,
        "change": gap and gap.estimate.mean,
        "change_ci95": gap and gap.estimate.margin,
        "relative_change": gap and gap.share,
        "p": gap and gap.p,
        "significant": gap.significant if gap and gap.p is not None else None,
        "rank": standings.rank(standing),
        "verdict": standings.verdict(standing) or None,
    }


def across_rows(grid: Grid, columns: Sequence[Column]) -> Iterator[dict[str, object]]:
    """Yield a row for each field and policy, over all the settings."""
    if not grid.contested or len(grid.groups) < 2:
        raise InputError(
            "there is nothing to rank across. Compare policies on several workloads, topologies "
            "or other settings."
        )
    if not (ranked := [column for column in columns if column.best]):
        raise InputError(
            f'{columns[0].field} has no better end. Add better={{"{columns[0].field}": "lower"}}, '
            'or "higher".'
        )
    for overall in filter(None, (across(grid, column) for column in ranked)):
        for record in overall.records:
            keys = {key: record.line.runs[0].row.get(key) for key in grid.rivals}
            field, settings = overall.column.field, overall.settings
            yield keys | {"field": field, "settings": settings} | record.fields()
