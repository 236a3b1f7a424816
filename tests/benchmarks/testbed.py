"""How closely the testbed follows the simulator, and what a request costs, on a quiet machine.

It prints one run of the figures in docs/testbed.md, the CPU time of a request, and each target.
"""

import os
import re
import sys
import time
from collections import Counter
from contextlib import contextmanager
from multiprocessing import Pipe
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from cdnlab_testbed.backend import Testbed
from tests.support import deploy, play

SECONDS = float(os.environ.get("CDNLAB_BENCH_SECONDS", 15))
WARMUP = 100_000
GEANT, LARGE = "GEANT, 10 surrogates", "50 surrogates, 50 client groups, 3,015 routers"
CDNS = {
    GEANT: {"topology": "topozoo/Geant2012", "surrogates": 10},
    LARGE: {"topology": "barabasi-albert,nodes=3015", "surrogates": 50, "clients": 50},
}
RUNS = ((GEANT, 200), (GEANT, 1000), (LARGE, 400), (LARGE, 800))
PROCESSES = {
    "cdnlab-clients": "clients and router",
    "cdnlab-s": "surrogates",
    "cdnlab-o": "origin",
    "cdnlab-line": "delay line",
    "tcpdump": "tcpdump",
}


class Figures(NamedTuple):
    simulated_ms: float
    mean: float
    p95: float
    """Both as a share of the simulator's, less one."""
    doubts: list[str]
    start_up_s: float
    memory_bytes: int
    cpu_us: dict[str, float]
    """For each request, by kind of process."""


def cpu_ns():
    """Return the time, user and system, that each kind of process in the sandbox has run for."""
    found = Counter()
    for process in Path("/proc").glob("[0-9]*"):
        kind = re.sub(r"[\d.]*\n", "", (process / "comm").read_text())
        found[kind] += int((process / "schedstat").read_text().split()[0])
    return found


def memory_bytes():
    """Add up the sandbox's processes. A shared page counts once."""
    texts = (path.read_text() for path in Path("/proc").glob("[0-9]*/smaps_rollup"))
    return sum(1024 * int(kib) for text in texts for kib in re.findall(r"\nPss: +(\d+)", text))


def measure(keys, rate):
    from cdnlab_testbed import linux

    requests = round(rate * SECONDS)
    deployment = deploy(**keys, workload=f"zipf,requests={WARMUP + requests}", warmup=WARMUP)
    simulated_ms = np.array([response_ms for _, _, response_ms in play(deployment)])
    (ours, theirs), replaying = Pipe(), linux.processors_awake

    @contextmanager
    def watched():
        """Look at the processes before the replay and after it, as looking holds them up."""
        ready_s, before = time.monotonic(), cpu_ns()
        with replaying():
            yield
        theirs.send((ready_s, cpu_ns() - before, memory_bytes()))

    backend, start_s = Testbed(rate=rate), time.monotonic()
    with patch.object(linux, "processors_awake", watched):
        (outcomes,) = backend.play(deployment, lambda _: None)
    ready_s, spent_ns, held_bytes = ours.recv()
    return Figures(
        simulated_ms=simulated_ms.mean(),
        mean=outcomes.response_ms.mean() / simulated_ms.mean() - 1,
        p95=np.percentile(outcomes.response_ms, 95) / np.percentile(simulated_ms, 95) - 1,
        doubts=backend.doubts(),
        start_up_s=ready_s - start_s,
        memory_bytes=held_bytes,
        cpu_us={kind: spent_ns[kind] / 1000 / requests for kind in PROCESSES},
    )


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def heading(*cells):
    row("CDN", "requests a second", *cells)
    row(*["---"] * (2 + len(cells)))


def target(text, found, most, form):
    verdict = "met" if abs(found) <= most else "MISSED"
    print(f"{verdict:<6} {text}: {found:{form}}, and the target is {most:{form}} at most")


def main():
    if lacks := [f"{piece}: {fix}" for piece, fix, need in Testbed().diagnose() if fix and need]:
        print("Left out. This machine lacks", *lacks, sep="\n  ", file=sys.stderr)
        return
    runs = {}
    heading("mean against the simulator's", "p95", "start-up", "memory")
    for cdn, rate in RUNS:
        run = runs[cdn, rate] = measure(CDNS[cdn], rate)
        mean = f"{run.mean:+.1%} on {run.simulated_ms:.1f} ms" + ", doubted" * bool(run.doubts)
        costs = f"{run.start_up_s:.0f} s", f"{run.memory_bytes / 1e9:.1f} GB"
        row(cdn, f"{rate:,}", mean, f"{run.p95:+.1%}", *costs)

    print("\nMicroseconds of CPU time for each request:\n")
    heading(*PROCESSES.values(), "all")
    for (cdn, rate), run in runs.items():
        spent_us = [*run.cpu_us.values(), sum(run.cpu_us.values())]
        row(cdn, f"{rate:,}", *(f"{us:,.0f}" for us in spent_us))

    print()
    for (cdn, rate), run in runs.items():
        for doubt in run.doubts:
            print(f"{cdn}, at {rate:,} a second: {doubt}")
    geant, large = runs[GEANT, 1000], runs[LARGE, 800]
    target("GEANT at 1,000 a second, mean", geant.mean, 0.05, ".1%")
    target("GEANT at 1,000 a second, p95", geant.p95, 0.1, ".1%")
    target("50 surrogates at 800 a second, mean", large.mean, 0.1, ".1%")
    target("50 surrogates at 800 a second, p95", large.p95, 0.1, ".1%")
    target("50 surrogates, seconds to start", large.start_up_s, 30, ".0f")
    target("50 surrogates, GB of memory", large.memory_bytes / 1e9, 2, ".1f")


if __name__ == "__main__":
    main()
