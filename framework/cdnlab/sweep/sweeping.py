"""Decides where each run is done, and sees them all through."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass

from cdnlab.errors import InputError, UnfitWorkerError
from cdnlab.experiment.progress import Progress
from cdnlab.experiment.remarks import listening
from cdnlab.experiment.runner import Finished, Runner, Wanted
from cdnlab.experiment.scenario import Run
from cdnlab.experiment.sharing import shared_steps
from cdnlab.plugin_file import module_name
from cdnlab.policy.compiled import compiling_enabled
from cdnlab.registry import Registry
from cdnlab.sim.backend import Sim
from cdnlab.store import code
from cdnlab.store.plan import Plan
from cdnlab.sweep.shares import Shares
from cdnlab.sweep.sizing import Sizing
from cdnlab.sweep.tally import Tally

_log = logging.getLogger("cdnlab")


@dataclass(frozen=True)
class Where:
    jobs: int | None = None
    """How many runs go at once. None leaves it to the sweep."""
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and (type(self.jobs) is not int or self.jobs < 1):
            raise InputError(f"jobs is {self.jobs!r}. Give a whole number of at least 1.")


def sweep(
    runs: list[Run],
    registry: Registry,
    progress: Progress,
    wanted: Wanted,
    where: Where,
    plan: Plan | None,
) -> list[Finished]:
    """Do the runs that `plan` has not found, and return all in the order of `runs`."""
    with listening() as said:
        tally = Tally(runs, registry, progress, plan, said)
        sweeping = _Sweep(runs, registry, progress, wanted, tally)
        todo = [number for number in sweeping.order if number not in tally.finished]
        # Any other backend may measure real time, so it gets this machine to itself.
        alone = {n for n in todo if runs[n].settings.backend.plugin.cls is not Sim}
        sweeping.anywhere([number for number in todo if number not in alone], where)
        sweeping.here([number for number in todo if number in alone])
    for number in sweeping.order:
        for topic, text in tally.finished[number].result.notes:
            progress.note(topic, text)
    return [tally.finished[number] for number in range(len(runs))]


class _Local(Progress):
    """Hears the progress of the run that this process does itself."""

    def __init__(self, progress: Progress, tally: Tally) -> None:
        self._progress, self._tally = progress, tally
        self.number = 0

    def stage(self, name: str) -> None:
        self._progress.stage(name)

    def advance(self, share: float) -> None:
        self._tally.played(self.number, share)


class _Sweep:
    def __init__(
        self, runs: list[Run], registry: Registry, progress: Progress, wanted: Wanted, tally: Tally
    ) -> None:
        self._runs, self._progress, self._wanted, self._tally = runs, progress, wanted, tally
        self._steps = shared_steps(runs)
        self.order = sorted(range(len(runs)), key=self._steps.__getitem__)
        # Hashed now, as they were loaded: a worker may start long after an edit.
        self._plugins = {f: code.hash_of(code.reach(module_name(f))[0]) for f in registry.files}
        self._local = _Local(progress, tally)
        self._runner = Runner(wanted, self._local)

    def here(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            self._local.number, folder = number, self._tally.begin(number)
            started = functools.partial(self._tally.started, number)
            self._tally.finish(number, self._runner.run(self._runs[number], folder, started))

    def anywhere(self, numbers: Sequence[int], where: Where) -> None:
        if numbers and (where.scheduler is not None or (where.jobs or 1) > 1):
            self._elsewhere(numbers, where)
        elif where.jobs or not compiling_enabled():
            self.here(numbers)
        else:
            self._as_it_pays(numbers)

    def _as_it_pays(self, numbers: Sequence[int]) -> None:
        sizing = Sizing([self._steps[number] for number in numbers])
        for count, number in enumerate(numbers, 1):
            self.here([number])
            sizing.learn(self._tally.finished[number].seconds)
            if (jobs := sizing.workers()) > 1:
                rest = numbers[count:]
                try:
                    self._elsewhere(rest, Where(jobs))
                except UnfitWorkerError as error:
                    _log.info("Going on in one process: %s", error)
                    self.here([number for number in rest if number not in self._tally.finished])
                return

    def _elsewhere(self, numbers: Sequence[int], where: Where) -> None:
        from cdnlab.sweep.cluster import DaskCrew
        from cdnlab.sweep.crew import LocalCrew
        from cdnlab.sweep.dispatch import dispatch
        from cdnlab.sweep.parcel import Job, pack

        # The workers need the memory that this one's trace and tables take.
        self._runner = Runner(self._wanted, self._local)
        self._progress.stage("starting workers")
        job = Job({n: self._runs[n] for n in numbers}, self._wanted, compiling_enabled())
        parcel, files = pack(job, self._plugins, far=where.scheduler is not None)
        crew = (
            LocalCrew(parcel, where.jobs or 1)
            if where.scheduler is None
            else DaskCrew(where.scheduler, parcel, files, where.jobs)
        )
        dispatch(crew, Shares(self._runs, self._steps, numbers), self._runs, self._tally)
