"""cdnlab against libCacheSim, on one oracleGeneral file. The two sides take turns.

Names on the command line pick the eviction policies whose request loops are timed.
"""

import json
import platform
import sys
import tempfile
import time
from collections import OrderedDict
from dataclasses import replace
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np

from cdnlab.cdn.foresight import foresee
from cdnlab.interfaces.plugin import Configured
from cdnlab.sim.simulation import Simulation, foreseen_stops
from tests.benchmarks._processes import CDNLAB, measure, spread
from tests.benchmarks.paper import PAPER
from tests.framework.policies import DictLru
from tests.support import REGISTRY, deploy

WORKLOAD = "zipf,objects=1M,requests=5M,alpha=0.9"
ROUNDS = 3
WHOLE_ROUNDS, WHOLE_TARGET, LONG_TERM_TARGET = 5, 4, 10
COUNTERPARTS = {
    "fifo": "FIFO",
    "lru": "LRU",
    "clock": "Clock",
    "sieve": "Sieve",
    "s3fifo": "S3FIFO",
    "lfu": "LFU",
    "lfuda": "LFUDA",
    "gdsf": "GDSF",
    "slru": "SLRU",
    "2q": "TwoQ",
    "arc": "ARC",
    "lirs": "LIRS",
    "w-tinylfu": "WTinyLFU",
    "lhd": "LHD",
    "hyperbolic": "Hyperbolic",
    "random": "Random",
    "belady": "Belady",
}
TOGETHER = ("lru", "sieve", "s3fifo", "lfu")
THEIR_PROGRAM = """
import sys, libcachesim
for name in sys.argv[3:]:
    reader = libcachesim.TraceReader(sys.argv[1], libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    miss_ratio, _ = getattr(libcachesim, name)(int(sys.argv[2])).process_trace(reader)
    print("misses", miss_ratio)
"""


def write_oracle_general(trace, path):
    """Write a trace in libCacheSim's quickest format, which also gives Belady the future."""
    objects = trace.object
    records = np.zeros(
        len(objects), [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")]
    )
    records["time"], records["id"], records["next"] = trace.time_s, objects + 1, -1
    records["size"] = trace.catalog.size_bytes[objects]
    order = objects.argsort(kind="stable")
    again = objects[order[:-1]] == objects[order[1:]]
    records["next"][order[:-1][again]] = order[1:][again] + 1
    records.tofile(path)


class Contest:
    def __init__(self, path):
        write_oracle_general(deploy(topology="single", workload=WORKLOAD).trace, path)
        self.path = path
        self.deployment = deploy(topology="single", workload=path, warmup=0, capacity="10%")
        self.capacity, self.requests = int(self.deployment.capacity[0]), len(self.deployment.trace)

    def whole_processes(self):
        flags = ["--topology", "single", "--workload", self.path, "--warmup", 0, "--json"]
        flags += [part for name in TOGETHER for part in ("--eviction", name)]
        names = [COUNTERPARTS[name] for name in TOGETHER]
        commands = [
            [*CDNLAB, "run", *flags, "--capacity", self.capacity],
            [sys.executable, "-c", THEIR_PROGRAM, self.path, self.capacity, *names],
        ]
        measure(commands[0])  # Compiles.
        rounds = [list(map(measure, commands)) for _ in range(WHOLE_ROUNDS)]
        ours, theirs = rounds[0]
        ratios = [line.split()[1] for line in theirs.output.splitlines() if "misses" in line]
        misses = [row["origin_fetches"] for row in json.loads(ours.output)]
        same = misses == [round(float(ratio) * self.requests) for ratio in ratios]
        our_s, their_s = np.array([[side.cpu_s for side in turn] for turn in rounds]).T
        print(
            f"{', '.join(TOGETHER)} as one process: {spread(our_s)} CPU s against "
            f"{spread(their_s)},\n{spread(their_s / our_s)} times as fast "
            f"(goal {WHOLE_TARGET}, and {LONG_TERM_TARGET} in the long term), "
            f"with {'the same' if same else 'DIFFERENT'} misses.\n"
        )

    def evicting(self, cls):
        return replace(self.deployment, evictions=(Configured(cls),))

    def theirs(self, cache):
        import libcachesim

        reader = libcachesim.TraceReader(str(self.path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        start = time.process_time()
        miss_ratio, _ = cache.process_trace(reader)
        return (time.process_time() - start) / self.requests, miss_ratio

    def row(self, name, deployment, make_cache, goal=0):
        rounds = [
            [*loop(deployment), *self.theirs(make_cache(self.capacity))] for _ in range(ROUNDS)
        ]
        seconds, missed, their_seconds, they_missed = np.array(rounds).T
        speeds = f"{1e-6 / median(seconds):9.2f}{1e-6 / median(their_seconds):13.2f}"
        times = their_seconds / seconds
        misses = f"{missed[0]:9.4f}{they_missed[0]:13.4f}"
        short = "  short" * bool(median(times) < goal)
        print(f"{name:24}{speeds}{spread(times, 1):>22}{goal or '':>6}{misses}{short}", flush=True)


def loop(deployment):
    """Return the CPU seconds a request, and the miss ratio. Neither side's setting up is timed."""
    simulation = Simulation(deployment, foresee(deployment, foreseen_stops))
    start = time.process_time()
    misses = sum(np.count_nonzero(chunk.from_origin) for chunk in simulation.chunks())
    return (time.process_time() - start) / len(deployment.trace), misses / len(deployment.trace)


def their_python_lru(capacity):
    import libcachesim

    return libcachesim.PluginCache(
        capacity,
        cache_init_hook=lambda parameters: OrderedDict(),
        cache_hit_hook=lambda order, request: order.move_to_end(request.obj_id),
        cache_miss_hook=lambda order, request: order.setdefault(request.obj_id),
        cache_eviction_hook=lambda order, request: order.popitem(last=False)[0],
        cache_remove_hook=lambda order, obj: order.pop(obj, None),
        cache_free_hook=lambda order: order.clear(),
    )


def main():
    if find_spec("libcachesim") is None:
        print("libcachesim is not installed. Try: .venv/bin/pip install libcachesim")
        return
    import libcachesim

    print(f"Python {platform.python_version()}, libCacheSim {version('libcachesim')}: {WORKLOAD}")
    print("One cache of 10%; CPU time, as the median (and range) of the rounds.\n")
    with tempfile.TemporaryDirectory() as folder:
        contest = Contest(Path(folder, "trace.oracleGeneral"))
        contest.whole_processes()
        print(f"{'':24}{'M requests/s':>22}{'miss ratio':>50}")
        sides = f"{'cdnlab':>9}{'libCacheSim':>13}"
        print(f"{'request loop':24}{sides}{'times':>22}{'goal':>6}{sides}")
        cdn = deploy(**PAPER, warmup=0)
        contest.row("100 surrogates, 1 LRU", cdn, libcachesim.LRU, 2)
        contest.row("LRU in plain Python", contest.evicting(DictLru), their_python_lru, 2)
        for name in sys.argv[1:] or COUNTERPARTS:
            deployment = contest.evicting(REGISTRY.find("eviction", name))
            contest.row(name, deployment, getattr(libcachesim, COUNTERPARTS[name]), 3)
        with patch("cdnlab.sim.engines.FUSED_FROM_REQUESTS", sys.maxsize):
            contest.row("100 surrogates, unfused", cdn, libcachesim.LRU)
            contest.row("lru, unfused", contest.deployment, libcachesim.LRU)


if __name__ == "__main__":
    main()
