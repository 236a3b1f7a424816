"""What every process of a running testbed knows."""

import math
import mmap
import time
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

import cdnlab
from cdnlab_testbed.layout import Layout
from cdnlab_testbed.options import Options
from cdnlab_testbed.website import Website

_TRANSFER_MARGIN = 4


class Plan:
    def __init__(
        self,
        deployment: cdnlab.Deployment,
        options: Options,
        layout: Layout,
        pids: Mapping[str, int],
        interactive: bool = False,
    ) -> None:
        self.deployment, self.options, self.layout = deployment, options, layout
        self.website = Website(deployment, real_proxies=options.proxy != "cdnlab")
        # Found before the fork, or each process would walk every path at its first fetch.
        self._least_mbps = layout.least_mbps
        self.interactive = interactive
        """Whether a user at the prompt sends requests, and may change links."""
        self.has_events = bool(
            interactive
            or deployment.trace.purges is not None
            or deployment.switches
            or deployment.link_changes
            or deployment.replans
            or deployment.online
        )
        """Whether anything but requests may change what a surrogate holds or can reach."""
        self.load = _shared_numbers(len(layout.surrogates))
        """[surrogate]: the requests that it has in hand, under loaded timing."""
        self.listening = _shared_numbers(len(layout.surrogates))
        """[surrogate]: whether one of cdnlab's proxies has its port open."""
        self.latest_request = _shared_numbers(1)
        """The place in the trace that the links have been advanced to."""
        self.latest_request[0] = deployment.warmup
        self.started_s = time.time()
        self.origin_answers = _shared_numbers(len(deployment.trace))
        self.origin_bytes = _shared_numbers(len(deployment.trace))
        """[request]: how often an origin has answered it, and with how much body."""
        self.pids = pids
        """For each host's name, a process in its network."""
        nearest = deployment.network.nearest
        self.home = {host: layout.surrogates[nearest[host.number]] for host in layout.clients}
        """Each client group's nearest surrogate."""
        time_s = deployment.trace.time_s[deployment.warmup :]
        self.due_s = np.arange(len(time_s)) / options.rate
        """When each measured request is to be sent, counted from the first."""
        self.peak_rate = options.rate
        if deployment.loaded:
            self.due_s = time_s - time_s[0]
            self.peak_rate = float(np.unique(self.due_s // 1, return_counts=True)[1].max())
        measured = deployment.client[deployment.warmup :]
        self.share = {
            host: float(np.mean(groups == host.number))
            for hosts, groups in (
                (layout.clients, measured),
                (layout.surrogates, nearest[measured]),
            )
            for host in hosts
        }
        """The share of the requests that start at each client group, or near each surrogate."""

    def layout_now(self) -> Layout:
        """Return the network as the scenario's link events have left it so far."""
        return self.layout.at(int(self.latest_request[0]))

    def patience_s(self, size_bytes: int) -> float:
        """Return how long one server may take over an answer."""
        sending_s = size_bytes * 8e-6 / self._least_mbps
        return self.options.timeout_s + _TRANSFER_MARGIN * sending_s

    def origin_expiry(self, index: int, item: int) -> float:
        """Return when a copy expires that leaves the origin at the time of a request."""
        trace, ttl_s = self.deployment.trace, self.deployment.ttl_s
        return math.inf if ttl_s is None else float(trace.time_s[index] + ttl_s[item])

    def down_at_start(self) -> set[int]:
        """Return the surrogates that the warm-up ends without."""
        early = (each for each in self.deployment.switches if each.request < self.deployment.warmup)
        is_up = {switch.surrogate: switch.up for switch in early}
        return {surrogate for surrogate, up in is_up.items() if not up}


def _shared_numbers(count: int) -> NDArray[np.int64]:
    """Return zeros that stay the same in all the processes that are forked later."""
    return np.frombuffer(mmap.mmap(-1, 8 * count), np.int64)
