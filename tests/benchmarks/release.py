"""Whole commands against the same commands in release 0.1.0, in turns. It needs the git history.

Words on the command line pick the commands whose names have them.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median

from tests.benchmarks._processes import CDNLAB, measure, spread
from tests.benchmarks._release import both_sides
from tests.benchmarks.peer import TOGETHER, WORKLOAD, write_oracle_general
from tests.support import deploy

ROUNDS = 7
FIRST = "the first run"
SMALL = ["run", "--workload", "zipf,requests=10k"]


def commands(folder):
    trace = folder / "trace.oracleGeneral"
    write_oracle_general(deploy(topology="single", workload=WORKLOAD).trace, trace)
    one_cache = ["run", "--topology", "single", "--workload", trace, "--warmup", 0, "--json"]
    many = ["run", "--workload", "zipf,objects=17000,requests=3M,alpha=0.5", "--json"]
    return {
        "--help": ["--help"],
        "list": ["list"],
        "a small run": SMALL,
        FIRST: SMALL,
        "four policies on one cache": [*one_cache, *(f"--eviction={name}" for name in TOGETHER)],
        "10 surrogates": many,
        "loaded timing": [*many, "--timing", "loaded"],
        "greedy-global": [*many, "--placement", "greedy-global"],
        "replans": [*many, "--placement", "popularity", "--replan-every", "300k"],
        "a ttl, on-path": [*many, "--ttl", "10min", "--redirection", "on-path"],
    }


def with_empty_cache(command, **environment):
    with tempfile.TemporaryDirectory() as cache:
        return measure(command, **environment | {"CDNLAB_CACHE_DIR": cache})


def main():
    with tempfile.TemporaryDirectory() as name:
        sides = both_sides(folder := Path(name))
        print(f"The median (and range) of {ROUNDS} rounds. The goal is a ratio of at most 1.05.")
        print(f"{'':28}{'CPU s':>7}{'0.1.0':>7}  ratio")
        for label, words in commands(folder).items():
            if any(word in label for word in sys.argv[1:] or [""]):
                run = with_empty_cache if label == FIRST else measure
                _compiling, *rounds = (
                    [run([*CDNLAB, *words], **side) for side in sides] for _ in range(ROUNDS + 1)
                )
                show(label, rounds)


def show(label, rounds):
    ours, theirs = ([side.cpu_s for side in sides] for sides in zip(*rounds, strict=True))
    ratios = spread(our / their for our, their in zip(ours, theirs, strict=True))
    print(f"{label:28}{median(ours):7.2f}{median(theirs):7.2f}  {ratios}", flush=True)


if __name__ == "__main__":
    main()
