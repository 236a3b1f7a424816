"""The hosts of a network, their addresses, and the paths between them."""

import bisect
import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import cdnlab

SUBNET = "10.0.0.0/24"
PORT = 80


class Host(NamedTuple):
    name: str
    """What Mininet calls it. No name from a user's file gets that far."""
    number: int
    """Its place among the hosts of its role."""
    address: str
    node: str


@dataclass(frozen=True, slots=True)
class Link:
    delay_ms: float
    bandwidth_mbps: float
    loss: float
    up: bool = True


@dataclass(frozen=True, slots=True)
class Way:
    """The path from one host to another. It has no links if they are cut off from each other."""

    links: tuple[tuple[str, str], ...] = ()
    delay_ms: float = math.inf
    bandwidth_mbps: float = 0.0
    loss: float = 0.0


class Layout:
    """The network before any of `changes`. `at` and `after` give it in its later states."""

    def __init__(self, network: cdnlab.Network, changes: Sequence[cdnlab.LinkChange] = ()) -> None:
        self.network = network
        self.hosts: list[Host] = []
        self.surrogates = self._add("s", network.surrogate_nodes)
        self.clients = self._add("c", network.client_nodes)
        self.origins = self._add("o", network.origin_nodes)
        self.named = {host.name: host for host in self.hosts}
        self._changes: dict[frozenset[str], cdnlab.LinkChange] = {}
        self._routing = network
        self._ways: dict[tuple[str, str], Way] = {}
        self._states: dict[frozenset[tuple[tuple[str, str], Link]], Layout] = {frozenset(): self}
        self._requests: list[int] = []
        self._timeline = [self]
        for request, together in itertools.groupby(changes, attrgetter("request")):
            self._requests.append(request)
            self._timeline.append(self._timeline[-1].after(together))

    def at(self, request: int) -> "Layout":
        """Return the state that a request meets."""
        return self._timeline[bisect.bisect_right(self._requests, request)]

    def after(self, changes: Iterable[cdnlab.LinkChange]) -> "Layout":
        """Return this state with some links changed. Equal states share the paths found in them."""
        latest = self._changes | {frozenset(change.link): change for change in changes}
        state = copy.copy(self)
        state._changes = latest
        links = {change.link: state.link(*change.link) for change in latest.values()}
        key = frozenset(item for item in links.items() if item[1] != self._given(*item[0]))
        if key not in self._states:
            state._routing = self.network.with_links(latest.values())
            state._ways = {}
            self._states[key] = state
        return self._states[key]

    def states(self) -> list["Layout"]:
        """Return each state that the run goes through, once."""
        return list(dict.fromkeys(self._timeline))

    def link(self, a: str, b: str) -> Link:
        given = self._given(a, b)
        if self._changes and (change := self._changes.get(frozenset((a, b)))):
            return Link(change.delay_ms, change.bandwidth_mbps, given.loss, change.up)
        return given

    def way(self, sender: Host, receiver: Host) -> Way:
        """Return the path that the simulator takes."""
        ends = sender.node, receiver.node
        if ends not in self._ways:
            self._ways[ends] = self._measure(self._routing.path(*ends))
        return self._ways[ends]

    def ways_from(self, sender: Host) -> dict[Host, Way]:
        """Return the path to each other host that can be reached."""
        return {host: way for host in self.hosts if (way := self.way(sender, host)).links}

    def reaches(self, sender: Host, receiver: Host) -> bool:
        return sender == receiver or bool(self.way(sender, receiver).links)

    @cached_property
    def least_mbps(self) -> float:
        """The least bandwidth of any path, at any time of the run."""
        return min(way.bandwidth_mbps for way in self._every_way())

    @cached_property
    def least_delay_ms(self) -> float:
        """The least delay of any path, at any time of the run."""
        return min(way.delay_ms for way in self._every_way())

    def origin_of(self, asker: Host) -> Host:
        return self.origins[self.network.origin_nodes.index(self._routing.origin_for(asker.node))]

    def servers_of(self, asker: Host) -> Iterator[tuple[Host, float]]:
        """Yield each server that a host may ask, with the one-way delay that the simulator uses."""
        network, is_client = self.network, asker in self.clients
        delay_ms = (network.client_delay_ms if is_client else network.delay_ms)[asker.number]
        for server in self.surrogates:
            if is_client or network.may_fetch[asker.number, server.number]:
                yield server, float(delay_ms[server.number])
        yield self.origin_of(asker), float(delay_ms[cdnlab.ORIGIN])

    def _add(self, letter: str, nodes: tuple[str, ...]) -> list[Host]:
        first = len(self.hosts) + 1
        added = [
            Host(f"{letter}{number}", number, f"10.0.0.{first + number}", node)
            for number, node in enumerate(nodes)
        ]
        self.hosts += added
        return added

    def _given(self, a: str, b: str) -> Link:
        link = self.network.graph.edges[a, b]
        return Link(link["delay_ms"], link["bandwidth_mbps"], link.get("loss", 0))

    def _measure(self, nodes: Sequence[str]) -> Way:
        pairs = tuple(itertools.pairwise(nodes))
        if not (links := [self.link(*pair) for pair in pairs]):
            return Way()
        return Way(
            pairs,
            sum(link.delay_ms for link in links),
            min(link.bandwidth_mbps for link in links),
            1 - math.prod(1 - link.loss for link in links),
        )

    def _every_way(self) -> Iterator[Way]:
        for state, host in itertools.product(self.states(), self.hosts):
            yield from state.ways_from(host).values()
