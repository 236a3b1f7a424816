"""Where the request loop writes outcomes, and how they are put back in the trace's order."""

import numpy as np

from cdnlab.interfaces.deployment import Deployment, needs_http
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import unchecked
from cdnlab.model.arrays import Integers
from cdnlab.model.outcomes import Outcomes, picked

CHUNK_REQUESTS = 1 << 18
_CHUNK_STOPS = 2 * CHUNK_REQUESTS


@compiled
@unchecked
class Journal:
    """The outcomes of the chunk being played."""

    def __init__(self, deployment: Deployment) -> None:
        self._http, self._may_fail = needs_http(deployment), bool(deployment.link_changes)
        self.response_ms = np.zeros(CHUNK_REQUESTS)
        self.size_bytes = np.zeros(CHUNK_REQUESTS, dtype=np.int64)
        self.from_origin = np.zeros(CHUNK_REQUESTS, dtype=np.uint8)
        self.visits = np.zeros(CHUNK_REQUESTS, dtype=np.int32)
        self.visited = np.zeros(_CHUNK_STOPS + len(deployment.capacity), dtype=np.int32)
        self.fetched_bytes = np.zeros(len(self.visited) * self._http, dtype=np.int64)
        self.rows = 0
        self.stops = 0

    def clear(self) -> None:
        self.rows = self.stops = 0

    def add(self, stops: Integers, visits: int, from_origin: bool, size_bytes: int) -> None:
        """Add a row, whose response time is yet to be written."""
        row, first = self.rows, self.stops
        self.size_bytes[row], self.from_origin[row] = size_bytes, from_origin
        self.visits[row] = visits
        position = 0
        while position < visits:
            self.visited[first + position] = stops[position]
            position += 1
        self.rows, self.stops = row + 1, first + visits

    def add_fetched(self, fetched_bytes: Integers, visits: int) -> None:
        """Add what each stop of the last row fetched."""
        for position in range(visits):
            self.fetched_bytes[self.stops - visits + position] = fetched_bytes[position]

    def is_full(self) -> bool:
        return self.rows == CHUNK_REQUESTS or self.stops > _CHUNK_STOPS

    def outcomes(self, start: int, rows: int) -> Outcomes:
        """Copy out the chunk, as the requests from `start` on."""
        stops = self.visits[:rows].sum(dtype=np.int32)
        return Outcomes(
            start=start,
            response_ms=self.response_ms[:rows].copy(),
            from_origin=self.from_origin[:rows].view(np.bool_).copy(),
            visits=self.visits[:rows].copy(),
            visited=self.visited[:stops].copy(),
            fetched_bytes=self.fetched_bytes[:stops].copy() if self._http else None,
            failed=np.isnan(self.response_ms[:rows]) if self._may_fail else None,
            _size_bytes=self.size_bytes[:rows].copy(),
        )


class Sorter:
    """Holds the outcomes of requests that overtook others, until those are in too."""

    def __init__(self, start: int) -> None:
        self._next = start
        self._held: list[tuple[Integers, Outcomes]] = []

    def add(self, requests: Integers, outcomes: Outcomes) -> Outcomes | None:
        """Take the outcomes of some requests, and return those that now follow on, if any."""
        self._held.append((requests, outcomes))
        if not (requests == self._next).any():
            return None
        requests = np.concatenate([requests for requests, _ in self._held])
        chunks = [chunk for _, chunk in self._held]
        order = requests.argsort(kind="stable")
        ready = int((requests[order] == self._next + np.arange(len(order))).sum())
        start, self._next = self._next, self._next + ready
        self._held = [(requests[order[ready:]], picked(chunks, order[ready:], self._next))]
        return picked(chunks, order[:ready], start)
