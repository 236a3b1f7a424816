"""Requests, and the objects that they ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cdnlab.errors import InputError
from cdnlab.model.arrays import Flags, Floats, Indices, Integers, freeze_fields

_CHUNK = 1 << 18

NOT_GIVEN = -1
"""In a range, a version or a logged hit, it stands for a request that does not say."""
NOT_MODIFIED = 304
_OPTIONAL_COLUMNS = {
    "range_start": np.int64,
    "range_end": np.int64,
    "status": np.int16,
    "version": np.int32,
    "cacheable": np.bool_,
    "logged_hit": np.int8,
}


@dataclass(frozen=True, eq=False)
class Catalog:
    """The objects, numbered from 0. Without `names`, an object's name is its number."""

    size_bytes: Integers
    """[object]: at least 1."""
    names: Sequence[str] | None = None
    """[object]: what the workload calls it, such as a URL."""
    ttl_s: Floats | None = None
    """How long a copy stays fresh after it leaves the origin: infinite, or NaN for not given."""

    def __post_init__(self) -> None:
        freeze_fields(self, size_bytes=np.int64, ttl_s=np.float64)
        if self.size_bytes.ndim != 1 or self.size_bytes.min(initial=1) < 1:
            raise ValueError("size_bytes must hold one size of at least 1 for each object")
        if self.names is not None and len(self.names) != len(self):
            raise ValueError("names and size_bytes differ in length")
        if self.ttl_s is not None and (self.ttl_s.shape != (len(self),) or (self.ttl_s < 0).any()):
            raise ValueError("ttl_s must hold one lifetime of at least 0 for each object")
        if self.size_bytes.sum(dtype=np.float64) >= 2**62:
            raise InputError("the objects add up to more than 4 EiB. Check the unit of the sizes.")

    def __len__(self) -> int:
        """Return how many objects there are."""
        return len(self.size_bytes)

    def name(self, obj: int) -> str:
        """Return the name of the object with this number."""
        return str(obj) if self.names is None else self.names[obj]

    def number(self, name: str) -> int | None:
        """Return the object of this name, or None."""
        return self._numbers.get(name)

    @cached_property
    def _numbers(self) -> Mapping[str, int]:
        return {self.name(obj): obj for obj in range(len(self))}


