"""Everything that a static placement pushes to the surrogates or takes back, in order."""

import functools
from typing import NamedTuple

import numpy as np

from cdnlab.interfaces.deployment import Deployment
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import unchecked
from cdnlab.model.arrays import Indices
from cdnlab.model.plans import joined


class _Batch(NamedTuple):
    """Copies that reach or leave one surrogate just before one request."""

    request: int
    surrogate: int
    objects: Indices
    arrives: bool


@compiled
@unchecked
class _Numbers:
    """The number of each row's pinned copy. Where none are listed, it is that of the row."""

    def __init__(self, listed: Indices) -> None:
        self._listed = listed

    def __getitem__(self, row: int) -> int:
        return int(self._listed[row]) if len(self._listed) else row


@compiled
@unchecked
class Pushes:
    """Each row of `surrogate`, `object` and `leaves` is one change to one copy.

    A pinned copy keeps one number however often it comes and goes: `pinned` gives it for each row.
    There can be hundreds of millions of rows, so arrays are narrow, and shared where they can be.
    """

    def __init__(self, deployment: Deployment) -> None:
        self.pin = deployment.pin
        batches = [] if deployment.online else _batches(deployment)
        rows = np.array([len(batch.objects) for batch in batches], dtype=np.int64)
        width = np.int16 if len(deployment.capacity) < 2**15 else np.int32
        self.surrogate = np.array([batch.surrogate for batch in batches], width).repeat(rows)
        self.object = joined([batch.objects for batch in batches])
        self.done = 0
        self._request = np.array([batch.request for batch in batches], dtype=np.int64)
        self._end = rows.cumsum()
        self._batch = 0
        # Zeros take no memory until they are written, and most plans take nothing back.
        self.leaves = np.zeros(len(self.object), dtype=np.bool_)
        for batch, end in zip(batches, self._end, strict=True):
            if not batch.arrives:
                self.leaves[end - len(batch.objects) : end] = True

        self.reserved = np.zeros(len(deployment.capacity), dtype=np.int64)
        """The space that is kept for pinned copies: the most that any plan pins."""
        self.pinned = _Numbers(joined([]))
        self.pinned_surrogate, self.pinned_object = self.surrogate[:0], self.object[:0]
        if self.pin and batches:
            plans = [deployment.placed, *(placed for _, placed in deployment.replans)]
            for placed in plans:
                taken = [deployment.size[held].sum() for held in placed]
                self.reserved = np.maximum(self.reserved, taken)
            self._number_pinned(batches)

    def is_due(self, request: int) -> bool:
        """Say whether the row `done` is to be pushed by the time of this request."""
        if self.done == len(self.object):
            return False
        while self._end[self._batch] <= self.done:
            self._batch += 1
        return bool(self._request[self._batch] <= request)

    def _number_pinned(self, batches: list[_Batch]) -> None:
        """Number the copies by surrogate, then by object."""
        if batches[-1].request == 0:
            self.pinned_surrogate, self.pinned_object = self.surrogate, self.object
            return
        changed: list[list[Indices]] = [[] for _ in self.reserved]
        for batch in batches:
            changed[batch.surrogate].append(batch.objects)
        ever = [np.unique(joined(each)) for each in changed]
        copies = np.array([len(objects) for objects in ever])
        first = (copies.cumsum() - copies).tolist()
        self.pinned_surrogate = np.arange(len(ever), dtype=self.surrogate.dtype).repeat(copies)
        self.pinned_object = joined(ever)
        numbers = [
            first[surrogate] + ever[surrogate].searchsorted(objects).astype(np.int32)
            for _, surrogate, objects, _ in batches
        ]
        self.pinned = _Numbers(joined(numbers))


def _batches(deployment: Deployment) -> list[_Batch]:
    """Return the batches that are not empty. In each plan, all that leaves comes first."""
    without = functools.partial(np.setdiff1d, assume_unique=True)
    before = deployment.placed
    batches = [_Batch(0, surrogate, held, True) for surrogate, held in enumerate(before)]
    for request, now in deployment.replans:
        gone = map(without, before, now) if deployment.pin else ()
        for changes, arrives in ((gone, False), (map(without, now, before), True)):
            batches += [_Batch(request, *change, arrives) for change in enumerate(changes)]
        before = now
    return [batch for batch in batches if len(batch.objects)]
