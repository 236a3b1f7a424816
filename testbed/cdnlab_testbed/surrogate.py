"""A caching proxy. It holds the bytes, and `LiveCdn` makes every decision."""

import asyncio
import math
import time
from abc import abstractmethod
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from http.client import BAD_GATEWAY, BAD_REQUEST, GATEWAY_TIMEOUT, NOT_MODIFIED
from typing import Any

import cdnlab
from cdnlab_testbed import cache_status
from cdnlab_testbed.cache_status import ASKED_TO, BYPASS, EXPIRED, FAILOVER, MISS, STALE, Step
from cdnlab_testbed.layout import Host
from cdnlab_testbed.messages import EXPIRES, REQUEST, ROUTE, Message
from cdnlab_testbed.plan import Plan
from cdnlab_testbed.reports import Transfer
from cdnlab_testbed.semantics import (
    date_of,
    etag,
    http_date,
    oldest_acceptable_s,
    requested_span,
    respond,
    version_of,
)
from cdnlab_testbed.server import Server
from cdnlab_testbed.upstream import Upstream

_CLIENT = "cdn-client"
"""The header with the client group of a request that is not in the trace."""
_BEHIND = "cdn-behind"
"""The header of a revalidation that no client waits for, and that takes no stale copy."""
_HOP_BY_HOP = {
    *("host", "connection", "keep-alive", "upgrade", "te", "expect", ROUTE),
    *("content-length", "transfer-encoding"),
}


@dataclass(slots=True)
class Copy:
    body: bytes
    version: int
    date_s: float
    """When the origin last sent or confirmed it, on the machine's clock."""


@dataclass(slots=True)
class _Found:
    """The copy that answers a request, and what this cache and the later ones did for it."""

    copy: Copy
    expires_s: float
    """On the trace's clock."""
    age_s: float
    steps: list[Step]
    via: Sequence[str] = ()


@dataclass(slots=True)
class _Visit:
    """A request for one item."""

    request: Message
    item: int
    added: dict[str, str]
    """Headers for the next stop, which tell its policies which request this is."""
    begin: Callable[[], None]
    """Makes it the current request of the policies."""


