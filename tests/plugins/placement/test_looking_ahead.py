"""`greedy-global` plans steps ahead from shortlists. That must not change one bit of a score."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csc_array

import cdnlab
from cdnlab.jit.marks import compiling
from cdnlab_plugins.placement import greedy_global, pooled_savings
from cdnlab_plugins.placement.greedy import Greedy, Tournament, beats


def partly_pooled(seed, sites, objects):
    """A Problem whose costs may tie, exactly or within the tolerance, and whose sites fill up."""
    rng = np.random.default_rng(seed)
    places = rng.random((sites, 2))
    cost = 100 * np.linalg.norm(places[:, None] - places, axis=2)
    requests = rng.integers(0, 1000, sites).astype(float)
    if seed % 3 == 0:
        cost = (cost / 15).round() * (1 + 6e-10 * rng.integers(0, 4, cost.shape))
        requests = requests.round(-3)
    size = rng.integers(1, rng.choice([2, 5, 1000]), objects)
    capacity = size.sum() * rng.uniform(0.1, 0.6, rng.choice([1, sites]))
    table = rng.poisson(rng.choice([0.02, 0.3]), (sites, objects)) * (requests[:, None] > 0)
    problem = cdnlab.Problem.of(
        table,
        capacity=capacity.astype(int),
        local_cost=rng.integers(0, 2, sites),
        origin_cost=rng.integers(20, 120, sites),
        peer_cost=np.where(rng.random(cost.shape) < rng.choice([0, 0.7]), np.inf, cost),
        size=size,
        holds=rng.random(table.shape) < rng.choice([0, 0.2]),
        custodian=rng.random(table.shape) < rng.choice([0, 0.02]),
    )
    own, share = rng.choice([0, 1e-3, 0.03, 1]), rng.integers(0, 5, objects) / objects
    demand = cdnlab.SparseDemand(csc_array(own * table), 0.9, requests, share)
    return replace(problem, per_byte=rng.random() < 0.3, _estimate_demand=lambda: demand)


def steps_of(cls, problem):
    """Return each step's object, site and score, and how many times all sites were scored."""
    steps, scorings = [], []

    class Watched(cls):
        def put(self, obj, site):
            steps.append((obj, site, self.tournament.best_score()))
            super().put(obj, site)

        def scores_of(self, obj):
            scorings.append(obj)
            return super().scores_of(obj)

    Greedy.fill(Watched(problem))
    return steps, len(scorings)


@pytest.mark.parametrize("shortlist", [3, 32])
def test_the_steps_and_scores_are_those_of_scoring_every_site(monkeypatch, shortlist):
    for module in (greedy_global, pooled_savings):
        monkeypatch.setattr(module, "SHORTLIST", shortlist)
    spared = 0
    for seed in range(9):
        problem = partly_pooled(seed, sites=66 if seed == 1 else 14, objects=4 if seed == 1 else 8)
        expected, all_scorings = steps_of(greedy_global._BySaving, problem)
        steps, scorings = steps_of(greedy_global._LookingAhead, problem)
        assert steps == expected
        spared += all_scorings - scorings
    assert spared > 50


def test_compiled_code_places_what_plain_python_does():
    for seed in range(2):
        problem, allocations = partly_pooled(seed, sites=66, objects=4), []
        for compiled in (False, True):
            with compiling(compiled):
                allocations.append(greedy_global.GreedyGlobal().place(problem, None).objects)
        assert (allocations[0] == allocations[1]).all()


def test_a_tournament_has_the_winner_of_playing_every_match_again():
    """Scores are a little under the tolerance apart, so that ties do not carry over."""
    rng, tournament = np.random.default_rng(1), Tournament(8)
    entries = [(obj, 0.0, False) for obj in range(8)]
    for obj, level, held in rng.integers([8, 5, 2], size=(500, 3)).tolist():
        entries[obj] = (obj, (level > 0) * (1 + 7e-10 * level), bool(held))
        tournament.enter(*entries[obj])
        left = entries
        while len(left) > 1:
            pairs = zip(left[::2], left[1::2], strict=True)
            left = [high if beats(*high[1:], *low[1:]) else low for low, high in pairs]
        assert (tournament.best(), tournament.best_score()) == left[0][:2]
