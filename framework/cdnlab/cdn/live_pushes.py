"""The pushes that a backend makes itself, and where an online placement's come from."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cdnlab.cdn.pins import NOT_PINNED
from cdnlab.cdn.placer import NoPlacer, Placer
from cdnlab.interfaces.copies import ADDED, OBJECT, SURROGATE
from cdnlab.model.arrays import VALUE
from cdnlab.model.network import ORIGIN

Expiry = Callable[[int, int], float | None]
"""Gives the expiry of a surrogate's copy of an object, or None if it has none."""


@dataclass(frozen=True)
class Push:
    """A copy that placement adds to a surrogate, or takes from it, while requests flow."""

    surrogate: int
    """The surrogate's number."""
    object: int
    """The object's number."""
    arrives: bool
    """True if the copy is added, and False if it is taken away."""
    source: int | None = None
    """The surrogate to fetch it from, `ORIGIN`, or None if its bytes are there already."""
    expires_s: float = np.inf
    """When the copy stops being fresh, on the trace's clock."""
    _row: int | None = field(default=None, repr=False)
    """Its place among the pushes of replans."""


def online_pushes(
    placer: Placer | NoPlacer, held: Expiry, response_expires_s: float = np.inf
) -> list[Push]:
    """Take the changes that the placement has just made. Each can draw on those before it."""
    if not isinstance(placer, Placer):
        return []
    caches, found = placer.caches, []
    coming: dict[tuple[int, int], float | None] = {}

    def expiry(holder: int, obj: int) -> float | None:
        return coming.get((holder, obj), held(holder, obj))

    changes = np.asarray(placer.copies._changes)[: placer.copies._change_count[VALUE]]
    for surrogate, obj, added in changes[:, [SURROGATE, OBJECT, ADDED]].tolist():
        if not added:
            found.append(Push(surrogate, obj, False))
            coming[surrogate, obj] = None
        elif caches.pins.number(surrogate, obj) != NOT_PINNED:
            source, expires_s = _source(placer, surrogate, obj, expiry, response_expires_s)
            found.append(Push(surrogate, obj, True, source, expires_s))
            if caches.can_store(surrogate) and expires_s > -np.inf:
                coming[surrogate, obj] = expires_s
    placer.forget()
    return found


def _source(
    placer: Placer, surrogate: int, obj: int, expiry: Expiry, response_expires_s: float
) -> tuple[int | None, float]:
    """Choose as `Placer` does. That is machine code, and cannot see mirrored or coming copies."""
    caches, peers = placer.caches, placer.caches.peers
    if (expires_s := expiry(surrogate, obj)) is not None:
        return None, expires_s
    if placer.has_just_passed(surrogate, obj):
        return None, response_expires_s
    if not caches.can_store(surrogate):
        return None, -np.inf
    for rank in range(peers.count[surrogate]):
        peer = peers.of_rank[surrogate, rank]
        expires_s = expiry(peer, obj) if caches.failover.reaches(surrogate, peer) else None
        if expires_s is not None and expires_s > caches.now_s[VALUE]:
            return peer, expires_s
    if caches.failover.reaches(surrogate, ORIGIN):
        return ORIGIN, caches.origin_expiry(obj)
    return None, -np.inf
