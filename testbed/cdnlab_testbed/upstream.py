"""How a client group or a surrogate fetches: over kept connections, and failing over."""

import asyncio
import math
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from http.client import (
    NOT_MODIFIED,
    OK,
    PARTIAL_CONTENT,
    PRECONDITION_FAILED,
    REQUESTED_RANGE_NOT_SATISFIABLE,
)

from cdnlab_testbed import linux
from cdnlab_testbed.layout import PORT, Host
from cdnlab_testbed.messages import ROUTE, Channel, Message, Traffic, request_head
from cdnlab_testbed.plan import Plan

_MOST_SPARES = 200
_LONG_QUEUE_S = 3
_SPARES_FOR_OTHER_PAIRS, _MOST_FOR_EACH = 3000, 4
_ANSWERS = {OK, PARTIAL_CONTENT, NOT_MODIFIED, PRECONDITION_FAILED, REQUESTED_RANGE_NOT_SATISFIABLE}


class _TurnedAwayError(Exception):
    """A surrogate is full, or is having one of the scenario's outages."""


class Upstream:
    def __init__(self, plan: Plan, host: Host, traffic: Traffic) -> None:
        self._plan, self._host, self._traffic = plan, host, traffic
        deployment, layout = plan.deployment, plan.layout
        self._origin = layout.origin_of(host)
        self._delay_ms = dict(layout.servers_of(host))
        self._idle: dict[Host, list[Channel]] = {server: [] for server in layout.hosts}
        self._given_up: set[Host] = set()
        self._links_change = bool(deployment.link_changes) or plan.interactive
        self._with_outages = {layout.surrogates[each.surrogate] for each in deployment.switches}
        new = deployment.loaded.new_connections if deployment.loaded else "none"
        self._reuses = new == "none" or (new == "clients" and host not in layout.clients)

    async def connect(self) -> None:
        """Open the connections that the run is likely to need. The simulator has no handshakes."""
        servers = [server for server in self._delay_ms for _ in range(self._spares(server))]
        await asyncio.gather(*map(self._add_spare, servers if self._reuses else ()))

    async def fetch(
        self, request: Message, size_bytes: int, route: Sequence[Host]
    ) -> tuple[Message | None, bool]:
        """Ask the route's first surrogate that takes the request, or else the origin.

        Return the response, if any came, and whether a surrogate failed that should not have.
        """
        failed = False
        for position, stop in enumerate(route):
            if position and stop not in self._delay_ms:
                continue
            try:
                if response := await self._ask(stop, request, size_bytes, route[position:]):
                    return response, False
            except _TurnedAwayError:
                self._traffic.turned_away += 1
            else:
                failed = True
                break
        layout = self._plan.layout_now()
        origin = layout.origin_of(self._host)
        if not layout.reaches(self._host, origin):
            return None, False
        return await self._ask(origin, request, size_bytes, ()), failed

    async def _ask(
        self, server: Host, request: Message, size_bytes: int, surrogates: Sequence[Host]
    ) -> Message | None:
        """Ask the first of `surrogates`, which are what is left of the route, or an origin."""
        headers = {"host": server.address, **request.headers}
        if surrogates:
            if server in self._given_up:
                return None
            headers[ROUTE] = ", ".join([host.name for host in surrogates[1:]]) or "origin"
        # Each surrogate further on must have time to fail over before this host gives up on it.
        deadline_s = time.monotonic() + self._plan.patience_s(size_bytes) * (len(surrogates) + 1)
        try:
            head = request_head(request.target, headers)
            response = await self._exchange(server, head, deadline_s)
        except OSError as error:
            if isinstance(error, ConnectionError) and server in self._with_outages:
                raise _TurnedAwayError from None
            # Waiting anew for a silent surrogate at each request would stall the run.
            if isinstance(error, ConnectionError) or not self._links_change:
                self._given_up.add(server)
            return None
        if surrogates and "retry-after" in response.headers and "via" in request.headers:
            raise _TurnedAwayError
        return response if response.status in _ANSWERS else None

    async def _exchange(self, server: Host, head: bytes, deadline_s: float) -> Message:
        idle = self._idle[server]
        while idle:
            if not (channel := idle.pop()).transport.is_closing():
                try:
                    return await self._use(channel, idle, head, deadline_s)
                except ConnectionError:
                    continue  # The server has closed it meanwhile.
        self._traffic.cold_starts += self._reuses
        async with asyncio.timeout(deadline_s - time.monotonic()):
            channel = await self._open(server)
        return await self._use(channel, idle, head, deadline_s)

    async def _use(
        self, channel: Channel, idle: list[Channel], head: bytes, deadline_s: float
    ) -> Message:
        channel.transport.write(head)
        loop = asyncio.get_running_loop()
        timer = loop.call_later(deadline_s - time.monotonic(), channel.time_out)
        try:
            response = await channel.receive()
        except BaseException:
            channel.transport.abort()
            raise
        finally:
            timer.cancel()
        if self._reuses and response.keep_alive:
            idle.append(channel)
        else:
            channel.transport.close()
        return response

    async def _open(self, server: Host) -> Channel:
        with linux.in_network(self._plan.pids[self._host.name]):
            sock = socket.socket()
        sock.setblocking(False)
        loop = asyncio.get_running_loop()
        try:
            await loop.sock_connect(sock, (server.address, PORT))
        except BaseException:
            sock.close()
            raise
        _, channel = await loop.create_connection(lambda: Channel(self._traffic), sock=sock)
        return channel

    async def _add_spare(self, server: Host) -> None:
        # A server that cannot be reached is noticed, and counted, when a request needs it.
        with suppress(OSError):
            async with asyncio.timeout(self._plan.options.timeout_s):
                self._idle[server].append(await self._open(server))

    def _spares(self, server: Host) -> int:
        """Cover three standard deviations of the requests in flight, were all of them misses."""
        plan, host = self._plan, self._host
        usual = server == self._origin or plan.home.get(host) == server
        if plan.options.sequential:
            return 1
        pairs = len(plan.layout.hosts) * len(plan.layout.surrogates)
        least = max(1, min(_SPARES_FOR_OTHER_PAIRS // pairs, _MOST_FOR_EACH))
        if not usual:
            return least
        round_trip_s = 2 * (self._delay_ms[server] + self._delay_ms[self._origin]) / 1000
        round_trip_s += _LONG_QUEUE_S if plan.deployment.loaded else 0
        in_flight = plan.peak_rate * plan.share[host] * round_trip_s
        return min(least + math.ceil(in_flight + 3 * math.sqrt(in_flight)), _MOST_SPARES)
