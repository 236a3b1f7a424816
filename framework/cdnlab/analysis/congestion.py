"""Estimates the queueing that ideal and loaded timing leave out."""

import numpy as np

from cdnlab.analysis.responses import Responses
from cdnlab.interfaces.deployment import Deployment
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import compiling, unchecked
from cdnlab.model.arrays import Floats, Indices, Integers
from cdnlab.model.clock import in_whole_seconds
from cdnlab.model.network import MS_PER_BYTE_AT_1_MBPS, Network, routes_of, uplinks_mbps
from cdnlab.model.outcomes import Outcomes
from cdnlab.model.routes import AT_SERVER

_TOLERATED_SHARE = 0.1
_SAMPLED_SHARE = 0.01
_LEAST_SAMPLE = 12_000
_LEAST_BLOCKS = 4
_LEAST_BLOCK_REQUESTS = 512
_BLOCK_REQUESTS_PER_CLIENT = 8
_HIGHEST_STEADY_LOAD = 0.9
_FREE_AT_MS, _ADDED_MS, _OFFERS, _IN_LINE, _LAST_SERVER = range(5)


class Congestion:
    """Follows the backlog of each link and each server's uplink, as if every response joined it
    at its request's time. That is slow, so in a long trace it does so for a sample of blocks.
    """

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, network = deployment, deployment.network
        self._paths = routes_of(network).paths
        time_s = deployment.trace.time_s[deployment.warmup :]
        self._first_s, self._span_ms = time_s[0], 1000 * float(time_s[-1] - time_s[0])
        self._coarse = in_whole_seconds(time_s)
        self._rng = np.random.default_rng(0)
        self._block = max(_LEAST_BLOCK_REQUESTS, _BLOCK_REQUESTS_PER_CLIENT * len(network.clients))
        sample = max(_SAMPLED_SHARE * len(time_s), _LEAST_SAMPLE, _LEAST_BLOCKS * self._block)
        self._period = max(self._block, int(self._block * len(time_s) / sample))
        self._sampled = 0
        self._response_ms = 0.0

        self._servers = (*network.surrogate_nodes, *network.origin_nodes)
        self._uplink_mbps = uplinks_mbps(network)
        self._links = np.zeros((len(self._paths.head), 5))
        self._uplinks = np.zeros((len(self._servers), 2))

    def add_response_times(self, outcomes: Outcomes) -> None:
        response_ms = outcomes.response_ms
        answered_ms = response_ms if outcomes.failed is None else response_ms[~outcomes.failed]
        self._response_ms += float(answered_ms.sum())

    def observe(self, network: Network, start: int, part: range, responses: Responses) -> None:
        """Take in some of the responses, whose first is to the request `start`."""
        requests = part.start + self._sample(start + part.start, len(part))
        if not len(requests):
            return
        self._sampled += len(requests)
        time_ms = 1000 * (self._deployment.trace.time_s[start + requests] - self._first_s)
        if self._coarse:
            # The requests of one second need not have come at once.
            time_ms = np.sort(time_ms + self._rng.uniform(0, 1000, len(requests)))
        routes = routes_of(network)
        first_hop, hops, sizes = responses.hops(requests, routes.last_step.shape[1])
        with compiling(True):
            _offer(
                *(time_ms, first_hop, hops, sizes),
                *(routes.last_step, routes.step_link, routes.step_before, routes.origin_of),
                *(routes.bandwidth_mbps, routes.paths.link_mbps, self._uplink_mbps),
                *(self._deployment.loaded is not None, self._links, self._uplinks),
            )

    def _sample(self, start: int, count: int) -> Integers:
        """Return those of `count` requests that lie in a block, numbered from 0."""
        since_block = (start - self._deployment.warmup) % self._period
        blocks = np.arange(-since_block, count, self._period)
        requests = (blocks[:, None] + np.arange(self._block)).ravel()
        return np.asarray(requests[(requests >= 0) & (requests < count)])

    def warning(
        self, links: Integers, responses: Floats, busy_ms: Floats, window_ms: float
    ) -> str | None:
        """The tables have a row for each window of time, and a column for each of `links`."""
        if not self._sampled or not len(links):
            return None
        scale = (len(self._deployment.trace) - self._deployment.warmup) / self._sampled
        load = busy_ms.sum(axis=0) / max(self._span_ms, 1000 * self._coarse, 1e-6)
        sampled = self._links[links]
        # `_offer` counts one competitor at a time. This factor makes it exact for M/M/1.
        steady = load.clip(max=_HIGHEST_STEADY_LOAD)
        added_ms = scale * sampled[:, _ADDED_MS] * (1 - steady / 2) / (1 - steady)
        full = np.flatnonzero(busy_ms.max(axis=0) > window_ms)
        contested = 1 - sampled[full, _IN_LINE] / sampled[full, _OFFERS].clip(min=1)
        backlog_ms = _lasting_backlog_ms(busy_ms[:, full], window_ms)
        added_ms[full] += (responses[:, full] * backlog_ms).sum(axis=0) * contested

        tolerated_ms = _TOLERATED_SHARE * self._response_ms
        if added_ms.sum() > tolerated_ms:
            worst = int(added_ms.argmax())
            return self._of_link(int(links[worst]), float(load[worst]))
        waited_ms = scale * self._uplinks[:, _ADDED_MS]
        if self._deployment.loaded is None and waited_ms.sum() > tolerated_ms:
            server = int(waited_ms.argmax())
            leaving = self._paths.tail[links] == self._paths.number[self._servers[server]]
            mbps = load[leaving] @ self._paths.link_mbps[links[leaving]]
            where = self._of_uplink(server, mbps / self._uplink_mbps[server])
            return _too_low(f'{where}. Use timing = "loaded", or --timing flow to share each link.')
        return None

    def _of_link(self, link: int, load: float) -> str:
        source, target = self._paths.ends(link)
        name, mbps = f'the link "{source}" -> "{target}"', self._paths.link_mbps[link]
        if not self._span_ms:
            return _too_low(f"on {name}, as all requests come at once. Use --timing flow.")
        server = self._servers.index(source) if source in self._servers else None
        if server is None or self._deployment.loaded or mbps < self._uplink_mbps[server]:
            offer = f"which is offered {load:,.0%} of its bandwidth on average"
            return _too_low(f"on {name}, {offer}. Use --timing flow.")
        where = self._of_uplink(server, load)
        return _too_low(f'{where}, on {name}. Use --timing flow, or timing = "loaded".')

    def _of_uplink(self, server: int, load: float) -> str:
        network = self._deployment.network
        name = (*network.surrogates, *network.origin_nodes)[server]
        return f'at "{name}", which is offered {load:,.0%} of its uplink on average'


