"""The interconnected-CDN placements, against known cases and the paper followed literally."""

import itertools
import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import cdnlab
from cdnlab.inputs.problem_file import read_problem
from cdnlab.jit.marks import compiling
from cdnlab.runner.progress import Progress
from cdnlab.runner.studies import StudyLab
from tests.support import CASES, REGISTRY

LAB = StudyLab(REGISTRY, Progress())
ONE_AC, TWO_AC = "aggregate-compensation,schedule=single", "aggregate-compensation"
OC, PUBLISHED_OC = "object-compensation", "object-compensation,offers=as-published"
CONVERGING = [ONE_AC, TWO_AC, OC]
ALL = ["local-greedy", *CONVERGING, PUBLISHED_OC]


def place(problem, *spelling, seed=0, compiled=False):
    with compiling(compiled):
        return LAB.place(problem, ",".join(spelling), seed)


def case(name):
    path = CASES / "placement" / f"{name}.json"
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    return read_problem(cdnlab.Source(str(path))), expected


def named(problem, result):
    return {
        site: [problem.objects[obj] for obj in np.flatnonzero(row)]
        for site, row in zip(problem.sites, result["allocation"], strict=True)
    }


def spelled(problem, result):
    return "".join(obj for objects in named(problem, result).values() for obj in objects)


def ledger(result):
    return {(p["payer"], p["payee"]): p["amount"] for p in result["payments"]}


def test_local_greedy_follows_the_papers_cycle_until_its_limit():
    problem, expected = case("no-equilibrium")
    runs = [place(problem, f"local-greedy,order=round-robin,max_steps={n}") for n in range(1, 37)]
    visited = [key for key, _ in itertools.groupby(spelled(problem, run) for run in runs)]
    assert visited[:9] == ["abcdd", *(move["after"] for move in expected["best_reply_cycle"])]
    assert [(run["converged"], run["steps"]) for run in runs] == [(False, n) for n in range(1, 37)]


def test_a_run_that_never_ends_stops_by_itself_and_has_no_ledger():
    result = place(case("no-equilibrium")[0], "local-greedy")
    assert (result["converged"], result["steps"], result["payments"]) == (False, 200 * 5, None)


def test_payments_hold_the_allocation_that_has_no_equilibrium():
    problem, expected = case("no-equilibrium")
    expected = expected["run_1AC_round_robin_from_abcdd"]
    result = place(problem, ONE_AC, "order=round-robin")
    assert (spelled(problem, result), result["cost"]) == (expected["final"], expected["total_cost"])
    assert result["saving_ratios"] == pytest.approx(expected["r"], abs=5e-4)
    assert sum(ledger(result).values()) == expected["trace"][3]["decisions"]["4"]["offered"]
    # If site 4 swaps d for b, site 3 loses 100 x (11 - 4) and gains 6 - 4. Site 1 loses 11 - 10.
    assert ledger(result) == {("3", "4"): 698, ("1", "4"): 1}
    # Site 4 tells three neighbours its plan and then its decision, and two of them make an offer.
    assert (result["steps"], result["messages"], result["values_revealed"]) == (0, 8, 2)


def test_one_ac_ends_only_where_exhaustive_search_says_that_it_can():
    problem, expected = case("no-equilibrium")
    ends = set()
    for seed, start in enumerate(itertools.product(range(4), repeat=4)):
        started = cdnlab.Problem.of(
            problem.demand,
            capacity=1,
            local_cost=1,
            origin_cost=11,
            peer_cost=problem.source_cost,
            holds=np.eye(4, dtype=bool)[[*start, 3]],
        )
        ends.add(spelled(problem, place(started, ONE_AC, "opt_out=false", seed=seed)))
    assert sorted(ends) == expected["all_1AC_terminal_allocations"]


@pytest.mark.parametrize(("name", "key"), [(PUBLISHED_OC, "OC_literal"), (OC, "OC_fixed")])
def test_only_the_published_offers_let_the_cost_rise(name, key):
    problem, expected = case("oc-cost-rises")
    # The class of sites 1 and 3 has the second turn.
    result = place(problem, name, "order=round-robin,max_steps=2,opt_out=false")
    assert named(problem, result) == expected[key]["allocation_after"]
    assert result["step_costs"][0][0] == expected[key]["total_cost_before"]
    assert result["cost"] == expected[key]["total_cost_after"]


