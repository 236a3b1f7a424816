"""Intervals and tests against SciPy's, and the marks that they give a table."""

import io
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console
from scipy import stats

from cdnlab.analysis.statistics import Contest, holm
from cdnlab.model.results import Result
from cdnlab.report.answer import answer
from cdnlab.report.columns import MEAN_RESPONSE
from cdnlab.report.grid import Grid
from cdnlab.report.standings import Standings
from tests.framework.report.tables import printed_table
from tests.support import ROOT, SMALL_FLAGS

SHARED = np.array([0.0, 5, -3, 8, 1])
WOBBLE = np.array([0.1, -0.1, 0.2, -0.2, 0.0])


def rows_of(times, **settings):
    """Make rows from each eviction's mean response times. None is a failed run."""
    return [
        {"eviction": name, **settings, "repeat": repeat}
        | ({"error": "broke"} if ms is None else {"mean_response_ms": ms, "hit_ratio": 0.5})
        for name, values in times.items()
        for repeat, ms in enumerate(values)
    ]


def grid_of(rows, compared=("eviction",)):
    return Grid([Result(row=row) for row in rows], compared)


def leaders(times):
    found = Standings(grid_of(rows_of(times)).groups[0], MEAN_RESPONSE)
    return [standing.line.name for standing in found.leaders]


def printed(rows, compared=("eviction",), width=100, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    Console(file=file, width=width).print(*printed_table(rows, compared))
    file.seek(0)
    return file.read()


def by_hand(p):
    """Holm's p-value is the greatest Bonferroni product of any test that is no weaker."""
    return [min(1, max(q * sum(r >= q for r in p) for q in p if q <= own)) for own in p]


@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(4, 12))
def test_intervals_and_tests_agree_with_scipy_whatever_is_missing(seed, rivals, repeats):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 3, repeats) + rng.normal(np.arange(rivals), 1, (repeats, rivals)).T
    values[np.arange(rivals), rng.integers(repeats, size=rivals)] += rng.choice([0, np.nan], rivals)
    contest = Contest(values)
    for found, row in zip(contest.estimates, values, strict=True):
        low, high = stats.ttest_1samp(row, 0, nan_policy="omit").confidence_interval()
        assert (found.mean - found.margin, found.mean + found.margin) == pytest.approx((low, high))
    tests = [stats.ttest_rel(row, values[0], nan_policy="omit") for row in values[1:]]
    corrected = by_hand([test.pvalue for test in tests])
    for rival, (test, p) in enumerate(zip(tests, corrected, strict=True), 1):
        found = contest.difference(rival, 0)
        assert found.p == pytest.approx(p)
        assert found.estimate.mean + found.estimate.margin == pytest.approx(
            test.confidence_interval().high
        )


def test_holms_correction_of_a_worked_example():
    corrected = holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005]))
    assert corrected == pytest.approx([0.03, 0.06, np.nan, 0.06, 0.02], nan_ok=True)


@pytest.mark.parametrize(("equals", "worse"), [(2, 0), (2, 4), (6, 0)])
def test_equally_good_policies_seldom_get_a_winner(equals, worse):
    rng, means = np.random.default_rng(1), np.array([50] * equals + [90] * worse)
    draws = (SHARED + rng.normal(means, 1, (5, len(means))).T for _ in range(400))
    wins = sum(len(leaders(dict(enumerate(values)))) == 1 for values in draws)
    assert wins <= stats.binom.ppf(0.99, 400, 0.05)


def test_a_policy_against_itself_has_no_winner(cli):
    out = cli("run", *SMALL_FLAGS, "--eviction", "lru", "--eviction", "lru", "--repeats", 3).out
    # A wide table comes in parts.
    lines = [line for line in out.splitlines() if line.startswith("lru")]
    first, second = "".join(lines[::2]), "".join(lines[1::2])
    assert (first.count("="), second.count("~="), "*" in first + second) == (6, 6, False)


