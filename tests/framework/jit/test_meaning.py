"""Compiled code gives what its Python gives, or stops and names the line."""

import functools
import inspect
import math

import numpy as np
import pytest

import cdnlab
from cdnlab.jit.engine import strictly, using_engine
from cdnlab.jit.marks import compiling
from tests.framework import programs
from tests.support import SMALL


@pytest.fixture(autouse=True)
def compiled_engine():
    with using_engine("compiled"):
        yield


def test_generated_methods_agree_with_plain_python():
    counts, faults = programs.compare(programs.generate(1, 16, programs.SCALARS), 1)
    assert faults == []
    assert counts["equal"] > 5 * (counts["stopped"] + counts["refused"])


def test_operations_on_whole_arrays_agree_with_numpy():
    statements = [
        "self.int64[0] = self.int64[np.array([k, 1])][0]",
        "self.int64[np.array([0, k])] = 7",
        "self.int64[self.bool[:k]] = 1",
        "self.grid[k] = 4",
        "self.grid[:, k] = 5",
        "self.int64[0] = self.grid[k].sum()",
        "self.int64[1:] += self.int64[:-1]",
        "self.int64[:k] += self.int64[:2]",
        "self.float64 *= 0.5 if k else 2.0",
        "self.float64[0] = round(self.float64[1], k)",
        "self.int64[0] = self.int64.take(k)",
    ]
    counts, faults = programs.compare(statements, trials=25)
    assert faults == []
    assert counts["equal"] > counts["both raise"] > counts["stopped"] >= counts["refused"] == 0


def test_a_narrow_number_that_is_passed_on_or_kept_never_outgrows_its_type():
    statements = [
        "self.int64[0] = twice(self.int32[0])",
        "self.int64[0] = self.square(self.int8[0] + 0)",
        "self.int64[0] = pair(self.int32[0], a)[0] * 4",
        "self.count = self.uint8[0]; self.int64[0] = self.count * 2",
        "self.int64[0] = min(math.inf, self.uint8[0]) * 2",
        "self.int64[0] = np.add(self.uint8[0], 200)",
    ]
    counts, faults = programs.compare(statements)
    assert faults == []
    assert counts["equal"] > 10 < counts["stopped"]
    assert counts["refused"] == 0


def test_numpys_functions_of_floats_agree_to_the_last_digit():
    statements = [
        "self.level = self.long[k:].sum()",
        "self.level = np.mean(self.long[::-2])",
        "self.level = np.exp(x) + np.tanh(y / 7)",
        "self.float64[:] = np.arctan(self.long[:4])",
        "self.int32[:] = self.int32 * self.int32 // self.int32[::-1]",
    ]
    counts, faults = programs.compare(statements)
    assert (faults, counts["equal"]) == ([], 16 * len(statements))


@cdnlab.compiled
class Switch:
    def __init__(self, on):
        self.on = on

    def __bool__(self):
        return self.on

    def __len__(self):
        return 1


def descend(depth):
    if depth == 0:
        return 0
    return 1 + descend(depth - 1)


@cdnlab.compiled
def ordinary(case, n, off, small):
    if case == 0:
        return 2**-n
    if case == 1:
        return (n * 6364136223846793005 + 1442695040888963407) % 2**31
    if case == 2:
        return ((n * 0x9E3779B97F4A7C15 & 0xFFFFFFFFFFFFFFFF) >> 33) % 1000
    if case == 3:
        return 1 if off else 2
    if case == 4:
        return small[0] + 100
    if case == 5:
        return 0.9**n + round(2.675, 2)
    if case == 6:
        return descend(n)
    if case == 7:
        return (n + 1) * 2**62 > 0
    if case == 8:
        return 2 ** (1 - n)
    if case == 9:
        return math.log(n - 77)
    if case == 10:
        return descend(-1)
    if case == 11:
        return np.argsort(small)[0]
    if case == 13:
        return (n * 6364136223846793005) % 1009 % 16
    if n < 0:
        late = 1
    return late


