"""Measures whole commands."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

CDNLAB = [sys.executable, "-m", "cdnlab"]


class Measured(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_bytes: int
    output: str


def measure(command, **environment):
    """Run a command to its end. Its CPU time includes that of the processes that it waited for."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        # An installed package has its bytecode at hand.
        environment["PYTHONDONTWRITEBYTECODE"] = ""
        start = time.monotonic()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s, process.returncode = time.monotonic() - start, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{errors.read()}")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Measured(usage.ru_utime + usage.ru_stime, wall_s, peak_bytes, output.read())


def spread(values, digits=2):
    """Write the median of some rounds, with the least and the most."""
    ordered = sorted(values)
    least, most = ordered[0], ordered[-1]
    return f"{statistics.median(ordered):.{digits}f} ({least:.{digits}f} to {most:.{digits}f})"