@pytest.mark.parametrize(
    ("times", "leading", "said"),
    [
        (
            {"a": 50 + SHARED, "b": 40 + SHARED + WOBBLE, "c": 45 + SHARED - WOBBLE},
            "b",
            "b wins on mean response time, 19% below the baseline (a). Its lead is significant.",
        ),
        (
            {"a": 50 + SHARED, "b": 40 + SHARED + WOBBLE, "c": 40.1 + SHARED - WOBBLE},
            "bc",
            "b and c tie for the lowest mean response time, up to 19% below the baseline (a).",
        ),
        ({"a": 50 + SHARED, "b": 49.9 + SHARED + WOBBLE}, "ba", "No winner: b and a do not differ"),
        ({"a": 40 + SHARED, "b": 50 + SHARED + WOBBLE}, "a", "19% below the runner-up (b)"),
        ({"a": [50], "b": [40]}, "b", "20% below the baseline (a). One repeat cannot show"),
        ({"a": [50], "b": [50]}, "ab", "No winner: a and b are equal"),
        ({"a": [50] * 3, "b": [40] * 3}, "b", "b wins"),
        ({"a": [0.3] * 3, "b": [0.1 + 0.2] * 3}, "ab", "No winner"),
        ({"a": [50, 60], "b": [49, 59]}, "ba", "No winner"),
        ({"a": [50, 51, 52], "b": [None, 40, None]}, "ba", "No winner"),
        ({"a": [50, None], "b": [None, 40]}, "ba", "No winner"),
        ({"a": [None] * 3, "b": [50, 52, 51], "c": [40, 42.1, 41]}, "c", "the runner-up (b)"),
        ({"a": [None], "b": [50]}, "", "The mean response time is 50.0 ms"),
        ({"a": [None], "b": [None]}, "", "No run finished"),
        # b has the lower mean only because it failed on the hard repeat.
        ({"a": [40, 41, 42, 90], "b": [45, 46.1, 47, None]}, "a", "a wins"),
    ],
)
def test_the_answer_claims_only_what_was_shown(times, leading, said):
    assert leaders(times) == list(leading)
    assert said in answer(grid_of(rows_of(times)))[0]


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 3), st.floats(0, 0.6))
def test_whatever_fails_a_winner_was_never_beaten_and_every_other_was(seed, repeats, sizes, lost):
    rng, rows = np.random.default_rng(seed), []
    for capacity in range(sizes):
        values = rng.normal(rng.choice([40, 50, 60], (3, 1)), 0.3, (3, repeats))
        times = np.where(rng.random(values.shape) < lost, None, values)
        rows += rows_of(dict(zip("abc", times.tolist(), strict=True)), capacity=capacity)
    grid = grid_of(rows, ["capacity", "eviction"])
    assert answer(grid)[0].endswith(".")
    for group in grid.groups if repeats > 1 else ():
        found, values = Standings(group, MEAN_RESPONSE), group.values("mean_response_ms")
        for standing, own in zip(found.all, values, strict=True):
            gaps = [gap[~np.isnan(gap)] for gap in own - values]
            slower = [stats.ttest_1samp(g, 0).pvalue for g in gaps if len(g) > 1 and g.mean() > 0]
            if found.leaders and standing.estimate and not standing.leads:
                assert min(slower) < 0.05
            if [standing] == found.leaders:
                assert min(slower, default=1) >= 0.05 / 2


def test_the_answer_counts_the_settings_that_each_policy_wins():
    slow, fast = 50 + SHARED, 40 + SHARED + WOBBLE
    settings = [(slow, fast), (slow, fast - 10), (fast, slow), (slow, slow)]
    rows = [r for n, (a, b) in enumerate(settings) for r in rows_of({"a": a, "b": b}, capacity=n)]
    assert answer(grid_of(rows, ["capacity", "eviction"])) == (
        "b wins on mean response time in 2 of 4 settings, 19% to 38% below the baseline (a). "
        "Each win is significant.",
        "Elsewhere the best is a in 1. There is no single winner in 1, and b shares the lead in "
        "1 of those.",
    )


def test_of_two_that_win_equally_often_the_answer_names_the_better_elsewhere():
    settings = [{"a": [50], "b": [39], "c": [40]}, {"a": [30], "b": [80], "c": [20]}]
    rows = [row for n, times in enumerate(settings) for row in rows_of(times, capacity=n)]
    assert answer(grid_of(rows, ["capacity", "eviction"]))[0].startswith("c has the lowest")


def test_backends_do_not_compete():
    rows = [*rows_of({"a": [50]}, backend="sim"), *rows_of({"a": [52]}, backend="mininet")]
    assert "*" not in printed(rows, ["backend"])


def test_the_table_shows_intervals_directions_ties_and_failures():
    times = {"a": 50 + SHARED, "b": 40 + SHARED + WOBBLE, "c": 40.1 + SHARED - WOBBLE}
    text = printed(rows_of(times | {"d": 60 + SHARED + WOBBLE, "e": [None] * 5}))
    cells = {line.split()[0]: line.split()[-3] for line in text.splitlines()[2:7]}
    margin = stats.sem(SHARED) * stats.t.ppf(0.975, 4)
    assert (cells["a"], cells["e"]) == (f"52.20±{margin:.2f}", "-")
    assert (cells["b"][-2:], cells["c"][-2:], cells["d"][-1]) == ("↓=", "↓=", "↑")
    assert "x 5 of 25 runs failed" in text
    assert "+-" in printed(rows_of(times), encoding="ascii")


def test_the_table_says_when_repeats_show_nothing():
    assert "One repeat shows no significance" in printed(rows_of({"a": [1], "b": [2]}))
    assert "the same figures" in printed(rows_of({"a": [1, 1], "b": [2, 2]}))
    assert "the same figures" not in printed(rows_of({"a": [1, 1], "b": [2, 3]}))


@pytest.mark.parametrize("width", [80, 100])
def test_a_wide_table_is_split_and_no_figure_is_cut(width):
    fields = ["hit_ratio", "offload", "mean_response_ms", "p95_response_ms", "cdn_utility"]
    rows = [
        {"topology": "topozoo/Geant2012", "capacity": "200 objects", "eviction": name, "repeat": n}
        | dict.fromkeys(fields, 1000.0 + n)
        for name in ("w-tinylfu,window=0.05", "lru")
        for n in range(3)
    ]
    text = printed(rows, ["topology", "capacity", "eviction"], width)
    assert max(map(len, text.splitlines())) <= width
    assert (text.count("1001.0000±2.4841"), text.count("1,001.00±2.48")) == (6, 4)


def test_one_repeat_needs_no_scipy():
    code = (
        "import sys; from tests.framework.report.tables import printed_table;"
        f"printed_table({rows_of({'a': [1], 'b': [2]})}, ['eviction']);"
        "sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
