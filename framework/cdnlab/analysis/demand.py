"""Estimates what each site will be asked for, from a window of requests."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cdnlab.model.arrays import Indices
from cdnlab.model.demand import SparseDemand

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_TRAINING_SHARE = 0.8


def observed(site: Indices, obj: Indices, shape: tuple[int, int]) -> SparseDemand:
    """Count the requests of each site for each object."""
    return _mixed(site, obj, shape, 1.0)


def pooled(site: Indices, obj: Indices, shape: tuple[int, int]) -> SparseDemand:
    """Spread each site's requests over the objects by their popularity at all sites together."""
    return _mixed(site, obj, shape, 0.0)


def blended(site: Indices, obj: Indices, shape: tuple[int, int]) -> SparseDemand:
    """Mix the two estimates above, with the weight that predicts best."""
    return _mixed(site, obj, shape, local_weight(site, obj, shape))


def local_weight(site: Indices, obj: Indices, shape: tuple[int, int]) -> float:
    """Return the weight of a site's own counts that makes the window's last fifth most likely."""
    cut = int(len(obj) * _TRAINING_SHARE)
    counts = _counts(site[:cut], obj[:cut], shape)
    site_total, object_total = counts.sum(axis=1), counts.sum(axis=0)
    # A site or object that is new in the held-out part says nothing about the weight.
    telling = (site_total[site[cut:]] > 0) & (object_total[obj[cut:]] > 0)
    if not telling.any():
        return 0.0
    held_site, held_object = site[cut:][telling], obj[cut:][telling]
    local = counts[held_site, held_object] / site_total[held_site]
    common = object_total[held_object] / cut

    # The log-likelihood is concave in the weight, so bisect on the sign of its slope.
    low, high = 0.0, 1.0
    for _ in range(20):
        middle = (low + high) / 2
        slope = ((local - common) / (middle * local + (1 - middle) * common)).sum()
        low, high = (middle, high) if slope > 0 else (low, middle)
    return low


def _mixed(site: Indices, obj: Indices, shape: tuple[int, int], weight: float) -> SparseDemand:
    counts = _counts(site, obj, shape)
    own = weight * counts
    own.eliminate_zeros()
    return SparseDemand(own, 1 - weight, counts.sum(axis=1), counts.sum(axis=0) / len(obj))


def _counts(site: Indices, obj: Indices, shape: tuple[int, int]) -> csc_array:
    from scipy.sparse import csc_array

    if (cells := shape[0] * shape[1]) <= len(obj):
        # Counting in a table saves sorting the requests.
        table = np.bincount(np.ravel_multi_index((site, obj), shape), minlength=cells)
        return csc_array(table.reshape(shape), dtype=np.float64)
    return csc_array((np.ones(len(obj)), (site, obj)), shape)


ESTIMATORS = {"blended": blended, "observed": observed, "pooled": pooled, "oracle": observed}
