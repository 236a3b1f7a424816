"""Does runs in this process, and gives one flat row for each."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Self

from cdnlab.analysis.delivery import Delivery
from cdnlab.analysis.details import Details
from cdnlab.analysis.links import LinkLoads, fields_of_rows
from cdnlab.errors import OUT_OF_MEMORY, InputError, PluginError, StoreError, blaming
from cdnlab.interfaces.metric import Metric
from cdnlab.interfaces.policies import OnlinePlacement
from cdnlab.model.results import ERROR, Result
from cdnlab.registry import Registry
from cdnlab.runner.assumptions import check_http, check_sample, check_traffic
from cdnlab.runner.measuring import Measurement, Row, Watcher, backend_fields, extend
from cdnlab.runner.notes import Noting, listening
from cdnlab.runner.placing import Placed
from cdnlab.runner.playing import Playing, checked_backend
from cdnlab.runner.progress import Progress
from cdnlab.runner.quantities import quantities_of
from cdnlab.runner.request_rows import RequestRows
from cdnlab.runner.sharing import Memo, in_sharing_order
from cdnlab.runner.slicing import whole_requests
from cdnlab.runner.stages import Stages
from cdnlab.scenario.scenario import Run
from cdnlab.scenario.settings import KEYS, POLICY_KEYS
from cdnlab.sim.backend import Sim

_log = logging.getLogger("cdnlab")

_RUN_KEYS = (*POLICY_KEYS, "capacity", "backend", "timing", "demand")
_BUSY = 0.1
"""Of a core: more than the thread that draws the progress bar takes."""


@dataclass(frozen=True)
class Wanted:
    """What each run is to give."""

    metrics: Sequence[type[Metric]]
    """Those that see every run."""
    bound: bool = False
    details: bool = False
    requests: bool = False
    floor: bool = False


@dataclass(frozen=True)
class Finished:
    result: Result
    error: Exception | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    """What "traffic", "placing" and "playing" took. A step that was shared took next to nothing."""

    @classmethod
    def failed(cls, run: Run, error: Exception) -> Self:
        return cls(Result(row={**settings_of(run), ERROR: str(error)}), error)


class Runner:
    """Takes one run after another. Each shares what it can with the one before."""

    def __init__(self, wanted: Wanted, progress: Progress, memo: Memo | None = None) -> None:
        self.wanted, self.progress = wanted, Noting(progress)
        self.stages = Stages(self.progress, memo)

    def run(self, run: Run, folder: Path | None, started: Callable[[Row], None]) -> Finished:
        """`folder` takes the run's files, and `started` hears its settings."""
        stages, row = self.stages, settings_of(run)
        seconds: dict[str, float] = {}
        details: Row = {}
        error = None
        with listening() as notes:
            try:
                with _timing(seconds, "traffic"):
                    backend, row = checked_backend(run, stages), settings_of(run, stages)
                started(dict(row))
                with _timing(seconds, "placing"):
                    playing = Playing.prepare(run, backend, stages, self.progress, folder)
                with _timing(seconds, "playing"):
                    row, details = self.play(dict(row), run, playing, folder)
            except Exception as fault:
                error = _explained(fault)
                row[ERROR] = str(error)
        return Finished(notes.result(row, details), error, seconds)

    def play(
        self, row: Row, run: Run, playing: Playing, folder: Path | None, *watchers: Watcher
    ) -> tuple[Row, Row]:
        """Return the row with its results, and the details if they are wanted."""
        placed, deployment = self.stages.placed(run), whole_requests(playing.deployment)
        warn_of(run, placed)
        if self.wanted.bound:
            row |= placed.bound() | ({"share_of_best_saving": None} if deployment.online else {})
        floor_ms = self.stages.floor_ms(run, playing.deployment) if self.wanted.floor else None

        details = Details(deployment) if self.wanted.details else None
        requests = RequestRows(deployment, folder) if self.wanted.requests and folder else None
        measurement = Measurement(run, deployment, self.wanted.metrics)
        delivery, loads = Delivery(deployment), LinkLoads(playing.deployment)
        observers = (loads, details, requests, measurement, delivery)
        watchers += tuple(observer.observe for observer in observers if observer)
        for outcomes in playing.outcomes():
            for watch in watchers:
                watch(outcomes)

        tables = measurement.add_to(row)
        link_fields, link_rows = _link_loads(playing, loads, details is not None)
        added: Row = {**delivery.result(row), **link_fields}
        if self.wanted.floor:
            added |= {"floor_ms": floor_ms, "floor_binds": int(not delivery.pushes_unrequested)}
        added |= check_traffic(run, self.stages)
        own = backend_fields(playing)
        # A plugin of release 0.1.0 may have a field of one of these names, and then keeps it.
        row |= {name: value for name, value in added.items() if name not in {*row, *own}}
        extend(row, own, playing.plugin)
        check_http(run, deployment, row)
        check_sample(deployment)
        if details is None:
            return row, tables
        placement = {key: getattr(placed, key) for key in ("converged", "steps", "diagnostics")}
        return row, {**details.result(), **tables, "placement": placement, "links": link_rows}


