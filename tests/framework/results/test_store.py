"""The result folder: what it keeps, when it reuses a run, and what it never touches."""

import csv
import errno
import hashlib
import json
import logging
import os
import shutil
import sys

import networkx as nx
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdnlab
from cdnlab.report import publish
from cdnlab.results import read_results
from cdnlab.results.folder import holding
from cdnlab.runner import request_rows
from tests.support import CASES, trace_csv

TINY = {"topology": "single", "workload": "zipf,objects=50,requests=400"}
FLAGS = ["run", "--topology", "single", "--workload", TINY["workload"], "--out", "out"]
TWO = [*FLAGS, "--eviction", "lru", "--eviction", "fifo"]
SAMPLE = CASES / "store" / "format-1"


@pytest.fixture(autouse=True)
def plain_report(request, monkeypatch):
    """Charts take seconds, and have tests of their own."""

    def write_report(results, folder):
        (folder / "report.html").write_text(repr([run.row for run in results.runs]))
        return [folder / "report.html"]

    if "whole" not in request.node.name:
        monkeypatch.setattr(publish, "write_report", write_report)


def played(done):
    assert done.code == 0, done.err
    return sum(line.startswith("run ") for line in done.err.splitlines())


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run_files(folder):
    return {path: path.read_bytes() for path in folder.glob("runs/????????????????????*.json")}


def test_what_is_stored_is_what_was_returned(write, tmp_path):
    log, out = write("log.csv", trace_csv("abacabad" * 5, header="object")), tmp_path / "out"
    keys = {"topology": "single", "workload": log, "capacity": [1, 2], "repeats": 2, "seed": 7}
    table = cdnlab.run(**keys, out=out)
    assert table.equals(cdnlab.run(**keys))
    assert table.equals(cdnlab.load(out))
    assert [float(row["hit_ratio"]) for row in read_csv(out / "results.csv")] == [0, 0, 0.5, 0.5]
    assert [row["local_hits"] for row in read_csv(out / "surrogates.csv")] == ["0", "0", "10", "10"]
    assert cdnlab.load(out, "surrogates")["capacity"].to_list() == [1, 1, 2, 2]
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["inputs"] == {str(log): hashlib.sha256(log.read_bytes()).hexdigest()}
    assert (manifest["format"], manifest["versions"]["numpy"]) == (1, np.__version__)
    assert (manifest["scenario"]["capacity"], manifest["scenario"]["eviction"]) == ([1, 2], "lru")
    assert [run["seed"] for run in manifest["runs"]] == [7] * 4


def test_a_changed_scenario_reuses_what_it_can_and_shows_only_its_own_runs(cli, tmp_path):
    assert played(cli(*FLAGS)) == 1
    assert played(cli(*TWO, "--repeats", 2)) == 3
    before = run_files(tmp_path / "out")
    other = [*FLAGS, "--eviction", "fifo", "--seed", 1, "--seed", 2, "--json"]
    assert played(done := cli(*other)) == 1
    assert done.json() == cli(*[word for word in other if word not in ("--out", "out")]).json()
    assert [row["seed"] for row in read_csv(tmp_path / "out/results.csv")] == ["1", "2"]
    assert before.items() < run_files(tmp_path / "out").items()
    assert played(cli(*TWO, "--repeats", 2)) == 0
    assert played(cli(*FLAGS, "--bound")) == 1
    assert played(cli(*FLAGS, "--eviction", "lru", "--eviction", "lru")) == 1


def test_a_slip_in_the_command_leaves_the_folder_as_it_was(cli, tmp_path):
    rows = cli(*TWO, "--json").json()
    assert "leaves nothing to measure" in cli(*TWO, "--warmup", 400).error()
    assert cdnlab.load("out").to_dicts() == rows
    assert len(read_csv(tmp_path / "out/results.csv")) == 2


def test_notes_and_warnings_come_back_with_a_reused_run(cli, tmp_path):
    first, second = (cli(*TWO, "--capacity", 1) for _ in range(2))
    assert (played(second), second.out) == (0, first.out)
    assert "warning: no object fits" in second.err
    # The second run shared the step that warned.
    for run in read_results(tmp_path / "out").runs:
        assert any(text.startswith("no object fits") for text in run.warnings)
        assert {"Topology", "Workload"} <= dict(run.notes).keys()


def test_a_silenced_warning_is_still_stored(caplog, tmp_path):
    with caplog.at_level(logging.ERROR, "cdnlab"):
        caplog.handler.setLevel(logging.NOTSET)
        cdnlab.run(**TINY, capacity=1, out=tmp_path)
    assert not caplog.records
    assert read_results(tmp_path).runs[0].warnings


