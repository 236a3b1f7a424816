"""A run under imperfect information: section IV of the paper."""

from __future__ import annotations

import math

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Floats, exceeds
from cdnlab_plugins.placement.selfish.arrivals import BATCH, Arrivals
from cdnlab_plugins.placement.selfish.caches import Caches
from cdnlab_plugins.placement.selfish.turns import Turns

_NOBODY = -1


@cdnlab.compiled
class ImperfectRun:
    """Plays every request of a set number of slots, and counts how long each object is held.

    With a `window`, in slots, the caches' weights start as zeros and follow the requests within
    it. Otherwise they are the true ones, and `noise` makes comparisons err.
    """

    def __init__(
        self,
        problem: cdnlab.Problem,
        caches: Caches,
        turns: Turns,
        rate: Floats,
        window: float,
        noise: float,
        seed: int,
    ) -> None:
        self.caches = caches
        self.turns = turns
        self.window = window
        self.noise = noise
        self.true_weight = problem.weight
        self.request_weight = problem.size_bytes * 1.0 if problem.per_byte else np.ones(len(rate.T))
        self.arrivals = Arrivals(rate, window, seed)
        self.random = cdnlab.Random(seed + 1)
        self.slots_held = np.zeros(rate.shape, dtype=np.int64)
        self.stable = False

    def play(self, slots: int) -> None:
        for slot in range(slots + 1):
            self.serve(float(slot), self.turns.draw() if slot > 0 else _NOBODY)
            self.credit_changes(min(slots - slot + 1, slots))
            self.caches.announce(slot)
        if self.window:
            for site in range(self.caches.sites):
                for obj in range(self.caches.objects):
                    self.caches.believe(site, obj, self.true_weight[site, obj])
        self.stable = self.caches.is_stable()

    def serve(self, until: float, group: int) -> None:
        """Play the requests up to a time, while one group of sites may update."""
        arrivals = self.arrivals
        while arrivals.time < until:
            site, obj = int(arrivals.site[arrivals.next]), int(arrivals.object[arrivals.next])
            may_update = self.turns.group[site] == group
            if self.window:
                self.count(site, obj, 1.0)
                # Only an update reads the counts, but the ring must not fill up meanwhile.
                if may_update or arrivals.next % BATCH == 0:
                    self.forget()
            if may_update and self.seems_to_improve(site, obj):
                self.caches.swap_in(site, obj)
            arrivals.advance()

    def forget(self) -> None:
        """Stop counting the requests that have left the window."""
        arrivals = self.arrivals
        while arrivals.expiry < arrivals.time:
            oldest = arrivals.oldest
            self.count(int(arrivals.site[oldest]), int(arrivals.object[oldest]), -1.0)
            arrivals.expire()

    def count(self, site: int, obj: int, requests: float) -> None:
        self.caches.believe(
            site, obj, self.caches.weight[site, obj] + requests * self.request_weight[obj]
        )

    def seems_to_improve(self, site: int, obj: int) -> bool:
        caches = self.caches
        if caches.held[site, obj] or caches.custodian[site, obj]:
            return False
        saving, loss = caches.saving(site, obj), caches.loss(site, obj)
        if self.noise == 0 or caches.size[obj] <= caches.free[site]:
            return exceeds(saving, loss)
        # Equation 5, with the paper's epsilon = exp(-1 / nu) as its factor.
        errs = self.random.uniform() < math.exp(-(1.0 + abs(saving - loss)) / self.noise)
        return exceeds(saving, loss) != errs

    def credit_changes(self, slots_left: int) -> None:
        """Count this slot's changes as if they lasted to the end. A later one takes that back."""
        caches = self.caches
        for touch in range(caches.touches):
            site, obj = divmod(caches.touched[touch], caches.objects)
            if caches.held[site, obj] != caches.announced[obj, site]:
                self.slots_held[site, obj] += slots_left if caches.held[site, obj] else -slots_left


@cdnlab.compiled
def play_imperfect(run: ImperfectRun, slots: int) -> None:
    run.play(slots)