def test_the_corrected_offers_are_those_of_the_case():
    result = place(case("oc-cost-rises")[0], OC, "opt_out=false")
    assert ledger(result) == {("2", "1"): 80, ("4", "3"): 90}


def test_the_published_offers_cycle_where_the_corrected_ones_end():
    problem, expected = case("oc-cycles")
    cycle = [s["total_cost_after"] for s in expected["OC_literal"]["trace_until_state_repeats"]]
    published = place(problem, PUBLISHED_OC, "order=round-robin,max_steps=25")
    # The colouring gives the first turn to the case's second class, which has no move to make.
    assert published["step_costs"][0][2:] == cycle * 3
    assert not published["converged"]
    corrected = place(problem, OC, "order=round-robin,opt_out=false")
    assert corrected["converged"]
    assert named(problem, corrected) == expected["OC_fixed"]["final"]


@pytest.mark.parametrize(("opt_out", "last"), [("false", "round1"), ("true", "round2")])
def test_a_site_that_fares_worse_than_alone_opts_out(opt_out, last):
    problem, expected = case("opt-out")
    result = place(problem, ONE_AC, f"order=round-robin,opt_out={opt_out}")
    assert named(problem, result) == expected[last]["final"]
    ratios = {site: float(Fraction(r)) for site, r in expected[last]["r"].items()}
    assert result["saving_ratios"] == pytest.approx(ratios)
    assert result["opted_out"] == (["1"] if opt_out == "true" else [])
    # With site 1's links left open, the second round's allocation would cost 236.
    assert result["cost"] == expected[last]["trace"][-1]["total_cost_after"]


@pytest.mark.parametrize("name", ["two-equilibria", "six-equilibria", "oscillation"])
def test_local_greedy_ends_in_a_known_equilibrium(name):
    problem, expected = case(name)
    for seed in range(10):
        result = place(problem, "local-greedy", seed=seed)
        assert spelled(problem, result) in expected["pure_nash_equilibria"]


def random_problem(seed, equal_sizes=False, sites=6, objects=6):
    """Small whole numbers give many ties, and exact sums. Some links go one way, or are useless."""
    rng = np.random.default_rng(seed)
    sites, objects = rng.integers(1, sites + 1), rng.integers(1, objects + 1)
    size = np.ones(objects, dtype=int) if equal_sizes else rng.integers(1, 4, objects)
    capacity = rng.integers(0, 3 if equal_sizes else 6, sites)
    peer_cost = rng.integers(1, 12, (sites, sites)).astype(float)
    closed = rng.random((sites, sites)) < rng.choice([0, 0.4, 0.7])
    peer_cost[closed if seed % 3 == 0 else np.triu(closed) | np.triu(closed).T] = np.inf
    holds = rng.random((sites, objects)) < rng.choice([0, 0.5])
    return cdnlab.Problem.of(
        rng.integers(0, 9, (sites, objects)) * rng.choice([1, 1, 5], (sites, 1)),
        capacity=capacity,
        local_cost=rng.integers(0, 3, sites),
        origin_cost=rng.integers(9, 13, sites),
        peer_cost=peer_cost,
        size=size,
        holds=holds & ((holds * size).cumsum(axis=1) <= capacity[:, None]),
        custodian=rng.random((sites, objects)) < rng.choice([0, 0.15]),
    )


