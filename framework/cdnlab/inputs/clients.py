"""Maps the clients of a trace to the client groups of a network."""

import hashlib
import logging
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from cdnlab.errors import InputError, abridge, counted
from cdnlab.model.arrays import Floats, Indices, frozen
from cdnlab.model.network import Network
from cdnlab.model.trace import Trace

_log = logging.getLogger("cdnlab")

NOT_THE_USERS = "response times are not those of the log's users"
"""A part of the note on hashed clients, which the report looks for."""
_NO_GROUP = -1


def assign_groups(trace: Trace, network: Network, rng: np.random.Generator) -> tuple[Indices, str]:
    """Return each request's client group, and a note on how it was found."""
    groups = len(network.clients)
    if trace.client is None:
        # Zeros take no memory until they are written to.
        drawn = np.zeros(len(trace), np.int32)
        if groups > 1:
            drawn = rng.integers(groups, size=len(trace), dtype=np.int32)
        return frozen(drawn, np.int32), "random client groups"

    by_name = {network.graph.nodes[name]["id"]: i for i, name in enumerate(network.clients)}
    by_name |= {name: group for group, name in enumerate(network.clients)}
    if trace.client_coordinates is not None:
        found = np.full(len(trace.clients), _NO_GROUP, dtype=np.int32)
        if trace.client_nodes is not None:
            found[:] = _named_groups(trace.client_nodes, by_name)
        rest, notes = found == _NO_GROUP, []
        if not rest.all():
            notes.append(f"clients at {counted(int((~rest).sum()), 'place')} go to a group by name")
        if rest.any():
            found[rest], note = _nearest_groups(trace.client_coordinates[rest], network)
            notes.append(note)
        return _by_request(found, trace.client), "; ".join(notes)
    if trace.client_nodes is not None:
        named = _named_groups(trace.client_nodes, by_name)
        if lost := [pop for pop, at in zip(trace.clients, named, strict=True) if at == _NO_GROUP]:
            raise InputError(
                f"the topology has no client group for the POP {abridge(lost)}. Give each its node "
                f"by adding ,pops={lost[0]}:NODE to the log's path, and see that clients has that "
                "node."
            )
        note = f"{counted(len(named), 'POP')} at {counted(len(set(named)), 'client group')}"
        return _by_request(named, trace.client), note
    salt = rng.bytes(16)

    def hashed(name: str) -> int:
        digest = hashlib.blake2b(name.encode(), digest_size=8, key=salt).digest()
        return int.from_bytes(digest) % groups

    group = [by_name[name] if name in by_name else hashed(name) for name in trace.clients]
    strangers = [f'"{name}"' for name in trace.clients if name not in by_name]
    if 0 < len(strangers) < len(group):
        _log.warning(
            "some clients name a client group and some do not. These go to a group by hash: %s.",
            abridge(strangers),
        )
    note = f"{counted(len(strangers), 'client')} hashed to groups" if strangers else ""
    if strangers and groups > 1:
        note += f", not by where they are, so {NOT_THE_USERS} (map_clients places them)"
    return _by_request(group, trace.client), note


def _by_request(group: Sequence[int] | Indices, client: Indices) -> Indices:
    """A generator's clients are the groups themselves, and need no second array."""
    if np.array_equal(group, np.arange(len(group))):
        return client
    return frozen(np.array(group, dtype=np.int32)[client], np.int32)


def _named_groups(nodes: Sequence[Sequence[str]], by_name: Mapping[str, int]) -> list[int]:
    """Find each client's group by its names, in any case where that leaves no doubt."""
    folded = {(name.casefold(), group) for name, group in by_name.items()}
    uses = Counter(name for name, _ in folded)
    by_folded = {name: group for name, group in folded if uses[name] == 1}
    groups = []
    for names in nodes:
        found = (by_name.get(name, by_folded.get(name.casefold())) for name in names)
        groups.append(next((group for group in found if group is not None), _NO_GROUP))
    return groups


def _nearest_groups(coordinates: Floats, network: Network) -> tuple[Indices, str]:
    from scipy.spatial import KDTree

    places = {
        group: (node["latitude"], node["longitude"])
        for group, node in enumerate(network.graph.nodes[name] for name in network.clients)
        if "latitude" in node and "longitude" in node
    }
    if not places:
        raise InputError(
            "clients cannot be mapped by coordinates: no client group's node has a latitude and a "
            "longitude. Use a topology that gives them, or drop map_clients."
        )
    # Of groups at one place, the first takes its clients.
    distinct, first = np.unique(list(places.values()), axis=0, return_index=True)
    _, nearest = KDTree(_on_sphere(distinct)).query(_on_sphere(coordinates))
    note = f"clients at {counted(len(coordinates), 'place')} go to the nearest group"
    if unplaced := len(network.clients) - len(places):
        note += f", and none to {counted(unplaced, 'group')} with no coordinates"
    return np.array(list(places), dtype=np.int32)[first[nearest]], note


def _on_sphere(degrees: Floats) -> Floats:
    """Return unit vectors, of which the nearest in space is also the nearest over the ground."""
    north, east = np.radians(degrees).T
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
