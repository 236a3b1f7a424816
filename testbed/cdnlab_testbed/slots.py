"""A server's limit on the requests that it works on at once, and the load that policies read."""

import asyncio
import fcntl
import struct
import termios
import time

import cdnlab
from cdnlab_testbed.buffer import BYTES_PER_S_PER_MBPS, bytes_in
from cdnlab_testbed.event_loop import sleep_until
from cdnlab_testbed.layout import Host
from cdnlab_testbed.messages import Channel, Message, Traffic
from cdnlab_testbed.plan import Plan

_SHORTEST_POLL_S, _LONGEST_POLL_S = 0.002, 0.05


class Slots:
    """A request holds one of `connections` slots until the last byte of its answer has left."""

    def __init__(self, plan: Plan, host: Host, loaded: cdnlab.Loaded, traffic: Traffic) -> None:
        self._plan, self._host, self._traffic = plan, host, traffic
        self._free = asyncio.Semaphore(loaded.connections)
        self._is_surrogate = host in plan.layout.surrogates
        self._ways = {other.address: way for other, way in plan.layout.ways_from(host).items()}
        links = plan.layout.network.graph.adj[host.node].values()
        self._uplink_mbps = max(link["bandwidth_mbps"] for link in links)
        self._uplink_free_s = 0.0

    def turn_away(self, request: Message) -> bool:
        """Surrogates that waited for each other's slots could wait for ever."""
        return self._is_surrogate and self._free.locked() and "via" in request.headers

    async def take(self) -> None:
        self._add_load(1)
        await self._free.acquire()

    async def give_back(self, channel: Channel, address: str, sent_bytes: int) -> None:
        """Wait until an answer has left, and free its slot.

        No socket tells when that is. It is not before the uplink has had time for it, nor while
        more of it is unacknowledged than the path can hold.
        """
        sending_s = sent_bytes / (self._uplink_mbps * BYTES_PER_S_PER_MBPS)
        self._uplink_free_s = max(self._uplink_free_s, time.monotonic()) + sending_s
        await sleep_until(self._uplink_free_s)
        if way := self._ways.get(address):
            bytes_per_s = way.bandwidth_mbps * BYTES_PER_S_PER_MBPS
            path_bytes = bytes_in(2 * way.delay_ms, way.bandwidth_mbps)
            while (excess_bytes := _unacknowledged_bytes(channel) - path_bytes) > 0:
                wait_s = max(excess_bytes / bytes_per_s, _SHORTEST_POLL_S)
                await sleep_until(time.monotonic() + min(wait_s, _LONGEST_POLL_S))
        self._add_load(-1)
        self._free.release()

    def _add_load(self, change: int) -> None:
        if self._is_surrogate:
            load, number = self._plan.load, self._host.number
            load[number] += change
            self._traffic.peak_load = max(self._traffic.peak_load, int(load[number]))


def _unacknowledged_bytes(channel: Channel) -> int:
    if channel.transport.is_closing():
        return 0
    answer = fcntl.ioctl(channel.transport.get_extra_info("socket"), termios.TIOCOUTQ, bytes(4))
    return int(struct.unpack("i", answer)[0]) + channel.transport.get_write_buffer_size()