def test_an_input_counts_by_its_content_and_not_by_its_date(cli, write):
    flags = ["run", "--topology", "single", "--workload", "logs", "--out", "out", "--json"]
    write("logs/1.csv", "object\na\nb\n")
    stamp = (log := write("logs/2.csv", "object\nc\nd\n")).stat().st_mtime_ns
    assert cli(*flags, "--capacity", 9).json()[0]["local_hits"] == 0
    os.utime(log, ns=(0, 0))
    assert played(cli(*flags, "--capacity", 9)) == 0
    os.utime(write("logs/2.csv", "object\na\nb\n"), ns=(stamp, stamp))
    assert cli(*flags, "--capacity", 9).json()[0]["local_hits"] == 2


def test_an_input_that_changes_during_the_sweep_is_refused(write, tmp_path):
    log = write("log.csv", "object\na\nb\n")

    class Appending(cdnlab.Placement):
        def place(self, problem, rng):
            log.write_text("object\na\nb\nc\n")
            return cdnlab.Allocation([[]])

    with pytest.raises(cdnlab.InputError, match="changed while the experiment ran"):
        cdnlab.run(topology="single", workload=log, placement=Appending, out=tmp_path / "out")
    assert not run_files(tmp_path / "out")


PLUGIN = """
    from pathlib import Path

    import cdnlab

    HERE = Path(__file__).parent
    COUNT, DIARY = HERE / "count.txt", HERE / "diary.txt"

    class Some(cdnlab.Placement):
        def place(self, problem, rng):
            from store_helpers import more

            DIARY.write_text(DIARY.read_text() + "placed")
            return cdnlab.Allocation([range(more.MORE + int(COUNT.read_text()) + {own})])
"""


