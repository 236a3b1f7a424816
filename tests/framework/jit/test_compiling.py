"""Compiled code does what the Python says, and never what it said before an edit."""

import dis
import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cdnlab
from cdnlab.jit import program
from cdnlab.jit.marks import compiling
from tests.support import SMALL, trace_csv

# The policy keeps the objects numbered below a limit, and each part adds to that limit.
POLICY = """
    import cdnlab
    import helpers
    from helpers import direct

    OWN = {own}

    @cdnlab.compiled
    class Below(cdnlab.Admission):
        ATTRIBUTE = {attribute}

        def admit(self, request, route, position):
            limit = OWN + self.ATTRIBUTE + self.method() + direct() + helpers.DOTTED
            return request.object < limit + helpers.Settings.NESTED + {body}

        def method(self):
            return {method}
"""
HELPERS = """
    import numpy as np

    DOTTED = {dotted}
    TABLE = np.array([0, {array}])
    DEEP = {deep}

    class Settings:
        NESTED = {nested}

    def _make(captured):
        def inner(default={default}):
            return captured + default + DEEP + TABLE[1]
        return inner

    _inner = _make({closure})

    def direct():
        return _inner() + {helper}
"""
PARTS = (
    *("own", "attribute", "body", "method", "dotted", "array"),
    *("deep", "nested", "default", "closure", "helper"),
)


@pytest.fixture
def edited(write):
    """Write the plugin with some parts raised by one. Its hits then count those parts."""
    log = write("log.csv", trace_csv([[obj] for obj in range(20)] * 2, header="object"))

    def edited(raised):
        values = {part: int(part in raised) for part in PARTS}
        write("helpers.py", HELPERS.format(**values))
        plugin = write("below.py", POLICY.format(**values))
        keys = {"topology": "single", "capacity": "100%", "admission": "below"}
        return {**keys, "workload": log, "plugin": plugin}

    yield edited
    sys.modules.pop("helpers", None)


def test_every_edit_takes_effect_within_one_process(edited):
    for count in range(len(PARTS) + 1):
        assert cdnlab.run(**edited(PARTS[:count]))["local_hits"][0] == count


def test_edits_take_effect_across_processes_and_unchanged_code_is_not_compiled_again(
    edited, tmp_path
):
    cdnlab.run(**SMALL)
    cache = shutil.copytree(os.environ["CDNLAB_CACHE_DIR"], tmp_path / "cache")
    kept = set(cache.iterdir())

    def run(raised):
        flags = [part for key, value in edited(raised).items() for part in (f"--{key}", value)]
        done = subprocess.run(
            [sys.executable, "-m", "cdnlab", "run", "--json", *flags],
            env={**os.environ, "CDNLAB_CACHE_DIR": str(cache)},
            capture_output=True,
            text=True,
            check=True,
        )
        return json.loads(done.stdout)[0]["local_hits"], "Compiling" in done.stderr

    assert run(["array"]) == (1, True)
    assert run(["array"]) == (1, False)
    assert run(["array", "deep"]) == (2, True)
    for path in set(cache.iterdir()) - kept:
        path.write_bytes(path.read_bytes()[:-9])
    assert run(["array"]) == (1, True)


FACTOR = 2


@cdnlab.compiled
def scaled(number):
    return number * FACTOR


def test_a_rebound_global_takes_effect_even_where_the_cache_cannot_be_written(monkeypatch):
    monkeypatch.setenv("CDNLAB_CACHE_DIR", str(Path(__file__) / "not a folder"))
    assert scaled(5) == 10
    monkeypatch.setitem(globals(), "FACTOR", 2.5)
    assert scaled(5) == 12.5


@cdnlab.compiled
class Collector:
    def __init__(self):
        self.count, self.total, self.seen = 0, 0.0, False
        self.mode, self.steps, self.missing = "double", (1, 2), None
        self.grid = np.zeros((3, 4))[:, ::2]
        self.queue = cdnlab.Queue(4)

    @property
    def mean(self):
        return self.total / self.count

    @staticmethod
    def half(number):
        return number / 2

    def add(self, number, weight=1.0):
        self.count += 1
        self.total += number * weight * (2 if self.mode == "double" else 1)
        self.seen = self.missing is None
        self.grid[2, 1] += self.half(self.steps[1])
        if not self.queue:
            self.queue.push(self.count.bit_length())


@cdnlab.compiled
def feed(collector, numbers):
    for number in numbers:
        collector.add(number, weight=0.5)
    collector.add(0)
    return collector.mean, numbers[1:]


@pytest.mark.parametrize("compile", [True, False])
def test_attributes_of_every_kind_behave_as_in_python(compile):
    collector = Collector()
    with compiling(compile):
        mean, rest = feed(collector, np.array([1, 2, 9]))
    assert (mean, rest.tolist()) == (3.0, [2, 9])
    assert (collector.count, collector.total, collector.seen) == (4, 12.0, True)
    assert collector.grid.tolist() == [[0, 0], [0, 0], [0, 4]]
    assert (len(collector.queue), collector.queue.front()) == (1, 1)


