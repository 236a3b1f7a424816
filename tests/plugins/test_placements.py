"""Each greedy against its definition, followed literally in exact arithmetic."""

import json
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdnlab
from cdnlab.policy.compiled import compiling
from tests.support import CASES, REGISTRY, SMALL, placed, solved, trace_csv


class Literal:
    def __init__(self, content):
        self.sites, self.size = content["sites"], content["sizes"]
        self.cost = {(i, i): site["local_cost"] for i, site in self.sites.items()}
        for link in content["links"]:
            a, b = link["between"]
            self.cost[a, b] = self.cost[b, a] = link["cost"]
        # In the order of arrival, since a tie leaves a site with the source that it has.
        self.replicas = [(o, i) for i, site in self.sites.items() for o in site["custodian"]]
        self.custodians = len(self.replicas)

    def w(self, i, o):
        return self.sites[i]["demand"][o]

    def room_of(self, objects):
        return sum(self.size[obj] for obj in objects)

    def near(self, i, o):
        costs = [self.cost.get((i, j), math.inf) for held, j in self.replicas if held == o]
        return min([self.sites[i]["origin_cost"], *costs])

    def savings(self, o, i):
        return {j: max(0, self.near(j, o) - self.cost.get((j, i), math.inf)) for j in self.sites}

    def total_cost(self):
        return sum(self.w(i, o) * self.near(i, o) for i in self.sites for o in self.size)

    def total_utility(self):
        up = {i: sum(self.w(i, o) * size for o, size in self.size.items()) for i in self.sites}
        down = dict.fromkeys(self.sites, 0)
        for i, o in ((i, o) for i in self.sites for o in self.size if (o, i) not in self.replicas):
            down[i] += self.w(i, o) * self.size[o]
            sources = [j for held, j in self.replicas if held == o]
            sources = [j for j in sources if self.cost.get((i, j)) == self.near(i, o)]
            if sources and self.near(i, o) < self.sites[i]["origin_cost"]:
                up[sources[0]] += self.w(i, o) * self.size[o]
        return sum(math.atan2(up[i], down[i]) for i in self.sites)

    def score(self, name, o, i):
        if "objective=mean" in name:
            before = self.total_utility()
            self.replicas.append((o, i))
            after = self.total_utility()
            self.replicas.pop()
            return round((after - before) / self.size[o], 12)
        savings = self.savings(o, i)
        return {
            "popularity": self.w(i, o),
            "greedy-global": Fraction(
                sum(self.w(j, o) * savings[j] for j in savings), self.size[o]
            ),
            "utility": sum(self.w(j, o) for j in savings if savings[j]),
            "lat-cdn": self.near(i, o),
            "il2p": self.near(i, o) * self.w(i, o) * self.size[o],
        }[name.split(",")[0]]

    def allocate(self, name):
        room = {i: site["capacity"] for i, site in self.sites.items()}
        pairs = [(o, i) for o in self.size for i in self.sites if (o, i) not in self.replicas]
        scores = {pair: self.score(name, *pair) for pair in pairs}
        while fitting := [(o, i) for o, i in pairs if self.size[o] <= room[i] and scores[o, i] > 0]:
            o, i = max(fitting, key=lambda p: (scores[p], p[0] in self.sites[p[1]]["holds"]))
            pairs.remove((o, i))
            self.replicas.append((o, i))
            room[i] -= self.size[o]
            if "rescore=false" not in name:
                scores = {pair: self.score(name, *pair) for pair in pairs}
        chosen = self.replicas[self.custodians :]
        return {i: sorted(o for o, j in chosen if j == i) for i in self.sites}


def random_problem(rng, most_sites=4, most_objects=6):
    sizes = {obj: rng.choice([1, 1, 2, 3]) for obj in "abcdef"[: rng.randint(1, most_objects)]}
    sites = {}
    for name in "pqrs"[: rng.randint(1, most_sites)]:
        capacity, held = rng.randint(0, 6), rng.choice(list(sizes))
        sites[name] = {
            "capacity": capacity,
            "local_cost": rng.randint(0, 1),
            "origin_cost": rng.randint(4, 9),
            "demand": {obj: rng.choice([0, 1, 2, 3, 8]) for obj in sizes},
            "holds": [held] if sizes[held] <= capacity else [],
            "custodian": [obj for obj in sizes if rng.random() < 0.08],
        }
    pairs = [[a, b] for a in sites for b in sites if a < b and rng.random() < 0.7]
    links = [{"between": pair, "cost": rng.randint(1, 6)} for pair in pairs]
    return {"sites": sites, "links": links, "sizes": sizes}


