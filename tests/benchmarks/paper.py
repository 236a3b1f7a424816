"""Speed and memory at the size of the CDN utility paper."""

import os
import platform
import resource
import sys
import time
from collections import OrderedDict
from dataclasses import replace

import numpy as np

from cdnlab.interfaces.plugin import Configured
from cdnlab.jit.marks import compiling
from cdnlab.registry import Registry
from cdnlab.runner.progress import Progress
from cdnlab.runner.stages import Stages
from cdnlab.scenario.scenario import Scenario
from cdnlab.sim.backend import Sim
from cdnlab_plugins.eviction.lru import Lru
from tests.framework.policies import DictLru

PAPER = {
    "topology": os.environ.get("CDNLAB_BENCH_TOPOLOGY", "barabasi-albert,nodes=3015"),
    "workload": "zipf,objects=17000,requests=1M,alpha=0.5",
    "surrogates": 100,
    "capacity": "6.25%",
}
GREEDIES = (
    *("popularity", "greedy-global", "utility", "utility,rescore=false"),
    *("utility,objective=mean", "lat-cdn", "il2p"),
)


class UnmarkedLru(Lru):
    """The built-in class without its decorator."""


def simulator(deployment):
    return np.concatenate([chunk.response_ms for chunk in Sim().play(deployment, lambda _: None)])


def all_uncompiled(deployment):
    with compiling(False):
        return simulator(deployment)


def python_loop(deployment):
    """Cooperative LRU as one would write it by hand, with dicts and sets."""
    network = deployment.network
    delay, client_delay = network.delay_ms.tolist(), network.client_delay_ms.tolist()
    per_byte = (0.008 / network.bandwidth_mbps).tolist()
    client_per_byte = (0.008 / network.client_bandwidth_mbps).tolist()
    sizes, nearest = deployment.size.tolist(), network.nearest.tolist()
    room = deployment.capacity.tolist()
    caches, holders, responses = [OrderedDict() for _ in room], [set() for _ in sizes], []
    for client, obj in zip(
        deployment.client.tolist(), deployment.trace.object.tolist(), strict=True
    ):
        home, size = nearest[client], sizes[obj]
        cache, to = caches[home], delay[home]
        response = 2 * client_delay[client][home] + size * client_per_byte[client][home]
        if obj in cache:
            cache.move_to_end(obj)
        else:
            server = min(holders[obj], key=lambda peer: (to[peer], peer), default=-1)
            if server < 0 or to[server] > to[-1]:
                server = -1
            else:
                caches[server].move_to_end(obj)
            response += 2 * to[server] + size * per_byte[home][server]
            while room[home] < size:
                victim, freed = cache.popitem(last=False)
                holders[victim].remove(home)
                room[home] += freed
            cache[obj] = size
            holders[obj].add(home)
            room[home] -= size
        responses.append(response)
    return np.array(responses[deployment.warmup :])


def cpu_seconds(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def request_loop(stages, registry):
    (run,) = Scenario(PAPER, {}).runs(registry)
    deployment = stages.deployment(run)

    def evicting(cls):
        return replace(deployment, evictions=(Configured(cls),) * len(deployment.capacity))

    contenders = [
        ("plain Python loop", python_loop, deployment),
        ("compiled policies", simulator, deployment),
        ("Python LRU, OrderedDict", simulator, evicting(DictLru)),
        ("Python LRU, Queue", simulator, evicting(UnmarkedLru)),
        ("--no-compile", all_uncompiled, deployment),
    ]
    print(f"\n{'request loop':26}{'M requests/s':>14}{'x Python loop':>15}")
    baseline = None
    for name, play, given in contenders:
        # The best of three leaves out compiling, and the noise of a shared machine.
        seconds, responses = min((cpu_seconds(play, given) for _ in range(3)), key=lambda r: r[0])
        baseline = baseline or (seconds, responses)
        np.testing.assert_allclose(responses, baseline[1], err_msg=f"{name} is another model")
        print(f"{name:26}{len(given.trace) / seconds / 1e6:14.2f}{baseline[0] / seconds:15.1f}")
    return baseline[0]


def placements(stages, registry, loop_seconds):
    for run in Scenario({"placement": GREEDIES}, {}).runs(registry):
        Stages(Progress()).placed(run)  # Compiles each on a small problem.
    print(f"\n{'placement':26}{'capacity':>9}{'CPU s':>8}{'x Python loop':>15}{'replicas':>10}")
    for capacity in ("6.25%", "25%"):
        keys = {"placement": ["none", *GREEDIES], "capacity": capacity}
        empty, *runs = Scenario(PAPER, keys).runs(registry)
        stages.placed(empty).problem.cost()  # Estimates the demand, which all of them share.
        took = {}
        for run in runs:
            seconds, placed = cpu_seconds(stages.placed, run)
            took[run.written["placement"]] = seconds
            figures = f"{seconds:8.2f}{seconds / loop_seconds:15.2f}{placed.steps:10,}"
            print(f"{run.written['placement']:26}{capacity:>9}{figures}")
    ratio = took["utility,objective=mean"] / took["utility"]
    print(f"At {capacity}, objective=mean takes {ratio:.1f} times as long as utility (target: 4).")
    print("The goal for each placement is about 3 CPU seconds.")


def main():
    print(f"Python {platform.python_version()} on {platform.machine()}: {PAPER}")
    stages, registry = Stages(Progress()), Registry()
    placements(stages, registry, request_loop(stages, registry))
    unit = 1 if sys.platform == "darwin" else 1024
    print(
        f"\npeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    main()
