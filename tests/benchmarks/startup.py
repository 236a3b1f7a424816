"""How long commands take before any real work."""

import sys
import tempfile
from statistics import median

from tests.benchmarks._processes import CDNLAB, measure, spread

SMALL_RUN = [*CDNLAB, "run", "--workload", "zipf,requests=10k"]
LONG_RUN = [*CDNLAB, "run", "--workload", "zipf,requests=1M"]
COMMANDS = {
    "import numpy": [sys.executable, "-c", "import numpy"],
    "cdnlab --help": [*CDNLAB, "--help"],
    "cdnlab list": [*CDNLAB, "list"],
    "a small warm run": SMALL_RUN,
}
GOALS_S = {"cdnlab --help": 0.5, "cdnlab list": 0.5, "a small warm run": 2, "the first run": 30}


def main():
    with tempfile.TemporaryDirectory() as cache:
        first_s = measure(SMALL_RUN, CDNLAB_CACHE_DIR=cache).wall_s
        rounds = [
            [measure(command, CDNLAB_CACHE_DIR=cache).wall_s for command in COMMANDS.values()]
            for _ in range(7)
        ]
        cold_s, warm_s = (measure(LONG_RUN, CDNLAB_CACHE_DIR=cache).wall_s for _ in range(2))
    times = dict(zip(COMMANDS, zip(*rounds, strict=True), strict=True))
    times |= {"the first run": [first_s], "fusing, once": [cold_s - warm_s]}
    numpy_s = median(times["import numpy"])
    print(f"{'':18}{'s, median (range)':>24}{'x import numpy':>16}{'goal, s':>9}")
    for name, seconds in times.items():
        figures = f"{spread(seconds):>24}{median(seconds) / numpy_s:16.1f}"
        print(f"{name:18}{figures}{GOALS_S.get(name, ''):>9}")


if __name__ == "__main__":
    main()
