"""Sweeps give the same results wherever they run, and survive what can happen on the way."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import networkx as nx
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cdnlab
from cdnlab.cli.progress import ConsoleProgress
from cdnlab.model import memory
from cdnlab.report import publish
from cdnlab.results import read_results
from cdnlab.runner.sharing import Shared, in_sharing_order, shared_steps
from cdnlab.scenario.scenario import Scenario
from cdnlab.sweep import worker_count
from cdnlab.sweep.scheduler import Scheduler
from tests.support import REGISTRY, trace_csv

PATIENCE_S = 180
TINY = {"topology": "single", "workload": "zipf,objects=50,requests=400"}
FLAGS = ["run", "--topology", "single", "--workload", TINY["workload"]]

PLUGIN = """
    import os, signal, time
    from pathlib import Path

    import cdnlab

    class Odd(cdnlab.Placement):
        def __init__(self, does: str = "nothing"):
            self.does = does

        def place(self, problem, rng):
            from sweep_helper import COUNT

            print("placing")
            with open({diary!r}, "a") as diary:
                print(self.does, os.getpid(), os.getppid(), file=diary)
            while self.does == "wait" and not Path({diary!r} + ".go").exists():
                time.sleep(0.05)
            if self.does == "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.does in ("fail", "refuse"):
                raise {{"fail": KeyError, "refuse": cdnlab.InputError}}[self.does]("on purpose")
            return cdnlab.Allocation([rng.permutation(9)[:COUNT] for _ in problem.sites])

    @cdnlab.hookimpl
    def cdnlab_run_start(settings):
        print("start", os.getpid())

    @cdnlab.hookimpl
    def cdnlab_run_end(result):
        print("end", os.getpid(), result["requests"])
"""


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Charts take seconds, and have tests of their own."""
    monkeypatch.setattr(publish, "write_report", lambda results, folder: [])


