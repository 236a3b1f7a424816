"""Decides where each run is done, and has it done there."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cdnlab.errors import InputError, UnfitWorkerError
from cdnlab.jit.engine import chosen_engine
from cdnlab.jit.marks import compiling_enabled
from cdnlab.plugin_file import module_name
from cdnlab.registry import Registry
from cdnlab.results import code
from cdnlab.runner.notes import listening
from cdnlab.runner.progress import Progress
from cdnlab.runner.runner import Finished, Runner, Wanted
from cdnlab.runner.sharing import Memo, shared_steps
from cdnlab.scenario.scenario import Run
from cdnlab.sim.backend import Sim
from cdnlab.sweep.collector import Collector
from cdnlab.sweep.scheduler import Scheduler
from cdnlab.sweep.worker_count import WorkerCount

if TYPE_CHECKING:
    from cdnlab.results.plan import Plan

_log = logging.getLogger("cdnlab")


@dataclass(frozen=True)
class Where:
    jobs: int | None = None
    """How many runs go at once. None leaves it to the sweep."""
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and (type(self.jobs) is not int or self.jobs < 1):
            raise InputError(f"jobs is {self.jobs!r}. Give a whole number of at least 1.")


def execute(
    runs: list[Run],
    registry: Registry,
    progress: Progress,
    wanted: Wanted,
    where: Where,
    plan: Plan | None,
    memo: Memo,
) -> list[Finished]:
    """Do the runs that `plan` has not found, and return all in the order of `runs`."""
    with listening() as said:
        collector = Collector(runs, registry, progress, plan, said)
        executor = _Executor(runs, registry, progress, wanted, collector, memo)
        todo = [number for number in executor.order if number not in collector.finished]
        # Any other backend may measure real time, so it gets this machine to itself.
        alone = {n for n in todo if runs[n].settings.backend.plugin.cls is not Sim}
        for number in executor.left_to_this_process([n for n in todo if n not in alone], where):
            executor.run_here(number)
        for number in filter(alone.__contains__, todo):
            executor.run_here(number)
    for number in executor.order:
        for topic, text in collector.finished[number].result.notes:
            progress.note(topic, text)
    return [collector.finished[number] for number in range(len(runs))]


class _Local(Progress):
    """Hears the progress of the run that this process does itself."""

    def __init__(self, progress: Progress, collector: Collector) -> None:
        self._progress, self._collector = progress, collector
        self.number = 0

    def stage(self, name: str) -> None:
        self._progress.stage(name)

    def advance(self, share: float) -> None:
        self._collector.played(self.number, share)


class _Executor:
    def __init__(
        self,
        runs: list[Run],
        registry: Registry,
        progress: Progress,
        wanted: Wanted,
        collector: Collector,
        memo: Memo,
    ) -> None:
        self._runs, self._progress, self._wanted = runs, progress, wanted
        self._collector, self._memo = collector, memo
        self._steps = shared_steps(runs)
        self.order = sorted(range(len(runs)), key=self._steps.__getitem__)
        # Hashed now, as they were loaded: a worker may start long after an edit.
        self._plugins = {f: code.hash_of(code.reach(module_name(f))[0]) for f in registry.files}
        self._local = _Local(progress, collector)
        self._runner = Runner(wanted, self._local, memo)

    def run_here(self, number: int) -> None:
        self._local.number, folder = number, self._collector.begin(number)
        started = functools.partial(self._collector.started, number)
        self._collector.finish(number, self._runner.run(self._runs[number], folder, started))

    def left_to_this_process(self, numbers: Sequence[int], where: Where) -> Iterator[int]:
        """Yield runs to be done here, until workers are asked for or pay. They do the rest."""
        if numbers and (where.scheduler is not None or (where.jobs or 1) > 1):
            self._run_in_workers(numbers, where)
            return
        if where.jobs or not compiling_enabled():
            yield from numbers
            return
        estimate = WorkerCount([self._steps[number] for number in numbers])
        for count, number in enumerate(numbers, 1):
            yield number
            estimate.learn(self._collector.finished[number].seconds)
            if (jobs := estimate.workers()) > 1:
                try:
                    self._run_in_workers(numbers[count:], Where(jobs))
                except UnfitWorkerError as error:
                    _log.info("Going on in one process: %s", error)
                    yield from (n for n in numbers[count:] if n not in self._collector.finished)
                return

    def _run_in_workers(self, numbers: Sequence[int], where: Where) -> None:
        from cdnlab.sweep.cluster import DaskPool
        from cdnlab.sweep.dispatch import dispatch
        from cdnlab.sweep.pool import LocalPool
        from cdnlab.sweep.serialize import Job, pack

        # The workers need the memory that this one's trace and tables take.
        self._memo.release()
        self._progress.stage("starting workers")
        runs = {number: self._runs[number] for number in numbers}
        job = Job(runs, self._wanted, compiling_enabled(), chosen_engine())
        serialized, files = pack(job, self._plugins, far=where.scheduler is not None)
        pool = (
            LocalPool(serialized, where.jobs or 1)
            if where.scheduler is None
            else DaskPool(where.scheduler, serialized, files, where.jobs)
        )
        dispatch(pool, Scheduler(self._runs, self._steps, numbers), self._runs, self._collector)
