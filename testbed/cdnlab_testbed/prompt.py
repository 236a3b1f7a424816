"""Mininet's prompt on the live CDN. Call it inside the sandbox only."""

import math
import os
import shlex
import signal
import sys
from statistics import fmean

from mininet.cli import CLI
from mininet.log import lg, setLogLevel
from mininet.node import Node

import cdnlab
from cdnlab_testbed.cdn import CLIENTS, EmulatedCdn
from cdnlab_testbed.iperf import iperf
from cdnlab_testbed.layout import Host, Layout
from cdnlab_testbed.options import Options
from cdnlab_testbed.sandbox import Tell
from cdnlab_testbed.wiring import CORE

# Otherwise a program would take the megabytes in its socket's buffer for sent, and misjudge a link.
_SETTINGS = {"ipv4/tcp_notsent_lowat": "131072"}


def converse(deployment: cdnlab.Deployment, options: Options, tell: Tell) -> None:
    """Start the CDN, `tell` that it is up, and return when the user leaves the prompt."""
    emulated = EmulatedCdn(deployment, options, interactive=True)
    plan, wiring = emulated.plan, emulated.backbone.wiring
    emulated.backbone.advance(deployment.warmup)
    sys.stdin = os.fdopen(0, errors="replace", closefd=False)
    sys.stdout = os.fdopen(1, "w", 1, errors="backslashreplace", closefd=False)
    for host in plan.layout.hosts:
        print(f"{host.name:<5} {host.address:<11} {host.node!r}")
    client = plan.layout.clients[deployment.client[deployment.warmup]]
    url = plan.home[client].address + plan.website.content.target(
        deployment.trace.object[deployment.warmup]
    )
    print(f"\nTry: {client.name} curl -s -D - -o /dev/null http://{url}")

    for node in wiring.net.hosts:
        wiring.tune(node, _SETTINGS)
        # A proxy of the user's cannot be reached from here.
        node.cmd("export no_proxy='*'")
    for handler in lg.handlers:
        handler.setStream(sys.stdout)
    setLogLevel("output")
    tell(1.0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Prompt(emulated)
    emulated.pool.raise_any_fault()


class Prompt(CLI):  # type: ignore[misc]
    """Making one holds the prompt. The docstring of each command is its help."""

    def __init__(self, emulated: EmulatedCdn) -> None:
        self._emulated, self._backbone = emulated, emulated.backbone
        self._layout = emulated.plan.layout
        self._played = False
        net = self._backbone.wiring.net
        # Replaced on the network, they serve `py net.iperf()` as well as the commands.
        net.configLinkStatus = self._set_link
        net.iperf = lambda hosts=None, **how: iperf(hosts or [net.hosts[0], net.hosts[-1]], **how)
        super().__init__(net, stdin=sys.stdin)

    def onecmd(self, line: str) -> object:
        """A command that fails must not take the network with it."""
        try:
            return super().onecmd(line)
        except Exception as error:
            print(f"*** {error}")
            return None

    def waitForNode(self, node: Node) -> None:  # noqa: N802
        """Mininet hands its input to the running program. In a pipe, that is the next command."""
        if self.isatty():
            super().waitForNode(node)
        while node.waiting:
            print(node.monitor(), end="", flush=True)

    def do_link(self, line: str) -> None:
        """Take a link down, or bring it up. Traffic takes the shortest paths that are left.
        Usage: link END1 END2 up|down
        An end is a node of the topology, or a host, which stands for its node.
        Quote a name that has spaces. `link HOST core down` unplugs a host."""
        words = shlex.split(line)
        ends = words[:-1]
        if len(ends) != 2 or any("," in end and not self._nodes_called(end) for end in ends):
            # As `link_events` names a link.
            ends = [end.strip() for end in " ".join(ends).split(",")]
        if len(ends) != 2:
            raise cdnlab.InputError(
                "write it as: link END1 END2 up, or down. Quote a name that has spaces."
            )
        self._set_link(ends[0], ends[1], words[-1])

    def do_links(self, _line: str) -> None:
        """List the topology's links, and the hosts that are unplugged."""
        state = self._state()
        for a, b in self._layout.network.graph.edges:
            link = state.link(a, b)
            loss = f", {100 * link.loss:g}% loss" if link.loss else ""
            print(
                f"{shlex.quote(a)} {shlex.quote(b)}: {'up' if link.up else 'down'}, "
                f"{link.delay_ms:g} ms, {link.bandwidth_mbps:g} Mbit/s{loss}"
            )
        for host in self._layout.hosts:
            if not self.mn[host.name].defaultIntf().isUp():
                print(f"{host.name} {CORE}: down")

    def do_pingall(self, line: str) -> None:
        """Ping between all hosts.
        Usage: pingall [SECONDS to wait for each answer]"""
        state = self._state()
        ways = [way for host in state.hosts for way in state.ways_from(host).values()]
        longest_s = max((2 * way.delay_ms / 1000 for way in ways), default=0)
        super().do_pingall(line or str(math.ceil(longest_s + 0.5)))

    def do_play(self, _line: str) -> None:
        """Send the scenario's measured requests, once, and show their mean response time."""
        if self._played:
            raise cdnlab.InputError("the requests have been played. Start a new shell.")
        self._played = True
        replies = self._emulated.pool.order("play", [CLIENTS])[CLIENTS]
        mean_ms, failed = fmean(r.response_ms for r in replies), sum(r.failed for r in replies)
        print(f"*** {len(replies):,} requests, {failed:,} failed, mean response {mean_ms:.1f} ms")

    def do_switch(self, _line: str) -> None:
        """This network has no OpenFlow switches."""
        raise cdnlab.InputError("this network has no OpenFlow switches. See: help link")

    do_dpctl = do_switch

    def _state(self) -> Layout:
        history = self._backbone.changes_made()
        return self._layout.after(change for _, changes in history for change in changes)

    def _set_link(self, one: str, other: str, status: str) -> None:
        if status not in ("up", "down"):
            raise cdnlab.InputError(f'a link can be "up" or "down", not "{status}".')
        graph = self._layout.network.graph
        for a in self._nodes_called(one):
            for b in self._nodes_called(other):
                if graph.has_edge(a, b):
                    return self._change(a, b, status == "up")
        for name, far in ((one, other), (other, one)):
            if (host := self._layout.named.get(name)) and far in self._sockets_of(host):
                return self._backbone.wiring.plug(host, status == "up")
        for name in (one, other):
            if name != CORE and not self._nodes_called(name):
                raise cdnlab.InputError(f'there is no node or host "{name}". See: links')
        raise cdnlab.InputError(f'no link joins "{one}" and "{other}". See: links')

    def _nodes_called(self, name: str) -> list[str]:
        """Return the nodes that a name may mean. The topology's own names come first."""
        graph = self._layout.network.graph
        nodes = [name] if name in graph else []
        nodes += [
            node for node, about in graph.nodes(data=True) if str(about.get("id", node)) == name
        ]
        if host := self._layout.named.get(name):
            nodes.append(host.node)
        if routers := self._backbone.routers:
            nodes += [node for node, router in routers.names.items() if router == name]
        return nodes

    def _sockets_of(self, host: Host) -> list[str]:
        """Return the names of what a host's own cable is plugged into."""
        routers = self._backbone.routers
        return [CORE, routers.names[host.node]] if routers else [CORE]

    def _change(self, a: str, b: str, up: bool) -> None:
        state, routers = self._state(), self._backbone.routers
        link = state.link(a, b)
        changes = [cdnlab.LinkChange(0, (a, b), up, link.bandwidth_mbps, link.delay_ms)]
        if routers and not routers.can_route(state.after(changes)):
            raise cdnlab.InputError(
                "the way round needs routers that links=netem did not build on so large a "
                "network. Use links=delay-line."
            )
        self._backbone.change(changes)
