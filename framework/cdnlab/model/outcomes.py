"""What a backend reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cdnlab.model.arrays import Flags, Floats, Indices, Integers, freeze_fields
from cdnlab.model.network import ORIGIN
from cdnlab.model.trace import Trace


@dataclass(frozen=True, eq=False, kw_only=True)
class Transfers:
    """Fetches that no client waited for: pushes, and revalidations behind a stale hit."""

    request: Integers
    """The place in the trace of the latest request when each began."""
    source: Indices
    """The surrogate that sent it, or `ORIGIN`."""
    target: Indices
    """The surrogate that received it."""
    size_bytes: Integers
    """The body that was sent."""
    pushed: Flags
    """Whether an online placement asked for it."""
    requested: Flags | None = None
    """Whether it is of the object whose request had just been served. Without this, none is."""

    def __post_init__(self) -> None:
        freeze_fields(self, request=np.int64, source=np.int32, target=np.int32)
        freeze_fields(self, size_bytes=np.int64, pushed=np.bool_, requested=np.bool_)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcomes:
    """What became of consecutive measured requests: one entry a request, but for `visited`."""

    start: int
    """The place in the trace of the first of these requests."""
    response_ms: Floats
    """The response time at the client."""
    from_origin: Flags
    """Whether the origin served it. If not, the last surrogate that it visited did."""
    visits: Indices
    """How many surrogates it visited."""
    visited: Indices
    """Those surrogates, in order, one request's after another's."""
    fetched_bytes: Integers | None = None
    """For each entry of `visited`, the body that it got from the next stop. Without this, every
    surrogate but the one that served the request got the whole object."""
    failed: Flags | None = None
    """Whether it could reach no server. It then has no visit, and NaN for a response time."""
    transfers: Transfers | None = None
    """Those since the last outcomes, but for the pushes of `Deployment.replans`."""
    _size_bytes: Integers | None = field(default=None, repr=False)
    """The simulator has these at hand, and it is slow to look them up in a large catalog."""
    _slices: "Outcomes | None" = field(default=None, repr=False)
    """The outcomes as they were played, if these were joined from those of slices."""

    def __post_init__(self) -> None:
        freeze_fields(
            self, response_ms=np.float64, from_origin=np.bool_, visits=np.int32, visited=np.int32
        )
        freeze_fields(self, fetched_bytes=np.int64, failed=np.bool_)

    def __len__(self) -> int:
        """Return how many requests these are."""
        return len(self.response_ms)

    @property
    def requests(self) -> slice:
        """Picks these requests out of any array of the trace."""
        return slice(self.start, self.start + len(self))

    @property
    def served_by(self) -> Indices:
        """The surrogate that served each request, or `ORIGIN`."""
        servers = np.full(len(self), ORIGIN, dtype=np.int32)
        by_surrogate = ~self.from_origin & (self.visits > 0)
        servers[by_surrogate] = self.visited[np.cumsum(self.visits)[by_surrogate] - 1]
        return servers


def served_locally(outcomes: Outcomes) -> Flags:
    """Return whether each request was served by its route's first surrogate."""
    flags: Flags = ~outcomes.from_origin & (outcomes.visits == 1)
    return flags


def first_stops(outcomes: Outcomes) -> Indices:
    """Return the surrogate that each request went to first, or `ORIGIN`."""
    stops, routed = np.full(len(outcomes), ORIGIN, dtype=np.int32), outcomes.visits > 0
    stops[routed] = outcomes.visited[(outcomes.visits.cumsum() - outcomes.visits)[routed]]
    return stops


def sizes_of(outcomes: Outcomes, trace: Trace) -> Integers:
    """Return the bytes of body that each of the requests was sent."""
    size_bytes = outcomes._size_bytes
    if size_bytes is None:
        size_bytes = trace.body_bytes(outcomes.requests)
    return size_bytes if outcomes.failed is None else size_bytes * ~outcomes.failed


def picked(chunks: Sequence[Outcomes], rows: Integers, start: int) -> Outcomes:
    """Return some rows of the chunks, which are numbered as one. Transfers are left out."""

    def column(name: str, places: Integers) -> Any:
        parts = [getattr(chunk, name) for chunk in chunks]
        return None if any(part is None for part in parts) else np.concatenate(parts)[places]

    visits = np.concatenate([chunk.visits for chunk in chunks])
    kept = visits[rows]
    shift = (visits.cumsum() - visits)[rows] - (kept.cumsum() - kept)
    stops = np.arange(kept.sum()) + shift.repeat(kept)
    return Outcomes(
        start=start,
        visits=kept,
        **{name: column(name, rows) for name in ("response_ms", "from_origin", "failed")},
        **{name: column(name, stops) for name in ("visited", "fetched_bytes")},
    )


def hop_bytes(outcomes: Outcomes, trace: Trace) -> tuple[Integers, Integers]:
    """Return the body that each entry of `visited` sent on, and the one that it fetched."""
    routed, ends = outcomes.visits > 0, outcomes.visits.cumsum()
    fetched = outcomes.fetched_bytes
    if fetched is None:
        fetched = trace.catalog.size_bytes[trace.object[outcomes.requests]].repeat(outcomes.visits)
        fetched[ends[routed & ~outcomes.from_origin] - 1] = 0
    sent = np.roll(fetched, 1)
    sent[(ends - outcomes.visits)[routed]] = sizes_of(outcomes, trace)[routed]
    return sent, fetched


def last_hop_bytes_of(outcomes: Outcomes, trace: Trace) -> Integers:
    """Return the bytes of body that the origin sent, for each request that reached it."""
    size_bytes = sizes_of(outcomes, trace)
    if outcomes.fetched_bytes is not None:
        size_bytes, fetches = size_bytes.copy(), outcomes.from_origin & (outcomes.visits > 0)
        size_bytes[fetches] = outcomes.fetched_bytes[outcomes.visits.cumsum()[fetches] - 1]
    return size_bytes


def played_outcomes(outcomes: Outcomes) -> Outcomes:
    """Return the outcomes of the requests' slices, if they had any."""
    return outcomes if outcomes._slices is None else outcomes._slices


def check_outcomes(outcomes: Outcomes, surrogates: int) -> None:
    """Raise ValueError unless the metrics, which check no index, may walk these outcomes."""
    visits, visited, fetched = outcomes.visits, outcomes.visited, outcomes.fetched_bytes
    named, moved = [visited], outcomes.transfers
    if moved is not None:
        if len({len(column) for column in vars(moved).values() if column is not None}) > 1:
            raise ValueError("the arrays of the transfers differ in length")
        named += [moved.target, moved.source[moved.source != ORIGIN]]
    if any(len(each) and not 0 <= each.min() <= each.max() < surrogates for each in named):
        raise ValueError("the outcomes name a surrogate that does not exist")
    if (
        {len(visits), len(outcomes.from_origin)} != {len(outcomes)}
        or visits.min(initial=0) < 0
        or visits.sum() > len(visited)
        or (fetched is not None and len(fetched) != len(visited))
    ):
        raise ValueError("the arrays of the outcomes do not fit each other")