@dataclass(frozen=True, eq=False)
class Trace:
    """Requests in time order: each array has one entry a request."""

    catalog: Catalog
    """The objects that the requests ask for."""
    time_s: Floats
    """When each request is made. It never falls."""
    object: Indices
    """Positions in `catalog`."""
    client: Indices | None = None
    """Positions in `clients`. Without it, each request comes from a random client group."""
    clients: Sequence[str] = ()
    """The names of the clients."""
    skipped: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """For each reason why lines of a file were left out: how many, and the first one's number."""
    notes: Sequence[str] = ()
    """What was assumed, for the user to read."""
    client_nodes: Sequence[Sequence[str]] | None = None
    """[client]: names for its node, the best first. One of them must name a client group."""
    client_coordinates: Floats | None = None
    """[client, (latitude, longitude)]: with these, each client goes to the nearest group."""
    range_start: Integers | None = None
    """The first byte that the request asks for, or -1 for the whole object."""
    range_end: Integers | None = None
    """The last byte that it asks for, or -1 for the whole object."""
    status: NDArray[np.int16] | None = None
    """The HTTP status. A request with 304 needs a fresh copy, and is sent no body."""
    version: Indices | None = None
    """A number for the object's version at the origin, or -1 if it is as at the last request."""
    cacheable: Flags | None = None
    """False for a response that no cache may store."""
    logged_hit: NDArray[np.int8] | None = None
    """What the real cache did: 1 for a hit, 0 for none, or -1 if the log does not say."""
    purges: Integers | None = None
    """[purge, (request, object)], in order: the object leaves every cache before that request."""
    sample_share: float = 1.0
    """The share of a log's objects that was kept. Absolute capacities are scaled alike."""

    def __post_init__(self) -> None:
        _check_numbers("object", self.object, len(self.time_s), len(self.catalog))
        if self.client is not None:
            _check_numbers("client", self.client, len(self.time_s), len(self.clients))
        freeze_fields(self, time_s=np.float64, object=np.int32, client=np.int32)
        freeze_fields(self, client_coordinates=np.float64)
        if self.client_nodes is not None and len(self.client_nodes) != len(self.clients):
            raise ValueError("client_nodes and clients differ in length")
        places = self.client_coordinates
        if places is not None and (
            places.shape != (len(self.clients), 2) or not np.isfinite(places).all()
        ):
            raise ValueError("client_coordinates must hold a latitude and a longitude a client")
        if not _finite_and_in_order(self.time_s):
            raise ValueError("time_s must be finite and in order")
        self._check_http()

    def __len__(self) -> int:
        """Return how many requests there are."""
        return len(self.time_s)

    def body_bytes(self, requests: slice = slice(None)) -> Integers:
        """Return what each request asks to be sent: its object, its range, or nothing for a 304."""
        size_bytes = self.catalog.size_bytes.take(self.object[requests])
        if self.range_start is not None and self.range_end is not None:
            start, end = self.range_start[requests], self.range_end[requests]
            size_bytes = np.where(start == NOT_GIVEN, size_bytes, end - start + 1)
        if self.status is not None:
            size_bytes[self.status[requests] == NOT_MODIFIED] = 0
        return size_bytes

    def _check_http(self) -> None:
        freeze_fields(self, purges=np.int64, **_OPTIONAL_COLUMNS)
        for name in _OPTIONAL_COLUMNS:
            if (column := getattr(self, name)) is not None and column.shape != (len(self),):
                raise ValueError(f"{name} must have one entry a request, as time_s has")
        start, end = self.range_start, self.range_end
        if (start is None) != (end is None):
            raise ValueError("range_start and range_end must be given together")
        if start is not None and end is not None:
            for first in range(0, len(self), _CHUNK):
                part = slice(first, first + _CHUNK)
                size_bytes = self.catalog.size_bytes[self.object[part]]
                whole = (start[part] == NOT_GIVEN) & (end[part] == NOT_GIVEN)
                inside = (start[part] >= 0) & (start[part] <= end[part]) & (end[part] < size_bytes)
                if not (whole | inside).all():
                    raise ValueError("a range must lie inside its object, or be -1 at both ends")
        if self.purges is not None:
            if self.purges.ndim != 2 or self.purges.shape[1] != 2:
                raise ValueError("purges must hold a request and an object for each purge")
            request, obj = self.purges.T
            _check_numbers("a purge's request", request, len(request), len(self) + 1)
            _check_numbers("a purge's object", obj, len(obj), len(self.catalog))
            if (np.diff(request) < 0).any():
                raise ValueError("purges must be in order")


def time_slack_s(time_s: Floats) -> float:
    """Return how far apart two of these times may be and still count as equal.

    Floats hold 0.1 s only roughly, so a time plus a duration can miss the time that it equals.
    """
    return 2 * float(np.spacing(max(abs(time_s[0]), abs(time_s[-1]))))


def sum_dtype(trace: Trace) -> DTypeLike:
    """Return the type to add up its bytes in. Integers are quicker, if they cannot wrap round."""
    return np.int64 if int(trace.catalog.size_bytes.max()) * len(trace) < 2**62 else np.float64


def uses_http(trace: Trace) -> bool:
    """Say whether the trace asks for more than whole objects that never change."""
    columns = (trace.range_start, trace.status, trace.version, trace.cacheable, trace.purges)
    return any(column is not None for column in columns)


def requests_of(trace: Trace, rows: slice | Integers) -> Trace:
    """Return the trace of some requests, given in rising order, with the purges among them."""
    names = ("time_s", "object", "client", *_OPTIONAL_COLUMNS)
    columns: dict[str, Any] = {
        name: column[rows] for name in names if (column := getattr(trace, name)) is not None
    }
    if trace.purges is not None:
        kept = np.arange(len(trace))[rows]
        request, obj = trace.purges[trace.purges[:, 0] <= kept.max(initial=-1) + 1].T
        columns["purges"] = np.column_stack([kept.searchsorted(request), obj])
    return replace(trace, **columns)


def _finite_and_in_order(times: Floats) -> bool:
    """NaN is in no order, so only the ends need to be finite. Chunks keep the memory small."""
    chunks = (times[start : start + _CHUNK + 1] for start in range(0, len(times), _CHUNK))
    return all(np.isfinite(t[[0, -1]]).all() and (t[:-1] <= t[1:]).all() for t in chunks)


def _check_numbers(name: str, values: Indices | Integers, length: int, limit: int) -> None:
    numbers = np.asarray(values)
    if numbers.shape != (length,):
        raise ValueError(f"{name} must have one entry a request, as time_s has")
    if length and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= limit):
        raise ValueError(f"{name} must hold whole numbers from 0 to {limit - 1}")
