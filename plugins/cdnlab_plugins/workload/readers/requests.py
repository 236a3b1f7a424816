"""The requests of a log as plain arrays, one a field."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cdnlab_plugins.workload.readers.numbering import Labels

Fields: TypeAlias = dict[str, NDArray[Any]]

MALFORMED = "malformed"
NO_PLACE = "from no known place"
SIZES = ("size", "body", "sent")
"""The bytes of the whole object, of the response's body, and of the response with its headers."""
POSITION = "position"
"""The place in the whole log of a request that was sampled. It stands in for a missing time."""
ABSENT = -1
"""Stands for a whole number that is not given. For a `ttl`, NaN does."""


class Batch(NamedTuple):
    """What some lines of a file come to."""

    fields: Fields
    """Each request's `line`, and any of its `time` in seconds, sizes, `ttl` and HTTP fields."""
    labels: Mapping[str, Labels]
    """Each request's `object`, and perhaps its `client`."""
    skipped: Mapping[str, tuple[int, int]]
    """For each reason why lines are no requests: how many, and the first one's number."""
    logged_bytes: float = 0.0
    """Of all the lines, if they have a status."""
    dropped: Mapping[tuple[int, str], int] = {}
    """The "lines" and the "bytes" that were left out for each status."""


def count_skipped(reason: str, lines: NDArray[Any]) -> dict[str, tuple[int, int]]:
    return {reason: (len(lines), int(lines[0]))} if len(lines) else {}


class Requests:
    """Arrays that grow in place. Fresh memory costs more than anything else in a binary trace."""

    def __init__(self) -> None:
        self._count = 0
        self._columns: dict[str, tuple[bytearray, np.dtype[Any]]] = {}

    def __len__(self) -> int:
        return self._count

    def extend(self, fields: Fields) -> None:
        for field, values in fields.items():
            data, dtype = self._padded(field, values.dtype)
            data.extend(np.ascontiguousarray(values, dtype).data)
        self._count += len(fields["object"])

    def fields(self) -> Fields:
        return {
            field: np.frombuffer(self._padded(field, dtype)[0], dtype)
            for field, (_, dtype) in self._columns.items()
        }

    def _padded(self, field: str, dtype: np.dtype[Any]) -> tuple[bytearray, np.dtype[Any]]:
        """Return a column, filled up for the requests that came without its field."""
        data, dtype = self._columns.setdefault(field, (bytearray(), dtype))
        if missing := self._count - len(data) // dtype.itemsize:
            data.extend(np.full(missing, np.nan if dtype.kind == "f" else ABSENT, dtype).data)
        return data, dtype
