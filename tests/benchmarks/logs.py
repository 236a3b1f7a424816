"""Speed and memory of loading a combined access log, and oracleGeneral traces."""

import multiprocessing
import os
import platform
import re
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from cdnlab.registry import Registry
from cdnlab.runner.loading import load_trace
from cdnlab.scenario.choice import Spelling, resolve

LINES = int(os.environ.get("CDNLAB_BENCH_LINES", 10_000_000))
PARTS = 10
OBJECTS = 1_000_000
LINE = (
    '198.18.{}.{} - - [{} +0000] "GET /presentations/images/file-{}.png HTTP/1.1" {} {} '
    '"https://example.com/" "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_9_1) AppleWebKit/537.36 '
    '(KHTML, like Gecko) Chrome/32.0.1700.77 Safari/537.36"'
)


def zipf(rng, requests):
    weights = np.cumsum(np.arange(1, OBJECTS + 1) ** -0.9)
    return np.searchsorted(weights, rng.random(requests) * weights[-1])


def write_log(path, parts):
    """Write 100 lines a second, a little out of order. Return the requests and objects in them."""
    rng, each, requests, seen = np.random.default_rng(1), LINES // PARTS, 0, np.zeros(OBJECTS, bool)
    with path.open("wb") as file:
        for part in range(parts):
            obj, status = zipf(rng, each), np.where(rng.random(each) < 0.9, 200, 304)
            second = 1_700_000_000 + (part * each + np.arange(each)) // 100
            second -= rng.random(each) < 0.02
            seconds, places = np.unique(second, return_inverse=True)
            stamp = pl.from_epoch(pl.Series(seconds)).dt.to_string("%d/%b/%Y:%H:%M:%S")[places]
            fields = (*rng.integers(256, size=(2, each)), stamp, obj, status, 100 + obj % 90_000)
            lines = pl.select(pl.format(LINE, *(pl.lit(pl.Series(field)) for field in fields)))
            lines.write_csv(file, include_header=False, quote_style="never")
            requests += int((status == 200).sum())
            seen[obj[status == 200]] = True
    return requests, int(seen.sum())


def write_oracle_general(path, requests, spread):
    records = np.zeros(requests, dtype="<u4,<u8,<u4,<i8")
    rng = np.random.default_rng(1)
    obj = rng.permutation(OBJECTS).astype(np.uint64)[zipf(rng, requests)]
    records["f0"], records["f1"] = np.arange(requests) // 100, obj * spread
    records["f2"], records["f3"] = 100 + obj % 90_000, -1
    records.tofile(path)
    return len(records), len(np.unique(obj))


@cache
def registry():
    return Registry()


def cdnlab_reader(path):
    choice = resolve("workload", Spelling(str(path)), registry(), Path())
    trace = load_trace(choice, None, np.random.default_rng(0))
    return len(trace), len(trace.catalog)


def python_loop(path):
    """The same work as one would write it by hand, with a regular expression and dicts."""
    pattern = re.compile(r'(\S+) \S+ \S+ \[([^\]]+)\] "GET (\S+) [^"]*" 200 (\d+)')
    seconds = cache(lambda text: datetime.strptime(text, "%d/%b/%Y:%H:%M:%S %z").timestamp())
    clients, objects, sizes, requests = {}, {}, {}, []
    with path.open() as file:
        for match in filter(None, map(pattern.match, file)):
            client, stamp, url, size = match.groups()
            obj = objects.setdefault(url, len(objects))
            sizes[obj] = max(sizes.get(obj, 1), int(size))
            requests.append((seconds(stamp), clients.setdefault(client, len(clients)), obj))
    requests.sort(key=lambda request: request[0])
    return len(requests), len(objects)


def measure(load, path, small):
    load(small)  # Imports and compiles.
    wall, cpu = time.perf_counter(), time.process_time()
    counts = load(path)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    unit = 1 if sys.platform == "darwin" else 1024
    return counts, wall, cpu, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def apart(function, *arguments):
    """Call it in a new process. A child starts from its parent's peak memory, so keep that low."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder:
        small, short, long, tiny, dense, hashed = (Path(folder, name) for name in "abcdef")
        small.write_text(LINE.format(0, 1, "01/Jan/2024:00:00:00", 1, 200, 1))
        in_short, in_long = apart(write_log, short, 1), apart(write_log, long, PARTS)
        apart(write_oracle_general, tiny, 9, 1)
        in_dense = apart(write_oracle_general, dense, LINES // 2, 1)
        in_hashed = apart(write_oracle_general, hashed, LINES // 2, 0xD6E8FEB86659FD93)
        cases = [
            ("Python loop", python_loop, short, small, LINES // PARTS, in_short),
            ("access-log", cdnlab_reader, short, small, LINES // PARTS, in_short),
            ("access-log", cdnlab_reader, long, small, LINES, in_long),
            ("binary, dense", cdnlab_reader, dense, tiny, LINES // 2, in_dense),
            ("binary, hashed", cdnlab_reader, hashed, tiny, LINES // 2, in_hashed),
        ]
        headings = ("lines", "objects", "s", "CPU s", "M lines/s", "x loop", "peak B/line")
        print(f"{'':15}{''.join(f'{heading:>12}' for heading in headings)}")
        rates = []
        for name, load, path, primer, lines, expected in cases:
            counts, wall, cpu, peak = apart(measure, load, path, primer)
            assert counts == expected, f"{name} read {counts}, not {expected}"
            rates.append(lines / wall)
            figures = (wall, cpu, rates[-1] / 1e6, rates[-1] / rates[0])
            cells = "".join(f"{figure:12.2f}" for figure in figures)
            print(f"{name:15}{lines:12,}{counts[1]:12,}{cells}{peak / lines:12.0f}", flush=True)
    print(f"\n{PARTS} times the lines took {PARTS * rates[1] / rates[2]:.1f} times as long.")
    print("The goal is 1M lines of the combined log a second.")


if __name__ == "__main__":
    main()
