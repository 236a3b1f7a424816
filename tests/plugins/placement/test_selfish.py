"""The selfish caches against known cases, brute force, formulas and a literal simulation."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import cdnlab
from cdnlab.jit.marks import compiling
from cdnlab.runner.progress import Progress
from cdnlab.runner.studies import StudyLab
from cdnlab_plugins.placement.selfish.arrivals import BATCH, Lottery
from cdnlab_plugins.placement.selfish.policies import CacheOrWait
from tests.support import CASES, REGISTRY, SMALL, placed

NAMES = ["async", "cache-or-wait", "cache-no-wait"]
place = StudyLab(REGISTRY, Progress()).place


@pytest.fixture
def plain():
    """Tiny problems run faster as Python than a call into compiled code takes."""
    with compiling(False):
        yield


@pytest.fixture
def case(cli):
    def run(name, placement, *flags):
        path = CASES / "placement" / f"{name}.json"
        return cli("place", "--problem", path, "--placement", placement, "--json", *flags).json()

    return run


def expected(name):
    return json.loads((CASES / "placement" / f"{name}.expected.json").read_text())


def spelt(row):
    return "".join(obj for objects in row["allocation"].values() for obj in objects)


def alone(demand, **keys):
    return cdnlab.Problem.of([demand], **{"capacity": 1, "local_cost": 1, "origin_cost": 2, **keys})


def random_problem(seed, *, equal_sizes=True):
    """The paper's model: a site pays the same to each of its peers."""
    rng = np.random.default_rng(seed)
    sites, objects = rng.integers(1, 6), rng.integers(1, 7)
    linked = np.triu(rng.random((sites, sites)) < 0.6, 1)
    size = np.ones(objects, dtype=int) if equal_sizes else rng.integers(1, 5, objects)
    capacity = rng.integers(0, 4 if equal_sizes else 8, sites)
    holds = rng.random((sites, objects)) < 0.4
    problem = cdnlab.Problem.of(
        rng.integers(0, 6, (sites, objects)),
        capacity=capacity,
        local_cost=1,
        origin_cost=rng.integers(4, 11, sites),
        peer_cost=np.where(linked | linked.T, rng.choice([1, 1, 1.5, 3], (sites, 1)), np.inf),
        size=size,
        holds=holds & ((holds * size).cumsum(axis=1) <= capacity[:, None]),
        custodian=rng.random((sites, objects)) < 0.1,
    )
    return replace(problem, size_bytes=rng.integers(1, 5, objects), per_byte=seed % 3 == 0)


def site_cost(problem, held, site, own):
    """Equation 3, if the site cached `own` and the others what they hold."""
    available = held | problem.custodian
    available[site] = problem.custodian[site]
    available[site, list(own)] = True
    return sum(
        weight * min([problem.origin_cost[site], *problem.source_cost[site, available[:, obj]]])
        for obj, weight in enumerate(problem.weight[site])
    )


def is_equilibrium(problem, held):
    objects = range(len(problem.objects))
    return not any(
        site_cost(problem, held, site, own)
        < site_cost(problem, held, site, np.flatnonzero(held[site])) - 1e-9
        for site, capacity in enumerate(problem.capacity)
        for count in range(capacity + 1)
        for own in itertools.combinations(objects, count)
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_run_ends_in_an_equilibrium_by_brute_force(plain, name):
    for seed in range(120):
        problem = random_problem(seed)
        row = place(problem, name, seed)
        assert row["converged"], seed
        assert row["equilibrium"], seed
        assert is_equilibrium(problem, row["allocation"]), seed
        assert not (row["allocation"] & problem.custodian).any()


@pytest.mark.parametrize("keys", ["", ",noise=20", ",estimate_window=3s"])
def test_a_run_that_is_cut_short_says_whether_it_stands_in_an_equilibrium(plain, keys):
    verdicts = []
    for seed in range(80):
        problem = random_problem(seed)
        row = place(problem, f"cache-no-wait,max_steps=4{keys}", seed)
        assert row["equilibrium"] == is_equilibrium(problem, row["allocation"]), seed
        assert row["converged"] == (row["equilibrium"] and not keys)
        verdicts.append(row["equilibrium"])
    assert 5 < sum(verdicts) < 75


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "problem", ["oscillation", "two-equilibria", "six-equilibria", "costly-peering"]
)
def test_a_case_ends_in_one_of_its_equilibria(case, problem, name):
    ends = {spelt(row) for row in case(problem, name, "--repeats", 60, "--no-compile")}
    assert ends <= set(expected(problem)["pure_nash_equilibria"])
    assert len(ends) > 1


def test_simultaneous_updates_oscillate_and_taking_turns_does_not(case):
    cycle = expected("oscillation")["simultaneous_best_replies_from_11"]
    for steps in (1, 2, 3):
        (row,) = case("oscillation", f"cache-no-wait,slot=100s,max_steps={steps}")
        assert spelt(row) == cycle[steps]
        assert row["cost"] == sum(expected("oscillation")["cost_per_node"][cycle[steps]])
        assert (row["converged"], row["equilibrium"]) == (False, False)
        assert (row["steps"], row["time_s"], row["insertions"]) == (steps, 100 * steps, 2 * steps)
        assert row["inefficiency"] == {1: 1, 2: None, 3: 3}[steps]
    (row,) = case("oscillation", "cache-or-wait,slot=100s")
    assert (row["converged"], row["steps"], row["inefficiency"]) == (True, 1, 1)