@cdnlab.compiled
def draw(generator, count):
    uniform, dice = np.zeros(count), np.zeros(count, dtype=np.int64)
    for number in range(count):
        uniform[number], dice[number] = generator.uniform(), generator.below(6)
    return uniform, dice


def test_random_numbers_are_uniform_and_the_same_compiled_or_not():
    uniform, dice = draw(cdnlab.Random(7), 5000)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01
    assert len(np.bincount(dice)) == 6
    assert stats.chisquare(np.bincount(dice)).pvalue > 0.01
    with compiling(False):
        assert np.array_equal(draw(cdnlab.Random(7), 5000), (uniform, dice))
        assert not np.array_equal(draw(cdnlab.Random(8), 9)[0], uniform[:9])


@given(st.lists(st.tuples(st.sampled_from(["push", "remove", "move_to_back"]), st.integers(-1, 5))))
def test_a_queue_behaves_as_a_list(steps):
    queue, expected = cdnlab.Queue(6), []
    for action, slot in steps:
        if slot < 0 or (slot in expected) == (action == "push"):
            with pytest.raises(ValueError, match="the slot is"):
                getattr(queue, action)(slot)
            continue
        getattr(queue, action)(slot)
        expected = [s for s in expected if s != slot] + [slot] * (action != "remove")
        assert [queue.front(), *map(queue.behind, expected)] == [*expected, -1]
        assert (len(queue), queue.back()) == (len(expected), [-1, *expected][-1])
        assert [s for s in range(6) if s in queue] == sorted(expected)


def test_loading_every_plugin_imports_nothing_heavy():
    code = "import sys, cdnlab.cli.main as m, cdnlab.registry as r; m.build_app(); r.Registry()"
    code += "; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cdnlab_plugins.eviction.lru" in loaded
    assert not {"numba", "polars", "scipy", "networkx", "rich"} & set(loaded)


def test_a_run_whose_code_is_cached_does_not_import_numba():
    cdnlab.run(**(keys := SMALL | {"placement": "greedy-global"}))
    code = f"import sys, cdnlab; cdnlab.run(**{keys}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "llvmlite" in loaded
    assert ("numba" in loaded) == (sys.platform != "linux")


@cdnlab.compiled
def refuse(number):
    raise ValueError("refused", number)


@cdnlab.compiled
def count_up_to(limit):
    if limit < 0:
        raise ValueError("negative")
    return np.arange(limit).sum()


def test_a_compiled_function_raises_its_own_exception():
    assert count_up_to(5) == 10
    with pytest.raises(ValueError, match="negative"):
        count_up_to(-1)
    with pytest.raises(ValueError, match="'refused', 17"):
        refuse(17)


@pytest.mark.parametrize("preset", [{}, {"OPENBLAS_THREAD_TIMEOUT": "9"}])
def test_importing_leaves_the_environment_as_it_was(preset):
    code = "import os; before = dict(os.environ); import cdnlab; print(before == os.environ)"
    said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | preset, text=True)
    assert said == "True\n"


def test_the_globals_that_code_reads_and_the_attributes_that_it_sets_are_those_that_dis_lists():
    scope = {}
    exec(f"def long(): return {', '.join(f'g{n}.a{n}()' for n in range(300))}", scope)
    functions = [scope["long"], *vars(shutil).values(), *vars(subprocess.Popen).values()]
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    flat = [code for code in codes if not any(map(inspect.iscode, code.co_consts))]
    assert len(flat) > 10
    for code in flat:
        read = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
        assert set(program._names(code)[1]) == read
        sets = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"}
        assert set(program._assigned(code)) == sets


@cdnlab.compiled
def swap(table, row, column):
    before = table[row, column]
    table[row, column] = 99
    return before


@given(row=st.integers(-4, 3), column=st.integers(-5, 4), transposed=st.booleans())
def test_indexing_agrees_with_numpy_from_either_end_and_past_it(row, column, transposed):
    def table():
        return np.arange(12).reshape(4, 3).T if transposed else np.arange(12).reshape(3, 4)

    ours, theirs = table(), table()
    if -3 <= row < 3 and -4 <= column < 4:
        assert swap(ours, row, column) == theirs[row, column]
        theirs[row, column] = 99
    else:
        with pytest.raises(IndexError):
            swap(ours, row, column)
    assert (ours == theirs).all()


RECURSIVE = """
import cdnlab

def is_odd(n):
    if n == 0:
        return False
    return is_even(n - 1)

def is_even(n):
    if n == 0:
        return True
    return is_odd(n - 1)

def factorial(n):
    if n == 0:
        return 1
    return n * factorial(n - 1)

@cdnlab.compiled
def both(n):
    print("asked", n)
    return is_even(n), factorial(n)

print(both(5), cdnlab.compiled(factorial)(6))
"""


def test_first_runs_at_once_share_a_cache_and_recursion_survives_it(write, tmp_path):
    command = [sys.executable, write("recursive.py", RECURSIVE)]
    environment = os.environ | {"CDNLAB_CACHE_DIR": str(tmp_path / "cache")}

    def start():
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    outputs = [process.communicate()[0] for process in [start(), start()]]
    assert [*outputs, start().communicate()[0]] == ["asked 5\n(False, 120) 720\n"] * 3
    assert list((tmp_path / "cache").glob("*.bin"))
