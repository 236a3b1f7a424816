"""The objects of every site in one array, so that a large plan is kept only once."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from cdnlab.model.arrays import Indices, Integers, frozen

_NOTHING = np.zeros(0, dtype=np.int32)


def packed(parts: Iterable[Integers | Indices]) -> tuple[Indices, ...]:
    """Return the parts as read-only slices of one array. Each may be dropped once it is read."""
    content, bounds = bytearray(), [0]
    for part in parts:
        content += frozen(part, np.int32).data
        bounds.append(bounds[-1] + len(part))
    whole = np.frombuffer(content, dtype=np.int32)
    whole.flags.writeable = False
    return tuple(whole[start:stop] for start, stop in itertools.pairwise(bounds))


def joined(parts: Sequence[Indices]) -> Indices:
    """Return the parts end to end, read-only. Those of one `packed` array are not copied."""
    whole = parts[0].base if parts else None
    if isinstance(whole, np.ndarray):
        cuts = np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64)
        if all(map(np.array_equal, parts, np.split(whole, cuts))):
            return frozen(whole, np.int32)
    return frozen(np.concatenate([_NOTHING, *parts], dtype=np.int32), np.int32)
