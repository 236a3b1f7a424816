"""A worker's orders and timers, on either event loop."""

import asyncio
import os
import sys
import time

import pytest

if sys.platform != "linux":
    pytest.skip("needs Linux", allow_module_level=True)

from cdnlab_testbed import event_loop, workers
from cdnlab_testbed.sandbox import contained

LOOPS = pytest.mark.parametrize(
    "new_loop", [event_loop.new_event_loop, asyncio.new_event_loop], ids=["best", "asyncio"]
)


@LOOPS
def test_an_answer_longer_than_the_lines_buffer_arrives_whole(mininet, monkeypatch, new_loop):
    class Talkative(workers.Service):
        async def talk(self):
            return bytes(8_000_000)

    def job(tell):
        pool = workers.WorkerPool()
        pool.start("talker", os.getpid(), Talkative)
        return len(pool.order("talk", ["talker"], 60)["talker"])

    monkeypatch.setattr(workers, "new_event_loop", new_loop)
    assert contained(job) == 8_000_000


@LOOPS
def test_sleepers_wake_in_order_and_never_early(new_loop):
    woken = []

    async def sleep(due_s):
        await event_loop.sleep_until(due_s)
        woken.append((due_s, time.monotonic()))

    async def main():
        now_s = time.monotonic()
        first, *others = [
            asyncio.create_task(sleep(now_s + after_ms / 1000))
            for after_ms in (1, 9, -5, 2.2, 2.1, 30, -1e12)
        ]
        await asyncio.sleep(0)
        first.cancel()
        await asyncio.wait_for(asyncio.gather(*others), 60)

    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main())
    assert len(woken) == 6
    assert woken == sorted(woken)
    assert all(due_s <= at_s for due_s, at_s in woken)
