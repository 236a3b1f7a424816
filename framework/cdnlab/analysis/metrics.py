"""The result fields of every run. docs/model.md gives the formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdnlab.analysis.quantiles import Quantiles
from cdnlab.interfaces.deployment import Deployment, played_deployment
from cdnlab.interfaces.metric import Metric
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import compiling, unchecked
from cdnlab.model.arrays import Flags, Indices, Integers
from cdnlab.model.network import ORIGIN
from cdnlab.model.outcomes import (
    Outcomes,
    hop_bytes,
    last_hop_bytes_of,
    played_outcomes,
    served_locally,
    sizes_of,
)
from cdnlab.model.trace import sum_dtype, uses_http


class Hits(Metric):
    """Where requests were served, by count and by bytes."""

    def __init__(self, deployment: Deployment) -> None:
        super().__init__(deployment)
        self.requests = self.local_hits = self.origin_fetches = self.failed = 0
        self.bytes = self.local_bytes = self.origin_bytes = 0

    def observe(self, outcomes: Outcomes) -> None:
        size_bytes = sizes_of(outcomes, self.deployment.trace)
        local = served_locally(outcomes)
        self.requests += len(outcomes)
        self.local_hits += int(np.count_nonzero(local))
        self.origin_fetches += int(np.count_nonzero(outcomes.from_origin))
        self.bytes += sum_bytes(size_bytes)
        self.local_bytes += sum_bytes(size_bytes, local)
        self.failed += 0 if outcomes.failed is None else int(np.count_nonzero(outcomes.failed))
        played = played_outcomes(outcomes)
        last_hop_bytes = last_hop_bytes_of(played, played_deployment(self.deployment).trace)
        self.origin_bytes += sum_bytes(last_hop_bytes, played.from_origin)
        if (moved := played.transfers) is not None:
            self.origin_bytes += sum_bytes(
                moved.size_bytes, (moved.source == ORIGIN) & ~moved.pushed
            )

    def result(self) -> Mapping[str, float | None]:
        return {
            "requests": self.requests,
            "local_hits": self.local_hits,
            "peer_hits": self.requests - self.local_hits - self.origin_fetches - self.failed,
            "origin_fetches": self.origin_fetches,
            "bytes": self.bytes,
            "origin_bytes": self.origin_bytes,
            "hit_ratio": self.local_hits / self.requests,
            "byte_hit_ratio": self.local_bytes / self.bytes if self.bytes else None,
            "offload": (self.requests - self.origin_fetches - self.failed) / self.requests,
        }


class ResponseTime(Metric):
    """The mean and percentiles of the response time at the client, of the requests answered."""

    def __init__(self, deployment: Deployment) -> None:
        super().__init__(deployment)
        self.requests, self.total_ms = 0, 0.0
        self.quantiles = Quantiles(len(deployment.trace) - deployment.warmup)

    def observe(self, outcomes: Outcomes) -> None:
        response_ms = outcomes.response_ms
        response_ms = response_ms if outcomes.failed is None else response_ms[~outcomes.failed]
        self.requests += len(response_ms)
        self.total_ms += float(response_ms.sum())
        self.quantiles.add(response_ms)

    def result(self) -> Mapping[str, float | None]:
        p50, p95, p99 = self.quantiles.at([0.5, 0.95, 0.99]) if self.requests else [None] * 3
        return {
            "mean_response_ms": self.total_ms / self.requests if self.requests else None,
            "p50_response_ms": p50,
            "p95_response_ms": p95,
            "p99_response_ms": p99,
        }


class CdnUtility(Metric):
    """How much more the surrogates upload than they download (Pallis 2012, equations 3 and 4)."""

    def __init__(self, deployment: Deployment) -> None:
        super().__init__(deployment := played_deployment(deployment))
        self.uploaded = np.zeros(len(deployment.capacity))
        self.served = np.zeros(len(deployment.capacity))
        self.pushed = np.zeros(len(deployment.capacity))
        self._sum_dtype = sum_dtype(deployment.trace)
        for surrogate, objects in deployment.moved():
            self.pushed[surrogate] += sum_bytes(deployment.trace.catalog.size_bytes[objects])

    def observe(self, outcomes: Outcomes) -> None:
        outcomes, trace, count = played_outcomes(outcomes), self.deployment.trace, len(self.served)
        if outcomes.fetched_bytes is None and not uses_http(trace):
            paths = outcomes.visits, outcomes.visited, outcomes.from_origin.view(np.uint8)
            sent, served = np.zeros((2, count), self._sum_dtype)
            with compiling(True):
                _add_traffic(sizes_of(outcomes, trace), *paths, sent, served)
            self.uploaded += sent
            self.served += served
        else:
            sent, fetched = hop_bytes(outcomes, trace)
            self.uploaded += np.bincount(outcomes.visited, sent, count)
            self.served += np.bincount(outcomes.visited, sent - fetched, count)
        if (moved := outcomes.transfers) is not None:
            by_peer = moved.source != ORIGIN
            sent_by_peers = np.bincount(moved.source[by_peer], moved.size_bytes[by_peer], count)
            self.uploaded += sent_by_peers
            self.served += sent_by_peers
            self.pushed += np.bincount(moved.target, moved.size_bytes, count)

    def result(self) -> Mapping[str, float | None]:
        active = (self.uploaded + self.pushed > 0) | (self.served < 0)
        angles = np.arctan2(self.uploaded, self.uploaded - self.served + self.pushed)[active]
        return {"cdn_utility": float(angles.mean() * 2 / np.pi) if active.any() else None}


class Replication(Metric):
    """What placement pushed to the surrogates."""

    def __init__(self, deployment: Deployment) -> None:
        super().__init__(played_deployment(deployment))
        self.online_bytes = 0

    def observe(self, outcomes: Outcomes) -> None:
        if (moved := played_outcomes(outcomes).transfers) is not None:
            self.online_bytes += sum_bytes(moved.size_bytes, moved.pushed)

    def result(self) -> Mapping[str, float | None]:
        placed, size_bytes = self.deployment.placed, self.deployment.trace.catalog.size_bytes
        anywhere = np.zeros(len(size_bytes), dtype=np.bool_)
        for held in placed:
            anywhere[held] = True
        objects = int(np.count_nonzero(anywhere))
        moved_bytes = sum(sum_bytes(size_bytes[moved]) for _, moved in self.deployment.moved())
        moved_bytes += self.online_bytes
        return {
            "prefetch_bytes": sum(sum_bytes(size_bytes[held]) for held in placed) + moved_bytes,
            "moved_bytes": moved_bytes,
            "replicas_per_object": sum(map(len, placed)) / objects if objects else None,
        }


@compiled
@unchecked
def _add_traffic(
    size_bytes: Integers,
    visits: Indices,
    visited: Indices,
    from_origin: NDArray[np.uint8],
    uploaded: NDArray[Any],
    served: NDArray[Any],
) -> None:
    """Every surrogate visited uploads the object. All but the one that served it download it."""
    stop = 0
    for request in range(len(visits)):
        size, end = size_bytes[request], stop + int(visits[request])
        if stop < end:
            # A mask costs less than a branch that cannot be predicted.
            served[visited[end - 1]] += size & (int(from_origin[request]) - 1)
        while stop < end:
            uploaded[visited[stop]] += size
            stop += 1


def sum_bytes(size_bytes: Integers, counted: Flags | None = None) -> int:
    """Add up all sizes or some, in two halves if a plain sum could wrap round at 64 bits."""
    if int(size_bytes.max(initial=0)) * len(size_bytes) >= 2**63:
        high, low = (sum_bytes(half, counted) for half in np.divmod(size_bytes, 2**32))
        return high * 2**32 + low
    return int(size_bytes.sum() if counted is None else np.einsum("i,i", size_bytes, counted))
