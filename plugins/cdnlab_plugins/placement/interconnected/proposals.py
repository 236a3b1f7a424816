"""Each site's best reply to what its neighbours hold."""

from __future__ import annotations

import math

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Integers, exceeds
from cdnlab_plugins.placement.greedy import Tournament
from cdnlab_plugins.placement.interconnected.caches import Caches

# Objects are ranked in bands of saving, so that the long tail is seldom ranked at all, and a block
# of objects that cannot reach a band is not even read. Both widths change the speed only.
_BAND = 32.0
_BLOCK = 32


@cdnlab.compiled
class _Band(Tournament):
    """A tournament among a few objects, with no more rounds than they need."""

    def __init__(self, objects: int) -> None:
        super().__init__(objects)
        self.object = np.zeros(objects, dtype=np.int64)
        self.added_score = np.zeros(objects)
        self.count = 0

    def add(self, obj: int, score: float, held: bool) -> None:
        self.object[self.count] = obj
        self.added_score[self.count], self.held[self.count] = score, held
        self.count += 1

    def play(self) -> None:
        """Find the best of the objects that were added since the last time."""
        self.leaves = 1
        while self.leaves < self.count:
            self.leaves *= 2
        for entry in range(self.leaves):
            self.winner[self.leaves + entry] = entry
            self.score[self.leaves + entry] = self.added_score[entry] if entry < self.count else 0.0
        self.count = 0
        for node in range(self.leaves - 1, 0, -1):
            self.match(node)


@cdnlab.compiled
class Proposals:
    """The objects that each site would evict (E) and insert (I), and what they save it."""

    def __init__(self, problem: cdnlab.Problem, caches: Caches) -> None:
        sites, objects = problem.holds.shape
        self.caches = caches
        self.size, self.capacity = problem.size, problem.capacity
        self.per_size = 1 / np.maximum(problem.size, 1)
        self.smallest = int(problem.size.min()) if objects else 0
        most = int((np.sort(problem.size).cumsum() <= problem.capacity.max(initial=0)).sum())
        self.changed = np.zeros((sites, min(2 * most, objects)), dtype=np.int64)
        self.count = np.zeros(sites, dtype=np.int64)
        self.inserted_saving, self.evicted_saving = np.zeros(sites), np.zeros(sites)
        self.stale = np.ones(sites, dtype=np.bool_)
        self.band = _Band(objects)
        self.chosen = np.zeros(objects, dtype=np.bool_)
        self.held = np.zeros(objects, dtype=np.int64)
        blocks = np.arange(0, objects, _BLOCK)
        # [site, block]: a score that none of its objects can pass, and whether any may be held.
        self.ceiling = (
            np.maximum.reduceat(caches.weight, blocks, axis=1)
            * (caches.origin_cost - caches.local_cost)[:, None]
            * np.maximum.reduceat(self.per_size, blocks)
        )
        self.may_hold = np.zeros(self.ceiling.shape, dtype=np.bool_)
        site, obj = np.unravel_index(np.flatnonzero(caches.present), (sites, objects))
        self.may_hold[site, obj // _BLOCK] = True

    def changes(self, site: int) -> Integers:
        """Return the objects to evict and to insert. The site holds the former."""
        return self.changed[site, : self.count[site]]

    def gains_more_than(self, site: int, payment: float) -> bool:
        return exceeds(self.inserted_saving[site], self.evicted_saving[site] + payment)

    def refresh(self, site: int) -> None:
        """Find the site's best reply again, if it or a neighbour has moved since the last."""
        if not self.stale[site]:
            return
        self.stale[site] = False
        self.count[site] = 0
        self.inserted_saving[site] = self.evicted_saving[site] = 0.0
        held = self._list_held(site)
        free = self._choose(site, held)
        for obj in held:
            # One that saves nothing still wins the tie with empty space.
            if not self.chosen[obj] and self.size[obj] <= free:
                free -= self.size[obj]
            elif not self.chosen[obj]:
                self._note(site, obj)
                self.evicted_saving[site] += self.caches.saving(site, obj)
        self.chosen[:] = False
        # With unequal sizes, the ranking can give less than the site has.
        if not self.gains_more_than(site, 0.0):
            self.count[site] = 0

    def _list_held(self, site: int) -> Integers:
        present, custodian = self.caches.present[site], self.caches.custodian[site]
        held, count = self.held, 0
        for block, may_hold in enumerate(self.may_hold[site]):
            if may_hold:
                for obj in self._objects_of(block):
                    if present[obj] and not custodian[obj]:
                        held[count] = obj
                        count += 1
        return held[:count]

    def _objects_of(self, block: int) -> range:
        return range(block * _BLOCK, min((block + 1) * _BLOCK, len(self.size)))

    def _choose(self, site: int, held: Integers) -> int:
        """Take objects by their saving for the space that they take, and return the space left."""
        free, floor = self.capacity[site], math.inf
        for obj in held:
            floor = min(floor, self.caches.saving(site, obj) * self.per_size[obj])
        while free >= self.smallest:
            best_below = self._enter_band(site, floor, free)
            free = self._take_band(site, free)
            if best_below == 0:
                break
            floor = best_below / _BAND
        return int(free)

    def _enter_band(self, site: int, floor: float, free: int) -> float:
        """Enter the objects that score `floor` or more, and return a bound on those below it."""
        caches, size, per_size, chosen = self.caches, self.size, self.per_size, self.chosen
        weight, elsewhere = caches.weight[site], caches.elsewhere[site]
        custodian, local_cost = caches.custodian[site], caches.local_cost[site]
        best_below = 0.0
        for block, ceiling in enumerate(self.ceiling[site]):
            if exceeds(floor, ceiling):
                best_below = max(best_below, ceiling)
                continue
            for obj in self._objects_of(block):
                score = weight[obj] * (elsewhere[obj] - local_cost) * per_size[obj]
                if exceeds(floor, score):
                    best_below = max(best_below, score)
                elif score > 0 and size[obj] <= free and not (chosen[obj] or custodian[obj]):
                    self.band.add(obj, score, caches.present[site, obj])
        return best_below

    def _take_band(self, site: int, free: int) -> int:
        band = self.band
        band.play()
        while free >= self.smallest and band.best_score() > 0:
            obj = band.object[band.best()]
            band.enter(band.best(), 0.0, False)
            if self.size[obj] <= free:
                free -= self.size[obj]
                self.chosen[obj] = True
                if not self.caches.present[site, obj]:
                    self._note(site, obj)
                    self.may_hold[site, obj // _BLOCK] = True
                    self.inserted_saving[site] += self.caches.saving(site, obj)
        return free

    def _note(self, site: int, obj: int) -> None:
        self.changed[site, self.count[site]] = obj
        self.count[site] += 1
