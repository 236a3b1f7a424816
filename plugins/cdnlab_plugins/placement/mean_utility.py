"""The reading of `utility` that raises the CDN's mean utility (Pallis 2012, equation 3) itself."""

from __future__ import annotations

import math

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import NOWHERE, TOLERANCE, Floats, exceeds
from cdnlab_plugins.placement.tabled import Tabled

_WORK_PER_STEP = 4000
"""Scoring everything takes about sites x sites x objects units of work. Each step earns this."""


def utility_change(uploaded: float, downloaded: float, more_up: float, less_down: float) -> float:
    """Return the change in atan(uploaded / downloaded), without subtracting two near angles."""
    if uploaded <= 0:
        return math.atan2(more_up, downloaded - less_down) if more_up > 0 else 0.0
    if not exceeds(uploaded, -more_up):
        return -math.atan2(uploaded, downloaded)
    cross = more_up * downloaded + less_down * uploaded
    tangent = cross / (uploaded * (uploaded + more_up) + downloaded * (downloaded - less_down))
    # Most steps are tiny, and there two terms of the series are exact and far quicker.
    return tangent - tangent * tangent * tangent / 3 if abs(tangent) < 1e-3 else math.atan(tangent)


@cdnlab.compiled
class ByMeanUtility(Tabled):
    """Every step shifts each score a little, and scoring all pairs each time would take hours.

    So the object that is about to be placed is scored afresh, and all others as often as
    `_WORK_PER_STEP` allows. On small problems that is after every step, which is exact.
    """

    def __init__(self, problem: cdnlab.Problem, rescore: bool) -> None:
        super().__init__(problem, rescore)
        self.load = (problem.demand * problem.size_bytes).T.copy()
        self.source = np.full((self.objects, self.sites), cdnlab.ORIGIN, dtype=np.int32)
        self.uploaded = self.load.sum(axis=0)
        self.downloaded = self.uploaded.copy()
        self.near = np.repeat(problem.origin_cost[None, :], self.objects, axis=0)
        self.steps_between_scorings = max(1, self.sites**2 * self.objects // _WORK_PER_STEP)
        self.source_cost = problem.source_cost
        # Scratch space for `score`.
        self.gained = np.zeros(self.sites)
        self.taken = np.zeros(self.sites)
        self.first_asker = np.full(self.sites + 1, NOWHERE)
        self.next_asker = np.full(self.sites, NOWHERE)

    def fill(self) -> None:
        for obj, site in np.argwhere(self.present):
            self.redirect(obj, site)
        while self.take_steps():
            pass

    def take_steps(self) -> bool:
        """Score all objects, and take steps until that is due again. Say whether it is."""
        for obj in range(self.objects):
            self.score_afresh(obj)
            self.rank(obj)
        stale_steps = 0
        while self.tournament.best_score() > 0 and stale_steps < self.steps_between_scorings:
            obj = self.tournament.best()
            if self.size[obj] <= self.free[self.best_site[obj]]:
                self.step(obj, stale_steps > 0)
                stale_steps += self.rescore
            self.rank(obj)
        return stale_steps > 0

    def step(self, obj: int, stale: bool) -> None:
        site = self.best_site[obj]
        if stale:
            self.score_afresh(obj)
            site, _ = self.best_pair(obj)
        if site != NOWHERE:
            self.redirect(obj, site)
            self.put(obj, site)

    def redirect(self, obj: int, site: int) -> None:
        """Move to a new replica the traffic of its own site, and of those that it is nearer to."""
        self.downloaded[site] = max(0.0, self.downloaded[site] - self.load[obj, site])
        for asker in range(self.sites):
            if asker == site or exceeds(self.near[obj, asker], self.cost_to[site, asker]):
                load, before = self.load[obj, asker], self.source[obj, asker]
                if before != cdnlab.ORIGIN:
                    self.uploaded[before] -= load
                if asker != site:
                    self.uploaded[site] += load
                self.source[obj, asker] = site
                self.near[obj, asker] = self.cost_to[site, asker]

    def score(self, obj: int, scores: Floats) -> None:
        if self.size[obj] > self.free.max():
            return
        # Chain the sites that fetch the object by their source. The origin's chain is the last.
        self.first_asker[:] = NOWHERE
        for asker in range(self.sites):
            source = self.source[obj, asker]
            if source != asker and self.load[obj, asker] > 0:
                self.next_asker[asker] = self.first_asker[source]
                self.first_asker[source] = asker
        self.gained[:] = 0.0
        for source in range(cdnlab.ORIGIN, self.sites):
            if self.first_asker[source] != NOWHERE:
                self.find_takings(obj, source)
                self.charge_loss(obj, source, scores)
        load, present, size = self.load[obj], self.present[obj], self.size[obj]
        for site in range(self.sites):
            if not present[site] and size <= self.free[site]:
                up, down = self.uploaded[site], self.downloaded[site]
                gain = utility_change(up, down, self.gained[site], load[site])
                net = gain + scores[site] if exceeds(gain, -scores[site]) else 0.0
                scores[site] = net / size

    def find_takings(self, obj: int, source: int) -> None:
        """Find the other sites' traffic that a replica at each site would take from a source."""
        asker, taken = self.first_asker[source], self.taken
        while asker != NOWHERE:
            load, near, own = self.load[obj, asker], self.near[obj, asker], taken[asker]
            costs, holders = self.holder_cost[asker], self.holders[asker]
            if exceeds(near, costs[len(costs) // 4]):
                # So many sites are nearer that vector instructions on all of them are quicker.
                taken += load * (near > self.source_cost[asker] * (1 + TOLERANCE))
            else:
                for rank in range(len(costs)):
                    if not exceeds(near, costs[rank]):
                        break
                    taken[holders[rank]] += load
            taken[asker] = own
            asker = self.next_asker[asker]

    def charge_loss(self, obj: int, source: int, scores: Floats) -> None:
        """Credit each site with its takings, and charge it for what the source would lose."""
        up, down = self.uploaded[source], self.downloaded[source]
        taken, gained, load, sources = self.taken, self.gained, self.load[obj], self.source[obj]
        for site in range(len(taken)):
            if (taken[site] > 0) | (sources[site] == source):
                lost = taken[site] + load[site] * (sources[site] == source)
                if source != cdnlab.ORIGIN and lost > 0:
                    scores[site] += utility_change(up, down, -lost, 0.0)
                gained[site] += taken[site]
                taken[site] = 0.0
