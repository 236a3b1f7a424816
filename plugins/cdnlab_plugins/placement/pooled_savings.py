"""What a replica would save under the part of the demand that is alike for all objects."""

from __future__ import annotations

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import NOWHERE, Floats, Integers, exceeds
from cdnlab_plugins.placement.replicas import Replicas, has_bit

SHORTLIST = 32
_MEMO_BYTES = 1 << 29
_NO_SIZE = 2**63 - 1


def mark(site: int) -> int:
    """Return a site's bit in a signature, which is a set of sites in one word.

    Sites share bits, so signatures prove only that two sets have no site in common.
    """
    return 1 << site % 63


@cdnlab.compiled
class PooledSavings:
    """What a replica at each site would save if all `requests` [site] were for its object.

    That depends only on the sites that have the object, and objects of like popularity pass
    through the same sets of sites. So each answer is kept until another set needs its row.
    """

    def __init__(self, replicas: Replicas, requests: Floats) -> None:
        self.replicas, self.requests = replicas, requests
        objects, words = replicas.words.shape
        rows = 1 + min(objects, _MEMO_BYTES // (16 * replicas.sites + 20 * SHORTLIST))
        # [rank, site]: a pass over all askers reads the first few ranks of each.
        self.holders, self.holder_cost = replicas.holders.T.copy(), replicas.holder_cost.T.copy()
        self.filled = np.zeros(rows, dtype=np.bool_)
        self.words = np.zeros((rows, words), dtype=np.int64)
        self.savings = np.zeros((rows, replicas.sites))
        self.served = np.zeros((rows, replicas.sites), dtype=np.int64)
        """[row, site]: the signature of the askers that a replica there would be nearest to."""
        self.listed = np.zeros((rows, SHORTLIST), dtype=np.int32)
        """[row]: the sites with space that save most, from the best on, and then NOWHERE."""
        self.listed_savings = np.zeros((rows, SHORTLIST))
        self.listed_served = np.zeros((rows, SHORTLIST), dtype=np.int64)
        self.least_size = np.zeros(rows, dtype=np.int64)
        """[row]: a smaller object might fit at a site that the shortlist passed over."""

    def row_of(self, obj: int) -> int:
        """Return the row for the sites that have an object. It holds until the next call."""
        row = int(self.replicas.digest[obj] % len(self.filled))
        words, kept, known = self.replicas.words[obj], self.words[row], self.filled[row]
        for place in range(len(words)):
            known &= kept[place] == words[place]
        if not known:
            for place in range(len(words)):
                kept[place] = words[place]
            self.filled[row], self.least_size[row] = True, _NO_SIZE
            self._add_up(obj, self.savings[row], self.served[row])
        return row

    def update_shortlist(self, row: int, size: int, free: Integers) -> None:
        """Make a row's shortlist anew if it would not do for an object of this size."""
        full = 0
        for site in self.listed[row]:
            full += (site != NOWHERE) & (free[site] < size)
        if size < self.least_size[row] or 2 * full > SHORTLIST:
            self._make_shortlist(row, size, free)

    def _add_up(self, obj: int, savings: Floats, served: Integers) -> None:
        holders, costs, bits = self.holders, self.holder_cost, self.replicas.bits[obj]
        savings[:], served[:] = 0.0, 0
        for asker in range(len(savings)):
            near, nearer = self.replicas.origin_cost[asker], len(costs)
            for rank in range(len(costs)):
                if has_bit(bits, holders[rank, asker]) or costs[rank, asker] >= near:
                    near, nearer = min(near, costs[rank, asker]), rank
                    break
            requests, asker_mark = self.requests[asker], mark(asker)
            for rank in range(nearer):
                site, cost = holders[rank, asker], costs[rank, asker]
                served[site] |= asker_mark
                if exceeds(near, cost):
                    savings[site] += requests * (near - cost)

    def _make_shortlist(self, row: int, size: int, free: Integers) -> None:
        savings, listed = self.savings[row], self.listed[row]
        listed_savings = self.listed_savings[row]
        listed[:], listed_savings[:], self.least_size[row] = NOWHERE, 0.0, 0
        for site in range(len(savings)):
            if not savings[site] > listed_savings[SHORTLIST - 1]:
                continue
            if free[site] < size:
                self.least_size[row] = max(self.least_size[row], free[site] + 1)
                continue
            for place in range(SHORTLIST - 1, -1, -1):
                if place == 0 or listed_savings[place - 1] >= savings[site]:
                    listed[place], listed_savings[place] = site, savings[site]
                    break
                listed[place], listed_savings[place] = listed[place - 1], listed_savings[place - 1]
        for place in range(SHORTLIST):
            self.listed_served[row, place] = self.served[row, listed[place]]
