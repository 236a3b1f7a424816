"""A whole `cdnlab run` with `greedy-global` on 1,000 sites, against the same in release 0.1.0.

The targets are for `python -m tests.benchmarks.scale_placement 1000000 10%`, which gives the
objects and the capacity. The release takes 24 CPU minutes there, and `--alone` leaves it out.
"""

import argparse
import json
import tempfile
from pathlib import Path

from tests.benchmarks import _processes
from tests.benchmarks._release import both_sides

SITES = 1000
REQUESTS_PER_OBJECT = 10


def measure(objects, capacity, **environment):
    keys = {
        "topology": f"barabasi-albert,nodes={3 * SITES + 15}",
        "surrogates": SITES,
        "workload": f"zipf,objects={objects},requests={REQUESTS_PER_OBJECT * objects}",
        "capacity": capacity,
        "placement": "greedy-global",
    }
    flags = [f"--{key}={value}" for key, value in keys.items()]
    return _processes.measure([*_processes.CDNLAB, "run", *flags, "--json"], **environment)


def show(label, run):
    (row,) = json.loads(run.output)
    figures = f"{run.cpu_s:8.1f}{run.peak_bytes / 1e9:9.2f}{row['mean_response_ms']:20.12f}"
    print(f"{label:24}{figures}", flush=True)
    return row


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("objects", nargs="?", type=int, default=20_000)
    parser.add_argument("capacity", nargs="?", default="10%")
    parser.add_argument("--alone", action="store_true")
    given = parser.parse_args()
    print(f"{SITES:,} sites at {given.capacity}, {given.objects:,} objects")
    print(f"{'':24}{'CPU s':>8}{'peak GB':>9}{'mean response ms':>20}")

    def run(label, **environment):
        measure(100, "10%", **environment)  # Compiles it.
        measured = measure(given.objects, given.capacity, **environment)
        return measured, show(label, measured)

    ours, our_row = run("greedy-global")
    if given.alone:
        return
    with tempfile.TemporaryDirectory() as folder:
        _, release = both_sides(Path(folder))
        theirs, their_row = run("the same in 0.1.0", **release)
    assert our_row["mean_response_ms"] == their_row["mean_response_ms"], "the results differ"
    print(
        f"CPU time: {ours.cpu_s / theirs.cpu_s:.2f} of the release's (target at 1M objects: 0.25)\n"
        f"memory: {ours.peak_bytes / theirs.peak_bytes:.2f} of the release's (target: 1)"
    )


if __name__ == "__main__":
    main()
