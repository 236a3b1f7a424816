"""A worker's event loop, and a sleep that ends on time."""

import asyncio
import heapq
import itertools
import time
from functools import cache

from cdnlab_testbed import linux

try:
    from uvloop import new_event_loop
except ImportError:
    # It has no wheel for some processors. asyncio's own loop does the same work, more slowly.
    from asyncio import new_event_loop  # type: ignore[assignment]

__all__ = ["new_event_loop", "sleep_until"]


async def sleep_until(due_s: float) -> None:
    """Wait for a time on the monotonic clock. Either loop's own timers count whole milliseconds.

    Sleepers wake in the order of their times, even if those have passed.
    """
    await _alarm_of(asyncio.get_running_loop()).add(due_s)


class _Alarm:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self._timer = loop, linux.Timer()
        self._sleepers: list[tuple[float, int, asyncio.Future[None]]] = []
        self._numbers = itertools.count()
        loop.add_reader(self._timer, self._ring)

    def add(self, due_s: float) -> "asyncio.Future[None]":
        sleeper = due_s, next(self._numbers), self._loop.create_future()
        heapq.heappush(self._sleepers, sleeper)
        if self._sleepers[0] is sleeper:
            self._timer.set(due_s)
        return sleeper[2]

    def _ring(self) -> None:
        sleepers, now_s = self._sleepers, time.monotonic()
        while sleepers and sleepers[0][0] <= now_s:
            if not (future := heapq.heappop(sleepers)[2]).cancelled():
                future.set_result(None)
        self._timer.set(sleepers[0][0] if sleepers else None)


_alarm_of = cache(_Alarm)
