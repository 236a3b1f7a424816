"""The load on every link. docs/links.md gives the formulas."""

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdnlab.analysis.congestion import Congestion
from cdnlab.analysis.responses import Responses
from cdnlab.interfaces.deployment import Deployment
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import compiling, unchecked
from cdnlab.model.arrays import Floats, Indices, Integers
from cdnlab.model.clock import in_whole_seconds
from cdnlab.model.network import MS_PER_BYTE_AT_1_MBPS, ORIGIN, Network, routes_of
from cdnlab.model.outcomes import Outcomes, played_outcomes
from cdnlab.model.routes import AT_SERVER
from cdnlab.model.trace import sum_dtype

_WINDOWS = 100
_RESPONSES, _BYTES, _BUSY_MS = range(3)


class LinkLoads:
    """Counts each response and push on the links of its hop, at the time of its request.

    A *hop* is a place in the flattened tables of `Routes`.
    """

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._routes = routes = routes_of(deployment.network)
        self._stops = routes.last_step.shape[1]
        time_s = deployment.trace.time_s[deployment.warmup :]
        self._span_s = float(time_s[-1] - time_s[0])
        self._window_s, windows = _windows(time_s)
        starts_s = time_s[0] + self._window_s * np.arange(windows)
        self._window_starts = deployment.warmup + time_s.searchsorted(starts_s)
        self._change_requests = [change.request for change in deployment.link_changes]

        # Of a large network's links, few lie on any path. Only those get a column.
        self._links = np.zeros(0, dtype=np.int64)
        self._traffic = np.zeros((windows, 0, 3))
        """[window, place in `_links`, (responses, bytes, busy ms)]"""
        self._step_columns: tuple[Network, Indices] | None = None
        # The last row takes what is not to be counted. It is never 0, so it is never listed.
        self._hop_sums = np.zeros((routes.last_step.size + 1, 2), sum_dtype(deployment.trace))
        self._hop_sums[-1] = 1
        self._distinct = np.zeros(routes.last_step.size, dtype=np.int64)
        flow = deployment.loaded is not None and deployment.loaded.flow
        self._congestion = None if flow else Congestion(deployment)
        for request, surrogate, objects in deployment._pushes:
            requests, source, target = np.repeat(
                [[request], [ORIGIN], [surrogate]], len(objects), 1
            )
            self._add_transfers(
                requests, source, target, deployment.trace.catalog.size_bytes[objects]
            )

    def observe(self, outcomes: Outcomes) -> None:
        """Take in the next chunk of measured requests."""
        outcomes = played_outcomes(outcomes)
        start, stop = outcomes.requests.start, outcomes.requests.stop
        responses = Responses.of(outcomes, self._deployment)
        for network, first, end in self._states(start, stop):
            self._add(
                network, np.append(self._window_starts, end).clip(first, end) - start, responses
            )
            if self._congestion:
                self._congestion.observe(
                    network, start, range(first - start, end - start), responses
                )
        if self._congestion:
            self._congestion.add_response_times(outcomes)
        if (sent := outcomes.transfers) is not None:
            self._add_transfers(sent.request, sent.source, sent.target, sent.size_bytes)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each direction of a link that carried a response."""
        paths = self._routes.paths
        order = np.lexsort([paths.head[self._links], paths.tail[self._links]])
        totals = self._traffic.sum(axis=0)
        order = order[totals[order, _RESPONSES] > 0]
        p95_bytes = np.quantile(self._traffic[:, order, _BYTES], 0.95, axis=0)
        rows = []
        for link, (responses, size_bytes, busy_ms), peak_bytes in zip(
            self._links[order], totals[order].tolist(), p95_bytes.tolist(), strict=True
        ):
            source, target = (paths.graph.nodes[end].get("id", end) for end in paths.ends(link))
            timed = self._span_s > 0
            rows.append(
                {
                    "source": source,
                    "target": target,
                    "responses": int(responses),
                    "bytes": int(size_bytes),
                    "mean_mbps": 8e-6 * size_bytes / self._span_s if timed else None,
                    "p95_mbps": 8e-6 * peak_bytes / self._window_s if timed else None,
                    "load": busy_ms / 1000 / self._span_s if timed else None,
                }
            )
        return rows

    def fields(self) -> dict[str, str | float | None]:
        """Return the link with the highest load, by the names of its ends, and that load."""
        busy_ms = self._traffic[:, :, _BUSY_MS].sum(axis=0)
        if not busy_ms.any():
            return _fields()
        busiest = int(busy_ms.argmax())
        load = float(busy_ms[busiest]) / 1000 / self._span_s if self._span_s else None
        return _fields(self._routes.paths.ends(self._links[busiest]), load)

    def warning(self) -> str | None:
        """Say if the simulator's timing leaves out queues that matter."""
        if self._congestion is None:
            return None
        responses, busy_ms = self._traffic[:, :, _RESPONSES], self._traffic[:, :, _BUSY_MS]
        return self._congestion.warning(self._links, responses, busy_ms, 1000 * self._window_s)

    def _states(self, start: int, stop: int) -> Iterator[tuple[Network, int, int]]:
        """Cut some requests where links change. Yield each part's network, start and stop."""
        inside = {request for request in self._change_requests if start < request < stop}
        for first, end in itertools.pairwise([start, *sorted(inside), stop]):
            changes = self._deployment.link_changes[: bisect.bisect(self._change_requests, first)]
            yield self._deployment.network.with_links(changes), first, end

    def _add_transfers(
        self, requests: Integers, source: Indices, target: Indices, size_bytes: Integers
    ) -> None:
        order = requests.argsort(kind="stable")
        order = order[requests[order] >= self._deployment.warmup]
        if len(order):
            requests = requests[order]
            responses = Responses.of_transfers(source[order], target[order], size_bytes[order])
            for network, first, end in self._states(int(requests[0]), int(requests[-1]) + 1):
                cuts = requests.searchsorted(np.append(self._window_starts, end).clip(first, end))
                self._add(network, cuts, responses)

    def _add(self, network: Network, cuts: Integers, responses: Responses) -> None:
        """Count the responses from `cuts[window]` to the next cut in each window."""
        routes, step_column = routes_of(network), self._columns_of_steps(network)
        steps = routes.last_step.ravel(), routes.step_before, step_column
        ms_per_byte = MS_PER_BYTE_AT_1_MBPS / routes.paths.link_mbps[self._links]
        scratch = self._stops, self._hop_sums, self._distinct
        with compiling(True):
            _add_responses(cuts, *responses, *scratch, *steps, ms_per_byte, self._traffic)

    def _columns_of_steps(self, network: Network) -> Indices:
        """Return the column of each step's link, and give one to the links that lack it."""
        if self._step_columns is None or self._step_columns[0] is not network:
            routes = routes_of(network)
            new = np.setdiff1d(routes.used_links, self._links, assume_unique=True)
            self._links = np.append(self._links, new)
            self._traffic = np.pad(self._traffic, [(0, 0), (0, len(new)), (0, 0)])
            column = np.zeros(len(routes.paths.head) + 1, dtype=np.int32)
            column[self._links] = np.arange(len(self._links))
            self._step_columns = network, column.take(routes.step_link)
        return self._step_columns[1]