class Literal:
    """Figures 1, 4 and 5 on sets, with every cost worked out afresh from equation 2."""

    def __init__(self, problem):
        self.problem = problem
        self.sites, self.objects = (range(n) for n in problem.holds.shape)
        self.custodian = [set(np.flatnonzero(row)) for row in problem.custodian]
        uses = (problem.source_cost < problem.origin_cost[:, None]) & ~np.eye(
            len(self.sites), dtype=bool
        )
        self.neighbours = [set(np.flatnonzero(row)) for row in uses | uses.T]

    def source(self, i, o, held):
        offers = [
            (self.problem.source_cost[i, j], j) for j in held if o in held[j] | self.custodian[j]
        ]
        return min([(self.problem.origin_cost[i], -1), *offers])

    def cost(self, i, held, objects=None):
        objects = self.objects if objects is None else objects
        return sum(int(self.problem.weight[i, o] * self.source(i, o, held)[0]) for o in objects)

    def reply(self, i, held):
        def rank(o):
            saving = self.cost(i, held | {i: set()}, [o]) - self.cost(i, held | {i: {o}}, [o])
            return -Fraction(saving, int(self.problem.size[o])), o not in held[i], o

        room, chosen = self.problem.capacity[i], set()
        for score, new, o in sorted(map(rank, set(self.objects) - self.custodian[i])):
            if (score < 0 or not new) and self.problem.size[o] <= room:
                chosen.add(o)
                room -= self.problem.size[o]
        return chosen if self.cost(i, held | {i: chosen}) < self.cost(i, held) else held[i]

    def offer(self, name, j, i, held, plans):
        if name == "local-greedy":
            return []
        if name in (ONE_AC, TWO_AC):
            return [self.cost(j, held | {i: plans[i]}) - self.cost(j, held)]
        feared = held | (plans if name == PUBLISHED_OC else {k: held[k] & plans[k] for k in plans})
        return [
            self.cost(j, feared, [o]) - self.cost(j, held, [o])
            for o in held[i] - plans[i]
            if self.source(j, o, held)[1] == i
        ]

    def classes(self, name):
        if name in ("local-greedy", ONE_AC):
            return [[i] for i in self.sites]
        near = self.neighbours
        if name == TWO_AC:
            near = [mine.union(*(near[j] for j in mine)) for mine in near]
        left, classes = sorted(self.sites, key=lambda i: -len(self.neighbours[i])), []
        while left:
            classes.append([])
            for i in left:
                if not near[i] & set(classes[-1]):
                    classes[-1].append(i)
            left = [i for i in left if i not in classes[-1]]
        return classes

    def run(self, name, limit):
        held = {
            i: set(np.flatnonzero(self.problem.holds[i])) - self.custodian[i] for i in self.sites
        }
        if not self.problem.holds.any():
            held = {i: self.reply(i, {i: set()}) for i in self.sites}
        classes, quiet, payments = self.classes(name), 0, {}
        counts = {"object_updates": 0, "messages": 0, "values_revealed": 0}
        costs = [sum(self.cost(i, held) for i in self.sites)]
        while quiet < len(classes) and len(costs) <= limit:
            plans = {i: self.reply(i, held) for i in classes[(len(costs) - 1) % len(classes)]}
            moves = {}
            for i in (i for i in plans if plans[i] != held[i]):
                offers = {j: self.offer(name, j, i, held, plans) for j in self.neighbours[i]}
                offers = {j: kept for j in offers if (kept := [p for p in offers[j] if p > 0])}
                told = len(self.neighbours[i]) * (1 if name == "local-greedy" else 2)
                counts["messages"] += told + len(offers)
                counts["values_revealed"] += sum(map(len, offers.values()))
                payments |= {(str(j), str(i)): sum(offers[j]) for j in offers}
                gain = self.cost(i, held) - self.cost(i, held | {i: plans[i]})
                if gain > sum(map(sum, offers.values())):
                    moves[i] = plans[i]
                    counts["object_updates"] += len(plans[i] - held[i])
            held |= moves
            quiet, payments = (0, {}) if moves else (quiet + 1, payments)
            costs.append(sum(self.cost(i, held) for i in self.sites))
        converged = quiet == len(classes)
        costs = costs[:-quiet] if converged else costs
        fields = {"converged": converged, "steps": len(costs) - 1, "step_costs": [costs]}
        return held, payments, {**fields, **counts, "cost": costs[-1], "classes": [len(classes)]}


def as_sets(result):
    return {site: set(np.flatnonzero(row)) for site, row in enumerate(result["allocation"])}


@pytest.mark.parametrize("name", ALL)
def test_each_step_is_the_papers(name):
    paid = 0
    for seed in range(80):
        problem = random_problem(seed, equal_sizes=seed % 2)
        staying = [] if name == "local-greedy" else ["opt_out=false"]
        result = place(problem, name, "order=round-robin,max_steps=40", *staying)
        held, payments, fields = Literal(problem).run(name, 40)
        assert as_sets(result) == held, seed
        assert {key: result[key] for key in fields} == fields, seed
        if result["converged"]:
            assert ledger(result) == payments, seed
            paid += bool(payments)
    assert paid or name == "local-greedy"


