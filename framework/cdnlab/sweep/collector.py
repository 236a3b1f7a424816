"""Takes in runs from wherever they were done: it stores them, and tells the user and the hooks."""

from __future__ import annotations

import bdb
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from cdnlab.errors import InputError, PluginError, StoreError
from cdnlab.registry import Registry
from cdnlab.runner.measuring import Row
from cdnlab.runner.notes import Notes
from cdnlab.runner.progress import Progress
from cdnlab.runner.runner import Finished, label_of
from cdnlab.scenario.scenario import Run

if TYPE_CHECKING:
    from cdnlab.results.plan import Plan

_log = logging.getLogger("cdnlab")

_MOST_NAMED = 5


class Collector:
    """`said` has the warnings that the user has seen."""

    def __init__(
        self,
        runs: Sequence[Run],
        registry: Registry,
        progress: Progress,
        plan: Plan | None,
        said: Notes,
    ) -> None:
        self._runs, self._registry, self._progress = runs, registry, progress
        self._plan, self._said = plan, said
        self.finished = {n: Finished(result) for n, result in (plan.found if plan else {}).items()}
        self._total = len(runs) - len(self.finished)
        self._played: dict[int, float] = {}
        """The share of each run that is under way."""
        self._begun = self._ended_since = 0
        self._settings: dict[int, Mapping[str, object]] = {}
        self._broken_hook: Exception | None = None
        self._unrefused = (
            set() if self.finished else {n for n, r in enumerate(runs) if not r.repeat}
        )
        for done in self.finished.values():
            self._warn(done)

    def begin(self, number: int) -> Path | None:
        """Return where the run may leave its files."""
        if number not in self._played:
            self._played[number], self._begun, self._ended_since = 0.0, self._begun + 1, 0
            label = label_of(self._runs[number])
            self._progress.start(self._begun, self._total, label, len(self._played))
        return self._plan.draft(number) if self._plan else None

    def started(self, number: int, settings: Row) -> None:
        self._settings[number] = MappingProxyType(settings)
        try:
            self._registry.announce("cdnlab_run_start", settings=self._settings[number])
        except (InputError, PluginError) as error:
            # In this process, the runner takes it for the run's own failure.
            self._broken_hook = error
            raise

    def played(self, number: int, share: float) -> None:
        self._played[number] = share
        self._progress.advance(self._ended_since + sum(self._played.values()))

    def logged(self, level: int, text: str) -> None:
        if text not in self._said.warnings:
            _log.log(level, "%s", text)

    def opened(self, states: Mapping[str, str]) -> None:
        """Hear which files the plugins of a worker have opened."""
        if self._plan:
            self._plan.opened.add(states)

    def finish(self, number: int, done: Finished) -> None:
        """Keep a run, or raise what makes it pointless to go on."""
        if self._broken_hook:
            raise self._broken_hook
        error = done.error
        if isinstance(error, StoreError) or (error and isinstance(error.__cause__, bdb.BdbQuit)):
            raise error
        if self._plan:
            self._plan.save(number, done.result)
        self.finished[number] = done
        self._warn(done)
        del self._played[number]
        self._ended_since += 1
        if error is None:
            settings, row = self._settings.pop(number), MappingProxyType(done.result.row)
            self._registry.announce("cdnlab_run_end", settings=settings, result=row)
        # Once every combination has refused its input, the other repeats need not try.
        if not isinstance(error, InputError):
            self._unrefused.clear()
        elif self._unrefused == {number}:
            raise self.finished[min(self.finished)].error or error
        self._unrefused.discard(number)

    def _warn(self, done: Finished) -> None:
        for text in done.result.warnings:
            self.logged(logging.WARNING, text)


def failure_of(runs: Sequence[Run], finished: Sequence[Finished]) -> Exception | None:
    """Return one error that names the failed runs and their causes, if there are any."""
    errors = [(run, done.error) for run, done in zip(runs, finished, strict=True) if done.error]
    labels: dict[str, list[str]] = {}
    for run, error in errors:
        labels.setdefault(str(error), []).append(label_of(run))
    if not errors or (len(errors) == len(runs) and len(labels) == 1):
        return errors[0][1] if errors else None
    lines = [f"{len(errors):,} of {len(runs):,} runs failed."]
    for cause, names in list(labels.items())[:_MOST_NAMED]:
        more = [f"and {len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
        lines.append(f"{'; '.join([*names[:_MOST_NAMED], *more])}: {cause}")
    if len(labels) > _MOST_NAMED:
        lines.append('The field "error" has the other causes.')
    bad_input = all(isinstance(error, InputError) for _, error in errors)
    return (InputError if bad_input else PluginError)("\n".join(lines))