def run_all(runs: list[Run], registry: Registry, progress: Progress) -> list[Row]:
    """Return a row for each run, or raise the first failure."""
    runner = Runner(Wanted(registry.metrics()), progress)

    def one(run: Run) -> Row:
        settings: Row = {}

        def started(row: Row) -> None:
            settings.update(row)
            registry.announce("cdnlab_run_start", settings=MappingProxyType(row))

        finished = runner.run(run, None, started)
        if finished.error:
            raise finished.error
        row = MappingProxyType(finished.result.row)
        registry.announce("cdnlab_run_end", settings=MappingProxyType(settings), result=row)
        return dict(row)

    return each_of(runs, one, progress)


def label_of(run: Run) -> str:
    """Name a run by what sets it apart from the others."""
    label = [f"{key}={run.written.get(key)}" for key in run.compared]
    return " ".join(label + ([f"repeat={run.repeat}"] if run.settings.repeats > 1 else []))


def settings_of(run: Run, stages: Stages | None = None, keys: Sequence[str] = _RUN_KEYS) -> Row:
    """Return the first fields of a row. Only `stages` know a capacity that was not written."""
    written = {**run.written, "repeat": run.repeat}
    quantities = quantities_of(run)
    if stages is not None:
        written["capacity"] = stages.capacity_label(run)
        quantities |= stages.capacities(run).fields
    return {key: written.get(key) for key in (*keys, "repeat", *run.compared)} | quantities


def each_of(runs: list[Run], one: Callable[[Run], Row], progress: Progress) -> list[Row]:
    rows = {}
    for count, number in enumerate(in_sharing_order(runs), 1):
        progress.start(count, len(runs), label_of(runs[number]))
        rows[number] = one(runs[number])
    return [rows[number] for number in range(len(runs))]


def warn_of(run: Run, placed: Placed) -> None:
    policy = run.settings.placement.plugin
    is_static = not issubclass(policy.cls, OnlinePlacement)
    if is_static and not placed.problem.objects and policy.cls.name != KEYS["placement"].default:
        _log.warning("%s placed nothing: with no warm-up, it knows none of the objects.", policy)
    if not placed.converged:
        _log.warning("%s stopped after %s steps without converging.", policy, placed.steps)


def _link_loads(playing: Playing, loads: LinkLoads, with_rows: bool) -> tuple[Row, list[Row]]:
    """Return a row's fields and the table of links: as counted on the wire, if they were."""
    with blaming(str(playing.plugin)):
        counted = playing.backend.link_loads()
    if counted is not None:
        return fields_of_rows(counted, playing.deployment.network), list(map(dict, counted))
    if playing.plugin.cls is Sim and (warning := loads.warning()):
        _log.warning("%s", warning)
    return dict(loads.fields()), loads.rows() if with_rows else []


def _explained(fault: Exception) -> Exception:
    if isinstance(fault, InputError):
        # The error is kept to the sweep's end, and its frames would keep the run's memory.
        traceback.clear_frames(fault.__traceback__)
        if fault.__cause__:
            fault.__cause__.__traceback__ = None
    if isinstance(fault, InputError | PluginError | StoreError):
        return fault
    if isinstance(fault, MemoryError):
        return MemoryError(OUT_OF_MEMORY)
    return PluginError(f"the run failed:\n{''.join(traceback.format_exception(fault)).rstrip()}")


@contextmanager
def _timing(seconds: dict[str, float], step: str) -> Iterator[None]:
    """Time a step, less the share of other threads. The compiler's work there comes only once."""
    clocks = (time.monotonic, time.thread_time, time.process_time)
    before = [clock() for clock in clocks]
    yield
    wall, own, every = (clock() - start for clock, start in zip(clocks, before, strict=True))
    seconds[step] = wall * own / every if every - own > _BUSY * wall else wall
