"""The load generator: one process, with sockets in every client's host."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import cdnlab
from cdnlab_testbed.backbone import Backbone
from cdnlab_testbed.cache_status import BYPASS, FAILOVER, Step, steps_of
from cdnlab_testbed.event_loop import sleep_until
from cdnlab_testbed.layout import Host
from cdnlab_testbed.messages import Message, Traffic
from cdnlab_testbed.plan import Plan
from cdnlab_testbed.reports import Transfer
from cdnlab_testbed.upstream import Upstream
from cdnlab_testbed.workers import Service

_PROGRESS_STEPS = 100
_LEAD_S = 0.001
"""How long before it is due a request is routed, since routing takes no time in the model."""
_MOST_FAILURES_IN_A_ROW = 20


@dataclass(slots=True)
class Reply:
    """What a client saw of one request."""

    response_ms: float
    late_ms: float
    """How long after it was due it was sent. The response time includes this."""
    visited: list[int]
    from_origin: bool
    failed_over: bool
    """Whether a surrogate failed it that the scenario does not take down."""
    failed: bool
    cut_off: bool = False
    """Whether it failed because the scenario's links led to no server that could answer."""
    steps: Sequence[Step] = ()
    fetched_bytes: Sequence[int] = ()
    """[stop]: the body that it got from the next."""


@dataclass(frozen=True)
class Summary:
    """What the router knows of a run besides the replies."""

    transfers: Sequence[Transfer]
    rerouted: Set[int] = frozenset()
    """The requests that it routed round one of the scenario's failures."""
    doubts: Sequence[str] = ()


class Clients(Service, ABC):
    """A subclass is the request router for one kind of proxy."""

    def __init__(self, plan: Plan, backbone: Backbone) -> None:
        self.plan, self._backbone = plan, backbone
        self.traffic = Traffic()
        self.upstreams = [Upstream(plan, host, self.traffic) for host in plan.layout.clients]
        self._failures_in_a_row = 0

    @abstractmethod
    async def route(self, index: int, request: Message) -> list[Host]:
        """Do what is due before a request, and return its route. Requests come in order."""

    @abstractmethod
    async def served(self, index: int, route: list[Host], reply: Reply, response: Message) -> Reply:
        """Do what follows an answer, and return the reply with all that is known of it."""

    @abstractmethod
    async def summarize(self) -> Summary: ...

    async def connect(self) -> None:
        await asyncio.gather(*(upstream.connect() for upstream in self.upstreams))

    async def count(self) -> Traffic:
        return self.traffic

    async def play(self) -> list[Reply]:
        plan, replies = self.plan, {}
        indices = range(plan.deployment.warmup, len(plan.deployment.trace))
        all_answered = asyncio.Event()

        async def send(index: int, request: Message, route: list[Host], due_s: float) -> None:
            replies[index] = await self.send(index, request, route, due_s)
            if len(replies) == len(indices):
                all_answered.set()

        times = zip(indices, _routing_times_s(plan.due_s), plan.due_s.tolist(), strict=True)
        start_s = time.monotonic() + _LEAD_S
        for index, routing_s, due_s in times:
            if plan.options.sequential:
                request = plan.website.request_at(index)
                await send(index, request, await self.route(index, request), time.monotonic())
            else:
                await sleep_until(start_s + routing_s)
                request = plan.website.request_at(index)
                self.spawn(send(index, request, await self.route(index, request), start_s + due_s))
            self.show_progress(index - indices.start, indices)
        await all_answered.wait()
        return [replies[index] for index in indices]

    def advance_links(self, index: int) -> None:
        """Make the link events that come before a request."""
        if self.plan.deployment.link_changes:
            self._backbone.advance(index)
            self.plan.latest_request[0] = max(self.plan.latest_request[0], index)

    def show_progress(self, count: int, indices: range) -> None:
        if count % max(1, len(indices) // _PROGRESS_STEPS) == 0:
            self.line.send(("progress", count / len(indices)))

    async def send(self, index: int, request: Message, route: list[Host], due_s: float) -> Reply:
        """Send a request when it is due, and check its answer."""
        plan, trace = self.plan, self.plan.deployment.trace
        client = int(plan.deployment.client[index])
        size_bytes = int(trace.catalog.size_bytes[trace.object[index]])
        if due_s > time.monotonic():
            await sleep_until(due_s)
        self.advance_links(index)
        late_ms = 1000 * (time.monotonic() - due_s)
        response, failed_over = await self.upstreams[client].fetch(request, size_bytes, route)
        response_ms = 1000 * ((response.arrived_s if response else time.monotonic()) - due_s)
        cut_off = (response is None or failed_over) and self._is_cut_off(client, index)
        failed_over &= not cut_off
        if response is None:
            self._count_failure(cut_off)
            return Reply(response_ms, late_ms, [], not cut_off, failed_over, True, cut_off)

        self._failures_in_a_row = 0
        if not plan.website.answers(index, response):
            raise cdnlab.PluginError(f"request {index:,} was answered with the wrong body.")
        steps = steps_of(response)
        visited, fetched_bytes, from_origin = [], [], True
        for step in steps:
            visited.append(plan.layout.named[step.cache].number)
            fetched_bytes.append(_fetched_bytes(step, size_bytes, response))
            from_origin &= step.fetched
            failed_over |= step.detail == FAILOVER
        reply = Reply(
            response_ms=response_ms,
            late_ms=late_ms,
            visited=visited,
            from_origin=from_origin,
            failed_over=failed_over,
            failed=False,
            steps=steps,
            fetched_bytes=fetched_bytes,
        )
        return await self.served(index, route, reply, response)

    def _is_cut_off(self, client: int, index: int) -> bool:
        """Say whether links that are down kept it from every origin, at its request or since."""
        host, states = (
            self.plan.layout.clients[client],
            (self.plan.layout.at(index), self.plan.layout_now()),
        )
        return not all(state.reaches(host, state.origin_of(host)) for state in states)

    def _count_failure(self, cut_off: bool) -> None:
        self._failures_in_a_row += not cut_off
        if self._failures_in_a_row >= _MOST_FAILURES_IN_A_ROW:
            raise cdnlab.PluginError(
                f"{_MOST_FAILURES_IN_A_ROW} requests in a row got no answer, even from the origin. "
                "Lower rate, or raise timeout."
            )


def _routing_times_s(due_s: NDArray[np.float64]) -> list[float]:
    """Return when to route each request.

    If the one before it is sent at about that time, it is routed just after. That saves a wake-up,
    and does not hold the other up.
    """
    before_s = np.append(-np.inf, due_s[:-1]) + 1e-6
    is_near = (due_s - 2 * _LEAD_S < before_s) & (before_s < due_s - _LEAD_S / 2)
    return list(np.where(is_near, before_s, due_s - _LEAD_S).tolist())


def _fetched_bytes(step: Step, size_bytes: int, response: Message) -> int:
    if step.forwarded == BYPASS:
        return len(response.body)
    return size_bytes if step.fetched and not step.revalidated else 0
