"""How the router and the surrogates tell each other things: a log in shared memory.

A process writes before it sends a request or an answer, and a reader catches up before it runs a
policy. So a request that follows another sees all that the other changed, however busy the machine
is. None of it crosses the emulated network.
"""

import fcntl
import os
import pickle
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import cdnlab
from cdnlab_testbed import linux

_LENGTH = struct.Struct("Q")


class Transfer(NamedTuple):
    """A row of `cdnlab.Transfers`."""

    request: int
    source: int
    target: int
    size_bytes: int
    pushed: bool = False
    requested: bool = True


Changes: TypeAlias = list[tuple[int, int, float | None]]
"""What a surrogate has gained, renewed or lost, as `LiveCdn.changes` gives it.

Most reports are these, and a class of their own would take several times as long to unpickle.
"""


class Purge(NamedTuple):
    request: int
    item: int


class Links(NamedTuple):
    """All the link changes so far."""

    changes: Sequence[cdnlab.LinkChange]


class Order(NamedTuple):
    """A push for a surrogate to make. It reports `Done`, unless it is down."""

    request: int
    push: cdnlab.Push
    version: int | None = None
    """If the push is of the item that the request was just served, the response's version."""


class Busy(NamedTuple):
    """A surrogate has begun a fetch that no client waits for."""

    surrogate: int


class Done(NamedTuple):
    """A surrogate has ended such a fetch, or made a push."""

    surrogate: int
    transfers: Sequence[Transfer] = ()


Report: TypeAlias = Changes | Purge | Links | Order | Busy | Done | cdnlab.Switch


class Bell:
    """Wakes a process that should catch up though no request has come. Make it before the fork."""

    def __init__(self) -> None:
        self._counter = os.eventfd(0, os.EFD_NONBLOCK)

    def fileno(self) -> int:
        return self._counter

    def ring(self) -> None:
        os.eventfd_write(self._counter, 1)

    def silence(self) -> None:
        os.eventfd_read(self._counter)


class Reports:
    """Make it before the fork: each process then has its own place in the same log."""

    def __init__(self) -> None:
        self._log = linux.file_in_memory("reports")
        fcntl.fcntl(self._log, fcntl.F_SETFL, os.O_APPEND)
        self._read = 0
        self.router_bell = Bell()

    def publish(self, report: Report) -> None:
        data = pickle.dumps(report)
        if os.write(self._log, _LENGTH.pack(len(data)) + data) < _LENGTH.size + len(data):
            raise MemoryError
        if isinstance(report, Done):
            self.router_bell.ring()

    def unread(self) -> Iterator[Report]:
        if not (unread_bytes := os.lseek(self._log, 0, os.SEEK_END) - self._read):
            return
        data = memoryview(os.pread(self._log, unread_bytes, self._read))
        while len(data) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
            # The last report may be only half written.
            if len(data) < end:
                return
            self._read += end
            yield pickle.loads(data[_LENGTH.size : end])
            data = data[end:]


def take_in(report: Report, cdn: cdnlab.LiveCdn) -> None:
    """Bring the policies' view of the CDN up to date with a report."""
    match report:
        case list():
            for change in report:
                cdn.mirror(*change)
        case Purge(_, item):
            for surrogate in range(len(cdn.load)):
                cdn.purge(surrogate, item)
        case Links(changes):
            cdn.change_links(changes)
        case cdnlab.Switch():
            cdn.switch(report.surrogate, report.up)
