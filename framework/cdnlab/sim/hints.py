"""Where policies keep their state, so that it can be loaded before they ask for it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdnlab.cdn.store import Store
from cdnlab.policy.compiled import compiled, fixed
from cdnlab.policy.heap import Heap
from cdnlab.policy.plugin import Policy
from cdnlab.policy.queue import ENDS, FIRST, Queue
from cdnlab.policy.sketch import ROWS, FrequencySketch, counter_of
from cdnlab.policy.views import CacheView
from cdnlab.sim.jit.primitives import int32_at, prefetch, prefetch_at

# A row of the table has the address of the first queue's links, and that of a sketch's counters.
# Then come the address and stride of each array with an entry for each slot, or zeros.
_LINKS, _COUNTERS, _ARRAYS = range(3)
_MOST_ARRAYS = 6
_COLUMNS, _SALTS = range(2)
_LINK_BYTES = 8


@compiled
@fixed("_table", "_sketches")
class Hints:
    """It knows the toolkit's parts among each policy's attributes. No result depends on it."""

    def __init__(self, surrogates: int) -> None:
        self._table = np.zeros((surrogates, _ARRAYS + 2 * _MOST_ARRAYS), dtype=np.int64)
        self._sketches = np.zeros((surrogates, _SALTS + ROWS), dtype=np.int64)
        self._alive: dict[int, object] = {}
        # What any surrogate has. Fused code leaves out the rest.
        self._has_sketch = self._has_queue = False
        self._arrays = 0

    def learn_sketch(self, surrogate: int, policy: Policy) -> None:
        for part in _parts(policy):
            if isinstance(part, FrequencySketch):
                self._table[surrogate, _COUNTERS] = np.asarray(part._counts).ctypes.data
                self._sketches[surrogate] = part._columns, *part._salts
                self._has_sketch = True

    def learn_slots(self, surrogate: int, policy: Policy) -> None:
        row, parts = self._table[surrogate], _parts(policy)
        row[_LINKS] = row[_ARRAYS:] = 0
        lines = (part._line if isinstance(part, Heap) else part for part in parts)
        if (queue := next((line for line in lines if isinstance(line, Queue)), None)) is not None:
            links = self._alive[surrogate] = np.asarray(queue._next)
            row[_LINKS] = links.ctypes.data
            self._has_queue = True
        for number, array in zip(range(_MOST_ARRAYS), _by_slot(parts), strict=False):
            row[_ARRAYS + 2 * number :][:2] = array.ctypes.data, array.strides[0]
            self._arrays = max(self._arrays, number + 1)

    def expect_request(self, surrogate: int, obj: int) -> None:
        counters, sketches = self._table[surrogate, _COUNTERS], self._sketches
        if self._has_sketch and counters:
            for row in range(ROWS):
                salt, columns = sketches[surrogate, _SALTS + row], sketches[surrogate, _COLUMNS]
                prefetch_at(counters + counter_of(obj, row, salt, columns))

    def expect_hit(self, surrogate: int, slot: int) -> None:
        table = self._table
        for number in range(self._arrays):
            column = _ARRAYS + 2 * number
            prefetch_at(table[surrogate, column] + slot * table[surrogate, column + 1])

    def expect_victims(self, surrogate: int, store: Store) -> None:
        """The first two of a queue are likely to go next."""
        links = self._table[surrogate, _LINKS]
        if self._has_queue and links:
            front = int32_at(links + ENDS * _LINK_BYTES)
            second = int32_at(links + front * _LINK_BYTES)
            prefetch_at(links + second * _LINK_BYTES)
            copies, first_copy = store.copies, store.first_copy[surrogate]
            prefetch(copies, (first_copy + front - FIRST) * copies.shape[1])
            prefetch(copies, (first_copy + second - FIRST) * copies.shape[1])


def _parts(policy: Policy) -> list[object]:
    return list(getattr(policy, "__dict__", {}).values())


def _by_slot(parts: list[object]) -> Iterator[NDArray[Any]]:
    slots = next((part.slots for part in parts if isinstance(part, CacheView)), None)
    for part in parts:
        if isinstance(part, Queue):
            yield np.asarray(part._next)[FIRST:]
        elif isinstance(part, Heap):
            yield np.asarray(part._slots)
        elif isinstance(part, CacheView):
            yield from map(np.asarray, filter(len, (part._copies, part._slot_next_use)))
        elif isinstance(part, np.ndarray | memoryview) and np.shape(part)[:1] == (slots,):
            yield np.asarray(part)
