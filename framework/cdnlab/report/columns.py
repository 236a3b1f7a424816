"""The result fields that tables and charts compare."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cdnlab.errors import InputError, suggest
from cdnlab.model.results import DOUBTS, ERROR, Result
from cdnlab.report.text import plain
from cdnlab.runner.measuring import METRIC_FIELDS

_TEXT = "s"
_ENDS: Mapping[str | None, Callable[..., Any] | None] = {"higher": max, "lower": min, None: None}


@dataclass(frozen=True)
class Column:
    field: str
    heading: str
    style: str
    best: Callable[..., Any] | None = None
    """`min` or `max`, if the field has a better end."""
    name: str = ""
    """What a sentence calls it."""
    unit: str = ""

    @property
    def label(self) -> str:
        return self.name[:1].upper() + self.name[1:] or self.heading

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def is_text(self) -> bool:
        return self.style == _TEXT

    def shown(self, value: float) -> str:
        if self is BOUND_COLUMN:
            # Rounding up would claim more than was proved.
            value = math.floor(value * 10_000 + 1e-6) / 10_000
        return format(value, self.style)

    def shown_margin(self, margin: float) -> str:
        return format(margin, ",.3g" if self.style.endswith("g") and margin < 999 else self.style)


HIT_RATIO = Column("hit_ratio", "hit ratio", ".4f", max, "hit ratio")
MEAN_RESPONSE = Column("mean_response_ms", "mean ms", ",.2f", min, "mean response time", "ms")
P95_RESPONSE = Column("p95_response_ms", "p95 ms", ",.2f", min, "95th percentile", "ms")
OFFLOAD = Column("offload", "offload", ".4f", max, "offload")
BYTE_OFFLOAD = Column("byte_offload", "byte offload", ".4f", max, "byte offload")
UTILITY = Column("cdn_utility", "CDN utility", ".4f", max, "CDN utility")
LOGGED_HIT_RATIO = Column("logged_hit_ratio", "logged", ".4f", name="logged hit ratio")
FAILED_REQUESTS = Column("failed_requests", "failed", ",.0f", min, "failed requests")
BUSIEST_LINK = Column("busiest_link", "busiest link", _TEXT, name="busiest link")
LINK_LOAD = Column("busiest_link_load", "link load", ",.2%", name="load on the busiest link")
FLOOR = Column("floor_ms", "floor ms", ",.2f", name="floor", unit="ms")
ABOVE_FLOOR = Column("above_floor", "above floor", ",.1%", name="above the floor")
ABOVE_HINDSIGHT = Column("above_hindsight", "above hindsight", ",.1%", name="above hindsight")
BOUND_COLUMN = Column(
    "share_of_best_saving", "of best saving", ".2%", max, "share of the best saving"
)
YARDSTICKS = (FLOOR, ABOVE_FLOOR, ABOVE_HINDSIGHT, BOUND_COLUMN)

RUN_COLUMNS = (
    *(HIT_RATIO, LOGGED_HIT_RATIO, OFFLOAD, BYTE_OFFLOAD, MEAN_RESPONSE, P95_RESPONSE),
    *(FAILED_REQUESTS, UTILITY, BUSIEST_LINK, LINK_LOAD, *YARDSTICKS),
)
PAGE_COLUMNS = (
    *(MEAN_RESPONSE, P95_RESPONSE, FAILED_REQUESTS, HIT_RATIO, LOGGED_HIT_RATIO),
    *(OFFLOAD, BYTE_OFFLOAD, UTILITY),
)
"""The report's first table, led by the field that the headline is about."""
PLACE_COLUMNS = (
    Column("cost", "cost", ",.8g", min),
    Column("saving", "saving", ",.8g", max),
    Column("replicas_per_object", "replicas", ".2f"),
    Column("steps", "steps", ",.0f"),
    Column("converged", "converged", ".0%"),
    BOUND_COLUMN,
)
_ALWAYS = (HIT_RATIO, OFFLOAD, MEAN_RESPONSE, P95_RESPONSE, UTILITY, *PLACE_COLUMNS[:-1])
KNOWN_COLUMNS = {
    column.field: column
    for column in (
        *RUN_COLUMNS,
        Column("byte_hit_ratio", "byte hit ratio", ".4f", max, "byte hit ratio"),
        Column("p50_response_ms", "p50 ms", ",.2f", min, "median response time", "ms"),
        Column("p99_response_ms", "p99 ms", ",.2f", min, "99th percentile", "ms"),
        Column("origin_bytes", "origin bytes", ",.0f", min, "origin bytes"),
        Column("origin_fetches", "origin fetches", ",.0f", min, "origin fetches"),
    )
}


def bare(row: Mapping[str, Any]) -> Result:
    """Return a row as a result in which no field is known to be a plugin's."""
    return Result(row=row, details={METRIC_FIELDS: {}})


def filled(columns: Iterable[Column], runs: Sequence[Result]) -> list[Column]:
    """Leave out the columns of features that no run used."""
    return [
        column
        for column in columns
        if column in _ALWAYS or any(run.row.get(column.field) is not None for run in runs)
    ]


def plugin_columns(runs: Sequence[Result]) -> list[Column]:
    """Return a column for each field that a plugin's metric gave."""
    usual = {column.field for column in RUN_COLUMNS}
    fields = _plugin_fields(runs)
    return [_column(field, better, runs) for field, better in fields.items() if field not in usual]


def named_columns(
    names: Iterable[str], runs: Sequence[Result], usual: Iterable[Column] = ()
) -> list[Column]:
    """Return the columns that a user asked for. One name may list several, with commas."""
    fields = dict.fromkeys(field for run in runs for field in run.row if field != ERROR)
    better, columns = _plugin_fields(runs), {}
    described = KNOWN_COLUMNS | {column.field: column for column in usual}
    for name in (part.strip() for given in names for part in _parts(given, fields)):
        if name not in fields:
            raise InputError(f'the results have no field "{name}". {suggest(name, fields)}')
        known = None if name in better else described.get(name)
        columns[name] = known or _column(name, better.get(name), runs)
    if not columns:
        raise InputError("no column is named. Give fields, such as hit_ratio,mean_response_ms.")
    return list(columns.values())


def _parts(name: str, fields: Mapping[str, object]) -> Iterable[str]:
    return [name] if name in fields else filter(str.strip, name.split(","))


def _plugin_fields(runs: Sequence[Result]) -> dict[str, str | None]:
    fields: dict[str, str | None] = {}
    for run in runs:
        if METRIC_FIELDS in run.details:
            fields |= run.details[METRIC_FIELDS]
        else:
            # Release 0.1.0 stored no such list, but its core's fields always ended alike.
            own = itertools.takewhile(DOUBTS.__ne__, run.row)
            _, *added = list(itertools.dropwhile("replicas_per_object".__ne__, own)) or [""]
            fields = dict.fromkeys(added) | fields
    return fields


def _column(field: str, better: str | None, runs: Sequence[Result]) -> Column:
    values = [value for run in runs if (value := run.row.get(field)) is not None]
    if not all(isinstance(value, int | float) for value in values):
        return Column(field, plain(field), _TEXT)
    large = any(abs(value) >= 1e5 for value in values) and all(
        abs(value) >= 1e3 or value == int(value) for value in values
    )
    return Column(field, plain(field), ",.0f" if large else ",.6g", _ENDS[better])
