"""How long commands take before any real work."""

import sys
import tempfile

from tests.benchmarks._processes import CDNLAB, measure

SMALL_RUN = [*CDNLAB, "run", "--workload", "zipf,requests=10k"]
LONG_RUN = [*CDNLAB, "run", "--workload", "zipf,requests=1M"]
COMMANDS = {
    "import numpy": ([sys.executable, "-c", "import numpy"], ""),
    "cdnlab --help": ([*CDNLAB, "--help"], "0.5"),
    "cdnlab list": ([*CDNLAB, "list"], "0.5"),
    "a small warm run": (SMALL_RUN, "2"),
}


def main():
    with tempfile.TemporaryDirectory() as cache:
        first_s = measure(SMALL_RUN, CDNLAB_CACHE_DIR=cache).wall_s
        rounds = [
            [measure(command, CDNLAB_CACHE_DIR=cache).wall_s for command, _ in COMMANDS.values()]
            for _ in range(7)
        ]
        cold_s, warm_s = (measure(LONG_RUN, CDNLAB_CACHE_DIR=cache).wall_s for _ in range(2))
    best = list(map(min, zip(*rounds, strict=True)))
    print(f"{'the least of 7':18}{'s':>7}{'x import numpy':>16}{'goal, s':>9}")
    for (name, (_, goal)), seconds in zip(COMMANDS.items(), best, strict=True):
        print(f"{name:18}{seconds:7.2f}{seconds / best[0]:16.1f}{goal:>9}")
    print(f"{'the first run':18}{first_s:7.2f}{first_s / best[0]:16.1f}{30:9}")
    print(f"{'fusing, once':18}{cold_s - warm_s:7.2f}{(cold_s - warm_s) / best[0]:16.1f}")


if __name__ == "__main__":
    main()
