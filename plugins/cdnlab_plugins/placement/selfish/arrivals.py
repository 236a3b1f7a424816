"""Requests as Poisson processes. Time is counted in slots."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

import cdnlab
from cdnlab_plugins.placement.basics import Floats

Indices: TypeAlias = NDArray[np.int32]

BATCH = 256
# The cells of one guide table, and roughly of all together: they should stay in the CPU's cache.
_MOST_CELLS, _ALL_CELLS = 1 << 12, 1 << 16
_BYTES_PER_REQUEST = 16
# A window's count of requests never lies this many standard deviations above its mean.
_DEVIATIONS = 20


def exponential(uniform: float) -> float:
    return -math.log(1.0 - uniform)


def first_above(running_total: Floats, target: float, low: int, high: int) -> int:
    """Return the first index from `low` on whose total is above the target, or else `high`."""
    while low < high:
        middle = (low + high) // 2
        if running_total[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


@cdnlab.compiled
class Lottery:
    """Draws a column of `odds` [row, column], in proportion to its entry in the given row.

    A guide table has the outcomes of evenly spaced draws, which leaves little to search between
    two of them. A row that equals the one before it shares that one's tables.
    """

    def __init__(self, odds: Floats) -> None:
        differs = np.append(True, (odds[1:] != odds[:-1]).any(axis=1))
        distinct, self.table_of = odds[differs], differs.cumsum() - 1
        self.total = distinct.sum(axis=1)[self.table_of]
        self.running_total = distinct.cumsum(axis=1)
        self.last = odds.shape[1] - 1
        # The draws of a batch whose outcome is not the guide's.
        self.missed = np.zeros(BATCH, dtype=np.int64)
        # A power of two, so that the draws are exact.
        self.cells = min(_MOST_CELLS, 1 << (_ALL_CELLS // len(distinct)).bit_length())
        self.guide = np.zeros((len(distinct), self.cells + 1), dtype=np.int32)
        draws = np.arange(self.cells + 1) / self.cells
        if odds.size:
            for guide, row in zip(self.guide, self.running_total, strict=True):
                guide[:] = row[:-1].searchsorted(draws * row[-1], side="right")

    def outcome(self, row: int, uniform: float) -> int:
        table, cell = self.table_of[row], int(uniform * self.cells)
        low, high = int(self.guide[table, cell]), int(self.guide[table, cell + 1])
        target = uniform * self.running_total[table, self.last]
        return first_above(self.running_total[table], target, low, high)

    def outcomes(self, rows: Indices, uniforms: Floats, found: Indices) -> None:
        """Do the same for a batch. Loops without branches let reads from memory overlap."""
        for n in range(BATCH):
            found[n] = self.guide[self.table_of[rows[n]], int(uniforms[n] * self.cells)]
        misses = 0
        for n in range(BATCH):
            table = self.table_of[rows[n]]
            target = uniforms[n] * self.running_total[table, self.last]
            self.missed[misses] = n
            misses += self.running_total[table, found[n]] <= target
        for n in self.missed[:misses]:
            found[n] = self.outcome(rows[n], uniforms[n])


@cdnlab.compiled
class Arrivals:
    """Every request of every site, in order. `rate` [site, object] is in requests a slot.

    Requests are kept in a ring until they leave the `window`. They start a window early, so that
    the first estimate is as good as any other.
    """

    def __init__(self, rate: Floats, window: float, seed: int) -> None:
        self.objects = Lottery(rate)
        self.sites = Lottery(self.objects.total[None])
        self.rate = float(self.sites.running_total[0, -1])
        self.random = cdnlab.Random(seed)
        mean = self.rate * window
        batches = int(mean + _DEVIATIONS * math.sqrt(mean)) // BATCH + 3
        cdnlab.require_memory(
            _BYTES_PER_REQUEST * BATCH * batches,
            f"the {mean:,.0f} requests within estimate_window",
            "Give a shorter one, or a lower rate.",
        )
        self.gap = np.zeros(BATCH * batches)
        self.site, self.object = np.zeros((2, len(self.gap)), dtype=np.int32)
        self.draws = np.zeros((3, BATCH))
        self.only_row = np.zeros(BATCH, dtype=np.int32)
        # The places in the ring of the next request to arrive and the next to expire, and when.
        self.next = self.oldest = 0
        self.time = self.expiry = math.inf
        if self.rate > 0:
            self.draw_batch()
            self.time, self.expiry = float(self.gap[0] - window), float(self.gap[0])

    def advance(self) -> None:
        self.next = self.after(self.next)
        if self.next % BATCH == 0:
            self.draw_batch()
        self.time += self.gap[self.next]

    def expire(self) -> None:
        self.oldest = self.after(self.oldest)
        self.expiry += self.gap[self.oldest]

    def after(self, place: int) -> int:
        return place + 1 if place + 1 < len(self.gap) else 0

    def draw_batch(self) -> None:
        """Draw ahead in short loops, in which the processor works on many requests at once."""
        first = self.next
        for_gap, for_site, for_object = self.draws[0], self.draws[1], self.draws[2]
        for n in range(BATCH):
            for_gap[n] = self.random.uniform()
            for_site[n] = self.random.uniform()
            for_object[n] = self.random.uniform()
        for n in range(BATCH):
            self.gap[first + n] = exponential(for_gap[n]) / self.rate
        site, obj = self.site[first : first + BATCH], self.object[first : first + BATCH]
        self.sites.outcomes(self.only_row, for_site, site)
        self.objects.outcomes(site, for_object, obj)
