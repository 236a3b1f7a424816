"""Runs each combination of a scenario at ever closer capacities, until it just meets a target."""

import functools
import itertools
import logging
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

from cdnlab.errors import InputError, counted, suggest
from cdnlab.interfaces.metric import Metric
from cdnlab.model.memory import total_bytes
from cdnlab.model.results import Result
from cdnlab.model.units import Capacity, show_bytes
from cdnlab.report.columns import KNOWN_COLUMNS
from cdnlab.report.names import shown_settings
from cdnlab.runner.measuring import better_ends
from cdnlab.runner.notes import Noting, hushed
from cdnlab.runner.progress import Progress
from cdnlab.runner.runner import Wanted, settings_of
from cdnlab.runner.stages import Stages
from cdnlab.scenario.overrides import by_surrogate
from cdnlab.scenario.scenario import Run
from cdnlab.sweep.collector import failure_of
from cdnlab.sweep.executor import Where, execute
from cdnlab.sweep.lasting import LastingMemo
from cdnlab.sweep.sweep import Sweep
from cdnlab.sweep.targets import Search, Target

_log = logging.getLogger("cdnlab")

Unit = Literal["bytes", "objects"]

_SCALE_FREE = ("_ms", "ratio", "offload", "utility")
"""The endings of the fields that a sample estimates for the whole log."""


@dataclass(frozen=True)
class Sized:
    """The answer for one combination and one target."""

    compared: Mapping[str, object]
    names: Mapping[str, str]
    """The same values as a table shows them."""
    target: Target
    unit: Unit
    is_split: bool
    """Whether `capacity_split` gives some surrogates more than others."""
    search: Search
    fields: Mapping[str, Any]
    """The mean row of the runs at the least capacity or, if there is none, at the best."""

    @property
    def label(self) -> str:
        return _label(self.names)

    def shown(self, capacity: int) -> str:
        return show_bytes(capacity) if self.unit == "bytes" else counted(capacity, "object")

    def points(self) -> list[dict[str, Any]]:
        curve, name = self.search.curve.items(), f"capacity_{self.unit}"
        return [{name: capacity, self.target.field: value} for capacity, value in curve]

    def curve_rows(self) -> list[dict[str, Any]]:
        return [{**self.compared, "target": self.target.written, **p} for p in self.points()]

    def row(self) -> dict[str, Any]:
        least = self.search.least
        missed = {"capacity": None, f"best_capacity_{self.unit}": self.search.best}
        return {
            **self.fields,
            f"capacity_{self.unit}": least,
            **(missed if least is None else {}),
            "target": self.target.written,
            "met": least is not None,
            "monotone": self.search.is_monotone,
            "curve": self.points(),
        }


def size_all(sweep: Sweep, targets: Sequence[Target]) -> list[Sized]:
    """Search for each combination and each target. A capacity that was compared is dropped."""
    memo, combinations = LastingMemo(total_bytes() / 4), _combinations(sweep.runs)
    wanted = Wanted(sweep.registry.metrics(), floor=any("floor" in t.field for t in targets))
    shown = shown_settings([runs[0].written for runs in combinations], combinations[0][0].compared)
    answers = []
    for number, (runs, names) in enumerate(zip(combinations, shown, strict=True), 1):
        sweep.progress.start(number, len(combinations), _label(names))
        trials = _Trials(runs, sweep, wanted, memo)
        answers += [trials.answer(names, target) for target in targets]
    return answers


def _combinations(runs: Sequence[Run]) -> list[list[Run]]:
    """Return the repeats of each combination of the compared keys other than capacity."""
    compared = [key for key in runs[0].compared if key != "capacity"]
    starts = [number for number, run in enumerate(runs) if run.repeat == 0]
    found: dict[str, list[Run]] = {}
    for start, stop in itertools.pairwise([*starts, len(runs)]):
        repeats = [replace(run, compared=compared) for run in runs[start:stop]]
        found.setdefault(repr([runs[start].written.get(key) for key in compared]), repeats)
    return list(found.values())


