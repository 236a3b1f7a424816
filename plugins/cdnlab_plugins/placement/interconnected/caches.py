"""What the sites hold, and what each knows of its neighbours' holdings."""

from __future__ import annotations

import math

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import NOWHERE, Flags, Floats, Integers
from cdnlab_plugins.placement.links import Links


@cdnlab.compiled
class Caches:
    """Tables are [site, object], since a step concerns one site."""

    def __init__(self, problem: cdnlab.Problem, links: Links, held: Flags) -> None:
        self.sites, self.objects = held.shape
        self.links = links
        self.weight = problem.weight
        self.origin_cost = problem.origin_cost
        self.local_cost = np.minimum(problem.local_cost, problem.origin_cost)
        self.custodian = problem.custodian.copy()
        self.present = np.ascontiguousarray(held | problem.custodian)
        # What a request would cost if the site did not hold the object: equation 4, or the origin.
        self.elsewhere = np.repeat(problem.origin_cost[:, None], self.objects, axis=1)
        _hear_all(self, np.flatnonzero(self.present))

    def held(self) -> Flags:
        return self.present & ~self.custodian

    def costs_and_savings(self) -> tuple[Floats, Floats]:
        """Return each site's cost (C_i), and how much less that is than with no cache or peer."""
        costs, savings = np.zeros(self.sites), np.zeros(self.sites)
        _add_up(self, costs, savings)
        return costs, savings

    def saving(self, site: int, obj: int) -> float:
        """Return what holding the object saves the site (CS, equation 3)."""
        return float(self.weight[site, obj] * (self.elsewhere[site, obj] - self.local_cost[site]))

    def nearest_holder(self, site: int, obj: int) -> int:
        """Return the link to the cheapest neighbour that can serve the object, or NOWHERE."""
        links = self.links
        for link in range(links.first[site], links.first[site + 1]):
            if self.present[links.neighbour[link], obj] and links.cost[link] < math.inf:
                return link
        return NOWHERE

    def insert(self, site: int, obj: int) -> float:
        """Return the change in the cost of all sites together."""
        links = self.links
        self.present[site, obj] = True
        change = -self.saving(site, obj)
        for link in range(links.first[site], links.first[site + 1]):
            neighbour, cost = links.neighbour[link], links.neighbours_cost[link]
            if cost < self.elsewhere[neighbour, obj]:
                change += self._reprice(neighbour, obj, cost)
        return change

    def evict(self, site: int, obj: int) -> float:
        """Return the change in the cost of all sites together."""
        links = self.links
        self.present[site, obj] = False
        change = self.saving(site, obj)
        for link in range(links.first[site], links.first[site + 1]):
            neighbour = links.neighbour[link]
            if links.neighbours_cost[link] == self.elsewhere[neighbour, obj]:
                way = self.nearest_holder(neighbour, obj)
                cost = self.origin_cost[neighbour] if way == NOWHERE else links.cost[way]
                change += self._reprice(neighbour, obj, cost)
        return change

    def _reprice(self, site: int, obj: int, cost: float) -> float:
        rise = self.weight[site, obj] * (cost - self.elsewhere[site, obj])
        self.elsewhere[site, obj] = cost
        return 0.0 if self.present[site, obj] else float(rise)


@cdnlab.compiled
def _hear_all(caches: Caches, copies: Integers) -> None:
    """`copies` are flat indexes into [site, object]."""
    links, elsewhere = caches.links, caches.elsewhere
    for copy in copies:
        site, obj = divmod(copy, caches.objects)
        for link in range(links.first[site], links.first[site + 1]):
            neighbour, cost = links.neighbour[link], links.neighbours_cost[link]
            elsewhere[neighbour, obj] = min(elsewhere[neighbour, obj], cost)


@cdnlab.compiled
def _add_up(caches: Caches, costs: Floats, savings: Floats) -> None:
    for site in range(caches.sites):
        weight, elsewhere = caches.weight[site], caches.elsewhere[site]
        present, custodian = caches.present[site], caches.custodian[site]
        local_cost, origin_cost = caches.local_cost[site], caches.origin_cost[site]
        cost, saving = 0.0, 0.0
        for obj in range(caches.objects):
            near = local_cost if present[obj] else elsewhere[obj]
            cost += weight[obj] * near
            if not custodian[obj]:
                saving += weight[obj] * (origin_cost - near)
        costs[site], savings[site] = cost, saving