def fields_of_rows(rows: Sequence[Mapping[str, Any]], network: Network) -> dict[str, Any]:
    """Return what `LinkLoads.fields` would, from the rows that a backend counted on the wire."""
    if not rows:
        return _fields()
    busiest = max(rows, key=lambda link: link["load"] or 0)
    names = {data.get("id", node): node for node, data in network.graph.nodes(data=True)}
    ends = [str(names.get(busiest[end], busiest[end])) for end in ("source", "target")]
    return _fields(ends, busiest["load"])


def _fields(ends: Sequence[str] = (), load: float | None = None) -> dict[str, Any]:
    return {"busiest_link": " -> ".join(ends) or None, "busiest_link_load": load}


def _windows(time_s: Floats) -> tuple[float, int]:
    """Return the length and the number of the windows. None splits a tick of the trace's clock."""
    span_s = float(time_s[-1] - time_s[0])
    if not in_whole_seconds(time_s):
        return span_s / _WINDOWS, _WINDOWS
    window_s = math.ceil((span_s + 1) / _WINDOWS)
    return window_s, math.ceil((span_s + 1) / window_s)


@compiled
@unchecked
def _add_responses(
    cuts: Integers,
    first_asker: int,
    asker_of: Indices,
    body_bytes: Integers,
    visits: Indices,
    visited: Indices,
    from_origin: NDArray[np.uint8],
    fetched_bytes: Integers,
    stops: int,
    hop_sums: NDArray[Any],
    distinct: Integers,
    last_step: Indices,
    step_before: Indices,
    step_column: Indices,
    ms_per_byte: Floats,
    traffic: Floats,
) -> None:
    """Add up by hop first, so that each path is walked only once a window."""
    place = 0
    for response in range(cuts[0]):
        place += int(visits[response])
    for window in range(len(cuts) - 1):
        count = 0
        for response in range(cuts[window], cuts[window + 1]):
            asker, size = first_asker + int(asker_of[response]), body_bytes[response]
            end = place + int(visits[response])
            while place < end:
                count = _count(hop_sums, distinct, count, asker * stops + int(visited[place]), size)
                size = fetched_bytes[place] if len(fetched_bytes) else size
                asker, place = int(visited[place]), place + 1
            # Arithmetic on the row costs less than a branch that cannot be predicted.
            unused = len(distinct)
            hop = unused + int(from_origin[response]) * ((asker + 1) * stops - 1 - unused)
            count = _count(hop_sums, distinct, count, hop, size)
        for listed in range(count):
            hop = distinct[listed]
            step = last_step[hop]
            while step > AT_SERVER:
                column, step = step_column[step], step_before[step]
                traffic[window, column, _RESPONSES] += hop_sums[hop, _RESPONSES]
                traffic[window, column, _BYTES] += hop_sums[hop, _BYTES]
                traffic[window, column, _BUSY_MS] += hop_sums[hop, _BYTES] * ms_per_byte[column]
            hop_sums[hop, _RESPONSES] = hop_sums[hop, _BYTES] = 0


@unchecked
def _count(hop_sums: NDArray[Any], distinct: Integers, count: int, hop: int, body: int) -> int:
    """Add a response to a hop, and list the hop if it is new. Return how many are listed."""
    if hop_sums[hop, _RESPONSES] == 0:
        distinct[count] = hop
        count += 1
    hop_sums[hop, _RESPONSES] += 1
    hop_sums[hop, _BYTES] += body
    return count