def test_an_edit_to_a_plugin_or_to_what_it_uses_is_seen_and_no_other(cli, write, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def placed():
        for name in ("store_helpers", "store_helpers.more", "store_base"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        flags = ["--plugin", "some.py", "--placement", "some", "--capacity", "40 objects"]
        done = cli(
            *FLAGS,
            *flags,
            "--workload",
            "zipf,objects=50,requests=400,size=1,sizes=equal",
            "--json",
        )
        return played(done) // 2, done.json()[1]["prefetch_bytes"]

    write("some.py", PLUGIN.format(own=1))
    write("store_helpers/__init__.py", "")
    write("store_helpers/more.py", "from store_base import MORE")
    write("store_base.py", "MORE = 2")
    write("count.txt", "4")
    write("diary.txt", "")
    assert placed() == (1, 7)
    write("plots.py", "import matplotlib")
    assert placed() == (0, 7)
    write("some.py", PLUGIN.format(own=2))
    assert placed() == (1, 8)
    write("store_base.py", "MORE = 3")
    assert placed() == (1, 9)
    write("count.txt", "5")
    assert placed() == (1, 10)
    write("count.txt", "4")
    assert placed() == (0, 9)


def test_another_cdnlab_reuses_nothing(cli, monkeypatch):
    cli(*FLAGS)
    monkeypatch.setattr("cdnlab.results.code.own_hash", lambda: "0" * 64)
    assert played(cli(*FLAGS)) == 1


@pytest.mark.parametrize("name", ["results.csv", "report.html", "manifest.json", "runs/mine.txt"])
def test_a_users_file_is_never_overwritten(cli, write, tmp_path, name):
    (tmp_path / "out").mkdir()
    mine = write(f"out/{name}", "{}")
    assert "cdnlab did not write this" in cli(*FLAGS).error()
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine]
    assert mine.read_text() == "{}"


def test_other_files_may_stay_but_an_edited_table_must_be_moved(cli, write):
    notes = write("out/notes.txt", "mine")
    cli(*FLAGS, "--json").json()
    edited = write("out/results.csv", "edited")
    done = cli(*TWO)
    assert "out/results.csv: cdnlab did not write this, or it was edited" in done.error()
    assert "run 1" not in done.err
    assert (notes.read_text(), edited.read_text()) == ("mine", "edited")
    edited.unlink()
    assert played(cli(*TWO)) == 1


def test_a_second_writer_is_refused(cli, tmp_path):
    with holding(tmp_path / "out"):
        assert "another cdnlab is writing there" in cli(*FLAGS).error()
    assert played(cli(*FLAGS)) == 1


def test_a_newer_format_is_refused_and_left_alone(cli, write):
    manifest = write("out/manifest.json", {"format": 2})
    assert "format 2, and this cdnlab reads format 1" in cli(*FLAGS).error()
    with pytest.raises(cdnlab.InputError, match="Upgrade cdnlab"):
        cdnlab.load("out")
    assert list(manifest.parent.iterdir()) == [manifest]


@settings(max_examples=12)
@given(st.floats(0, 0.999), st.sampled_from(["cut", "flip", "digit"]))
def test_a_damaged_run_file_is_done_again_and_costs_no_other(cli, tmp_path, place, how):
    rows = cli(*TWO, "--json").json()
    path, content = min(run_files(tmp_path / "out").items())
    digits = [n for n, byte in enumerate(content) if byte in b"12345678"][1:]
    at = digits[int(place * len(digits))] if how == "digit" else int(place * (len(content) - 1))
    changed = bytes([content[at] + 1 if how == "digit" else content[at] ^ 0x80])
    path.write_bytes(content[:at] + (b"" if how == "cut" else changed + content[at + 1 :]))
    table = cdnlab.load("out")
    if "error" not in table.columns:  # The last of 17 digits may leave a number as it was.
        assert table.to_dicts() == rows
        return
    assert table["error"].null_count() == table["hit_ratio"].null_count() == 1
    done = cli(*TWO, "--json")
    assert (played(done), done.json()) == (1, rows)
    assert f"{path.name} is damaged" in done.err


@pytest.mark.parametrize(("old", "new"), [("]", ""), ('"eviction": "fifo"', '"eviction": "lru"')])
def test_a_damaged_manifest_costs_no_run(cli, tmp_path, old, new):
    rows, manifest = cli(*TWO, "--json").json(), tmp_path / "out/manifest.json"
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(cdnlab.InputError, match="damaged"):
        cdnlab.load("out")
    assert played(cli(*TWO)) == 0
    assert cdnlab.load("out").to_dicts() == rows


def test_a_disk_that_fills_at_any_write_costs_no_stored_run(cli, monkeypatch, tmp_path):
    rows, sync = cli(*TWO, "--json").json(), os.fsync
    stored = set()
    for writes in range(100):
        shutil.rmtree("out")
        left = iter(range(writes))

        def filling(file, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        monkeypatch.setattr(os, "fsync", filling)
        done = cli(*TWO)
        monkeypatch.setattr(os, "fsync", sync)
        if done.code == 0:
            break
        assert (done.code, "Traceback" in done.err) == (1, False)
        assert "out: cannot write there: No space left on device" in done.err
        stored.add(kept := len(run_files(tmp_path / "out")))
        again = cli(*TWO, "--json")
        assert (played(again), again.json()) == (2 - kept, rows)
    assert stored == {0, 1, 2}


@pytest.mark.parametrize("name", ["<script>", "=1+1", "$x$", 'a,"b"\nc'])
def test_users_text_stays_text_in_the_tables(tmp_path, name):
    graph = nx.Graph([(name, "b")])
    table = pl.DataFrame({"object": [name] * 4})
    keys = {"topology": graph, "workload": table, "compare": {"surrogates": [[name]]}}
    cdnlab.run(**keys, out=tmp_path, requests_file=True)
    # A spreadsheet takes a cell with a leading apostrophe for text.
    cell = f"'{name}" if name.startswith("=") else name
    assert read_csv(tmp_path / "results.csv")[0]["surrogates"] == cell
    assert read_csv(tmp_path / "surrogates.csv")[0]["name"] == cell
    assert cdnlab.load(tmp_path, "surrogates")["name"].to_list() == [name]
    assert cdnlab.load(tmp_path, "requests")["object"].to_list() == [name] * 2


def test_the_requests_add_up_to_each_runs_row(monkeypatch, tmp_path):
    monkeypatch.setattr("cdnlab.sim.simulation.CHUNK_REQUESTS", 70)
    monkeypatch.setattr(request_rows, "_PIECE_ROWS", 100)
    keys = {"workload": TINY["workload"], "surrogates": 3, "redirection": ["closest", "origin"]}
    table = cdnlab.run(**keys, out=tmp_path, requests_file=True)
    requests = pl.read_parquet(tmp_path / "requests.parquet")
    assert requests.equals(cdnlab.load(tmp_path, "requests"))
    assert len(list(tmp_path.glob("runs/*/*.pq"))) == 4
    for row in table.to_dicts():
        own = requests.filter(redirection=row["redirection"])
        outcomes = own["outcome"].to_list()
        assert own["request"].to_list() == list(range(200, 400))
        assert outcomes.count("local_hit") == row["local_hits"]
        assert outcomes.count("peer_hit") == row["peer_hits"]
        assert own["served_by"].null_count() == row["origin_fetches"]
        assert (own["served_by"] == own["first_surrogate"]).sum() == row["local_hits"]
        assert own["size_bytes"].sum() == row["bytes"]
        assert own["response_ms"].mean() == pytest.approx(row["mean_response_ms"])


def test_requests_are_added_to_stored_runs_and_mended(cli, tmp_path):
    cli(*FLAGS)
    with pytest.raises(cdnlab.InputError, match="--requests-file"):
        cdnlab.load("out", "requests")
    assert played(cli(*TWO, "--requests-file")) == 2
    assert played(cli(*TWO, "--requests-file", "copy.parquet")) == 0
    min(tmp_path.glob("out/runs/*/*.pq")).write_bytes(b"")
    assert played(cli(*TWO, "--requests-file", "copy.parquet")) == 1
    assert len(pl.read_parquet("copy.parquet")) == 400
    assert played(cli(*FLAGS, "--seed", 2)) == 1
    assert not (tmp_path / "out/requests.parquet").exists()


def test_requests_need_no_folder_and_overwrite_nothing(cli, write, tmp_path):
    write("s.toml", 'topology = "single"\nworkload = "zipf,objects=50,requests=400"')
    assert played(cli("run", "--requests-file", "s.toml")) == 1
    assert played(cli("run", "s.toml", "--requests-file=mine.parquet")) == 1
    assert {p.name for p in tmp_path.iterdir()} == {"s.toml", "requests.parquet", "mine.parquet"}
    assert len(pl.read_parquet("requests.parquet")) == 200
    assert "Move or rename it" in cli("run", "s.toml", "--requests-file").error()
    assert "ends in .parquet" in cli("run", "s.toml", "--requests-file", "r.csv").error()


BACKEND = """
    import cdnlab

    class Far(cdnlab.Backend):
        folder = None

        def keep_files_in(self, folder):
            self.folder = folder

        def most_requests(self):
            return 5

        def play(self, deployment, progress):
            self.folder.mkdir()
            (self.folder / "edge.pcap").write_text("packets")
            yield cdnlab.Outcomes(
                start=deployment.warmup,
                response_ms=[7] * 5,
                from_origin=[True] * 5,
                visits=[0] * 5,
                visited=[],
            )
"""


def test_validate_stores_both_backends_with_their_files(cli, write, tmp_path):
    write("far.py", BACKEND)
    flags = ["validate", *TWO[1:], "--plugin", "far.py", "--backend", "far", "--repeats", 2]
    rows = cli(*flags, "--json").json()
    table = cdnlab.load("out")
    assert table["backend"].to_list() == ["sim", "sim", "far", "far"] * 2
    assert table["requests"].to_list() == [5] * 8
    for backend, side in (("sim", "simulated"), ("far", "emulated")):
        means = table.filter(backend=backend)["mean_response_ms"].to_list()
        assert means == [row[side]["mean_response_ms"] for row in rows]
    captures = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/runs/*/edge.pcap")}
    assert len(captures) == 4
    assert cli(*flags, "--json").json() == rows
    assert captures == {path: path.stat().st_mtime_ns for path in captures}
    # The simulator's runs were cut to the other backend's length, so they are not plain runs.
    assert played(cli(*TWO)) == 2


def test_the_sample_of_format_1_is_read_whole(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "copy")
    results = read_results(folder)
    assert results.command.startswith("cdnlab run")
    assert (results.compared, results.scenario["capacity"]) == (["capacity"], ["1", "2"])
    assert results.versions["cdnlab"] == "0.1.0"
    # The measured requests are a b a c, after the same four. Space for two keeps a.
    assert cdnlab.load(folder)["local_hits"].to_list() == [0, 2]
    assert cdnlab.load(folder, "surrogates")["requests"].to_list() == [4, 4]
    requests = cdnlab.load(folder, "requests").filter(capacity="2")
    assert requests["object"].to_list() == list("abac")
    assert requests["outcome"].to_list() == ["local_hit", "origin_fetch"] * 2
    for run in results.runs:
        assert dict(run.notes)["Warm-up"] == "4 requests, then 4 measured"
        assert run.details["placement"] == {"converged": True, "steps": 0, "diagnostics": {}}
    assert {"report.html", "results.csv"} <= {path.name for path in publish.rebuild(folder)}
    assert [row["local_hits"] for row in read_csv(folder / "results.csv")] == ["0", "2"]


def test_the_sample_of_format_1_with_links_is_read_whole(tmp_path):
    folder = shutil.copytree(CASES / "store" / "format-1-with-links", tmp_path / "copy")
    assert read_results(folder).versions["cdnlab"] == "0.2.0"
    # The same requests, for 1,000 bytes each. Every body crosses the client's link.
    assert cdnlab.load(folder)["byte_offload"].to_list() == [0, 0.5]
    assert cdnlab.load(folder, "links").select("source", "bytes").rows() == [
        *(("site", 4000), ("origin at site", 4000)),
        *(("site", 4000), ("origin at site", 2000)),
    ]
    assert cdnlab.load(folder, "timeline")["origin_fetches"].to_list() == [4, 2]
    assert cdnlab.load(folder, "requests")["size_bytes"].to_list() == [1000] * 8
    assert {"report.html", "links.csv"} <= {path.name for path in publish.rebuild(folder)}
