"""The Linux calls and constants that Python 3.11 does not offer."""

import ctypes
import os
import signal
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

NEW_MOUNTS, NEW_USERS, NEW_PIDS, NEW_NETWORK = 0x20000, 0x10000000, 0x20000000, 0x40000000
STAMP_SPACE = 64
"""Enough ancillary space for one time stamp."""

_PRIVATE_TREE = 0x44000
_NO_SUID_DEV, _NO_EXEC = 0x6, 0x8
_SET_DEATH_SIGNAL, _SET_NAME, _SET_TIMER_SLACK, _AMBIENT, _RAISE = 1, 15, 29, 47, 2
_CAPABILITIES_V3 = 0x20080522
_NET_BIND_SERVICE, _NET_ADMIN, _NET_RAW, _SYS_ADMIN = 10, 12, 13, 21
_NICENESS = -10
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_WANTED_BUFFER_BYTES = 16 << 20
_ABSOLUTE = _CLOSE_ON_EXEC = 1
_TIMER_SETTING = struct.Struct("4l")
_MOST_SPINNERS = 8


_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: int | bytes | None) -> int:
    wide = [ctypes.c_ulong(item) if isinstance(item, int) else item for item in arguments]
    if (result := getattr(_libc, name)(*wide)) < 0:
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")
    return int(result)


def unshare(kinds: int) -> None:
    _call("unshare", kinds)


def file_in_memory(name: str) -> int:
    """Return its descriptor. conda's builds of Python lack `os.memfd_create`."""
    return _call("memfd_create", name.encode(), _CLOSE_ON_EXEC)


def hand_down_capabilities() -> None:
    """Let the programs that we start manage this user namespace's networks, though not root."""
    handed = (_NET_ADMIN, _NET_RAW, _SYS_ADMIN)
    header = struct.pack("Ii", _CAPABILITIES_V3, 0)
    held = sum(1 << number for number in (*handed, _NET_BIND_SERVICE))
    _call("capset", header, struct.pack("6I", held, held, held, 0, 0, 0))
    for number in handed:
        _call("prctl", _AMBIENT, _RAISE, number, 0, 0)


def make_mounts_private() -> None:
    _call("mount", None, b"/", None, _PRIVATE_TREE, None)


def mount(kind: str, folder: Path, executable: bool = False) -> None:
    flags = _NO_SUID_DEV if executable else _NO_SUID_DEV | _NO_EXEC
    _call("mount", kind.encode(), bytes(folder), kind.encode(), flags, None)


def die_with_parent() -> None:
    _call("prctl", _SET_DEATH_SIGNAL, signal.SIGKILL, 0, 0, 0)


def name_process(name: str) -> None:
    _call("prctl", _SET_NAME, name.encode(), 0, 0, 0)


def join_network(pid: int) -> None:
    """Move into the network namespace of another process."""
    with Path(f"/proc/{pid}/ns/net").open("rb") as namespace:
        _call("setns", namespace.fileno(), NEW_NETWORK)


@contextmanager
def in_network(pid: int) -> Iterator[None]:
    """Visit another process's network. Sockets and processes made inside stay there."""
    with Path("/proc/self/ns/net").open("rb") as home:
        join_network(pid)
        try:
            yield
        finally:
            _call("setns", home.fileno(), NEW_NETWORK)


def run_first() -> bool:
    """Ask to run before every ordinary process, and say whether that was granted."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    return os.sched_getscheduler(0) == os.SCHED_FIFO


def run_early() -> None:
    """Ask for punctual timers, and a larger share of the processors than other work gets."""
    _call("prctl", _SET_TIMER_SLACK, 1, 0, 0, 0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)


@contextmanager
def processors_awake() -> Iterator[None]:
    """Spin at idle priority, as waking a sleeping virtual processor delays every hop."""
    spinners = []
    try:
        for processor in sorted(os.sched_getaffinity(0))[:_MOST_SPINNERS]:
            if (pid := os.fork()) == 0:
                try:
                    die_with_parent()
                    os.sched_setaffinity(0, {processor})
                    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
                    while True:
                        os.sched_yield()
                finally:
                    os._exit(0)
            spinners.append(pid)
        yield
    finally:
        for pid in spinners:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def widen_buffer(sock: socket.socket) -> int:
    """Give a socket as large a receive buffer as we may, and return its size in bytes."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _WANTED_BUFFER_BYTES)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WANTED_BUFFER_BYTES)
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


def stamp_arrivals(sock: socket.socket) -> None:
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def arrival_s(ancillary: Sequence[tuple[int, int, bytes]]) -> float:
    """Return when the kernel received a packet, on the clock of `time.time`."""
    seconds, nanoseconds = struct.unpack("ll", ancillary[0][2])
    return float(seconds + nanoseconds * 1e-9)


class Timer:
    """A descriptor that is readable from a time on the monotonic clock, until it is set again."""

    def __init__(self) -> None:
        self._descriptor = _call("timerfd_create", time.CLOCK_MONOTONIC, os.O_CLOEXEC)

    def fileno(self) -> int:
        return self._descriptor

    def set(self, due_s: float | None) -> None:
        # A time of zero stops it.
        due_ns = 0 if due_s is None else max(1, int(due_s * 1e9) + 1)
        setting = _TIMER_SETTING.pack(0, 0, *divmod(due_ns, 1_000_000_000))
        _libc.timerfd_settime(self._descriptor, _ABSOLUTE, setting, None)
