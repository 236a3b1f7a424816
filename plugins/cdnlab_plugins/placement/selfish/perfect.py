"""A run under perfect information: section III of the paper."""

from __future__ import annotations

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Floats
from cdnlab_plugins.placement.selfish.arrivals import Lottery, exponential, first_above
from cdnlab_plugins.placement.selfish.caches import Caches
from cdnlab_plugins.placement.selfish.turns import Turns

_OBJECTS_SCANNED_FOR_A_DRAW = 64


@cdnlab.compiled
class PerfectRun:
    """Plays slots until no site can improve. `scale` turns demand into requests a slot.

    Only a request for an object that improves the site has any effect, so a site draws just those,
    at their summed rate. Listing them costs a scan of all objects. So while its sum is stale, a
    site draws all its requests, until those in vain have cost as much as a scan. Poisson processes
    have no memory, which makes both ways, and any switch between them, exact.
    """

    def __init__(
        self, caches: Caches, turns: Turns, demand: Floats, scale: float, seed: int
    ) -> None:
        self.caches = caches
        self.turns = turns
        self.demand = demand
        self.scale = scale
        self.random = cdnlab.Random(seed)
        self.requests = Lottery(demand)
        # [object]: the most weight for its size that it, or any later object, has at any site.
        densest = np.full(caches.objects, np.inf)
        np.divide(caches.weight.max(axis=0), caches.size, out=densest, where=caches.size > 0)
        self.densest_from = np.maximum.accumulate(densest[::-1])[::-1].copy()
        self.improving_demand = np.zeros(caches.sites)
        # The running demand of the objects that the last scan found.
        self.listed_total = np.zeros(caches.objects)
        self.patience = caches.objects // _OBJECTS_SCANNED_FOR_A_DRAW
        self.in_vain = np.zeros(caches.sites, dtype=np.int64)
        # Until each site's next request, in expected requests, so that it holds at any rate.
        self.wait = np.array([exponential(self.random.uniform()) for _ in range(caches.sites)])
        self.last_change = 0
        self.stable = False

    def play(self, slots: int) -> None:
        for slot in range(slots + 1):
            if slot > 0:
                for site in self.turns.sites_of(self.turns.draw()):
                    self.take_turn(site)
            if self.caches.announce(slot):
                self.last_change = slot
            if slot % self.turns.groups == 0 and self.is_at_rest():
                break
        self.stable = self.caches.is_stable()

    def is_at_rest(self) -> bool:
        for site in range(self.caches.sites):
            if self.caches.stale[site] or self.improving_demand[site] > 0:
                return False
        return True

    def take_turn(self, site: int) -> None:
        time_left = 1.0
        while True:
            if self.caches.stale[site]:
                self.in_vain[site] += 1
                if self.in_vain[site] > self.patience:
                    self.relist(site)
            rate = self.drawing_rate(site)
            if self.wait[site] >= rate * time_left:
                self.wait[site] -= rate * time_left
                return
            time_left -= self.wait[site] / rate
            self.wait[site] = exponential(self.random.uniform())
            obj = self.draw_object(site)
            if not self.is_beyond_reach(site, obj) and self.caches.improves(site, obj):
                self.caches.swap_in(site, obj)
                self.in_vain[site] = 0

    def is_beyond_reach(self, site: int, obj: int) -> bool:
        """Say whether the site is full, and neither this object nor any later can improve it."""
        caches = self.caches
        most = self.densest_from[obj] * (caches.origin_cost[site] - caches.local_cost[site])
        return bool(caches.free[site] == 0 and most < caches.least_density(site))

    def drawing_rate(self, site: int) -> float:
        demand = self.requests.total if self.caches.stale[site] else self.improving_demand
        return float(demand[site] * self.scale)

    def draw_object(self, site: int) -> int:
        if self.caches.stale[site]:
            return self.requests.outcome(site, self.random.uniform())
        last = self.relist(site) - 1
        target = self.random.uniform() * self.listed_total[last]
        return int(self.caches.found[first_above(self.listed_total, target, 0, last)])

    def relist(self, site: int) -> int:
        """List the objects that would improve the site, and return their number."""
        reach = 1
        while reach < self.caches.objects and not self.is_beyond_reach(site, reach):
            reach *= 2
        count, total = self.caches.find_improving(site, min(reach, self.caches.objects)), 0.0
        for entry in range(count):
            total += self.demand[site, self.caches.found[entry]]
            self.listed_total[entry] = total
        self.improving_demand[site] = total
        self.caches.stale[site] = False
        self.in_vain[site] = 0
        return count


@cdnlab.compiled
def play_perfect(run: PerfectRun, slots: int) -> None:
    run.play(slots)
