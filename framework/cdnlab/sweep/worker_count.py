"""Decides from a sweep's first runs whether workers would pay, and how many this machine holds."""

import math
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from cdnlab.model.memory import control_groups, free_bytes
from cdnlab.runner.sharing import Shared

_START_S = 2.0
"""For a worker to import its libraries and load the machine code."""
_LEAST_GAIN_S = 2.0
_FIRST_RUN_EXTRA_S = 5.0
"""What the first run of a process may spend on such things, on a slow machine."""
_LEAST_SAMPLE_S = 1.0
_MEMORY_MARGIN = 1.5


class WorkerCount:
    """`steps` are those of the runs to be done, in order."""

    def __init__(self, steps: Sequence[Shared]) -> None:
        self._steps, self._done = steps, 0
        self._first: Mapping[str, float] = {}
        self._later_s = 0.0

    def learn(self, seconds: Mapping[str, float]) -> None:
        self._done += 1
        if self._done == 1:
            self._first = seconds
        else:
            self._later_s += sum(seconds.values())

    def workers(self) -> int:
        """Return how many workers should do the rest. 1 leaves it to this process."""
        left_s = self._left_s()
        # A worker begins by repeating the steps that this process has at hand.
        cost_s = _START_S + self._first.get("traffic", 0.0) + _LEAST_GAIN_S
        if left_s <= cost_s:
            return 1
        workers = max(1, min(len(self._steps) - self._done, usable_cores(), _fitting()))
        return workers if left_s - left_s / workers > cost_s else 1

    def _left_s(self) -> float:
        left = len(self._steps) - self._done
        if self._later_s >= _LEAST_SAMPLE_S:
            return left * self._later_s / (self._done - 1)
        if self._done != 1:
            return 0.0
        times = {
            "traffic": len({step.log for step in self._steps}) - 1,
            "placing": len({step.placement for step in self._steps}) - 1,
            "playing": left,
        }
        return sum(
            times[s] * max(0.0, took - _FIRST_RUN_EXTRA_S) for s, took in self._first.items()
        )


def usable_cores(root: Path = Path("/")) -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for _, quota in control_groups(root, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
        if len(quota) == 2 and min(quota) > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def _fitting() -> int:
    """Return how many processes as large as this one has been would fit in memory."""
    if sys.platform == "win32":
        return 1
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return int(free_bytes() / (peak_bytes * _MEMORY_MARGIN))
