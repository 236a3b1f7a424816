"""The frame that the commands with a scenario share: set up, work, then print."""

import contextlib
import shlex
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cdnlab.cli.options import overrides
from cdnlab.cli.progress import ConsoleProgress
from cdnlab.jit.marks import compiling
from cdnlab.registry import Registry
from cdnlab.scenario.scenario import Scenario
from cdnlab.sweep.sweep import Sweep

EMULATOR = "mininet"
"""The backend of `validate`, `shell` and `doctor`, unless the user names another."""


@dataclass(frozen=True)
class Session(Sweep):
    progress: ConsoleProgress


@contextlib.contextmanager
def working(
    file: str | None,
    flags: Mapping[str, list[str] | None],
    plugin_files: list[str] | None,
    no_compile: bool,
    backend: str | None = None,
) -> Iterator[Session]:
    """Inside, whatever a plugin prints goes to standard error, to keep the results clean.

    `backend` plays the requests if the scenario leaves them to the simulator.
    """
    with contextlib.redirect_stdout(sys.stderr), compiling(not no_compile):
        scenario, registry = Scenario(file, overrides(flags)), Registry(plugin_files or ())
        named = [value.written for value in scenario.values.get("backend", ())]
        if backend and not flags.get("backend") and named in ([], ["sim"]):
            scenario = Scenario(file, {**overrides(flags), "backend": backend})
        runs = scenario.runs(registry)
        # A live bar would draw over pdb's prompt.
        with ConsoleProgress(live=not no_compile) as progress:
            yield Session(scenario, registry, runs, progress, shlex.join(["cdnlab", *sys.argv[1:]]))