class Surrogate(Server):
    """`warm` has a copy of each item that some surrogate holds when the warm-up ends."""

    def __init__(
        self, plan: Plan, host: Host, cdn: cdnlab.LiveCdn, warm: Mapping[int, Copy]
    ) -> None:
        super().__init__(plan, host)
        self.cdn, self.upstream = cdn, Upstream(plan, host, self.traffic)
        cdn.act_for([host.number])
        self._surrogates = {surrogate.name: surrogate for surrogate in plan.layout.surrogates}
        # Taking hold of a body would copy its first page, so those of the warm-up stay put.
        self._warm = warm
        self.copies: dict[int, Copy] = {}
        loaded, self._ttl_s = plan.deployment.loaded, plan.deployment.ttl_s
        self._coalesces = loaded is not None and loaded.coalesce
        self._keeps_expired = plan.deployment.revalidation is not None
        self._in_flight: dict[int, tuple[int, asyncio.Future[_Found | None]]] = {}
        """For each item being fetched: how many surrogates lie ahead, and the answer."""
        self._behind: set[int] = set()
        """The items that are being revalidated behind a stale hit."""

    @abstractmethod
    def resume(self, begin: Callable[[], None]) -> None:
        """Take in what the other processes have reported, and make a request the current one."""

    @abstractmethod
    def keep_changes(self, arrived: Mapping[int, Copy]) -> None:
        """Make `copies` follow the policies' decisions, and report those."""

    @abstractmethod
    def work_behind(self, work: Coroutine[Any, Any, list[Transfer]]) -> None:
        """Start a fetch that no client waits for."""

    async def answer(self, request: Message, obj: int, address: str) -> Message:
        website, size_bytes = self.website, self.website.content.size_bytes(obj)
        span = None if "if-range" in request.headers else requested_span(request, size_bytes)
        items = website.items(obj, span)
        try:
            visits = [self._visit(request, item, address) for item in items if item is not None]
        except ValueError:
            return Message(BAD_REQUEST)
        directives = request.directives()
        if "only-if-cached" in directives and not all(map(self._is_fresh, visits)):
            return Message(GATEWAY_TIMEOUT)
        if len(visits) < len(items) or "no-store" in directives:
            return await self._pass(request, size_bytes, visits)
        parts = []
        for visit in visits:
            if (part := await self._obtain(visit)) is None:
                return Message(BAD_GATEWAY)
            parts.append(part)
        if (found := parts[0] if len(parts) == 1 else _joined(parts)) is None:
            return await self._pass(request, size_bytes, visits)

        headers = {
            "date": http_date(int(found.copy.date_s)),
            "age": str(int(found.age_s)),
            **website.describe(request, obj, found.copy.version),
            **self._trail(found.via, found.steps),
            EXPIRES: repr(found.expires_s) if found.expires_s < math.inf else "",
        }
        body, first = found.copy.body, website.offset(visits[0].item)

        def read(span: range) -> bytes:
            return body[span.start - first : span.stop - first]

        return respond(request, found.copy.version, size_bytes, read, headers)

    def held(self, item: int) -> Copy | None:
        """Return the copy of the current request's item, fresh or not."""
        if (version := self.cdn.version(self.host.number)) is None:
            return None
        copy = self.copies.get(item) or self._warm[item]
        # The warm-up may have left the surrogates with different versions.
        if copy.version != version:
            copy = self.copies[item] = Copy(self.website.body(item, version), version, copy.date_s)
        return copy

    def _is_fresh(self, visit: _Visit) -> bool:
        self.resume(visit.begin)
        return self.cdn.find(self.host.number) == "fresh"

    async def _obtain(self, visit: _Visit) -> _Found | None:
        cdn, request, item = self.cdn, visit.request, visit.item
        self.resume(visit.begin)
        if (copy := self.held(item)) is None:
            return await self._fetch_once(visit, None, MISS)
        is_stale = self._keeps_expired and cdn.find(self.host.number) == "stale"
        expires_s = cdn.lookup(self.host.number, stale=_BEHIND not in request.headers)
        if expires_s is None:
            return await self._fetch_once(visit, copy, EXPIRED)
        age_s = self._age_s(copy, expires_s)
        if age_s >= oldest_acceptable_s(request):
            return await self._fetch(visit, self._rest_of_route(request), copy, ASKED_TO)
        if is_stale and item not in self._behind:
            self._behind.add(item)
            self.work_behind(self._revalidate(visit, self._rest_of_route(request), copy))
        return _Found(copy, expires_s, age_s, [Step(self.host.name, detail=STALE * is_stale)])

    async def _fetch_once(self, visit: _Visit, old: Copy | None, reason: str) -> _Found | None:
        """Fetch, or wait for a fetch in flight if the timing says so."""
        item, route = visit.item, self._rest_of_route(visit.request)
        fetch = partial(self._fetch, visit, route, old, reason)
        if not self._coalesces or (self._ttl_s is not None and self._ttl_s[item] == 0):
            return await fetch()
        if item not in self._in_flight:
            self._in_flight[item] = len(route), asyncio.ensure_future(fetch())
            try:
                return await self._in_flight[item][1]
            finally:
                del self._in_flight[item]
        # Fetches that wait only for those with no further to go cannot wait in a circle.
        stops_left, leader = self._in_flight[item]
        if "via" in visit.request.headers and stops_left > len(route):
            return await fetch()
        since_s = time.monotonic()
        found = await leader
        self.traffic.waited_s += time.monotonic() - since_s
        if found is None:
            return None
        self.resume(visit.begin)
        if self.cdn.lookup(self.host.number) is None:
            missed = self._numbers_in(self._via(visit.request))
            self.cdn.offer(missed, len(missed) - 1, found.expires_s, found.copy.version)
            self.keep_changes({item: found.copy})
        return replace(found, steps=[Step(self.host.name, reason, collapsed=True)], via=[])

    async def _fetch(
        self, visit: _Visit, route: list[Host], old: Copy | None, reason: str, behind: bool = False
    ) -> _Found | None:
        cdn, item = self.cdn, visit.item
        headers = self._onward(visit)
        if behind:
            # To the later stops' policies, the route starts here.
            headers |= {"via": f"1.1 {self.host.name}", _BEHIND: "1"}
        if old:
            headers["if-none-match"] = etag(old.version)
        request, span = self.website.request_for(item, headers), self.website.locate(item)[1]
        fetched, failed_over = await self.upstream.fetch(request, len(span), route)
        if fetched is None:
            return None

        self.resume(visit.begin)
        steps, unchanged = cache_status.steps_of(fetched), fetched.status == NOT_MODIFIED
        earlier = self._numbers_in(headers["via"])
        later = [self._surrogates[step.cache].number for step in steps if step.fetched]
        expires_s = float(fetched.headers.get(EXPIRES, "inf")) if steps else cdn.origin_expiry()
        body = old.body if old and unchanged else fetched.body
        copy = Copy(body, version_of(fetched), date_of(fetched))
        asked_with = old.version if old else None
        cdn.offer([*earlier, *later], len(earlier) - 1, expires_s, copy.version, asked_with, behind)
        self.keep_changes({item: copy})
        stored = item in self.copies and not unchanged
        step = Step(self.host.name, reason, unchanged, stored, detail=FAILOVER * failed_over)
        age_s = self._age_s(copy, expires_s) if steps else 0
        return _Found(copy, expires_s, age_s, [step, *steps], fetched.listed("via"))

    async def _revalidate(self, visit: _Visit, route: list[Host], old: Copy) -> list[Transfer]:
        found = await self._fetch(visit, route, old, EXPIRED, behind=True)
        self._behind.discard(visit.item)
        if found is None or (index := self.website.index_of(visit.request)) is None:
            return []
        stops = [self._surrogates[step.cache].number for step in found.steps]
        return [
            Transfer(index, source, target, 0 if step.revalidated else len(found.copy.body))
            for step, target, source in zip(
                found.steps, stops, [*stops[1:], cdnlab.ORIGIN], strict=True
            )
            if step.fetched
        ]

    async def _pass(self, request: Message, size_bytes: int, visits: list[_Visit]) -> Message:
        """Send a request on as it is, and store nothing."""
        route, headers = [], _end_to_end(request) | {"via": self._via(request)}
        if visits:
            self.resume(visits[0].begin)
            route, headers = self._rest_of_route(request), headers | self._onward(visits[0])
        if request.method == "HEAD":
            headers["range"] = ""
        onward = replace(request, headers=headers)
        fetched, failed_over = await self.upstream.fetch(onward, size_bytes, route)
        if fetched is None:
            return Message(BAD_GATEWAY)
        step = Step(self.host.name, BYPASS, detail=FAILOVER * failed_over)
        trail = self._trail(fetched.listed("via"), [step, *cache_status.steps_of(fetched)])
        return Message(fetched.status, _end_to_end(fetched) | trail, fetched.body)

    def _visit(self, request: Message, item: int, address: str) -> _Visit:
        """Raise ValueError if the headers name a request or a client group that there is not."""
        if (index := self.website.index_of(request)) is not None:
            if self.plan.deployment.trace.object[index] != item:
                raise ValueError(index)
            return _Visit(request, item, {REQUEST: str(index)}, partial(self.cdn.begin, index))
        layout = self.plan.layout
        nearest = layout.network.client_delay_ms[:, self.host.number].argmin()
        sender = next((host.number for host in layout.clients if host.address == address), nearest)
        client = range(len(layout.clients)).index(int(request.headers.get(_CLIENT, sender)))
        added = {_CLIENT: str(client)}
        if oldest_acceptable_s(request) == 0 and not request.headers.get("cache-control"):
            added["cache-control"] = "no-cache"
        begin = partial(self.cdn.begin_unlisted, client, item, time.time() - self.plan.started_s)
        return _Visit(request, item, added, begin)

    def _onward(self, visit: _Visit) -> dict[str, str]:
        """Return the headers for the next stop."""
        given = visit.request.headers
        return {
            "cache-control": given.get("cache-control", ""),
            _BEHIND: given.get(_BEHIND, ""),
            "via": self._via(visit.request),
            **visit.added,
        }

    def _age_s(self, copy: Copy, expires_s: float) -> float:
        """Where there is a lifetime, the age runs on the same clock: the trace's."""
        if expires_s < math.inf:
            return max(0.0, self.cdn.origin_expiry() - expires_s)
        return max(0.0, time.time() - copy.date_s)

    def _via(self, request: Message) -> str:
        return ", ".join([*request.listed("via"), f"{request.version} {self.host.name}"])

    def _trail(self, via: Sequence[str], steps: list[Step]) -> dict[str, str]:
        return {
            "via": ", ".join([*via, f"1.1 {self.host.name}"]),
            cache_status.HEADER: cache_status.header_of(steps),
        }

    def _rest_of_route(self, request: Message) -> list[Host]:
        """Follow the router's route. Without one, as from curl, ask the redirection policy."""
        if ROUTE in request.headers:
            return [self._surrogates[n] for n in request.listed(ROUTE) if n in self._surrogates]
        route = [self.plan.layout.surrogates[number] for number in self.cdn.route()]
        return route[route.index(self.host) + 1 :] if self.host in route else []

    def _numbers_in(self, via: str) -> list[int]:
        names = {entry.rpartition(" ")[2]: None for entry in reversed(via.split(", "))}
        return [self._surrogates[n].number for n in reversed(names) if n in self._surrogates]


def _joined(parts: list[_Found]) -> _Found | None:
    """Return the slices of an object as one, or None if they are of different versions."""
    if len({part.copy.version for part in parts}) > 1:
        return None
    # A request is a hit only if all its slices are.
    found = next((part for part in parts if part.steps[0].forwarded), parts[0])
    copy = replace(found.copy, body=b"".join(part.copy.body for part in parts))
    return replace(found, copy=copy, age_s=max(part.age_s for part in parts))


def _end_to_end(message: Message) -> dict[str, str]:
    named = {name.lower() for name in message.listed("connection")}
    return {name: text for name, text in message.headers.items() if name not in _HOP_BY_HOP | named}
