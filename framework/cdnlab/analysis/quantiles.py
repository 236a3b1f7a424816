"""Quantiles of a stream, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import compiling, unchecked
from cdnlab.model.arrays import Floats, Integers

MOST_KEPT = 1 << 21
# A bin is the numbers that agree in exponent and in 10 bits of mantissa, so it is 0.1% wide.
_DROPPED_BITS = 42


class Quantiles:
    """They are exact for up to MOST_KEPT values, and else within 0.1%. No value may be negative."""

    def __init__(self, expected: int) -> None:
        self._kept: list[Floats] | None = [] if expected <= MOST_KEPT else None
        self._first_bin = 0
        self._counts: Integers = np.zeros(0, dtype=np.int64)
        self._sums: Floats = np.zeros(0)

    def add(self, values: Floats) -> None:
        if self._kept is not None:
            self._kept.append(values)
        elif len(values):
            bits = values.view(np.int64)
            self._cover(_bin(int(bits.min())), _bin(int(bits.max())))
            with compiling(True):
                _add_to_bins(values, bits, self._first_bin, self._counts, self._sums)

    def at(self, shares: Sequence[float]) -> list[float]:
        """Interpolate linearly between the two nearest values. A bin's values count as its mean."""
        if self._kept is not None:
            return list(map(float, np.quantile(np.concatenate(self._kept), shares)))
        used = self._counts > 0
        means, ends = self._sums[used] / self._counts[used], self._counts[used].cumsum()
        ranks = np.array(shares) * (ends[-1] - 1)
        below, above = (means[ends.searchsorted(f(ranks), "right")] for f in (np.floor, np.ceil))
        return list(map(float, below + (above - below) * (ranks % 1)))

    def _cover(self, low: int, high: int) -> None:
        first = self._first_bin if len(self._counts) else low
        margins = max(first - low, 0), max(high + 1 - first - len(self._counts), 0)
        self._first_bin = first - margins[0]
        if any(margins):
            self._counts, self._sums = np.pad(self._counts, margins), np.pad(self._sums, margins)


def _bin(bits: int) -> int:
    """The bits of floats are in the order of their values. Only those of -0.0 are negative."""
    return max(bits, 0) >> _DROPPED_BITS


@compiled
@unchecked
def _add_to_bins(
    values: Floats, bits: Integers, first_bin: int, counts: Integers, sums: Floats
) -> None:
    for place in range(len(values)):
        number = _bin(bits[place]) - first_bin
        counts[number] += 1
        sums[number] += values[place]
