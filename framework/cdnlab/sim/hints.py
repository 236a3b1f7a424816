"""Where eviction policies keep their state, so that it can be loaded before they ask for it."""

import numpy as np

from cdnlab.model.arrays import Indices, Integers
from cdnlab.policy.compiled import compiled, fixed
from cdnlab.policy.heap import Heap
from cdnlab.policy.policies import Eviction
from cdnlab.policy.queue import ENDS, FIRST, Queue
from cdnlab.sim.jit.prefetch import int32_at, prefetch, prefetch_at

_ROWS, _ROW_BYTES, _LINKS = range(3)
_LINK_BYTES = 8


@compiled
@fixed("_table")
class Hints:
    """It knows each policy's last Queue or Heap. No result depends on it: it only reads."""

    def __init__(self, surrogates: int) -> None:
        self._table = np.zeros((surrogates, 4), dtype=np.int64)
        self._alive: dict[int, object] = {}

    def learn(self, surrogate: int, policy: Eviction) -> None:
        self._table[surrogate] = 0
        for part in getattr(policy, "__dict__", {}).values():
            if isinstance(part, Queue):
                links = self._alive[surrogate] = np.asarray(part._next)
                address = links.ctypes.data
                self._table[surrogate, :3] = address + FIRST * _LINK_BYTES, _LINK_BYTES, address
            elif isinstance(part, Heap):
                rows = np.asarray(part._slots)
                self._table[surrogate, :3] = rows.ctypes.data, rows.strides[0], 0

    def expect_hit(self, surrogate: int, slot: int) -> None:
        prefetch_at(self._table[surrogate, _ROWS] + slot * self._table[surrogate, _ROW_BYTES])

    def expect_victims(self, surrogate: int, copies: Indices | Integers, first_copy: int) -> None:
        """The first two of a queue are likely to go next."""
        links = self._table[surrogate, _LINKS]
        if links:
            front = int32_at(links + ENDS * _LINK_BYTES)
            second = int32_at(links + front * _LINK_BYTES)
            prefetch_at(links + second * _LINK_BYTES)
            prefetch(copies, (first_copy + front - FIRST) * copies.shape[1])
            prefetch(copies, (first_copy + second - FIRST) * copies.shape[1])
