"""Whether popularity has moved between two windows of requests."""

import math

import numpy as np

from cdnlab.model.arrays import Integers

_LEAST_LOSS = 0.05
_LEAST_ERRORS = 4.0


def popularity_has_changed(past: Integers, coming: Integers, favourites: int) -> bool:
    """Say whether the keys that the past requested most lose more than chance explains.

    Any sample flatters its own favourites. So the same is done with the requests dealt between the
    windows at random, as they would fall if nothing had changed.
    """
    if not len(past) or not len(coming):
        return False
    keys, both = np.unique(np.concatenate([past, coming]), return_counts=True)
    past_keys, past_counts = np.unique(past, return_counts=True)
    real = np.zeros_like(both)
    real[keys.searchsorted(past_keys)] = past_counts
    rng = np.random.default_rng(0)
    dealt = rng.multivariate_hypergeometric(both, len(past), method="count")
    ties = rng.random(len(both))

    def share_kept(before: Integers) -> float:
        count = min(favourites, int(np.count_nonzero(before)))
        most = np.argpartition(-before - ties, count - 1)[:count]
        return float((both - before)[most].sum() / len(coming))

    steady, found = share_kept(dealt), share_kept(real)
    error = math.sqrt(2 * max(steady * (1 - steady), 1 / len(coming)) / len(coming))
    return steady - found > max(_LEAST_LOSS * steady, _LEAST_ERRORS * error)