@pytest.mark.parametrize(
    "name",
    [
        *("popularity", "greedy-global", "lat-cdn", "il2p", "utility", "utility,rescore=false"),
        *("utility,objective=mean", "utility,objective=mean,rescore=false"),
    ],
)
@settings(max_examples=80)
@given(seed=st.integers(0, 10**6), compiled=st.booleans())
def test_a_greedy_follows_its_definition(write, name, seed, compiled):
    content = random_problem(random.Random(seed))
    with compiling(compiled):
        row = solved(write("p.json", content), placement=name)
    literal = Literal(content)
    empty_cost = literal.total_cost()
    assert row["allocation"] == literal.allocate(name)
    assert (row["cost"], row["saving"]) == (literal.total_cost(), empty_cost - literal.total_cost())
    assert (row["converged"], row["steps"]) == (True, sum(map(len, row["allocation"].values())))


def test_scores_within_the_tolerance_tie(cli, write):
    demand = {"10": 0.1 + 0.2, "9": 0.3}
    write(
        "p.json",
        {"sites": {"x": {"capacity": 1, "local_cost": 0, "origin_cost": 1, "demand": demand}}},
    )
    (row,) = cli("place", "--problem", "p.json", "--placement", "popularity", "--json").json()
    assert row["allocation"] == {"x": ["9"]}


def test_greedy_global_lies_between_its_guarantee_and_the_proved_optimum(cli):
    problem = CASES / "placement" / "ten-sites.json"
    best = json.loads(problem.with_suffix(".expected.json").read_text())["optimal_total_saving"]
    (row,) = cli("place", "--problem", problem, "--placement", "greedy-global", "--json").json()
    assert best / 2 <= row["saving"] <= best * (1 + 1e-9)


def test_lat_cdn_counts_transfer_time_and_not_popularity(write):
    log = write(
        "log.csv", trace_csv([("small", 1)] * 8 + [("large", 900), ("small", 1)], "object,size")
    )
    result = placed(topology="single", workload=log, warmup=9, capacity=900, placement="lat-cdn")
    assert result.fields()["allocation"] == {"site": ["large"]}


def test_random_fills_each_site_differently_until_nothing_fits():
    result = placed(**SMALL, placement="random")
    problem, held = result.problem, result.held()
    assert len({tuple(objects) for objects in result.objects}) == 4
    for site in range(4):
        room = problem.capacity[site] - problem.size[held[site]].sum()
        assert 0 <= room < problem.size[~held[site]].min()


def test_the_mean_reading_raises_measured_utility_where_it_is_not_exact():
    readings = ["popularity", "utility", "utility,objective=mean"]
    table = cdnlab.run(workload="zipf,objects=3000,alpha=0.5", surrogates=20, placement=readings)
    assert table["cdn_utility"].arg_max() == 2


@pytest.mark.parametrize("demand", ["blended", "pooled"])
@pytest.mark.parametrize("per", ["request", "byte"])
def test_greedy_global_follows_its_definition_on_demand_that_is_partly_pooled(demand, per):
    """More than 64 sites, so that an object's replicas take more than one word."""
    result = placed(
        topology="barabasi-albert,nodes=90",
        surrogates=70,
        workload="regional,objects=12,requests=20k",
        capacity="25%",
        costs=f"per={per}",
        demand=demand,
        placement="greedy-global",
    )
    problem = result.problem
    assert demand == "pooled" or 0 < problem.sparse_demand.pooled_weight < 1
    held = np.zeros(problem.holds.shape, dtype=bool)
    while True:
        gaps = problem.nearest_cost(held)[:, :, None] - problem.source_cost[:, None, :]
        scores = (problem.weight[:, :, None] * gaps.clip(0)).sum(axis=0) / problem.size[:, None]
        scores *= problem.size[:, None] <= problem.capacity - held @ problem.size
        if not scores.any():
            break
        obj, site = np.argwhere(scores * (1 + 1e-9) >= scores.max())[0]
        held[site, obj] = True
    assert held[64:].any()
    assert (result.held() == held).all()


@pytest.mark.parametrize(
    "name",
    [
        *("popularity", "greedy-global", "lat-cdn", "il2p", "utility", "best", "optimal"),
        *("local-greedy", "async", "local-relaying", "greedy-relaying"),
    ],
)
def test_a_placement_that_cannot_fit_is_refused_with_an_estimate(name):
    small = cdnlab.Problem.of([[1]], capacity=1, local_cost=0, origin_cost=1)
    huge = replace(small, sites=range(10**6), objects=range(10**9))
    with pytest.raises(cdnlab.InputError, match=r"1,000,000,000 objects .* about [\d,.]+ GB"):
        REGISTRY.find("placement", name)().place(huge, np.random.default_rng(1))
