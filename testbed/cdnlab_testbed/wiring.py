"""Builds the Mininet network. It needs no teardown: it goes with the sandbox."""

import math
import socket
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import Node

import cdnlab
from cdnlab_testbed import linux
from cdnlab_testbed.buffer import PACKET_BYTES, SEGMENT_BYTES, bytes_in
from cdnlab_testbed.layout import SUBNET, Host, Layout, Way
from cdnlab_testbed.options import Options

CORE = "core"

# With ARP off, a frame goes to its sender's own address. So one address for all needs no lookups.
MAC = "02:00:00:00:00:01"
_WINDOW_BYTES = 4 << 20
_NEW_WINDOW_SEGMENTS = 10
_ROUND_TRIPS_IN_A_WINDOW = 1.5
_MOST_SEGMENTS_PER_FRAME = 64
_FRAME_MS, _FRAMES_IN_A_BUFFER = 1, 16
_HOST_SETTINGS = {
    "ipv4/tcp_slow_start_after_idle": "0",
    "ipv4/tcp_no_metrics_save": "1",
    "ipv4/tcp_rmem": f"4096 {2 * _WINDOW_BYTES} {4 * _WINDOW_BYTES}",
    "ipv4/tcp_wmem": f"4096 {2 * _WINDOW_BYTES} {4 * _WINDOW_BYTES}",
}


class Wiring:
    """The hosts. They are to be joined, by the core or by routers, and then configured."""

    def __init__(self, layout: Layout, options: Options, loaded: cdnlab.Loaded | None) -> None:
        # Otherwise Mininet rewrites the limits of the whole machine.
        Mininet.inited = True
        # Mininet only logs what fails. Each step is checked here, and by the probe.
        setLogLevel("critical")
        self.layout, self._options = layout, options
        self._new_connections = loaded.new_connections if loaded else "none"
        self._window_bytes = _WINDOW_BYTES
        self.net = Mininet(controller=None, build=False)
        for host in layout.hosts:
            self.tune(self.net.addHost(host.name), _HOST_SETTINGS)

    def pid(self, name: str) -> int:
        """Return a process that lives in the node's network."""
        return int(self.net[name].pid)

    def add_router(self, name: str, settings: Mapping[str, str]) -> Node:
        router = self.net.addSwitch(name, cls=Node, inNamespace=True)
        self.tune(router, settings)
        return router

    def join_by_core(self) -> None:
        core = self.add_router(CORE, {})
        for host in self.layout.hosts:
            self.net.addLink(self.net[host.name], core, intfName2=host.name, addr1=MAC)
        with socket.socket() as sample:
            # A burst must fit in the delay line's own buffer, which is small without root.
            self._window_bytes = min(_WINDOW_BYTES, linux.widen_buffer(sample) // 2)

    def configure_hosts(self) -> None:
        for host in self.layout.hosts:
            port = self.net[host.name].defaultIntf()
            port.ip, port.prefixLen = host.address, 24
            commands = [
                "link set lo up",
                f"link set {port} arp off gso_max_segs {self._segments_per_frame(host)}",
                f"address add {host.address}/24 dev {port}",
            ]
            self.batch("ip", host.name, commands + self._plugging_in(host))

    def plug(self, host: Host, up: bool) -> None:
        """Bring a host's interface up, with the routes that it lost when it went down, or down."""
        port = self.net[host.name].defaultIntf()
        self.batch("ip", host.name, self._plugging_in(host) if up else [f"link set {port} down"])

    def tune(self, node: Node, settings: Mapping[str, str]) -> None:
        """Change settings of the kernel that hold in this node's network alone."""
        with linux.in_network(node.pid):
            for name, value in settings.items():
                Path("/proc/sys/net", name).write_text(value)
            if (ipv6 := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
                ipv6.write_text("1")

    def batch(self, program: str, name: str, commands: Sequence[str]) -> None:
        """Run commands of `ip` or `tc` in a node's network."""
        if not commands:
            return
        script = "".join(f"{command}\n" for command in commands)
        with linux.in_network(self.pid(name)):
            done = subprocess.run(
                [program, "-batch", "-"], input=script, capture_output=True, text=True
            )
        if done.returncode:
            raise cdnlab.PluginError(f"the testbed could not set up {name}: {done.stderr.strip()}")

    def _plugging_in(self, host: Host) -> list[str]:
        """TCP takes its settings from the route, so the machine's own stay as they are."""
        port = self.net[host.name].defaultIntf()
        route = (
            f"dev {port} proto kernel scope link src {host.address} "
            f"initrwnd {self._window_bytes // SEGMENT_BYTES} congctl {self._options.congestion}"
        )
        return [f"link set {port} up", f"route replace {SUBNET} {route}"] + [
            f"route replace {other.address} {route} initcwnd {self._window(host, other, way)}"
            for other, way in self.layout.ways_from(host).items()
        ]

    def _window(self, sender: Host, receiver: Host, way: Way) -> int:
        """Return the segments that a connection may send before it hears back.

        One that is kept open starts as if it had long been in use. Its window fills the path, so
        a response that is alone never waits, and fits in the buffer of the narrowest link.
        """
        clients = self.layout.clients
        if self._new_connections == "all" or (
            self._new_connections == "clients" and (sender in clients or receiver in clients)
        ):
            return _NEW_WINDOW_SEGMENTS
        round_trip_bytes = bytes_in(2 * way.delay_ms, way.bandwidth_mbps)
        window_bytes = min(
            _ROUND_TRIPS_IN_A_WINDOW * round_trip_bytes + _NEW_WINDOW_SEGMENTS * PACKET_BYTES,
            self._options.buffer.bytes_at(way.bandwidth_mbps),
            self._window_bytes,
        )
        return max(_NEW_WINDOW_SEGMENTS, math.floor(window_bytes / PACKET_BYTES))

    def _segments_per_frame(self, host: Host) -> int:
        """Large frames spare the processor, but each is lost or delayed as a whole."""
        ways = [way for state in self.layout.states() for way in state.ways_from(host).values()]
        # netem's buffer counts frames, whatever their size.
        if self._options.links == "netem" or any(way.loss for way in ways):
            return 1
        least_mbps = min(way.bandwidth_mbps for way in ways)
        buffer_bytes = self._options.buffer.bytes_at(least_mbps)
        frame_bytes = min(bytes_in(_FRAME_MS, least_mbps), buffer_bytes / _FRAMES_IN_A_BUFFER)
        return max(1, int(min(_MOST_SEGMENTS_PER_FRAME, frame_bytes / SEGMENT_BYTES)))
