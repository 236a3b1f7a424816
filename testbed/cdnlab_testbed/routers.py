"""`links=netem`: a Mininet router for each node, and the kernel's netem on each link."""

import itertools
import math
from collections import defaultdict
from multiprocessing.connection import Connection
from typing import TypeAlias

import cdnlab
from cdnlab_testbed.buffer import PACKET_BYTES, Buffer, bytes_in
from cdnlab_testbed.layout import Host, Layout, Link
from cdnlab_testbed.link_control import LinkControl
from cdnlab_testbed.wiring import MAC, Wiring
from cdnlab_testbed.workers import Service

_MOST_ROUTERS = 250
_MOST_PACKETS = 2**31 - 1
_FIRST_TABLE = 1000
_SETTINGS = {
    "ipv4/ip_forward": "1",
    "ipv4/conf/all/rp_filter": "0",
    "ipv4/conf/default/rp_filter": "0",
}

_Routes: TypeAlias = dict[tuple[Host | None, Host], str]
"""A router's port for each sender and receiver. None stands for any sender not named."""


class Routers:
    def __init__(self, wiring: Wiring, buffer: Buffer, interactive: bool) -> None:
        self._wiring, self._buffer = wiring, buffer
        layout, graph = wiring.layout, wiring.layout.network.graph
        if interactive and len(graph) <= _MOST_ROUTERS:
            used = {frozenset(ends) for ends in graph.edges}
        else:
            used = set().union(*map(_links_used, layout.states()))
        self._links = [ends for ends in graph.edges if frozenset(ends) in used]
        nodes = dict.fromkeys(itertools.chain.from_iterable(self._links))
        if len(nodes) > _MOST_ROUTERS:
            raise cdnlab.InputError(
                f"links=netem needs {len(nodes):,} routers here, and the limit is "
                f"{_MOST_ROUTERS}. Use links=delay-line, which needs none."
            )
        self.names = {node: f"r{number}" for number, node in enumerate(nodes)}
        """What Mininet calls each node's router."""
        self._shaped: dict[tuple[str, str], Link] = {}
        self._routes: dict[str, _Routes] = {node: {} for node in nodes}
        self._senders: dict[str, set[Host]] = {node: set() for node in nodes}
        """Those that have a routing table of their own at each router."""
        self._join()
        self.apply(layout)

    def can_route(self, layout: Layout) -> bool:
        """Say whether every link that this state's paths take was built."""
        return _links_used(layout) <= set(map(frozenset, self._links))

    def apply(self, layout: Layout) -> None:
        """Bring the routes and the links to this state, touching only those that differ."""
        for node, routes in self._routes_in(layout).items():
            self._wiring.batch("ip", self.names[node], self._reroute(node, routes))
        shaping = defaultdict(list)
        for a, b in self._links:
            if (link := layout.link(a, b)) != self._shaped.get((a, b)):
                self._shaped[a, b] = link
                for near, far in ((a, b), (b, a)):
                    queue = netem(link, self._buffer)
                    shaping[near].append(f"qdisc replace dev {self._port(far)} root {queue}")
        for node, commands in shaping.items():
            self._wiring.batch("tc", self.names[node], commands)

    def _port(self, neighbour: str) -> str:
        return f"to-{self.names[neighbour]}"

    def _join(self) -> None:
        wiring, net = self._wiring, self._wiring.net
        routers = {node: wiring.add_router(name, _SETTINGS) for node, name in self.names.items()}
        # A host has a plain link to its node, so that captures are taken outside every delay.
        for host in wiring.layout.hosts:
            ends = net[host.name], routers[host.node]
            net.addLink(*ends, intfName2=host.name, addr1=MAC, addr2=MAC)
        for a, b in self._links:
            ports = {"intfName1": self._port(b), "intfName2": self._port(a)}
            net.addLink(routers[a], routers[b], addr1=MAC, addr2=MAC, **ports)
        for router in routers.values():
            commands = [f"link set {port} arp off" for port in router.intfNames()]
            # As in the delay line, nothing tells a sender that it is cut off.
            wiring.batch("ip", router.name, [*commands, "route add blackhole default"])

    def _routes_in(self, layout: Layout) -> dict[str, _Routes]:
        """Of equal paths, two senders may take different ones from the same router."""
        routes: dict[str, _Routes] = {node: {} for node in self.names}
        for sender in layout.hosts:
            routes[sender.node][None, sender] = sender.name
            for receiver, way in layout.ways_from(sender).items():
                for node, next_node in way.links:
                    port = self._port(next_node)
                    if routes[node].setdefault((None, receiver), port) != port:
                        routes[node][sender, receiver] = port
        return routes

    def _reroute(self, node: str, routes: _Routes) -> list[str]:
        """Return the commands that give a router these routes."""
        before, self._routes[node] = self._routes[node], routes
        senders = {sender for sender, _ in routes if sender} - self._senders[node]
        self._senders[node] |= senders
        commands = [f"rule add from {host.address} table {self._table(host)}" for host in senders]
        for (sender, receiver), port in routes.items():
            if before.get((sender, receiver)) != port:
                table = self._table(sender)
                commands.append(f"route replace {receiver.address} dev {port} table {table}")
        return commands + [
            f"route del {receiver.address} table {self._table(sender)}"
            for sender, receiver in before.keys() - routes.keys()
        ]

    def _table(self, sender: Host | None) -> str:
        return str(_FIRST_TABLE + self._wiring.layout.hosts.index(sender)) if sender else "main"


class RouterService(Service):
    def __init__(self, control: LinkControl, routers: Routers) -> None:
        self._control, self._routers = control, routers

    def serve(self, line: Connection) -> None:
        while True:
            self._control.answer(self._routers.apply)


def netem(link: Link, buffer: Buffer) -> str:
    """Return the queueing discipline of a link, as `tc` takes it."""
    # netem's limit counts the packets that are on their way as well as those that wait.
    held_bytes = buffer.bytes_at(link.bandwidth_mbps) + bytes_in(link.delay_ms, link.bandwidth_mbps)
    return (
        f"handle 1: netem delay {link.delay_ms * 1000:.0f}us "
        f"rate {link.bandwidth_mbps * 1e6:.0f}bit loss {100 * link.loss if link.up else 100:f}% "
        f"limit {min(math.ceil(held_bytes / PACKET_BYTES) + 1, _MOST_PACKETS)}"
    )


def _links_used(layout: Layout) -> set[frozenset[str]]:
    ways = (way for host in layout.hosts for way in layout.ways_from(host).values())
    return set(map(frozenset, {ends for way in ways for ends in way.links}))
