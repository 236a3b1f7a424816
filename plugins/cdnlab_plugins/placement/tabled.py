"""A greedy that keeps every pair's score, so that a score may be any function of the past."""

from __future__ import annotations

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Floats, holders_by_cost
from cdnlab_plugins.placement.greedy import Greedy


@cdnlab.compiled
class Tabled(Greedy):
    """A subclass gives the score. Tables are [object, site], since a step concerns one object."""

    def __init__(self, problem: cdnlab.Problem, rescore: bool = True) -> None:
        super().__init__(problem)
        self.rescore = rescore
        self.cost_to = problem.source_cost.T.copy()
        self.near = problem.nearest_cost().T.copy()
        self.present = problem.custodian.T.copy()
        self.scores = np.zeros((self.objects, self.sites))
        self.holders, self.holder_cost = holders_by_cost(problem)

    def score(self, obj: int, scores: Floats) -> None:
        """Add the score of placing `obj` at each site to `scores`, which starts as zeros."""
        raise NotImplementedError

    def allocate(self, problem: cdnlab.Problem) -> cdnlab.Allocation:
        self.run()
        return cdnlab.Allocation(self.present.T & ~problem.custodian, steps=self.steps)

    def fill(self) -> None:
        for obj in range(self.objects):
            self.score_afresh(obj)
        Greedy.fill(self)

    def put(self, obj: int, site: int) -> None:
        Greedy.put(self, obj, site)
        self.present[obj, site] = True
        self.scores[obj, site] = 0.0
        near, cost = self.near[obj], self.cost_to[site]
        for asker in range(len(near)):
            near[asker] = min(near[asker], cost[asker])
        if self.rescore:
            self.score_afresh(obj)

    def scores_of(self, obj: int) -> Floats:
        scores: Floats = self.scores[obj]
        return scores

    def score_afresh(self, obj: int) -> None:
        scores, present = self.scores[obj], self.present[obj]
        scores[:] = 0.0
        self.score(obj, scores)
        for site in range(len(scores)):
            scores[site] *= not present[site]
