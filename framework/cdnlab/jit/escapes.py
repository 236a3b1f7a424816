"""Follows NumPy's numbers from one function of a program to another.

`counts[slot] + 1` is a uint8 in plain Python and an int64 in machine code. Once it is passed on,
returned or kept, only this record tells that it would still wrap round at 256.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

Plain: TypeAlias = frozenset[type]
"""The types that a number could have in plain Python, such as {int, np.int64}."""

ESCAPES = "<escapes>"
"""The global under which each function of a program finds the record."""

_ASSUMED = frozenset({bool, int, float, np.int64, np.float64})


class Escapes:
    """A place is an argument, a result, an attribute, or a type of tuple or list."""

    def __init__(self) -> None:
        self._types: dict[Hashable, Plain] = defaultdict(frozenset)
        self._read: dict[Hashable, Plain] = {}

    def add(self, place: Hashable, plain: Iterable[type]) -> None:
        self._types[place] |= frozenset(plain) - _ASSUMED

    def at(self, place: Hashable, assumed: Plain = frozenset()) -> Plain:
        found = assumed | self._types[place]
        self._read.setdefault(place, found)
        return found

    def take_late(self) -> bool:
        """Say whether a type was added after its place was read, so the code must be made again."""
        read, self._read = self._read, {}
        return any(not self._types[place] <= found for place, found in read.items())


def escapes_of(function: Any) -> Escapes:
    """Return the record, given Numba's IR of a function."""
    escapes: Escapes = function.func_id.func.__globals__[ESCAPES]
    return escapes
