"""The ways that responses took, in the form that compiled code walks."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cdnlab.interfaces.deployment import Deployment
from cdnlab.model.arrays import Indices, Integers, frozen
from cdnlab.model.network import ORIGIN
from cdnlab.model.outcomes import Outcomes, sizes_of

_NO_BYTES = frozen([], np.int64)


class Responses(NamedTuple):
    """Each went to the asker `first_asker + asker`, by way of its part of `visited`."""

    first_asker: int
    asker: Indices
    body_bytes: Integers
    visits: Indices
    visited: Indices
    from_origin: NDArray[np.uint8]
    """As numbers, which the compiler does not turn into branches."""
    fetched_bytes: Integers
    """It is empty if every hop carried the same body."""

    @classmethod
    def of(cls, outcomes: Outcomes, deployment: Deployment) -> Self:
        surrogates, visits, visited = len(deployment.capacity), outcomes.visits, outcomes.visited
        fetched = _NO_BYTES if outcomes.fetched_bytes is None else outcomes.fetched_bytes
        from_origin = outcomes.from_origin
        if outcomes.failed is not None:
            from_origin = frozen(from_origin & ~outcomes.failed, np.bool_)
        client = frozen(deployment.client[outcomes.requests], np.int32)
        body_bytes = frozen(sizes_of(outcomes, deployment.trace), np.int64)
        return cls(
            surrogates, client, body_bytes, visits, visited, from_origin.view(np.uint8), fetched
        )

    @classmethod
    def of_transfers(cls, source: Indices, target: Indices, size_bytes: Integers) -> Self:
        by_peer = source != ORIGIN
        ways = (
            frozen(by_peer, np.int32),
            frozen(source[by_peer], np.int32),
            frozen(~by_peer, np.uint8),
        )
        return cls(0, frozen(target, np.int32), frozen(size_bytes, np.int64), *ways, _NO_BYTES)

    def hops(self, chosen: Integers, stops: int) -> tuple[Integers, Integers, Integers]:
        """List the hops of some responses, with their bytes, after where each response's begin."""
        visits = self.visits[chosen].astype(np.int64)
        # Sums between the chosen ones take far less time than a running sum of all.
        between = np.add.reduceat(self.visits[: chosen[-1] + 1], chosen, dtype=np.int32)
        first_visit = self.visits[: chosen[0]].sum(dtype=np.int32) + between.cumsum() - between
        lengths = visits + self.from_origin[chosen]
        first_hop = np.append(0, lengths.cumsum())
        owner = np.arange(len(chosen)).repeat(lengths)
        position = np.arange(len(owner)) - first_hop[owner]
        place, later, at_surrogate = (
            first_visit[owner] + position,
            position > 0,
            position < visits[owner],
        )
        asker = self.first_asker + self.asker[chosen].astype(np.int64)[owner]
        stop, size_bytes = np.full(len(owner), stops - 1), self.body_bytes[chosen][owner]
        asker[later], stop[at_surrogate] = (
            self.visited[place[later] - 1],
            self.visited[place[at_surrogate]],
        )
        if len(self.fetched_bytes):
            size_bytes[later] = self.fetched_bytes[place[later] - 1]
        return first_hop, asker * stops + stop, size_bytes
