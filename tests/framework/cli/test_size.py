"""`cdnlab size` finds the least capacity that meets a target."""

import csv
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cdnlab
from cdnlab.sweep.targets import Search, Target
from tests.support import trace_csv

KEYS = {"topology": "single", "workload": "zipf,objects=100,requests=600,sizes=equal,size=1kB"}
FLAGS = ["size", *(part for key, value in KEYS.items() for part in (f"--{key}", value))]


def searched(target, catalog, curve):
    tried = []
    search = Search(Target.parse(target), catalog, lambda c: tried.append(c) or curve(c))
    assert len(tried) <= 15
    return search


@given(st.integers(1, 10**15), st.floats(0, 1))
def test_a_monotone_curve_is_met_and_not_at_two_percent_less(catalog, place):
    needed = math.ceil(catalog**place)
    search = searched("x>=1", catalog, lambda capacity: capacity / needed)
    assert search.least * 0.98 < needed + 1 <= search.least + 1
    assert search.is_monotone


def test_a_narrow_peak_is_found_and_flagged():
    search = searched("x>=0.95", 10**9, lambda c: 1 - abs(math.log10(max(c, 1)) - 7.25))
    assert 7.2 <= math.log10(search.least) < 7.21
    assert not search.is_monotone


def test_a_field_with_no_better_end_goes_the_way_that_capacity_takes_it():
    assert 500 <= searched("x=500", 1000, lambda capacity: 1000 - capacity).least <= 510


@pytest.mark.parametrize(
    ("target", "meets"),
    [
        ("offload=60%", lambda row: row["offload"] >= 0.6),
        ("mean_response_ms=45ms", lambda row: row["mean_response_ms"] <= 45),
        ("origin_bytes<=100kB", lambda row: row["origin_bytes"] <= 100_000),
    ],
)
def test_a_run_at_the_answer_meets_the_target_and_one_just_below_does_not(cli, target, meets):
    done = cli(*FLAGS, "--target", target, "--json")
    (row,) = done.json()
    capacities = [row["capacity_bytes"], int(row["capacity_bytes"] * 0.98)]
    at, below = cdnlab.run(**KEYS, capacity=capacities).to_dicts()
    assert (meets(at), meets(below), row["met"]) == (True, False, True)
    assert [key for key in at if row.get(key) != at[key]] == ["repeat"]
    assert "600 requests for 100 objects" in done.err
    assert "no object fits" not in done.err


def test_each_combination_has_its_answer_on_the_mean_of_its_repeats(cli):
    flags = ["--eviction", "lru", "--eviction", "fifo", "--repeats", 2]
    flags += ["--capacity", "1 object", "--capacity", "2 objects"]
    rows = cli(*FLAGS, *flags, "--target", "hit_ratio=0.5", "--json").json()
    assert [row["eviction"] for row in rows] == ["lru", "fifo"]
    for row in rows:
        runs = cdnlab.run(**KEYS, eviction=row["eviction"], capacity=row["capacity"], repeats=2)
        assert row["capacity"] == f"{row['capacity_objects']} objects"
        assert 0.5 <= row["hit_ratio"] == pytest.approx(runs["hit_ratio"].mean())


def test_a_target_out_of_reach_gives_the_best_that_there_is(cli, write):
    log = write("log.csv", trace_csv("abababab", header="object"))
    flags = ["size", "--topology", "single", "--workload", log, "--warmup", 0]
    done = cli(*flags, "--target", "offload=90%", "--json")
    (row,) = done.json()
    assert (row["met"], row["capacity_bytes"], row["best_capacity_bytes"]) == (False, None, 2)
    assert "cannot be met at any capacity tried. The best is 0.7500, at 2 B" in done.err
    assert "is met with no cache at all" in cli(*flags, "--target", "offload=0").out


def test_the_curve_and_its_chart_are_written_but_never_over_a_users_file(cli, write, tmp_path):
    flags = [*FLAGS, "--target", "offload=50%", "--out", "out", "--json"]
    (row,) = cli(*flags).json()
    with (tmp_path / "out/size.csv").open() as file:
        points = [(int(r["capacity_bytes"]), float(r["offload"])) for r in csv.DictReader(file)]
    assert points == [tuple(point.values()) for point in row["curve"]]
    assert "Capacity of each surrogate" in (tmp_path / "out/size-offload.svg").read_text()
    assert "holds the results of cdnlab size" in cli("run", *FLAGS[1:], "--out", "out").error()
    assert (tmp_path / "out/size.csv").exists()
    mine = write("out/size.csv", "mine")
    assert "cdnlab did not write this" in cli(*flags).error()
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "there is no target"),
        (["--target", "offload"], "Write it like offload=90%"),
        (["--target", "offload=120%"], "more than the whole"),
        (["--target", "mean_response_ms=5%"], 'unknown unit "%"'),
        (["--target", "ofload=9%"], 'Did you mean "offload"?'),
        (["--target", "requests=5"], "not clear which way is better"),
        (["--target", "offload=9%", "--overrides", '{"*" = {capacity = 5}}'], "none is left"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(cli, flags, message):
    assert message in cli(*FLAGS, *flags).error()


def test_the_answers_make_one_table_in_any_form(cli, write, python_engine):
    logs = [write(f"logs/{n}.csv", trace_csv(n * 4, header="object")) for n in ("ab", "abc")]
    flags = ["size", "--topology", "single", "--warmup", 0, "--target", "offload=75%"]
    flags += ["--workload", logs[0], "--workload", logs[1], "--columns", "origin_fetches"]
    rows = csv.DictReader(cli(*flags, "--format", "csv").out.splitlines())
    assert [(r["capacity_bytes"], r["origin_fetches"]) for r in rows] == [("2", "2"), ("3", "3")]
    assert "| abc.csv | offload=75% | 3 B | 3 |" in cli(*flags, "--format", "markdown").out
    slip = cli(*flags, "--columns", "ofload")
    assert 'Did you mean "offload"?' in slip.error()
    assert "workload=ab.csv: offload=75% needs 2 B" in slip.err


def test_a_target_in_bytes_on_a_sample_draws_a_warning(cli, write, python_engine):
    log = write("log.csv", trace_csv("abcdefgh" * 4, header="object"))
    flags = ["size", "--topology", "single", "--workload", f"{log},sample=50%", "--target"]
    assert "measured on the sample" in cli(*flags, "origin_bytes=0").err
    assert "warning" not in cli(*flags, "offload=50%").err


def test_a_percentile_that_capacity_does_not_move_is_still_better_when_lower(cli, python_engine):
    flags = ["size", "--topology", "single", "--workload", "zipf,requests=40,sizes=equal"]
    assert "is met with no cache at all" in cli(*flags, "--target", "p99_response_ms=1s").out