@pytest.mark.parametrize("name", NAMES)
def test_without_an_equilibrium_a_run_stops_at_its_limit(case, name):
    (row,) = case("no-equilibrium", name)
    groups = {"async": 5, "cache-or-wait": 2, "cache-no-wait": 1}[name]
    assert (row["converged"], row["equilibrium"], row["steps"]) == (False, False, 100_000 * groups)


def literal_run(problem, groups, slot_s, rng):
    """Draw every request, as the paper describes. Return the last change and the insertions."""
    held = problem.holds.copy()
    rate = problem.demand / problem.demand.sum(axis=1).mean()
    wanted = np.flatnonzero(rate.any(axis=0))
    slots = insertions = 0

    def swap(site, obj, own, seen):
        def saving(o):
            costs = [problem.source_cost[site, j] for j in range(3) if j != site and seen[j, o]]
            return problem.demand[site, o] * (min([10, *costs]) - 1), problem.demand[site, o]

        if obj in own or len(own) < 2:
            return own | {obj}
        worst = min(own, key=saving)
        return own - {worst} | {obj} if saving(obj)[0] > saving(worst)[0] else own

    def own_of(site):
        return set(np.flatnonzero(held[site]))

    while any(swap(i, o, own_of(i), held) != own_of(i) for i in range(3) for o in wanted):
        slots, seen = slots + 1, held.copy()
        for site in groups[rng.integers(len(groups))]:
            own = own_of(site)
            for obj in rng.permutation(np.repeat(wanted, rng.poisson(rate[site, wanted] * slot_s))):
                own = swap(site, obj, own, seen)
            held[site] = np.isin(np.arange(held.shape[1]), list(own))
        insertions += (held & ~seen).sum()
    return slots, insertions


@pytest.mark.parametrize(
    ("name", "groups"),
    [("async", [[0], [1], [2]]), ("cache-or-wait", [[1], [0, 2]]), ("cache-no-wait", [[0, 1, 2]])],
)
def test_skipping_requests_gives_what_drawing_every_one_gives(plain, name, groups):
    # With this many objects, a site draws both from all of them and from its list.
    demand = np.zeros((3, 130))
    demand[:, :5] = [[9, 7, 4, 2, 1], [18, 5, 11, 3, 2], [3, 8, 2, 5, 1]]
    path = np.where([[0, 1, 0], [1, 0, 1], [0, 1, 0]], 1.5, np.inf)
    problem = cdnlab.Problem.of(demand, capacity=2, local_cost=1, origin_cost=10, peer_cost=path)
    rng = np.random.default_rng(1)
    literal = [literal_run(problem, groups, 3, rng) for _ in range(200)]
    rows = [place(problem, f"{name},slot=3s", seed) for seed in range(200)]
    ours = [(row["steps"], row["insertions"]) for row in rows]
    assert stats.ttest_ind(ours, literal).pvalue.min() > 0.005


def test_the_wait_for_a_request_follows_slot_and_rate(plain):
    problem = alone([3, 1], holds=[False, True])
    steps = [place(problem, "async,slot=0.5s,rate=0.4", seed)["steps"] for seed in range(600)]
    assert np.mean(steps) == pytest.approx(1 / (1 - math.exp(-0.75 * 0.5 * 0.4)), rel=0.1)


def test_a_tie_changes_nothing_and_the_least_popular_of_equals_goes_first(plain):
    def end(last_demand):
        # The peer's object 1 saves 18 x 0.5, and object 0 saves 1 x 9.
        problem = cdnlab.Problem.of(
            [[1, 18, last_demand], [0, 0, 0]],
            capacity=[2, 0],
            local_cost=1,
            origin_cost=10,
            peer_cost=1.5,
            holds=[[1, 1, 0], [0, 0, 0]],
            custodian=[[0, 0, 0], [0, 1, 0]],
        )
        return np.flatnonzero(place(problem, "async,max_steps=1000")["allocation"][0]).tolist()

    assert end(1) == [0, 1]
    assert end(2) == [1, 2]


@pytest.mark.parametrize(("demand", "end"), [(7, [1, 1, 0]), (9, [0, 0, 1])])
def test_a_large_object_must_beat_all_that_it_evicts(plain, demand, end):
    row = place(alone([5, 3, demand], capacity=2, size=[1, 1, 2], holds=[1, 1, 0]), "async")
    assert row["allocation"][0].tolist() == end
    assert (row["converged"], row["equilibrium"]) == (True, None)


def test_with_unequal_sizes_no_update_raises_the_cost_of_its_site(plain):
    changes = 0
    for seed in range(40):
        problem = random_problem(seed, equal_sizes=False)
        before = problem.holds & ~problem.custodian
        for steps in range(1, 9):
            after = place(problem, f"async,slot=2s,max_steps={steps}", seed)["allocation"]
            for site in np.flatnonzero((after != before).any(axis=1)):
                old, new = (np.flatnonzero(held[site]) for held in (before, after))
                assert site_cost(problem, before, site, new) < site_cost(problem, before, site, old)
                changes += 1
            before = after
    assert changes > 40


