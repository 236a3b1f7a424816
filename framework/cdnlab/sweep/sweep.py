"""Runs a sweep: opens its folder, runs what is missing, and writes the report."""

from __future__ import annotations

import logging
import os
import tempfile
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from cdnlab.errors import InputError, StoreError, writing
from cdnlab.model.results import Results
from cdnlab.registry import Registry
from cdnlab.results import code
from cdnlab.results.folder import REQUESTS, Folder, holding
from cdnlab.results.opened import Opened
from cdnlab.runner.measuring import Row
from cdnlab.runner.progress import Progress
from cdnlab.runner.runner import Wanted, settings_of
from cdnlab.runner.sharing import Memo
from cdnlab.scenario.scenario import Run, Scenario, Value
from cdnlab.scenario.settings import KEYS
from cdnlab.sweep.collector import failure_of
from cdnlab.sweep.executor import Where, execute

if TYPE_CHECKING:
    from cdnlab.results.plan import Plan

_log = logging.getLogger("cdnlab")

_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario
    registry: Registry
    runs: list[Run]
    progress: Progress
    command: str
    memo: Memo = field(default_factory=Memo, kw_only=True)
    opened: Opened = field(default_factory=Opened, kw_only=True)

    def run(
        self,
        out: Path | None,
        requests_file: bool | str | os.PathLike[str],
        bound: bool,
        where: Where,
        floor: bool = False,
    ) -> tuple[Results, Exception | None]:
        """Return the results, and the error if some runs failed. Raise it if all did."""
        copy = _copy_of_requests(requests_file, out)
        wanted = Wanted(self.registry.metrics(), bound, out is not None, bool(requests_file), floor)
        with ExitStack() as stack:
            folder = stack.enter_context(holding(out)) if out else None
            if copy:
                folder = folder or stack.enter_context(holding(_scratch(copy, stack)))
                folder.require_free(copy)
            plan = self._plan(folder, self.runs, wanted, "run") if folder else None
            with self.opened.watching() if out else nullcontext():
                finished = execute(
                    self.runs, self.registry, self.progress, wanted, where, plan, self.memo
                )
            self.memo.release()
            failure = failure_of(self.runs, finished)
            if failure and all(done.error for done in finished):
                raise failure
            try:
                if folder and plan:
                    self._conclude(folder, plan, report=out is not None, copy=copy)
            except (InputError, StoreError) as error:
                failure = error
        return Results(
            runs=[done.result for done in finished], compared=self.scenario.compared
        ), failure

    def validate(self, out: Path | None) -> list[Row]:
        from cdnlab.sweep.validation import both_sides, validate_all

        sides, wanted = both_sides(self.runs), Wanted(self.registry.metrics(), details=bool(out))
        if out is None:
            return validate_all(self.runs, self.progress, wanted, None)
        with holding(out) as folder:
            plan = self._plan(folder, sides, wanted, "validate")
            with self.opened.watching():
                rows = validate_all(self.runs, self.progress, wanted, plan)
            self._conclude(folder, plan, report=True, copy=None)
        return rows

    def _plan(self, folder: Folder, runs: list[Run], wanted: Wanted, purpose: str) -> Plan:
        from cdnlab.results.plan import Plan

        if folder.holds_curves():
            raise InputError(
                f"{folder.path}: this holds the results of cdnlab size. Give another folder."
            )
        self.progress.stage("hashing the inputs")
        values = {key: [Value(item.default)] for key, item in KEYS.items()} | self.scenario.values
        scenario: dict[str, object] = {}
        for key, given in values.items():
            shown = [None if value.written is None else value.shown() for value in given]
            scenario[key] = shown if key in self.scenario.compared else shown[0]
        if purpose == "validate":
            scenario["backend"] = list(dict.fromkeys(run.written["backend"] for run in runs))
        installed = {name: code.version_of(name) for name in self.registry.distributions}
        about = Results(
            runs=(),
            compared=runs[0].compared,
            scenario=scenario,
            command=self.command,
            versions=code.versions() | installed,
        )
        settings = list(map(settings_of, runs))
        plan = Plan(folder, about, runs, settings, wanted, self.opened, purpose)
        if plan.found:
            _log.info("Reusing %s of %s runs from %s.", len(plan.found), len(runs), folder.path)
        return plan

    def _conclude(self, folder: Folder, plan: Plan, report: bool, copy: Path | None) -> None:
        from cdnlab.report.publish import derive, write_requests

        self.progress.stage("writing the results")
        plan.begin()
        if report:
            derive(folder)
            _log.info("The tables and the report are in %s.", folder.path)
        else:
            with writing(folder.path):
                write_requests(folder.path, folder.drafts / REQUESTS)
                folder.publish({REQUESTS: folder.drafts / REQUESTS})
        if copy:
            folder.copy_out(REQUESTS, copy)


def _copy_of_requests(wish: bool | str | os.PathLike[str], out: Path | None) -> Path | None:
    """Return where the requests are to go, if that is not their place in the result folder."""
    if not wish or (wish is True and out):
        return None
    path = Path(REQUESTS if wish is True else wish)
    if path.suffix.lower() not in _PARQUET_SUFFIXES:
        raise InputError(
            f"{path}: the requests are written as Parquet. Give a path that ends in .parquet."
        )
    return None if out and path.resolve() == (out / REQUESTS).resolve() else path


def _scratch(beside: Path, stack: ExitStack) -> Path:
    """Make a folder for the pieces. The system's temporary one may be small, or in memory."""
    try:
        beside.parent.mkdir(parents=True, exist_ok=True)
        return Path(stack.enter_context(tempfile.TemporaryDirectory("", ".cdnlab-", beside.parent)))
    except OSError as error:
        raise InputError(f"{beside}: {error.strerror}. Give a path that can be written.") from None
