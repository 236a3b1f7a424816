"""The network that a CDN runs on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from cdnlab.errors import InputError, suggest
from cdnlab.model.arrays import Flags, Floats, Integers, freeze_fields, frozen
from cdnlab.model.conditions import LinkChange
from cdnlab.model.paths import NO_LINK, Paths
from cdnlab.model.routes import Routes

if TYPE_CHECKING:
    import networkx as nx

Graph: TypeAlias = "nx.Graph[str]"
Selection: TypeAlias = int | Literal["all"] | tuple[str, ...] | None
"""The nodes that are to take a role: a count, all, their names, or None for the default."""

ORIGIN = -1
"""Stands for the origin wherever a surrogate's number could stand."""

MS_PER_BYTE_AT_1_MBPS = 0.008

_MOST_KEPT_TREES = 256
_MOST_KEPT_STATES = 4


@dataclass(frozen=True, eq=False)
class Network:
    """Surrogates and client groups, each numbered from 0, and the paths between them.

    A *server* is a surrogate or the nearest origin. The path tables have a column for each
    surrogate and a last one for the origin, so `ORIGIN` indexes them as any surrogate does.
    """

    graph: Graph
    """Every node has a `role`; every link has `delay_ms` and `bandwidth_mbps`."""
    surrogates: tuple[str, ...]
    """[surrogate]: its name, which is that of its node in the topology."""
    clients: tuple[str, ...]
    """[client]: the group's name, which is that of its node in the topology."""
    surrogate_nodes: tuple[str, ...]
    """[surrogate]: its own node in `graph`."""
    client_nodes: tuple[str, ...]
    """[client]: the group's own node in `graph`."""
    origin_nodes: tuple[str, ...]
    """The origins' nodes in `graph`."""
    delay_ms: Floats
    """[surrogate, server]: the one-way delay of the path."""
    bandwidth_mbps: Floats
    """[surrogate, server]: the least bandwidth on the path."""
    client_delay_ms: Floats
    """[client, server]"""
    client_bandwidth_mbps: Floats
    """[client, server]"""
    may_fetch: Flags
    """[surrogate, peer]: whether the surrogate may fetch from the peer."""
    processing_ms: float
    """What each server that a request visits adds to its time."""

    def __post_init__(self) -> None:
        freeze_fields(
            self,
            delay_ms=np.float64,
            bandwidth_mbps=np.float64,
            client_delay_ms=np.float64,
            client_bandwidth_mbps=np.float64,
            may_fetch=np.bool_,
        )

    @cached_property
    def nearest(self) -> Integers:
        """[client]: the nearest surrogate; of equals, the lowest number."""
        return frozen(self.client_delay_ms[:, :ORIGIN].argmin(axis=1), np.int64)

    def path(self, source: str, target: str) -> list[str]:
        """Return the nodes that a response passes from one node of `graph` to another.

        Both ends are included, and the list is empty if no path joins them. The path has the
        least delay and, of equals, is the widest. Between nodes whose round trip was
        measured it is their own link. It is always the one that the tables describe.
        """
        paths, trees = self._routes.paths, self._trees
        for node in (source, target):
            if node not in paths.number:
                raise InputError(f'the network has no node "{node}". {suggest(node, paths.nodes)}')
        if source not in trees:
            _keep(trees, source, [each.last_link for each in paths.trees(source)], _MOST_KEPT_TREES)
        for last_link in trees[source]:
            nodes = [target]
            while (link := last_link[paths.number[nodes[-1]]]) != NO_LINK:
                nodes.append(paths.nodes[paths.tail[link]])
            if nodes[-1] == source:
                return nodes[::-1]
        return []

    def origin_for(self, node: str) -> str:
        """Return the origin that serves the surrogate or client group at a node of `graph`."""
        asker = (*self.surrogate_nodes, *self.client_nodes).index(node)
        return self.origin_nodes[int(self._routes.origin_of[asker])]

    def with_links(self, changes: Iterable[LinkChange]) -> Network:
        """Return this network as it is after some changes, of which each link's last counts.

        Its graph lacks the links that are down. Where that leaves no path, its tables have an
        infinite delay and a bandwidth of 0.
        """
        latest = {frozenset(change.link): change for change in changes}
        state = frozenset(replace(c, request=0) for c in latest.values() if self._is_changed_by(c))
        if state and state not in self._states:
            _keep(self._states, state, self._after(state), _MOST_KEPT_STATES)
        return self._states[state] if state else self

    def _is_changed_by(self, change: LinkChange) -> bool:
        if not self.graph.has_edge(*change.link):
            one, other = change.link
            raise InputError(f'no link of this network joins "{one}" and "{other}".')
        link = self.graph.edges[change.link]
        usual = True, link["bandwidth_mbps"], link["delay_ms"]
        return (change.up, change.bandwidth_mbps, change.delay_ms) != usual

    def _after(self, changes: frozenset[LinkChange]) -> Network:
        graph = self.graph.copy()
        for change in changes:
            if change.up:
                link = graph.edges[change.link]
                link.update(bandwidth_mbps=change.bandwidth_mbps, delay_ms=change.delay_ms)
            else:
                graph.remove_edge(*change.link)
        paths = self._routes.paths.changed(graph, [change.link for change in changes])
        routes = Routes(paths, self.surrogate_nodes, self.client_nodes, self.origin_nodes)
        kept = ("surrogates", "clients", "surrogate_nodes", "client_nodes", "origin_nodes")
        same = {name: getattr(self, name) for name in (*kept, "may_fetch", "processing_ms")}
        return network_on(routes, **same)

    @cached_property
    def _routes(self) -> Routes:
        return Routes(Paths(self.graph), self.surrogate_nodes, self.client_nodes, self.origin_nodes)

    @cached_property
    def _trees(self) -> dict[str, list[Integers]]:
        return {}

    @cached_property
    def _states(self) -> dict[frozenset[LinkChange], Network]:
        """Several parts of a run ask for the same ones, and so do the runs of a sweep."""
        return {}


def network_on(routes: Routes, **fields: Any) -> Network:
    """Make the Network that has the graph and the tables of these routes."""
    surrogates = len(fields["surrogates"])
    network = Network(
        graph=routes.paths.graph,
        delay_ms=routes.delay_ms[:surrogates],
        bandwidth_mbps=routes.bandwidth_mbps[:surrogates],
        client_delay_ms=routes.delay_ms[surrogates:],
        client_bandwidth_mbps=routes.bandwidth_mbps[surrogates:],
        **fields,
    )
    vars(network)["_routes"] = routes
    return network


def routes_of(network: Network) -> Routes:
    return network._routes


def uplinks_mbps(network: Network) -> Floats:
    """Return the bandwidth of the widest link of each surrogate, and then of each origin."""
    return np.array(
        [
            max((link["bandwidth_mbps"] for link in network.graph[node].values()), default=0.0)
            for node in (*network.surrogate_nodes, *network.origin_nodes)
        ]
    )


def _keep(kept: dict[Any, Any], key: object, value: object, most: int) -> None:
    if len(kept) == most:
        del kept[next(iter(kept))]
    kept[key] = value