@pytest.fixture
def diary(write, monkeypatch):
    """Write the plugin, and return what lists its placements: their kind, process and parent."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    sys.modules.pop("sweep_helper", None)
    file = write("diary", "")
    write("plug/odd.py", PLUGIN.format(diary=str(file)))
    write("plug/sweep_helper.py", "COUNT = 2")
    return lambda: [line.split() for line in file.read_text().splitlines()]


def odd(*kinds):
    placements = [word for kind in kinds for word in ("--placement", f"odd,does={kind}")]
    return ["--plugin", "plug/odd.py", "--capacity", "5 objects", *placements]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def is_gone(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    return True


@contextlib.contextmanager
def cluster(folder):
    """Start a scheduler on loopback and two worker processes, which cannot see the test's files."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs=no_dashboard, **options) as local:
        serve = (
            "import asyncio, sys, distributed\n"
            "async def serve():\n"
            "    async with distributed.Worker(sys.argv[1], host='127.0.0.1', nthreads=1,\n"
            "            dashboard_address='127.0.0.1:0', local_directory='.') as worker:\n"
            "        await worker.finished()\n"
            "asyncio.run(serve())"
        )
        folder.mkdir()
        command = [sys.executable, "-c", serve, local.scheduler_address]
        workers = [subprocess.Popen(command, cwd=folder) for _ in range(2)]
        try:
            local.wait_for_workers(2, PATIENCE_S)
            yield local.scheduler_address, {str(worker.pid): worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_one_worker_two_workers_and_dask_agree_even_if_a_dask_worker_is_lost(
    cli, write, diary, tmp_path, monkeypatch
):
    write("net.txt", "a b 1\nb c 2\nc d 3\n")
    for part in range(2):
        rows = ((f"c{n % 5}", (n * n + part) % 23, 5) for n in range(200))
        write(f"logs/{part}.csv", trace_csv(rows))
    flags = ["run", "--topology", "net.txt", "--workload", tmp_path / "logs/*.csv", "--json"]
    flags += [*odd("nothing", "wait"), "--eviction", "lru", "--eviction", "random", "--repeats", 2]
    flags += ["--surrogates", 2, "--origin-delay", "9ms", "--requests-file", "--out"]
    go = write("diary.go", "")
    rows = cli(*flags, "one", "--jobs", 1).json()
    assert len({row["mean_response_ms"] for row in rows}) > 2
    assert len(diary()) == 4

    done = cli(*flags, "two", "--jobs", 2)
    assert done.json() == rows
    assert len({pid for _, pid, _ in diary()[4:]} - {str(os.getpid())}) == 2
    assert all(is_gone(pid) for _, pid, _ in diary()[4:])
    assert done.err.count(f"start {os.getpid()}") == done.err.count(f"end {os.getpid()} 200") == 8

    with cluster(tmp_path / "far") as (address, workers):
        write("diary", "")
        assert cli(*flags, "dask", "--scheduler", address).json() == rows
        assert {parent for _, _, parent in diary()} == workers.keys()
        wait_for(lambda: not list(tmp_path.glob("far/**/cdnlab-*")))

        def lose_a_worker():
            _, _, parent = wait_for(lambda: [line for line in diary() if line[0] == "wait"])[0]
            copied.extend(path.name for path in tmp_path.glob("far/**/copies/**/*.*"))
            workers[parent].kill()
            go.touch()

        # A sweep that is interrupted must leave the cluster free for the next.
        def interrupt(pool):
            if len(diary()) == 2:
                raise KeyboardInterrupt
            return 2

        copied = []
        go.unlink()
        write("diary", "")
        keys = {"plugin": "plug/odd.py", "placement": "odd,does=wait", "repeats": 2}
        with monkeypatch.context() as patch:
            patch.setattr("cdnlab.sweep.cluster.DaskPool.lanes", interrupt)
            with pytest.raises(KeyboardInterrupt):
                cdnlab.run(TINY, **keys, scheduler=address)
        wait_for(lambda: all(is_gone(pid) for _, pid, _ in diary()))
        wait_for(lambda: not list(tmp_path.glob("far/**/cdnlab-*")))
        write("diary", "")
        (loser := threading.Thread(target=lose_a_worker)).start()
        assert cli(*flags, "lost", "--scheduler", address).json() == rows
        loser.join()
        assert sorted(worker.poll() or 0 for worker in workers.values()) == [-signal.SIGKILL, 0]
        assert {"net.txt", "0.csv", "1.csv", "odd.py", "sweep_helper.py"} <= {*copied}

    for out in ("two", "dask", "lost"):
        assert read_results(Path(out)).runs == read_results(Path("one")).runs
        assert pl.read_parquet(f"{out}/requests.parquet").equals(cdnlab.load("one", "requests"))


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(cli, write, diary, tmp_path, sent):
    flags = [*FLAGS, *odd("nothing", "wait"), "--json"]
    command = [sys.executable, "-m", "cdnlab", *flags, "--out", "out", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as sweep:
        try:
            wait_for(lambda: len(diary()) == 2 and list(tmp_path.glob("out/runs/?????????*.json")))
            assert "another cdnlab" in cli(*flags, "--out", "out").error()
            (os.killpg if sent == signal.SIGINT else os.kill)(sweep.pid, sent)
            assert "Traceback" not in sweep.communicate(timeout=PATIENCE_S)[1]
        finally:
            sweep.kill()
    assert sweep.returncode == (130 if sent == signal.SIGINT else -sent)
    wait_for(lambda: all(is_gone(pid) for _, pid, _ in diary()))
    assert cdnlab.load("out")["error"].is_null().to_list() == [True, False]
    write("diary.go", "")
    resumed = cli(*flags, "--out", "out").json()
    assert [kind for kind, _, _ in diary()[2:]] == ["wait"]
    assert resumed == cli(*flags).json()


def test_a_worker_that_dies_fails_one_run(cli, diary):
    done = cli(*FLAGS, *odd("crash", "nothing"), "--jobs", 2, "--json")
    crashed, fine = json.loads(done.out)
    assert (done.code, fine["requests"]) == (1, 200)
    assert "its worker process died: Killed" in crashed["error"]


@pytest.mark.parametrize(
    ("kind", "code", "error"), [("fail", 1, cdnlab.PluginError), ("refuse", 2, cdnlab.InputError)]
)
def test_a_failed_run_is_recorded_and_the_rest_go_on(cli, diary, kind, code, error):
    flags = [*FLAGS, *odd(kind, "nothing"), "--eviction", "lru", "--eviction", "fifo"]
    done = cli(*flags, "--out", "out")
    assert done.code == code
    assert "odd,does=nothing" in done.out
    assert f"error: 2 of 4 runs failed.\nplacement=odd,does={kind} eviction=lru; " in done.err
    assert done.err.count("on purpose\n" if code == 2 else "KeyError: 'on purpose'") == 1
    assert cdnlab.load("out")["requests"].to_list() == [None, None, 200, 200]
    assert "on purpose" in cdnlab.load("out")["error"][0]

    keys = {"placement": [f"odd,does={kind}", "odd,does=nothing"], "eviction": ["lru", "fifo"]}
    with pytest.raises(error, match="2 of 4 runs failed"):
        cdnlab.run(TINY, **keys, capacity="5 objects", plugin="plug/odd.py", out="out")
    assert [does for does, _, _ in diary()] == [kind, "nothing", kind]


def test_input_that_every_combination_refuses_ends_the_sweep(cli, diary):
    flags = [*odd("refuse"), "--eviction", "lru", "--eviction", "fifo", "--repeats", 1000]
    assert cli(*FLAGS, *flags).error() == "error: on purpose\n"
    assert len(diary()) == 1


@pytest.mark.parametrize(
    ("flags", "said"),
    [(["--jobs", 0], "at least 1"), (["--scheduler", ""], "no Dask scheduler answers")],
)
def test_bad_flags_are_refused(cli, flags, said):
    assert said in cli(*FLAGS, *flags).error()


def test_workers_take_local_classes_graphs_and_tables():
    @functools.cache
    def count():
        return 3

    @cdnlab.compiled
    def nth(number):
        return 2 * number

    class Even(cdnlab.Placement):
        def place(self, problem, rng):
            return cdnlab.Allocation([[nth(n) for n in range(count())]] * len(problem.sites))

    table = pl.DataFrame({"object": [n * n % 31 for n in range(300)]})
    keys = {"topology": nx.path_graph(4), "workload": table, "surrogates": 2, "capacity": 5}
    keys |= {"placement": [Even, "none"], "compile": False}
    assert cdnlab.run(**keys, jobs=2).equals(cdnlab.run(**keys))


SCRIPT = """
    import cdnlab
    import sweep_setting

    class First(cdnlab.Placement):
        def place(self, problem, rng):
            return cdnlab.Allocation([range(sweep_setting.COUNT)])

    print("began")
    sweep_setting.COUNT = 3
    keys = {"topology": "single", "workload": "zipf,objects=50,requests=400,size=1,sizes=equal"}
    print(cdnlab.run(**keys, placement=First, jobs=2)["prefetch_bytes"][0])
"""


def test_a_script_needs_no_guard_and_workers_see_what_it_set(write):
    write("sweep_setting.py", "COUNT = 1")
    printed = subprocess.check_output([sys.executable, write("script.py", SCRIPT)], text=True)
    assert printed.split() == ["began", "3"]


def test_what_cannot_be_sent_is_refused_or_else_stays_here(monkeypatch):
    lock = threading.Lock()

    class Locking(cdnlab.Placement):
        def place(self, problem, rng):
            with lock:
                return cdnlab.Allocation([[]])

    with pytest.raises(cdnlab.InputError, match="cannot be sent to a worker"):
        cdnlab.run(TINY, placement=Locking, repeats=3, jobs=2)
    monkeypatch.setattr(worker_count.WorkerCount, "workers", lambda self: 2)
    assert len(cdnlab.run(TINY, placement=Locking, repeats=3)) == 3


def test_workers_take_over_when_that_pays_and_refuse_an_edited_plugin(
    cli, write, diary, monkeypatch
):
    def workers(self):
        write("plug/sweep_helper.py", "COUNT = 2  # edited")
        return 2

    monkeypatch.setattr(worker_count.WorkerCount, "workers", workers)
    flags = [*FLAGS, *odd("a", "b"), "--json"]
    done = cli(*flags)
    assert "changed while the experiment ran" in done.err
    assert cli(*flags).json() == done.json()
    assert [pid == str(os.getpid()) for _, pid, _ in diary()] == [True, True, True, False]


@pytest.mark.parametrize(
    ("runs", "seconds", "fitting", "workers"),
    [
        (100, [(1, 2), (0, 0.01), (0, 0.01)], 9, 1),  # The first run's imports come only once.
        (4, [(2, 2), (0, 1.5)], 9, 1),
        (100, [(1, 2), (0, 1.5)], 9, 8),
        (100, [(1, 2), (0, 1.5)], 3, 3),
        (100, [(1, 2), (0, 1.5)], 0, 1),
        (4, [(1, 60)], 9, 3),
        (4, [(600, 20)], 9, 1),  # Each worker would read the log again.
    ],
)
def test_workers_are_started_only_if_they_pay_and_fit(monkeypatch, runs, seconds, fitting, workers):
    monkeypatch.setattr(worker_count, "usable_cores", lambda: 8)
    monkeypatch.setattr(worker_count, "_fitting", lambda: fitting)
    sized = worker_count.WorkerCount([Shared(0, 0, 0, 0, 0)] * runs)
    for traffic, playing in seconds:
        sized.learn({"traffic": traffic, "placing": 0, "playing": playing})
    assert sized.workers() == workers


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/cpu.max": "250000 100000",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000",
            "sys/fs/cgroup/job/memory.max": "5000",
            "sys/fs/cgroup/job/memory.stat": "anon 1000\nfile 3000",
        },
        {
            "proc/self/cgroup": "2:cpu,cpuacct:/job\n1:memory:/job",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "300000",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "4000",
        },
    ],
)
def test_a_containers_limits_count(monkeypatch, tmp_path, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64))
    for name, text in {**files, "proc/meminfo": "MemAvailable:   9 kB"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (worker_count.usable_cores(tmp_path), memory.free_bytes(tmp_path)) == (3, 4000)
    assert memory.total_bytes(tmp_path) == (5000 if "step" in files["proc/self/cgroup"] else 4000)


@given(st.integers(1, 3), st.integers(1, 5), st.randoms(use_true_random=False))
def test_every_run_is_dealt_once_and_a_costly_placement_to_one_lane(repeats, lanes, random):
    keys = {"placement": ["random", "utility"], "eviction": ["lru", "fifo", "lfu"]}
    runs = Scenario(keys, {"repeats": repeats}).runs(REGISTRY)
    steps = shared_steps(runs)
    scheduler, busy, dealt = Scheduler(runs, steps, in_sharing_order(runs)), {}, []
    while True:
        for lane in range(lanes):
            if lane not in busy and (number := scheduler.next_for(lane)) is not None:
                busy[lane] = number
                dealt.append((lane, number))
        if not busy:
            break
        assert len(dealt) > lanes or len(dealt) >= min(lanes, 2 * repeats)
        scheduler.learn(busy.pop(random.choice(sorted(busy))), {"placing": 60, "playing": 1})
    assert sorted(number for _, number in dealt) == list(range(len(runs)))
    computed = Counter(step for _, step in {(lane, steps[n].placement) for lane, n in dealt})
    assert set(computed.values()) == {1}


def test_progress_shows_the_time_left(monkeypatch, capsys):
    progress = ConsoleProgress(live=False)
    for number, now in ((1, 100.0), (3, 160.0)):
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        progress.start(number, 10, "")
    assert capsys.readouterr().err.splitlines() == ["run 1/10", "run 3/10 (0:04:00 left)"]
