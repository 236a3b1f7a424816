"""Reduces a run's outcomes to the result fields of its row."""

import logging
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from cdnlab.errors import PluginError, blaming, suggest
from cdnlab.interfaces.deployment import Deployment
from cdnlab.interfaces.metric import Metric
from cdnlab.interfaces.plugin import Configured
from cdnlab.model.outcomes import Outcomes
from cdnlab.model.results import DOUBTS, ERROR
from cdnlab.runner.playing import Playing
from cdnlab.runner.quantities import setting_of
from cdnlab.scenario.scenario import Run

_log = logging.getLogger("cdnlab")

Row: TypeAlias = dict[str, object]
Watcher: TypeAlias = Callable[[Outcomes], None]

TABLES = ("results", "surrogates", "requests", "links", "timeline")
"""The core's own tables."""
METRIC_FIELDS, METRIC_TABLES = "metric_fields", "metric_tables"
"""In a run's details: each field of a plugin with its better end, and each table with its rows."""


class Measurement:
    """The metrics of one run: those that see every run, and those that its scenario names."""

    def __init__(self, run: Run, deployment: Deployment, always: Sequence[type[Metric]]) -> None:
        named = {choice.plugin.cls: choice.plugin for choice in run.settings.metrics}
        metrics = ({cls: Configured(cls) for cls in always} | named).values()
        self._observers = [(metric, metric.create(deployment)) for metric in metrics]

    def observe(self, outcomes: Outcomes) -> None:
        for metric, observer in self._observers:
            with blaming(str(metric)):
                observer.observe(outcomes)

    def add_to(self, row: Row) -> Row:
        """Add the metrics' fields to the row. Return what they add to the run's details."""
        shown: Row = {}
        tables: Row = {}
        for metric, observer in self._observers:
            with blaming(str(metric)):
                found = dict(observer.result())
                own = {name: _table(found.pop(name)) for name in list(found) if _rows(found[name])}
                fields = {name: _field(value) for name, value in found.items()}
            extend(row, fields, metric)
            for name, rows in own.items():
                _require_free(name, tables, metric)
                tables[name] = rows
            # The core's own fields have their columns already.
            if metric.cls.optional or not metric.cls.__module__.startswith("cdnlab."):
                shown |= _directions(metric, fields)
        return {METRIC_FIELDS: shown} | ({METRIC_TABLES: tables} if tables else {})


def backend_fields(playing: Playing) -> Row:
    with blaming(str(playing.plugin)):
        own: Row = {name: _field(value) for name, value in playing.backend.result().items()}
        doubts = "; ".join(playing.backend.doubts()) or None
    if playing.unplayed is not None:
        own = {"unplayed_requests": playing.unplayed, **own}
    if doubts:
        _log.warning("do not trust this run of %s: %s.", playing.plugin, doubts)
    return {DOUBTS: doubts, **own} if own or doubts else {}


def extend(row: Row, fields: Mapping[str, object], plugin: object) -> None:
    # A plugin may be older than the numbers beside the settings, so it keeps its names.
    if taken := {name for name in (*row, ERROR) if name in fields and not setting_of(name)}:
        raise PluginError(f'{plugin} gives the field "{min(taken)}", which is taken. Rename it.')
    row.update(fields)


def better_ends(cls: type[Metric]) -> dict[str, str]:
    """Map each field that has a better end to "higher" or "lower"."""
    declared = {"higher": cls.higher_is_better, "lower": cls.lower_is_better}
    # ("name") is text and no tuple, which is an easy slip.
    return {
        field: end
        for end, fields in declared.items()
        for field in ([fields] if isinstance(fields, str) else fields)
    }


def _directions(metric: Configured[Metric], fields: Mapping[str, object]) -> Row:
    with blaming(str(metric)):
        better = better_ends(metric.cls)
    for name in (str(name) for name in better if name not in fields):
        hint = suggest(name, fields)
        _log.warning(
            '%s gives no field "%s", for which it names a better end. %s', metric, name, hint
        )
    return {name: better.get(name) for name in fields}


def _require_free(name: str, tables: Mapping[str, object], metric: object) -> None:
    """A table's name becomes a file's, on systems that ignore case too."""
    if not re.fullmatch(r"\w[\w-]{0,63}", str(name), re.ASCII):
        raise PluginError(
            f'{metric} gives the table "{name}". Name it with up to 64 letters, digits, _ and -.'
        )
    if name.lower() in {*TABLES, *map(str.lower, tables)}:
        raise PluginError(f'{metric} gives the table "{name}", which is taken. Rename it.')


def _rows(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(row, Mapping) for row in value)


def _table(rows: Any) -> list[Row]:
    return [
        {
            str(key): str(cell) if isinstance(cell, str) else _field(cell)
            for key, cell in row.items()
        }
        for row in rows
    ]


def _field(value: object) -> float | None:
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    if value is None:
        return None
    raise TypeError(
        f"a result field must be a number or None, not {value!r}. A table is a list of dicts."
    )
