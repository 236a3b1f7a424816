"""Where each object is, at one bit for each site, and what one more replica of it would save."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

import cdnlab
from cdnlab_plugins.placement.basics import Flags, Floats, exceeds, holders_by_cost


def has_bit(bits: NDArray[np.uint8], site: int) -> bool:
    return bool(bits[site >> 3] >> (site & 7) & 1)


@cdnlab.compiled
class Replicas:
    """The sites that have each object. At first those are its custodians."""

    def __init__(self, problem: cdnlab.Problem) -> None:
        self.sites, objects = problem.holds.shape
        self.origin_cost = problem.origin_cost
        self.holders, self.holder_cost = holders_by_cost(problem)
        # The same bits twice: in bytes to reach one, and in words to compare them all.
        self.words = np.zeros((objects, -(-self.sites // 64)), dtype=np.int64)
        self.bits = self.words.view(np.uint8)
        # A hash of each object's set of sites: the exclusive or of their keys.
        self.key = np.asarray(np.random.default_rng(0).integers(2**31, size=self.sites), np.int32)
        self.digest = np.zeros(objects, dtype=np.int32)
        for site, custodian in enumerate(problem.custodian):
            self.bits[custodian, site >> 3] |= 1 << (site & 7)
            self.digest[custodian] ^= self.key[site]

    def table(self) -> Flags:
        """Return [site, object]: whether it is there."""
        by_site = self.bits.T.copy()
        return np.unpackbits(by_site, axis=0, count=self.sites, bitorder="little").view(np.bool_)

    def add(self, obj: int, site: int) -> None:
        self.bits[obj, site >> 3] |= 1 << (site & 7)
        self.digest[obj] ^= self.key[site]

    def near(self, obj: int, asker: int) -> float:
        """Return the cost of a site's cheapest source."""
        costs, holders, bits = self.holder_cost[asker], self.holders[asker], self.bits[obj]
        origin_cost = float(self.origin_cost[asker])
        for rank in range(len(costs)):
            if costs[rank] >= origin_cost:
                break
            if has_bit(bits, holders[rank]):
                return float(costs[rank])
        return origin_cost

    def saving(self, obj: int, asker: int, site: int) -> float:
        """Return what a replica at one site would save one asker."""
        costs, holders, bits = self.holder_cost[asker], self.holders[asker], self.bits[obj]
        if has_bit(bits, asker):
            return 0.0
        for rank in range(len(costs)):
            if holders[rank] == site:
                near = self.near(obj, asker)
                return near - float(costs[rank]) if exceeds(near, costs[rank]) else 0.0
            if has_bit(bits, holders[rank]):
                break
        return 0.0

    def credit(self, savings: Floats, obj: int, asker: int, weight: float) -> None:
        """Add to `savings` [site] what a replica at each site would save one asker."""
        costs, holders, near = self.holder_cost[asker], self.holders[asker], self.near(obj, asker)
        for rank in range(len(costs)):
            if not exceeds(near, costs[rank]):
                break
            savings[holders[rank]] += weight * (near - costs[rank])
