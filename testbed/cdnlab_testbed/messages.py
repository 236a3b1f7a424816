"""HTTP/1.1 messages over asyncio. httptools parses them."""

import asyncio
import socket
import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from http.client import NOT_MODIFIED, responses
from typing import cast

import httptools

REQUEST = "cdn-request"
"""The header with a request's place in the trace."""
ROUTE = "cdn-route"
"""The header with the surrogates that are still to be tried after the one addressed."""
EXPIRES = "cdn-expires"
"""The header with a copy's expiry, in the trace's seconds."""
_STATUS_LINES = {status: f"HTTP/1.1 {status} {phrase}" for status, phrase in responses.items()}


@dataclass(slots=True)
class Message:
    """A request, with a method and a target, or a response, with a status.

    A request that could not be parsed has neither.
    """

    status: int = 0
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    method: str = ""
    target: str = ""
    version: str = "1.1"
    keep_alive: bool = True
    arrived_s: float = 0.0
    """When its last byte was read, on the monotonic clock."""

    def directives(self) -> dict[str, str]:
        """Return those of Cache-Control, each with its argument or an empty text."""
        if "cache-control" not in self.headers:
            return {}
        pairs = (item.lower().partition("=") for item in self.listed("cache-control"))
        return {name: argument.strip('"') for name, _, argument in pairs}

    def listed(self, header: str) -> list[str]:
        if header not in self.headers:
            return []
        return list(filter(None, map(str.strip, self.headers[header].split(","))))


@dataclass
class Traffic:
    """What one process counts. Bytes are those of responses, with their headers."""

    uploaded: int = 0
    downloaded: int = 0
    waited_s: float = 0.0
    """By requests, for the fetches of others."""
    cold_starts: int = 0
    """Fetches that were meant to find an open connection, and had to wait for a handshake."""
    turned_away: int = 0
    """How often it found a surrogate full or down."""
    peak_load: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    """Its part of the result's fields for HTTP."""

    def __add__(self, other: "Traffic") -> "Traffic":
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return replace(Traffic(**sums), peak_load=max(self.peak_load, other.peak_load))


def request_head(target: str, headers: Mapping[str, str]) -> bytes:
    return _head(f"GET {target} HTTP/1.1", headers)


def response_head(status: int, headers: Mapping[str, str], body_bytes: int) -> bytes:
    if status != NOT_MODIFIED:
        headers = {**headers, "content-length": str(body_bytes)}
    return _head(_STATUS_LINES[status], headers)


def _head(text: str, headers: Mapping[str, str]) -> bytes:
    """Follow the first line with the headers. One with an empty value is left out."""
    for name, value in headers.items():
        if value:
            text += f"\r\n{_spelling(name)}: {value}"
    return f"{text}\r\n\r\n".encode("latin-1")


@lru_cache
def _spelling(name: str) -> str:
    return "ETag" if name == "etag" else name.title()


@lru_cache
def _key(name: bytes) -> str:
    return name.decode("latin-1").lower()


class Channel(asyncio.Protocol):
    """One end of a connection. With `traffic`, it is the end that asks, and counts what it gets."""

    transport: asyncio.Transport

    def __init__(self, traffic: Traffic | None = None) -> None:
        self._traffic = traffic
        kind = httptools.HttpRequestParser if traffic is None else httptools.HttpResponseParser
        self._parser = kind(self)
        self._loop = asyncio.get_running_loop()
        self._inbox: deque[Message | OSError] = deque()
        self._waiter: asyncio.Future[None] | None = None
        self._message = Message()
        self._chunks: list[bytes] = []
        self.closed = asyncio.Event()

    async def receive(self) -> Message:
        if not self._inbox:
            self._waiter = self._loop.create_future()
            await self._waiter
        if isinstance(received := self._inbox.popleft(), OSError):
            raise received
        return received

    def time_out(self) -> None:
        """Have `receive` raise TimeoutError, unless a message has come."""
        if not self._inbox:
            self._deliver(TimeoutError())

    def _deliver(self, received: Message | OSError) -> None:
        self._inbox.append(received)
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self._deliver(ConnectionError("the connection closed"))

    def eof_received(self) -> bool:
        # A client may close its half and still wait for the answer.
        self._deliver(ConnectionError("the connection closed"))
        return self._traffic is None

    def data_received(self, data: bytes) -> None:
        if self._traffic is not None:
            self._traffic.downloaded += len(data)
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            pass  # A server is free to ignore the offer of another protocol.
        except httptools.HttpParserError:
            if self._traffic is None:
                # The requests before it are still to be answered.
                self.transport.pause_reading()
                self._deliver(Message(keep_alive=False))
            else:
                self.transport.close()

    def on_url(self, part: bytes) -> None:
        self._message.target += part.decode(errors="replace")

    def on_header(self, name: bytes, value: bytes) -> None:
        headers, key = self._message.headers, _key(name)
        text = value.decode("latin-1").strip(" \t")
        headers[key] = f"{headers[key]}, {text}" if key in headers else text

    def on_body(self, chunk: bytes) -> None:
        self._chunks.append(chunk)

    def on_message_complete(self) -> None:
        message, parser = self._message, self._parser
        message.arrived_s = time.monotonic()
        message.body, message.keep_alive = b"".join(self._chunks), parser.should_keep_alive()
        if isinstance(parser, httptools.HttpResponseParser):
            message.status = parser.get_status_code()
        elif isinstance(parser, httptools.HttpRequestParser):
            message.method = parser.get_method().decode()
            message.version = parser.get_http_version()
        self._deliver(message)
        self._message, self._chunks = Message(), []