def _lasting_backlog_ms(busy_ms: Floats, window_ms: float) -> Floats:
    """Return what an overload has piled up by each window's end. No block is long enough for it."""
    # One large object can fill a window without holding others up for long, so it takes two.
    before_ms = np.vstack([np.zeros(busy_ms.shape[1]), busy_ms[:-1]])
    excess_ms = (np.minimum(before_ms, busy_ms) - window_ms).cumsum(axis=0)
    return np.asarray(excess_ms - np.minimum.accumulate(excess_ms))


def _too_low(where: str) -> str:
    return (
        f"response times are too low: queues would add more than {_TOLERATED_SHARE:.0%}, most of "
        f"it {where}"
    )


@compiled
@unchecked
def _offer(
    time_ms: Floats,
    first_hop: Integers,
    hops: Integers,
    size_bytes: Integers,
    last_step: Indices,
    step_link: Indices,
    step_before: Indices,
    origin_of: Integers,
    path_mbps: Floats,
    link_mbps: Floats,
    uplink_mbps: Floats,
    uplinks_queue: bool,
    links: Floats,
    uplinks: Floats,
) -> None:
    """Add each response to the backlogs on its way, and charge its delay to its worst link."""
    stops = last_step.shape[1]
    for request in range(len(time_ms)):
        now_ms = time_ms[request]
        for place in range(first_hop[request], first_hop[request + 1]):
            asker, stop = divmod(hops[place], stops)
            server = stop + origin_of[asker] if stop == stops - 1 else stop
            at_1_mbps_ms = MS_PER_BYTE_AT_1_MBPS * size_bytes[place]
            waited_ms = _join(uplinks, server, now_ms, at_1_mbps_ms / uplink_mbps[server])
            uplinks[server, _ADDED_MS] += waited_ms

            step, worst, worst_ms = last_step[asker, stop], 0, 0.0
            while step > AT_SERVER:
                link, step = int(step_link[step]), step_before[step]
                sending_ms = at_1_mbps_ms / link_mbps[link]
                backlog_ms = _join(links, link, now_ms, sending_ms)
                # Responses that have queued at one uplink do not meet again on a link as wide.
                in_line = links[link, _LAST_SERVER] == server
                links[link, _LAST_SERVER] = server
                links[link, _OFFERS] += 1
                if uplinks_queue and in_line and link_mbps[link] >= uplink_mbps[server]:
                    links[link, _IN_LINE] += 1
                    continue
                # Two responses that share a link delay each other until one of them ends. One that
                # is held back by a narrower link has time to spare on this one.
                alone_ms = at_1_mbps_ms / path_mbps[asker, stop]
                added_ms = 2 * min(backlog_ms, alone_ms) - (alone_ms - sending_ms)
                if added_ms >= worst_ms:
                    worst, worst_ms = link, added_ms
            if worst_ms > 0:
                links[worst, _ADDED_MS] += worst_ms


def _join(queues: Floats, queue: int, now_ms: float, sending_ms: float) -> float:
    """Lindley's recursion: add some work to a queue, and return the backlog that it met."""
    backlog_ms = max(float(queues[queue, _FREE_AT_MS]) - now_ms, 0.0)
    queues[queue, _FREE_AT_MS] = now_ms + backlog_ms + sending_ms
    return backlog_ms
