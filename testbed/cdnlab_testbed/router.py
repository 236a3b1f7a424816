"""The request router for cdnlab's own proxies. It also gives them the scenario's events."""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

import cdnlab
from cdnlab_testbed.backbone import Backbone
from cdnlab_testbed.clients import Clients, Reply, Summary
from cdnlab_testbed.layout import Host
from cdnlab_testbed.messages import EXPIRES, Message
from cdnlab_testbed.plan import Plan
from cdnlab_testbed.reports import (
    Bell,
    Busy,
    Done,
    Links,
    Order,
    Purge,
    Reports,
    Transfer,
    take_in,
)
from cdnlab_testbed.semantics import version_of


class Router(Clients):
    """It runs the redirection policy and an online placement, on what the surrogates report.

    With `sequential`, a request waits for the pushes and revalidations before it.
    """

    def __init__(
        self,
        plan: Plan,
        backbone: Backbone,
        cdn: cdnlab.LiveCdn,
        reports: Reports,
        bells: Mapping[int, Sequence[Bell]],
    ) -> None:
        super().__init__(plan, backbone)
        self._cdn, self._reports, self._bells = cdn, reports, bells
        cdn.act_for([])
        deployment, first = plan.deployment, plan.deployment.warmup
        self._switches = deque(each for each in deployment.switches if each.request >= first)
        self._link_events = {change.request for change in deployment.link_changes}
        purges = () if deployment.trace.purges is None else deployment.trace.purges.tolist()
        self._purges = deque(Purge(*each) for each in purges if each[0] >= first)
        self._down = plan.down_at_start()
        self._unfinished: Counter[int] = Counter()
        """[surrogate]: how many `Done` reports are to come from it."""
        largest_bytes = int(deployment.trace.catalog.size_bytes.max())
        self._longest_fetch_s = plan.patience_s(largest_bytes) * (len(plan.layout.surrogates) + 2)
        self._silent: set[int] = set()
        self._rung = asyncio.Event()
        self._rerouted: set[int] = set()
        self._transfers: list[Transfer] = []

    async def connect(self) -> None:
        asyncio.get_running_loop().add_reader(self._reports.router_bell, self._wake)
        await super().connect()

    async def route(self, index: int, request: Message) -> list[Host]:
        if self.plan.has_events:
            await self._make_events(index)
        self._catch_up()
        cdn = self._cdn
        if self.plan.deployment.loaded:
            cdn.load[:] = self.plan.load
        cdn.begin(index)
        route = cdn.route()
        if cdn.rerouted:
            self._rerouted.add(index)
        return [self.plan.layout.surrogates[number] for number in route]

    async def served(self, index: int, route: list[Host], reply: Reply, response: Message) -> Reply:
        cdn = self._cdn
        if self.plan.options.sequential:
            await self._settle()
        if self.plan.deployment.online:
            self._catch_up()
            cdn.begin(index)
            expires_s = float(response.headers.get(EXPIRES) or cdn.origin_expiry())
            pushes = cdn.served(reply.visited, reply.from_origin, expires_s)
            await self._push(index, pushes, version_of(response))
        return reply

    async def summarize(self) -> Summary:
        await self._settle()
        return Summary(self._transfers, rerouted=self._rerouted)

    async def _make_events(self, index: int) -> None:
        """Make those that come before a request."""
        deployment = self.plan.deployment
        if index in self._link_events:
            self._reports.publish(Links([c for c in deployment.link_changes if c.request <= index]))
        while self._switches and self._switches[0].request <= index:
            await self._switch(self._switches.popleft())
        self._catch_up()
        # A tick comes after the last request, and a replan with this one.
        if pushes := self._cdn.due(index):
            self.advance_links(index)
            await self._push(max(0, index - 1) if deployment.online else index, pushes)
        while self._purges and self._purges[0].request <= index:
            self._reports.publish(self._purges.popleft())

    async def _switch(self, switch: cdnlab.Switch) -> None:
        """Return once the proxy listens, or no longer does."""
        (self._down.discard if switch.up else self._down.add)(switch.surrogate)
        self._reports.publish(switch)
        self._ring(switch.surrogate)
        while self.plan.listening[switch.surrogate] != switch.up:
            if not await self._hear(self.plan.options.timeout_s):
                return

    async def _push(
        self, index: int, pushes: Sequence[cdnlab.Push], served_version: int | None = None
    ) -> None:
        served = self.plan.deployment.trace.object[index]
        for together in self._rounds(pushes):
            for push in together:
                version = served_version if push.object == served else None
                self._reports.publish(Order(index, push, version))
                if push.surrogate not in self._down:
                    self._unfinished[push.surrogate] += 1
                    self._ring(push.surrogate)
            if self.plan.options.sequential:
                await self._settle()

    def _rounds(self, pushes: Sequence[cdnlab.Push]) -> Iterator[list[cdnlab.Push]]:
        """Yield pushes that cannot disturb each other. A replan's all come from the origin."""
        lines: dict[int, list[cdnlab.Push]] = defaultdict(list)
        for push in pushes:
            lines[0 if self.plan.deployment.online else push.surrogate].append(push)
        for together in zip_longest(*lines.values()):
            yield [push for push in together if push is not None]

    async def _settle(self) -> None:
        """Wait until no surrogate is at work on anything but requests."""
        self._catch_up()
        while busy := {number for number, left in self._unfinished.items() if left} - self._silent:
            if not await self._hear(self._longest_fetch_s):
                self._silent |= busy

    async def _hear(self, patience_s: float) -> bool:
        """Wait for a surrogate to ring, and say whether one did."""
        try:
            await asyncio.wait_for(self._rung.wait(), patience_s)
        except TimeoutError:
            return False
        self._rung.clear()
        self._catch_up()
        return True

    def _wake(self) -> None:
        self._reports.router_bell.silence()
        self._rung.set()

    def _ring(self, surrogate: int) -> None:
        for bell in self._bells[surrogate]:
            bell.ring()

    def _catch_up(self) -> None:
        for report in self._reports.unread():
            if isinstance(report, Busy):
                self._unfinished[report.surrogate] += 1
            elif isinstance(report, Done):
                self._unfinished[report.surrogate] -= 1
                self._transfers += report.transfers
            else:
                take_in(report, self._cdn)