def test_replies_are_the_papers_where_most_objects_are_far_from_being_held():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        demand = 3000 // np.arange(1, 101) * rng.integers(1, 4, (3, 100))
        problem = cdnlab.Problem.of(
            np.roll(demand, 30 * seed, axis=1),
            capacity=[3, 10, 40],
            local_cost=1,
            origin_cost=10,
            peer_cost=rng.integers(1, 5, (3, 3)),
            size=rng.integers(1, 2 + seed % 2 * 2, 100),
        )
        result = place(problem, OC, "order=round-robin,max_steps=12,opt_out=false")
        held, _, fields = Literal(problem).run(OC, 12)
        assert as_sets(result) == held, seed
        assert result["step_costs"] == fields["step_costs"], seed


def every_choice(problem, site):
    objects = range(len(problem.objects))
    return [
        set(c)
        for n in range(problem.capacity[site] + 1)
        for c in itertools.combinations(objects, n)
    ]


def test_no_site_can_do_better_where_local_greedy_ends():
    ended = 0
    for seed in range(60):
        problem = random_problem(seed, equal_sizes=True)
        result, literal = place(problem, "local-greedy", seed=seed), Literal(problem)
        held = as_sets(result)
        for site in literal.sites if result["converged"] else []:
            best = min(literal.cost(site, held | {site: c}) for c in every_choice(problem, site))
            assert literal.cost(site, held) == best, seed
        ended += result["converged"]
    assert ended > 50


@pytest.mark.parametrize("name", CONVERGING)
def test_compensation_ends_and_never_raises_the_total_cost(name):
    for seed in range(100):
        result = place(random_problem(seed, sites=9), name, seed=seed)
        assert result["converged"], seed
        for costs in result["step_costs"]:
            assert costs == sorted(costs, reverse=True), seed
        assert result["step_costs"][-1][-1] == result["cost"], seed


@pytest.mark.parametrize("name", CONVERGING)
def test_after_opt_out_no_site_fares_worse_than_its_best_alone(name):
    left = 0
    for seed in range(150):
        problem = random_problem(seed, equal_sizes=True)
        result, literal = place(problem, name, seed=seed), Literal(problem)
        held, out = as_sets(result), set(map(int, result["opted_out"]))
        left += len(out)
        for site in literal.sites:
            reachable = {site} if site in out else held.keys() - out
            cost = literal.cost(site, {peer: held[peer] for peer in reachable})
            alone = min(literal.cost(site, {site: c}) for c in every_choice(problem, site))
            empty = literal.cost(site, {site: set()})
            assert cost <= alone, seed
            ratio = pytest.approx((empty - cost) / (empty - alone)) if alone < empty else None
            assert result["saving_ratios"][str(site)] == ratio, seed
    assert left > 0


def test_costs_by_the_byte_weigh_an_object_by_its_size():
    by_request = cdnlab.Problem.of([[3, 2]], capacity=1, local_cost=0, origin_cost=1)
    by_byte = replace(by_request, size_bytes=np.array([1, 10]), per_byte=True)
    for name in ALL:
        assert as_sets(place(by_request, name)) == {0: {0}}
        assert as_sets(place(by_byte, name)) == {0: {1}}


def test_a_tie_that_rounding_hides_goes_to_the_object_held():
    problem = cdnlab.Problem.of(
        [[0.1 + 0.2, 0.3]], capacity=1, local_cost=0, origin_cost=1, holds=[[False, True]]
    )
    result = place(problem, OC)
    assert (as_sets(result), result["saving_ratios"], result["opted_out"]) == (
        {0: {1}},
        {"0": 1},
        [],
    )


@pytest.mark.parametrize("name", ALL)
def test_compiled_and_plain_runs_are_identical(name):
    for seed in range(6):
        whole = random_problem(seed, sites=12, objects=40)
        problem = cdnlab.Problem.of(
            whole.demand / np.arange(1, len(whole.objects) + 1) ** 2,
            capacity=whole.capacity,
            local_cost=whole.local_cost / math.pi,
            origin_cost=whole.origin_cost,
            peer_cost=whole.source_cost / 1.1,
            size=whole.size,
            holds=whole.holds,
            custodian=whole.custodian,
        )
        plain, fast = (place(problem, name, seed=seed, compiled=c) for c in (False, True))
        assert as_sets(plain) == as_sets(fast)
        assert plain | {"allocation": None} == fast | {"allocation": None}


def test_a_limit_of_no_steps_is_refused(cli):
    path = CASES / "placement/opt-out.json"
    done = cli("place", "--problem", path, "--placement", "local-greedy,max_steps=0")
    assert "max_steps must be at least 1" in done.error()
