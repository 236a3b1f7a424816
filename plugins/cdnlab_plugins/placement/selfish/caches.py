"""What each site holds, what it knows of its peers, and which swaps would pay."""

from __future__ import annotations

import math

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Flags, Floats, exceeds


def useful_peers(problem: cdnlab.Problem) -> Flags:
    """Return [site, holder]: whether the holder is another site, and cheaper than the origin."""
    useful = problem.source_cost < problem.origin_cost[:, None]
    np.fill_diagonal(useful, False)
    return useful


@cdnlab.compiled
class Caches:
    """A site acts on its own contents at once, and its peers hear of them in `announce`.

    `weight` [site, object] is the demand as the sites believe it to be.
    """

    def __init__(self, problem: cdnlab.Problem, peers: Flags, weight: Floats) -> None:
        self.sites, self.objects = shape = problem.holds.shape
        self.weight = weight
        self.size = problem.size
        self.capacity = problem.capacity
        self.local_cost = problem.local_cost.copy()
        self.origin_cost = problem.origin_cost
        self.custodian = problem.custodian.copy()
        self.start = problem.holds & ~problem.custodian

        # The links twice: each site's holders from the cheapest on, and each holder's askers.
        asker, holder = np.divmod(np.flatnonzero(peers), self.sites)
        cost, bounds = problem.source_cost[asker, holder], np.arange(self.sites + 1)
        order = np.lexsort((cost, asker))
        self.holders, self.holder_cost = holder[order], cost[order]
        self.first_holder = np.searchsorted(asker, bounds)
        order = np.argsort(holder, kind="stable")
        self.askers, self.asker_cost = asker[order], cost[order]
        self.first_asker = np.searchsorted(holder[order], bounds)

        self.free = problem.capacity.copy()
        self.held = np.zeros(shape, dtype=np.bool_)
        # Each site's objects, from the best to the next victim.
        most = np.searchsorted(np.sort(self.size).cumsum(), self.capacity.max(), side="right")
        self.ranked = np.zeros((self.sites, most), dtype=np.int64)
        self.count = np.zeros(self.sites, dtype=np.int64)

        self.announced = np.zeros((self.objects, self.sites), dtype=np.bool_)
        self.copies = np.zeros(self.objects, dtype=np.int64)
        # What a request would cost if the site did not cache the object.
        self.elsewhere = np.repeat(self.origin_cost[:, None], self.objects, axis=1)
        # The (site, object) pairs that were inserted or evicted in this slot, as flat indexes.
        self.touched = np.zeros(self.held.size, dtype=np.int64)
        self.is_touched = np.zeros(shape, dtype=np.bool_)
        self.touches = 0
        self.insertions = 0
        # Set where the objects that would improve a site may have changed.
        self.stale = np.ones(self.sites, dtype=np.bool_)
        self.found = np.zeros(self.objects, dtype=np.int64)
        self._load()

    def _load(self) -> None:
        """Put custodians' objects and starting contents in place, for a slot 0 to announce."""
        own_cost = np.minimum(self.local_cost, self.origin_cost)
        np.copyto(self.elsewhere, own_cost[:, None], where=self.custodian)
        self.held[self.start] = True
        for site in np.flatnonzero(self.start.any(axis=1)):
            held = np.flatnonzero(self.start[site])
            weight = self.weight[site, held]
            gap = max(self.origin_cost[site] - self.local_cost[site], 0.0)
            order = np.lexsort((-weight, -weight * gap / self.size[held]))
            self.ranked[site, : len(held)], self.count[site] = held[order], len(held)
            self.free[site] -= self.size[held].sum()
        present = np.flatnonzero(self.start | self.custodian)
        self.touched[: len(present)], self.touches = present, len(present)

    def saving(self, site: int, obj: int) -> float:
        """Return what the site saves by caching the object: the paper's Psi."""
        gap = max(self.elsewhere[site, obj] - self.local_cost[site], 0.0)
        return float(self.weight[site, obj] * gap)

    def density(self, site: int, obj: int) -> float:
        return float(self.saving(site, obj) / self.size[obj])

    def least_density(self, site: int) -> float:
        count = self.count[site]
        return self.density(site, self.ranked[site, count - 1]) if count else 0.0

    def loss(self, site: int, obj: int) -> float:
        """Return the saving of the objects that would be evicted to make space."""
        if self.size[obj] > self.capacity[site]:
            return math.inf
        loss, free, rank = 0.0, self.free[site], self.count[site]
        while free < self.size[obj]:
            rank -= 1
            loss += self.saving(site, self.ranked[site, rank])
            free += self.size[self.ranked[site, rank]]
        return loss

    def improves(self, site: int, obj: int) -> bool:
        """Say whether swapping the object in would lower the site's cost: equation 4."""
        return not self.held[site, obj] and exceeds(self.saving(site, obj), self.loss(site, obj))

    def swap_in(self, site: int, obj: int) -> None:
        while self.free[site] < self.size[obj]:
            self.count[site] -= 1
            victim = self.ranked[site, self.count[site]]
            self.free[site] += self.size[victim]
            self.set_held(site, victim, False)
        self.free[site] -= self.size[obj]
        self.set_held(site, obj, True)
        self.ranked[site, self.count[site]] = obj
        self.count[site] += 1
        self.rerank(site, obj)

    def set_held(self, site: int, obj: int, held: bool) -> None:
        self.held[site, obj] = held
        self.stale[site] = True
        if not self.is_touched[site, obj]:
            self.is_touched[site, obj] = True
            self.touched[self.touches] = site * self.objects + obj
            self.touches += 1

    def outranks(self, site: int, obj: int, rival: int) -> bool:
        """Order by saving for each unit of space, then by popularity, then by number."""
        ours, theirs = self.density(site, obj), self.density(site, rival)
        if not exceeds(ours, theirs) and not exceeds(theirs, ours):
            ours, theirs = self.weight[site, obj], self.weight[site, rival]
        return exceeds(ours, theirs) or (obj < rival and not exceeds(theirs, ours))

    def rerank(self, site: int, obj: int) -> None:
        """Move a held object to where its saving now puts it."""
        ranked = self.ranked[site]
        old = others = self.count[site] - 1
        while ranked[old] != obj:
            old -= 1
        new, high = 0, others
        while new < high:
            middle = (new + high) // 2
            if self.outranks(site, obj, ranked[middle if middle < old else middle + 1]):
                high = middle
            else:
                new = middle + 1
        step = 1 if new > old else -1
        for rank in range(old, new, step):
            ranked[rank] = ranked[rank + step]
        ranked[new] = obj

    def believe(self, site: int, obj: int, weight: float) -> None:
        self.weight[site, obj] = weight
        if self.held[site, obj]:
            self.rerank(site, obj)

    def announce(self, slot: int) -> bool:
        """End a slot: tell the peers of its net changes. Say whether there were any."""
        changed = False
        for touch in range(self.touches):
            site, obj = divmod(self.touched[touch], self.objects)
            self.is_touched[site, obj] = False
            present = self.held[site, obj] or self.custodian[site, obj]
            if present != self.announced[obj, site]:
                changed = True
                self.insertions += 1 if present and slot > 0 else 0
                self.tell_askers(site, obj, present)
        self.touches = 0
        return changed

    def tell_askers(self, holder: int, obj: int, present: bool) -> None:
        self.announced[obj, holder] = present
        self.copies[obj] += 1 if present else -1
        for link in range(self.first_asker[holder], self.first_asker[holder + 1]):
            site, link_cost = self.askers[link], self.asker_cost[link]
            cost = known = self.elsewhere[site, obj]
            if present:
                cost = min(known, link_cost)
            elif link_cost == known and not self.custodian[site, obj]:
                cost = self.cheapest_source(site, obj)
            if cost != known:
                self.learn(site, obj, cost)

    def cheapest_source(self, site: int, obj: int) -> float:
        if self.copies[obj]:
            for link in range(self.first_holder[site], self.first_holder[site + 1]):
                if self.announced[obj, self.holders[link]]:
                    return float(self.holder_cost[link])
        return float(self.origin_cost[site])

    def learn(self, site: int, obj: int, cost: float) -> None:
        """Tell a site what the object now costs from elsewhere."""
        wider_gap = max(cost, self.elsewhere[site, obj]) - self.local_cost[site]
        self.elsewhere[site, obj] = cost
        if self.held[site, obj]:
            self.stale[site] = True
            self.rerank(site, obj)
        elif not self.stale[site]:
            least_loss = self.least_density(site) * (self.size[obj] - self.free[site])
            self.stale[site] = self.weight[site, obj] * wider_gap > least_loss

    def find_improving(self, site: int, objects: int) -> int:
        """Write those of the first `objects` that would improve the site to `found`; count them."""
        widest_gap = self.origin_cost[site] - self.local_cost[site]
        least, free, count = self.least_density(site), self.free[site], 0
        weight, size = self.weight[site], self.size
        for obj in range(objects):
            # Most objects fail even at their highest possible saving and lowest possible loss.
            if weight[obj] * widest_gap > least * (size[obj] - free) and self.improves(site, obj):
                self.found[count] = obj
                count += 1
        return count

    def is_stable(self) -> bool:
        """Say whether no swap would improve any site."""
        improving = 0
        for site in range(self.sites):
            improving += self.find_improving(site, self.objects)
        return improving == 0
