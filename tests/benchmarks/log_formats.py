"""CPU time of reading each format of log, beside Polars' own time for the same file."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from cdnlab.registry import Registry
from cdnlab.runner.loading import load_trace
from cdnlab.scenario.choice import Spelling, resolve
from tests.benchmarks._processes import CDNLAB, measure, spread

ROWS = int(os.environ.get("CDNLAB_BENCH_LINES", 4_000_000))
OBJECTS, CLIENTS = 100_000, 1000
MOST_TIMES_POLARS, LEAST_CONVERTED_PER_S, LEAST_PATTERN_SHARE = 2.5, 20e6, 0.5
COMBINED = '{} - - [{} +0000] "GET {} HTTP/1.1" 200 {} "-" "Mozilla/5.0 (X11; Linux x86_64)"'
PATTERN = '%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-Agent}i"'
CDN, TURNS = ["--surrogates", 20, "--redirection", "on-path"], 5
BEFORE_READING = (
    "import sys, polars as pl; path = sys.argv[1]; "
    "names = {'client': pl.Categorical, 'object': pl.Categorical}"
)
READ_WITH_POLARS = {
    "csv": "pl.read_csv(path, schema_overrides=names)",
    "json": "pl.read_ndjson(path, schema_overrides=names)",
    "w3c": "pl.read_csv(path, skip_rows=1, has_header=False, separator='\\t', "
    "new_columns=['date', 'time', 'client', 'object', 'size'], schema_overrides=names)",
}


def write_logs(folder, rows):
    rng, weights = np.random.default_rng(1), np.cumsum(np.arange(1, OBJECTS + 1) ** -0.9)
    obj = np.searchsorted(weights, rng.random(rows) * weights[-1])
    client = pl.lit(pl.Series(rng.integers(CLIENTS, size=rows)))
    table = pl.select(
        time=pl.Series(1_700_000_000 + np.arange(rows) / 100),
        client=pl.format("198.18.{}.{}", client // 256, client % 256),
        object=pl.format("/images/{}.png", pl.lit(pl.Series(obj))),
        size=pl.Series(100 + obj * 7919 % 90_000),
    )
    table.write_csv(folder / "csv")
    table.write_ndjson(folder / "json")
    moment = pl.from_epoch(pl.col("time").cast(pl.Int64))
    with (folder / "w3c").open("wb") as file:
        file.write(b"#Fields: date time c-ip cs-uri-stem sc-bytes\n")
        stamp = {"date": moment.dt.date(), "time": moment.dt.to_string("%T")}
        dated = table.with_columns(**stamp).select("date", pl.exclude("date"))
        dated.write_csv(file, include_header=False, separator="\t")
    line = pl.format(COMBINED, "client", moment.dt.to_string("%d/%b/%Y:%T"), "object", "size")
    table.select(line).write_csv(folder / "log", include_header=False, quote_style="never")
    measure([*CDNLAB, "convert", folder / "csv", folder / "converted.parquet"])


def cpu_s(function, *arguments, **keywords):
    start = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - start


def cpu_s_in_turns(*commands):
    """Return each command's times. Taking turns lets a busy moment hit all alike."""
    _compiling, *turns = ([measure(each).cpu_s for each in commands] for _ in range(TURNS + 1))
    return np.array(turns).T


def main():
    registry = Registry()

    def load(workload):
        choice = resolve("workload", Spelling.parse(str(workload)), registry, Path())
        assert len(load_trace(choice, None, np.random.default_rng(0))) == ROWS

    with tempfile.TemporaryDirectory() as name:
        write_logs(folder := Path(name), ROWS)
        print(f"{'loading alone':20}{'M rows/CPU s':>24}")
        rates = {}
        for file in (*READ_WITH_POLARS, "converted.parquet", "log", f"log,pattern={PATTERN}"):
            label = file.partition("=")[0]
            _compiling, *times = (cpu_s(load, f"{folder}/{file}") for _ in range(TURNS + 1))
            rates[label] = ROWS / np.median(times)
            print(f"{label:20}{spread(ROWS / 1e6 / np.array(times)):>24}", flush=True)
        print(f"\n{'a whole process':20}{'run, CPU s':>14}{'Polars':>10}  ratio")
        for file, reading in READ_WITH_POLARS.items():
            run = [*CDNLAB, "run", "--workload", folder / file, *CDN]
            peer = [sys.executable, "-c", f"{BEFORE_READING}; {reading}", folder / file]
            own, polars = cpu_s_in_turns(run, peer)
            figures = f"{np.median(own):14.2f}{np.median(polars):10.2f}  {spread(own / polars)}"
            print(f"{file:20}{figures}", flush=True)
    print(
        f"\nTargets: a ratio of at most {MOST_TIMES_POLARS} for the CSV, and "
        f"{LEAST_CONVERTED_PER_S / 1e6:.0f}M rows a CPU second for converted Parquet.\npattern= "
        f"reads at {rates['log,pattern'] / rates['log']:.2f} of the speed of access-log (target: "
        f"{LEAST_PATTERN_SHARE})."
    )


if __name__ == "__main__":
    main()