def test_noise_favours_the_stochastically_stable_equilibrium(case):
    (stable,) = expected("two-equilibria")["stochastically_stable"]
    (row,) = case("two-equilibria", "async,noise=6,max_steps=300k")
    assert all(row["permanence"][site][obj] > 0.9 for site, obj in zip("12", stable, strict=True))
    assert row["insertions"] > 100
    assert not row["converged"]


def test_permanence_under_noise_is_that_of_a_two_state_chain():
    errs = math.exp(-(1 + 2) / 3)
    gains, loses = 3 * (1 - errs), 1 * errs
    row = place(alone([3, 1], holds=[0, 1]), "async,noise=3,max_steps=100k")
    shares = row["permanence"]["0"]
    assert shares["0"] == pytest.approx(gains / (gains + loses), abs=0.01)
    assert shares["0"] + shares["1"] == pytest.approx(1)


def test_permanence_under_a_window_is_that_of_counting_literally():
    rng, window_s, slots = np.random.default_rng(1), 6, 60_000
    times = rng.exponential(size=slots + 2000).cumsum() - window_s
    objects = (rng.random(len(times)) < 0.35).astype(int)
    held, history = 0, []
    for now, first in enumerate(np.searchsorted(times, times - window_s)):
        counts = np.bincount(objects[first : now + 1], minlength=2)
        held = objects[now] if counts[objects[now]] > counts[held] else held
        history.append(held)
    share = np.array(history)[np.searchsorted(times, np.arange(1, slots)) - 1].mean()
    row = place(alone([65, 35]), "async,slot=2s,estimate_window=6s,max_steps=100k")
    assert row["permanence"]["0"]["1"] == pytest.approx(share, abs=0.015)


@pytest.mark.parametrize("keys", ["", ",noise=9", ",estimate_window=20s"])
@pytest.mark.parametrize("name", NAMES)
def test_compiling_changes_nothing(name, keys):

    for problem in (placed(**SMALL).problem, random_problem(3, equal_sizes=False)):
        rows = []
        for enabled in (True, False):
            with compiling(enabled):
                row = place(problem, f"{name},slot=3s,max_steps=60{keys}")
            rows.append({**row, "allocation": row["allocation"].tolist()})
        assert rows[0] == rows[1]
        assert rows[0]["insertions"] > 0


@pytest.mark.parametrize("keys", ["", ",noise=1", ",estimate_window=5s"])
@pytest.mark.parametrize("problem", [alone([0, 0]), alone([]), alone([1, 2], capacity=0)])
def test_with_nothing_to_gain_nothing_is_placed(problem, keys):
    row = place(problem, f"cache-or-wait{keys}")
    assert not row["allocation"].any()
    assert (row["equilibrium"], row["inefficiency"]) == (True, None)


def test_colours_go_by_degree_and_heed_one_way_links():
    peer_cost = np.full((4, 4), np.inf)
    peer_cost[[0, 1, 3, 2], [3, 3, 2, 1]] = 1
    problem = cdnlab.Problem.of(
        np.ones((4, 1)), capacity=1, local_cost=0, origin_cost=2, peer_cost=peer_cost
    )
    assert CacheOrWait().groups(problem).tolist() == [1, 1, 2, 0]


@pytest.mark.parametrize(
    "keys",
    ["slot=0", "rate=0", "noise=-1", "max_steps=0", "noise=1,estimate_window=1s"],
)
def test_a_bad_parameter_is_named(cli, keys):
    path = CASES / "placement/oscillation.json"
    error = cli("place", "--problem", path, "--placement", f"async,{keys}").error()
    assert keys.split("=")[0] in error


@pytest.mark.parametrize("seed", range(5))
def test_a_lottery_gives_what_a_search_of_the_whole_row_gives(plain, seed):
    rng = np.random.default_rng(seed)
    odds = rng.pareto(1, (3, 9000)) * (rng.random((3, 9000)) < 0.7)
    odds = odds[[0, 0, 1, 2, 2, 0]]
    rows, uniforms = rng.integers(len(odds), size=BATCH), rng.random(BATCH)
    uniforms[:3] = 0, 0.5, np.nextafter(1, 0)
    draws = list(zip(rows, uniforms, strict=True))
    totals = odds.cumsum(axis=1)
    wanted = [totals[row].searchsorted(u * totals[row, -1], side="right") for row, u in draws]
    lottery, found = Lottery(odds), np.zeros(BATCH, dtype=np.int32)
    lottery.outcomes(rows, uniforms, found)
    assert found.tolist() == [lottery.outcome(*draw) for draw in draws] == wanted


def test_a_window_whose_requests_would_not_fit_in_memory_is_refused():
    with pytest.raises(cdnlab.InputError, match="requests within estimate_window"):
        place(alone([1, 2]), "async,rate=1e9,estimate_window=100000s")
