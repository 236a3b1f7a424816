"""`cdnlab convert` and `sample=`."""

import struct

import numpy as np
import polars as pl
import pytest

from cdnlab.analysis.profile import lru_curve
from tests.plugins.workload.formats import entries, load
from tests.support import deploy

LOG = """time,ip,method,status,url,size,range_start,range_end,etag,cache_status,ttl,pop
1706702400.125,c,GET,200,"/a,b",100,,,x,MISS,60,FRA1
1706702401,d,GET,206,"/a,b",100,10,19,x,HIT,60,AMS1
1706702402,d,PURGE,200,"/a,b",,,,,,,AMS1
1706702403,c,GET,304,"/a,b",100,,,y,-,60,FRA1
1706702404,c,GET,200,/c,7,,,,BYPASS,,FRA1
1706702405,c,PURGE,200,/c,,,,,,,FRA1
"""
COLUMNS = (
    "range_start",
    "range_end",
    "status",
    "cacheable",
    "logged_hit",
    "purges",
    "client_nodes",
)


@pytest.mark.parametrize(
    "target", ["a.parquet", "a.parquet,query=true", "a.csv", "a.csv.gz", "a.csv.zst"]
)
@pytest.mark.parametrize("clients", ["", ",pops=FRA:DE"])
def test_a_converted_log_is_the_original(cli, write, target, clients):
    original = f"{write('log', LOG)},status=all,method=all{clients}"
    assert cli("convert", original, target.split(",")[0]).code == 0
    before, after = load(original), load(target)
    assert entries(after) == entries(before)
    for name in COLUMNS:
        np.testing.assert_equal(getattr(after, name), getattr(before, name), name)
    np.testing.assert_equal(after.catalog.ttl_s, before.catalog.ttl_s)
    assert after.version[0] == after.version[1] != after.version[2]
    assert load(target, map_clients="pop").clients == ["FRA1", "AMS1"]


def test_a_converted_generator_gives_its_results(cli):
    workload = "zipf,objects=500,requests=600"
    assert cli("convert", workload, "a.parquet").code == 0
    before, after = deploy(workload=workload), deploy(workload="a.parquet")
    assert entries(after.trace) == entries(before.trace)
    np.testing.assert_equal(after.client, before.client)
    np.testing.assert_equal(after.trace.catalog.size_bytes, before.trace.catalog.size_bytes)
    assert "nobody requests" in cli("convert", workload, "a.csv").err


def test_a_changed_table_is_read_as_it_now_is(cli, write):
    cli("convert", write("log", LOG), "a.parquet")
    metadata = pl.read_parquet_metadata("a.parquet")
    del metadata["ARROW:schema"]
    pl.read_parquet("a.parquet").with_columns(size=5).write_parquet("b.parquet", metadata=metadata)
    assert load("b.parquet").catalog.size_bytes.tolist() == [5, 5]


def test_oracle_general_has_each_requests_next_use(cli, write, tmp_path):
    done = cli(
        "convert", write("log", "time,object,size\n5,a,10\n6.5,b,20\n8,a,10\n"), "a.oracleGeneral"
    )
    records = struct.iter_unpack("<IQIq", (tmp_path / "a.oracleGeneral").read_bytes())
    assert list(records) == [(0, 1, 10, 3), (1, 2, 20, -1), (3, 1, 10, -1)]
    assert "fractions of a second" in done.err


def test_nothing_is_overwritten_unasked_or_by_a_failure(cli, write, tmp_path):
    log, kept = write("log", "object,size\na,5000000000\n"), write("a.bin", "kept")
    assert "--force" in cli("convert", log, kept).error()
    assert "4 GiB" in cli("convert", log, kept, "--force").error()
    assert (kept.read_text(), sorted(tmp_path.iterdir())) == ("kept", [kept, log])
    assert "names no format" in cli("convert", log, "a.txt").error()
    assert cli("convert", log, write("a.csv", "old"), "--force").code == 0
    assert len(load("a.csv")) == 1


def test_a_sample_has_all_requests_of_its_objects_and_the_logs_hit_ratio(cli, tmp_path):
    weights = np.arange(1, 20_001) ** -0.9
    objects = np.random.default_rng(1).choice(20_000, 100_000, p=weights / weights.sum())
    pl.DataFrame({"object": objects}).write_csv(log := tmp_path / "log")
    whole, samples = load(log), [load(log, seed, sample="10%") for seed in range(3)]
    for sample in samples:
        names = np.array(sample.catalog.names[:], dtype=int)
        np.testing.assert_equal(names[sample.object], objects[np.isin(objects, names)])
        assert len(names) / len(whole.catalog) == pytest.approx(0.1, abs=0.005)
    assert len({tuple(sample.catalog.names) for sample in samples}) == 3
    misses = [lru_curve(trace)[6]["miss_ratio"] for trace in (whole, *samples)]
    assert np.median(misses[1:]) == pytest.approx(misses[0], abs=0.02)
    cli("convert", f"{log},sample=10%", "a.csv")
    assert load("a.csv").sample_share == 0.1


def test_a_sample_of_a_log_with_no_times_keeps_the_gaps_between_its_requests(write):
    path = write("ids.txt", "".join(f"page{second % 20}\n" for second in range(100)))
    trace = load(f"{path},sample=25%,seed=1")
    for obj in range(len(trace.catalog)):
        assert np.diff(trace.time_s[trace.object == obj]).tolist() == [20] * 4
