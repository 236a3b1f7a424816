from __future__ import annotations

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import NOWHERE, TOLERANCE, Floats, exceeds
from cdnlab_plugins.placement.greedy import Greedy
from cdnlab_plugins.placement.pooled_savings import SHORTLIST, PooledSavings, mark
from cdnlab_plugins.placement.replicas import Replicas

_PLANNED = 12
"""The most steps that are worked out ahead for one object."""
_MOST_BOOST = 1.3
"""Where the sites' own demand counts for more than this, a shortlist seldom proves anything."""


class GreedyGlobal(cdnlab.Placement):
    """Place the replica that saves all sites together the most cost for each byte of space.

    The score of object o at site i is the sum over sites j of
    w[j,o] x max(0, near[j,o] - cost(j,i)), over o's size. This follows the description in
    Pallis, "Improving Content Delivery by Exploiting the Utility of CDN Servers", Globe 2012.
    """

    name = "greedy-global"

    def place(self, problem: cdnlab.Problem, rng: np.random.Generator) -> cdnlab.Allocation:
        problem.require_memory(bytes_per_pair=1.5)
        greedy = _LookingAhead(problem)
        greedy.run()
        placed = greedy.replicas.table()
        placed ^= problem.custodian
        return cdnlab.Allocation(placed, steps=greedy.steps)


@cdnlab.compiled
class _BySaving(Greedy):
    """Scores an object afresh whenever it is ranked, and so keeps no table of scores.

    A score is linear in demand: it is that of the pooled part, plus those of the sites' own parts.
    """

    def __init__(self, problem: cdnlab.Problem) -> None:
        super().__init__(problem)
        demand = problem.sparse_demand
        paid_for = np.where(problem.per_byte, problem.size_bytes, 1)
        self.weight = demand.pooled_weight * demand.share * paid_for / self.size
        # An object's entries run from `first[obj]` to `first[obj + 1]`.
        self.first, self.asker = demand.own.indptr, demand.own.indices
        entries = np.diff(self.first)
        self.own_weight = demand.own.data * paid_for.repeat(entries) / self.size.repeat(entries)
        self.replicas = Replicas(problem)
        self.pooled = PooledSavings(self.replicas, demand.requests)
        self.scores = np.zeros(self.sites)

    def put(self, obj: int, site: int) -> None:
        Greedy.put(self, obj, site)
        self.replicas.add(obj, site)

    def scores_of(self, obj: int) -> Floats:
        scores, weight = self.scores, self.weight[obj]
        if weight > 0:
            savings = self.pooled.savings[self.pooled.row_of(obj)]
            for site in range(len(scores)):
                scores[site] = weight * savings[site]
        else:
            scores[:] = 0.0
        for entry in range(self.first[obj], self.first[obj + 1]):
            self.replicas.credit(scores, obj, self.asker[entry], self.own_weight[entry])
        return scores


@cdnlab.compiled
class _LookingAhead(_BySaving):
    """Takes the same steps as `_BySaving`, with the same scores, and seldom scores every site.

    An object's scores depend on its own replicas alone, and never rise. So its next few steps can
    be planned at once from the shortlist of pooled savings, and they hold for as long as their
    sites have space. A step that the shortlist leaves in doubt, such as a tie, is not planned.
    """

    def __init__(self, problem: cdnlab.Problem) -> None:
        super().__init__(problem)
        obj = np.arange(self.objects).repeat(np.diff(self.first))
        self.own_askers = np.zeros(self.objects, dtype=np.int64)
        """[object]: the signature of the sites with demand of their own."""
        marks = np.array([mark(site) for site in range(self.sites)], dtype=np.int64)
        np.bitwise_or.at(self.own_askers, obj, marks[self.asker])
        self.boost = np.ones(self.objects)
        """[object]: no demand, and so no score, is over this many times its pooled part."""
        pooled_weight = self.weight[obj] * self.pooled.requests[self.asker]
        with np.errstate(all="ignore"):
            np.maximum.at(self.boost, obj, 1 + self.own_weight / pooled_weight)
        self.boost *= 1 + TOLERANCE  # For rounding.
        self.planned_site = np.full((self.objects, _PLANNED), NOWHERE, dtype=np.int32)
        self.planned_score = np.zeros((self.objects, _PLANNED))
        self.listed_score = np.zeros(SHORTLIST)

    def put(self, obj: int, site: int) -> None:
        _BySaving.put(self, obj, site)
        sites, scores = self.planned_site[obj], self.planned_score[obj]
        for step in range(_PLANNED - 1):
            sites[step], scores[step] = sites[step + 1], scores[step + 1]
        sites[_PLANNED - 1] = NOWHERE

    def best_pair(self, obj: int) -> tuple[int, float]:
        """Return the next planned step. With none that fits, plan again, or score every site."""
        sites = self.planned_site[obj]
        if sites[0] == NOWHERE or self.size[obj] > self.free[sites[0]]:
            sites[:] = NOWHERE
            if self.weight[obj] > 0 and self.boost[obj] < _MOST_BOOST:
                self.plan(obj)
            if sites[0] == NOWHERE:
                return Greedy.best_pair(self, obj)
        return int(sites[0]), float(self.planned_score[obj, 0])

    def plan(self, obj: int) -> None:
        """Plan the object's next steps, for as long as one site on the shortlist clearly wins."""
        pooled, weight, boost = self.pooled, float(self.weight[obj]), float(self.boost[obj])
        row = pooled.row_of(obj)
        pooled.update_shortlist(row, self.size[obj], self.free)
        savings, scores = pooled.listed_savings[row], self.listed_score
        # The most that a site which is not on the shortlist can score.
        unlisted = boost * weight * float(savings[SHORTLIST - 1])
        if not weight * savings[0] > unlisted:
            return
        scored = 0
        moved = 0  # The signature of the askers that the planned replicas would serve.
        for step in range(_PLANNED):
            best, best_score, runner_up = NOWHERE, 0.0, unlisted
            for place in range(SHORTLIST):
                if exceeds(best_score, boost * weight * savings[place]):
                    break
                if place == scored:
                    scores[place] = self.score_listed(obj, row, place)
                    scored += 1
                runner_up = max(runner_up, min(scores[place], best_score))
                if scores[place] > best_score:
                    best, best_score = place, scores[place]
            # A site that shares an asker with a planned one may score less by then.
            if not exceeds(best_score, runner_up) or pooled.listed_served[row, best] & moved:
                return
            self.planned_site[obj, step] = pooled.listed[row, best]
            self.planned_score[obj, step] = best_score
            moved |= pooled.listed_served[row, best]
            scores[best] = 0.0

    def score_listed(self, obj: int, row: int, place: int) -> float:
        """Return what `scores_of` would give one site, by the same sum, or 0 if it is full."""
        site, served = self.pooled.listed[row, place], self.pooled.listed_served[row, place]
        if site == NOWHERE or self.size[obj] > self.free[site]:
            return 0.0
        score = self.weight[obj] * self.pooled.listed_savings[row, place]
        if served & self.own_askers[obj]:
            for entry in range(self.first[obj], self.first[obj + 1]):
                asker = int(self.asker[entry])
                if served & mark(asker):
                    score += self.own_weight[entry] * self.replicas.saving(obj, asker, site)
        return float(score)
