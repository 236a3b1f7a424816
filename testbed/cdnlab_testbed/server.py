"""The HTTP server that origins and surrogates share, and the origin itself."""

import asyncio
import re
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from contextlib import closing, suppress
from functools import partial
from http.client import BAD_REQUEST, METHOD_NOT_ALLOWED, NOT_FOUND, SERVICE_UNAVAILABLE
from typing import Any

from cdnlab_testbed.event_loop import sleep_until
from cdnlab_testbed.layout import PORT, Host
from cdnlab_testbed.messages import Channel, Message, Traffic, response_head
from cdnlab_testbed.plan import Plan
from cdnlab_testbed.semantics import http_date, respond
from cdnlab_testbed.slots import Slots
from cdnlab_testbed.workers import Service

_AUTHORITY = re.compile(r"\Ahttps?://[^/?#]*", re.IGNORECASE)
_HOST = re.compile(r"[\w.~%!$&'()*+;=:\[\]-]*", re.ASCII)


class Server(Service, ABC):
    methods: tuple[str, ...] = ("GET", "HEAD")

    def __init__(self, plan: Plan, host: Host) -> None:
        self.plan, self.host, self.website = plan, host, plan.website
        self.traffic = Traffic()
        self._processing_s = plan.layout.network.processing_ms / 1000
        loaded = plan.deployment.loaded
        self._slots = Slots(plan, host, loaded, self.traffic) if loaded else None
        self._idle: set[Channel] = set()
        self._in_hand: set[asyncio.Task[None]] = set()

    @abstractmethod
    async def answer(self, request: Message, obj: int, address: str) -> Message:
        """Return the response to a request for an object, which came from `address`."""

    async def listen(self) -> None:
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: _Accepted(self), self.host.address, PORT, backlog=socket.SOMAXCONN
        )

    def stop_listening(self) -> None:
        """Take no more requests. Those in hand are still answered."""
        self._listener.close()
        for channel in self._idle:
            channel.transport.close()

    async def finish(self) -> None:
        """After `stop_listening`, wait until all that it took on has ended."""
        while unfinished := [task for task in self._in_hand if not task.done()]:
            await asyncio.wait(unfinished)

    def take_on(self, work: Coroutine[Any, Any, None]) -> None:
        """Start a task that `finish` waits for."""
        self._in_hand.add(task := self.spawn(work))
        task.add_done_callback(self._in_hand.discard)

    async def converse(self, channel: Channel) -> None:
        address, _ = channel.transport.get_extra_info("peername") or ("", 0)
        with closing(channel.transport), suppress(ConnectionError):
            while self._listener.is_serving():
                self._idle.add(channel)
                try:
                    request = await channel.receive()
                finally:
                    self._idle.remove(channel)
                if channel.transport.is_closing():
                    break
                await self._serve(channel, request, address)
                if not request.keep_alive:
                    break
        await channel.closed.wait()

    async def _serve(self, channel: Channel, request: Message, address: str) -> None:
        if self._slots is None:
            self._send(channel, request, await self._respond(request, address))
        elif self._slots.turn_away(request):
            full = Message(SERVICE_UNAVAILABLE, {"retry-after": "0"})
            self._send(channel, request, full)
        else:
            await self._slots.take()
            sent_bytes = self._send(channel, request, await self._respond(request, address))
            self.take_on(self._slots.give_back(channel, address, sent_bytes))

    async def _respond(self, request: Message, address: str) -> Message:
        if not self._is_well_formed(request):
            request.keep_alive = False
            return Message(BAD_REQUEST)
        if request.method not in self.methods:
            return Message(METHOD_NOT_ALLOWED, {"allow": ", ".join(self.methods)})
        if not request.target.startswith("/"):
            request.target = _AUTHORITY.sub("", request.target) or "/"
        if (obj := self.website.content.find(request.target)) is None:
            return Message(NOT_FOUND)
        if self._processing_s:
            await sleep_until(time.monotonic() + self._processing_s)
        return await self.answer(request, obj, address)

    def _is_well_formed(self, request: Message) -> bool:
        try:
            self.website.index_of(request)
        except ValueError:
            return False
        # Several Host lines have been joined by a comma, which the pattern does not allow.
        host = request.headers.get("host", "" if request.version == "1.0" else None)
        return host is not None and bool(request.method and _HOST.fullmatch(host))

    def _send(self, channel: Channel, request: Message, response: Message) -> int:
        headers = {"date": http_date(int(time.time())), **response.headers}
        if not request.keep_alive:
            headers["connection"] = "close"
        elif request.version == "1.0":
            headers["connection"] = "keep-alive"
        head = response_head(response.status, headers, len(response.body))
        body = b"" if request.method == "HEAD" else response.body
        channel.transport.writelines((head, body) if body else (head,))
        self.traffic.uploaded += (sent_bytes := len(head) + len(body))
        return sent_bytes


class _Accepted(Channel):
    def __init__(self, server: Server) -> None:
        super().__init__()
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._server.take_on(self._server.converse(self))


class Origin(Server):
    def __init__(self, plan: Plan, host: Host) -> None:
        super().__init__(plan, host)
        self._latest = max(0, plan.deployment.warmup - 1)
        """The place in the trace that a request from elsewhere is taken to have."""

    async def answer(self, request: Message, obj: int, address: str) -> Message:
        website, index = self.website, self.website.index_of(request)
        self._latest = max(self._latest, index or 0)
        version = website.version(self._latest if index is None else index, obj)
        read = partial(website.content.body, obj, version)
        headers = website.describe(request, obj, version)
        response = respond(request, version, website.content.size_bytes(obj), read, headers)
        if index is not None:
            self.plan.origin_bytes[index] += len(response.body)
            self.plan.origin_answers[index] += 1
        return response