def attempt(case):
    return ordinary(case, 77, Switch(False), np.array([200, 200], np.uint8))


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("case", range(7))
def test_ordinary_code_has_pythons_result(case):
    with compiling(False):
        expected = attempt(case)
    assert attempt(case) == expected


@pytest.mark.parametrize(
    ("case", "error", "function", "source"),
    [
        (7, OverflowError, ordinary, "2**62 > 0"),
        (8, ValueError, ordinary, "2 ** (1 - n)"),
        (9, ValueError, ordinary, "math.log"),
        (10, RecursionError, descend, "1 + descend"),
        (11, ValueError, ordinary, "argsort"),
        (12, UnboundLocalError, ordinary, "return late"),
        (13, OverflowError, ordinary, "% 1009"),
    ],
)
def test_what_has_no_such_result_stops_at_its_line(case, error, function, source):
    lines, first = inspect.getsourcelines(function)
    line = first + next(number for number, text in enumerate(lines) if source in text)
    with pytest.raises(error, match=f"test_meaning.py, line {line}: "):
        attempt(case)
    assert attempt(6) == 77


def tries(values, queue):
    try:
        return values[9]
    except Exception:
        return 0


def identical(values, queue):
    return values[0] is values[1]


def inverts(values, queue):
    return ~(len(values) > 1)


def asks_the_type(values, queue):
    return isinstance(values[0], int)


def strides(values, queue):
    return np.lib.stride_tricks.as_strided(values, (10**9,), (8,))[-1]


def orders_a_set(values, queue):
    return list({values[0], values[1]})[0]  # noqa: RUF015


def widens(values, queue):
    return (values + 200)[0]


def widens_32_bits(values, queue):
    return (values.astype(np.int32) * 2**30)[0]


def hides_in_a_list(values, queue):
    return [values[0] + 1, 2][0] * 200


def sums_narrowly(values, queue):
    return sum(values)


def takes_a_narrow_root(values, queue):
    return np.sqrt(values[0])


def pries(values, queue):
    queue._slot_count = 10**9


@pytest.mark.parametrize(
    "function",
    [
        *(tries, identical, inverts, asks_the_type, strides, orders_a_set, widens),
        *(widens_32_bits, hides_in_a_list, sums_narrowly, takes_a_narrow_root, pries),
    ],
)
def test_what_would_mean_something_else_is_refused_at_its_line(function):
    first = function.__code__.co_firstlineno
    message = rf"(?s)line ({first + 1}|{first + 2}): .*It uses"
    with strictly(), pytest.raises(cdnlab.PluginError, match=message):
        cdnlab.compiled(function)(np.ones(2, np.uint8), cdnlab.Queue(2))


def doubled(function):
    @functools.wraps(function)
    def wrapper(number):
        return 2 * function(number)

    return wrapper


def test_a_decorator_is_kept_whatever_it_wraps():
    root, same = doubled(math.sqrt), doubled(cdnlab.compiled(lambda number: number))
    assert cdnlab.compiled(lambda number: root(number) + same(number))(9) == 24


@cdnlab.compiled
class Endless:
    def down(self, depth):
        return 0 if depth == 0 else self.down(depth + 1)


def test_a_method_that_calls_itself_for_ever_is_an_error():
    with pytest.raises((cdnlab.PluginError, RecursionError), match=r"test_meaning\.py, line"):
        cdnlab.compiled(lambda endless: endless.down(1))(Endless())


@cdnlab.compiled
def kind_of(number):
    return 1 if isinstance(number, int) else 2


@cdnlab.compiled
class Asking(cdnlab.Admission):
    def admit(self, request, route, position):
        return isinstance(request.object, int)


def test_refused_code_that_release_0_1_0_compiled_goes_on_as_plain_python(caplog):
    assert [kind_of(3), kind_of(3.0)] == [1, 2]
    asking, always = cdnlab.run(**SMALL, admission=[Asking, "always"])["local_hits"]
    assert asking == always
    assert caplog.text.count("runs as plain Python") == caplog.text.count("It uses isinstance") == 2
    with pytest.raises(cdnlab.PluginError, match="It uses isinstance"):
        cdnlab.check_plugin(Asking)
