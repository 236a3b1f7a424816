"""One life of a surrogate: a process that serves from its start to the surrogate's next outage."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import replace
from functools import partial
from http.client import NOT_FOUND, OK
from typing import Any

import cdnlab
from cdnlab_testbed import cache_status
from cdnlab_testbed.layout import Host
from cdnlab_testbed.messages import REQUEST, Message, Traffic
from cdnlab_testbed.plan import Plan
from cdnlab_testbed.reports import (
    Bell,
    Busy,
    Done,
    Order,
    Purge,
    Report,
    Reports,
    Transfer,
    take_in,
)
from cdnlab_testbed.semantics import date_of, etag, version_of
from cdnlab_testbed.surrogate import Copy, Surrogate

_PUSH = "cdn-push"
"""The header, with the item, of a fetch for a placement. The holder's policies do not see it."""
_PUSHES_AT_ONCE = 16


class Life(Surrogate):
    """It follows the router's orders, and reports what it holds.

    All lives are forked before the run, since a fork would hold the requests up. One that begins at
    the switch `start` reads the reports until then, with no port open, and so loses every copy.
    """

    methods = ("GET", "HEAD", "PURGE")

    def __init__(
        self,
        plan: Plan,
        host: Host,
        cdn: cdnlab.LiveCdn,
        warm: Mapping[int, Copy],
        reports: Reports,
        bell: Bell,
        start: cdnlab.Switch | None,
    ) -> None:
        super().__init__(plan, host, cdn, warm)
        self._reports, self._bell, self._start = reports, bell, start
        self._serving, self._over = start is None, False
        self._push_slots = asyncio.Semaphore(_PUSHES_AT_ONCE)
        self._follows = plan.has_events
        """Whether it reads the reports. Without events, they matter only to a policy that asks
        what other surrogates hold, and reading them costs more with each surrogate."""
        if not self._follows:
            cdn.before_first_look(self._follow)

    async def listen(self) -> None:
        asyncio.get_running_loop().add_reader(self._bell, self._wake)
        if self._serving:
            await super().listen()
            self.plan.listening[self.host.number] = True

    async def connect(self) -> None:
        if self._serving:
            await self.upstream.connect()

    async def count(self) -> Traffic:
        return replace(self.traffic, counts=Counter(self.cdn.counts()))

    async def answer(self, request: Message, obj: int, address: str) -> Message:
        if request.method == "PURGE":
            for item in self.website.items(obj):
                if item is not None:
                    self._reports.publish(Purge(self.plan.deployment.warmup, item))
            return Message(OK)
        if _PUSH in request.headers:
            return self._give(request, obj)
        return await super().answer(request, obj, address)

    def resume(self, begin: Callable[[], None]) -> None:
        if self._follows:
            self._catch_up()
        if self._slots is not None:
            self.cdn.load[:] = self.plan.load
        begin()
        self.keep_changes({})

    def keep_changes(self, arrived: Mapping[int, Copy]) -> None:
        changes = self.cdn.changes()
        for _, item, expires_s in changes:
            if expires_s is None:
                self.copies.pop(item, None)
            elif item in arrived:
                self.copies[item] = arrived[item]
        if changes and self._serving:
            self._reports.publish(changes)

    def work_behind(self, work: Coroutine[Any, Any, list[Transfer]]) -> None:
        self._reports.publish(Busy(self.host.number))
        self._work(work)

    def _work(self, work: Coroutine[Any, Any, list[Transfer]]) -> None:
        async def work_and_report() -> None:
            self._reports.publish(Done(self.host.number, await work))

        self.take_on(work_and_report())

    def _follow(self) -> None:
        self._follows = True
        self._catch_up()

    def _wake(self) -> None:
        self._bell.silence()
        self._catch_up()

    def _catch_up(self) -> None:
        for report in self._reports.unread():
            if isinstance(report, list):
                surrogate, _, _ = report[0]
                if surrogate != self.host.number:
                    take_in(report, self.cdn)
            elif not isinstance(report, (Busy, Done)):
                self._take_in(report)
                self.keep_changes({})

    def _take_in(self, report: Report) -> None:
        number = self.host.number
        match report:
            case Order(_, push):
                if push.surrogate == number and not self._over:
                    self._make(report)
            case cdnlab.Switch() if report.surrogate == number:
                if not self._over:
                    self._switch(report)
            case Purge(request):
                self.cdn.begin(min(request, len(self.plan.deployment.trace) - 1))
                take_in(report, self.cdn)
            case _:
                take_in(report, self.cdn)

    def _switch(self, switch: cdnlab.Switch) -> None:
        self.cdn.begin(switch.request)
        self.cdn.switch(switch.surrogate, switch.up)
        if switch == self._start:
            self._serving = True
            self.spawn(self._come_up())
        elif self._serving:
            self._serving, self._over = False, True
            self.stop_listening()
            self._announce(False)
            self.spawn(self._go_down())

    async def _come_up(self) -> None:
        await super().listen()
        self._announce(True)
        await self.upstream.connect()

    async def _go_down(self) -> None:
        await self.finish()
        self.retire(await self.count())

    def _announce(self, listening: bool) -> None:
        self.plan.listening[self.host.number] = listening
        self._reports.router_bell.ring()

    def _make(self, order: Order) -> None:
        push = order.push
        self.cdn.begin(order.request)
        needs_body = self.cdn.apply(push)
        if not self._serving:
            return
        if needs_body and push.source is not None:
            self._work(self._fetch_pushed(order, push.source))
            return
        arrived = {}
        if needs_body and order.version is not None:
            # The response has just passed through, so these bytes cross no link.
            body = self.website.body(push.object, order.version)
            arrived[push.object] = Copy(body, order.version, time.time())
            self.cdn.arrive(push, push.expires_s, order.version)
        elif needs_body:
            # It has lost the copy that the router knew of, or can reach none.
            self.cdn.arrive(push, -math.inf)
        self.keep_changes(arrived)
        self._reports.publish(Done(self.host.number))

    async def _fetch_pushed(self, order: Order, source: int) -> list[Transfer]:
        """Fetch from the source, or from the origin if that has lost its copy meanwhile."""
        cdn, push, item = self.cdn, order.push, order.push.object
        request = self.website.request_for(item, {REQUEST: str(order.request), _PUSH: str(item)})
        route = [] if source == cdnlab.ORIGIN else [self.plan.layout.surrogates[source]]
        async with self._push_slots:
            fetched, _ = await self.upstream.fetch(
                request, len(self.website.locate(item)[1]), route
            )
        self.resume(partial(cdn.begin, order.request))
        if fetched is None:
            cdn.arrive(push, -math.inf)
            return []
        expires_s = push.expires_s
        if route and not cache_status.steps_of(fetched):
            source = cdnlab.ORIGIN
            expires_s = self.plan.origin_expiry(order.request, item)
        copy = Copy(fetched.body, version_of(fetched), date_of(fetched))
        cdn.arrive(push, expires_s, copy.version)
        self.keep_changes({item: copy})
        if self.plan.deployment.online is None or order.request < self.plan.deployment.warmup:
            return []
        requested = order.version is not None
        return [Transfer(order.request, source, self.host.number, len(copy.body), True, requested)]

    def _give(self, request: Message, obj: int) -> Message:
        """Answer a peer's fetch for a placement."""
        items = {str(item): item for item in self.website.items(obj) if item is not None}
        if (item := items.get(request.headers[_PUSH])) is not None:
            self.resume(partial(self.cdn.begin_unlisted, 0, item))
            if copy := self.held(item):
                headers = {
                    "etag": etag(copy.version),
                    cache_status.HEADER: f"{self.host.name}; hit",
                }
                return Message(OK, headers, copy.body)
        return Message(NOT_FOUND)
