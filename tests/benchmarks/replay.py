"""What it costs to check a third party's compiled policy against its plain Python."""

import itertools
import time

from tests.benchmarks._processes import CDNLAB, measure
from tests.support import ROOT

POLICY = ROOT / "docs" / "examples" / "second_chance.py"
RUNS = {
    "100k requests": ["--workload", "zipf,requests=100k"],
    "10M requests, 1M objects": ["--workload", "zipf,requests=10M,objects=1M"],
    "100 surrogates": [
        *("--workload", "zipf,requests=500k,objects=100k"),
        *("--topology", "barabasi-albert,nodes=200", "--surrogates", "100"),
    ],
}
GOAL_S = 2

# A check is remembered for its parameters, so each needs some that no earlier one had.
_lives = itertools.count(time.time_ns() // 10**6 % 10**9)


def run(flags, replay):
    policy = ["--plugin", POLICY, "--eviction", f"second-chance,lives={next(_lives)}"]
    return measure([*CDNLAB, "run", *flags, *policy], CDNLAB_REPLAY=replay)


def main():
    print(f"{'CPU seconds':26}{'unchecked':>10}{'checked':>9}{'the check':>11}{'goal':>6}")
    for name, flags in RUNS.items():
        run(flags, "on")  # It compiles.
        without, checked = (run(flags, replay).cpu_s for replay in ("off", "on"))
        print(f"{name:26}{without:10.2f}{checked:9.2f}{checked - without:11.2f}{GOAL_S:6}")


if __name__ == "__main__":
    main()