class _Trials:
    """The repeats of one combination, at any capacity."""

    def __init__(self, runs: list[Run], sweep: Sweep, wanted: Wanted, memo: LastingMemo) -> None:
        self._runs, self._sweep, self._wanted, self._memo = runs, sweep, wanted, memo
        self._results_at = functools.cache(self._run_at)
        settings, stages = runs[0].settings, Stages(Noting(Progress()), memo)
        sweep.progress.stage("reading the inputs")
        with hushed():
            network, (trace, _) = stages.network(runs[0]), stages.traffic(runs[0])
        if all(own.capacity for own in by_surrogate(settings.overrides, network.surrogates)):
            raise InputError(
                "overrides gives every surrogate its capacity, so none is left to size. Drop the "
                "capacity of those that are to be sized."
            )
        in_objects = settings.capacity is not None and settings.capacity.unit == "objects"
        self._unit: Unit = "objects" if in_objects else "bytes"
        catalog = len(trace.catalog) if in_objects else int(trace.catalog.size_bytes.sum())
        self._sample_share = trace.sample_share
        self._catalog = math.ceil(catalog / trace.sample_share)

    def answer(self, names: Mapping[str, str], target: Target) -> Sized:
        if target.at_least is None:
            target = replace(target, at_least=self._higher_is_better(target.field))
        if self._sample_share < 1 and not target.field.endswith(_SCALE_FREE):
            _log.warning(
                "%s is measured on the sample, which is about %.3g%% of the log. If it is a count, "
                "bytes or a cost, give that share of the whole log's target.",
                target.field,
                100 * self._sample_share,
            )
        search = Search(target, self._catalog, functools.partial(self._value_at, target.field))
        capacity = search.best if search.least is None else search.least
        # Of all the runs, only these say anything about the answer.
        for result in self._results_at(capacity):
            for topic, text in result.notes:
                self._sweep.progress.note(topic, text)
            for text in result.warnings:
                _log.warning("%s", text)
        run, fields = self._runs[0], self._mean_row(capacity)
        compared = {key: run.written.get(key) for key in run.compared}
        is_split = run.settings.capacity_split != "equal"
        return Sized(compared, names, target, self._unit, is_split, search, fields)

    def _higher_is_better(self, field: str) -> bool | None:
        named = [choice.plugin.cls for choice in self._runs[0].settings.metrics]
        metrics: list[type[Metric]] = [*self._wanted.metrics, *named]
        known = {name: column.best is max for name, column in KNOWN_COLUMNS.items() if column.best}
        for cls in metrics:
            known |= {name: end == "higher" for name, end in better_ends(cls).items()}
        return known.get(field)

    def _value_at(self, field: str, capacity: int) -> float | None:
        row, settings = self._mean_row(capacity), settings_of(self._runs[0])
        known = [key for key in row if key not in settings and not isinstance(row[key], str)]
        if field not in known:
            raise InputError(f'no result field is named "{field}". {suggest(field, known)}')
        value: float | None = row[field]
        return value

    def _mean_row(self, capacity: int) -> dict[str, Any]:
        rows = [result.row for result in self._results_at(capacity)]
        return {key: _mean([row.get(key) for row in rows]) for key in rows[0] if key != "repeat"}

    def _run_at(self, capacity: int) -> list[Result]:
        written = capacity if self._unit == "bytes" else f"{capacity} objects"
        self._sweep.progress.stage(f"trying {capacity:,} {self._unit}")
        runs = [
            replace(
                run,
                settings=replace(run.settings, capacity=Capacity(Fraction(capacity), self._unit)),
                written={**run.written, "capacity": written},
            )
            for run in self._runs
        ]
        with hushed():
            finished = execute(
                runs, self._sweep.registry, Progress(), self._wanted, Where(1), None, self._memo
            )
        if failure := failure_of(runs, finished):
            raise failure
        return [done.result for done in finished]


def _label(names: Mapping[str, str]) -> str:
    return " ".join(f"{key}={name}" for key, name in names.items())


def _mean(values: Sequence[Any]) -> Any:
    """Average a field over the repeats. If one of them has no value, neither has the mean."""
    if all(value == values[0] for value in values) or isinstance(values[0], str):
        return values[0]
    return statistics.fmean(values) if all(isinstance(v, int | float) for v in values) else None
