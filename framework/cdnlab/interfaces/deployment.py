"""What a backend is given."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cdnlab.interfaces.plugin import Configured
from cdnlab.interfaces.policies import Admission, Eviction, OnlinePlacement, Redirection
from cdnlab.model.arrays import Floats, Indices, Integers, frozen
from cdnlab.model.conditions import LinkChange, Loaded, Revalidation, Switch
from cdnlab.model.network import ORIGIN, Network
from cdnlab.model.slices import Slices
from cdnlab.model.trace import Trace, uses_http


@dataclass(frozen=True, eq=False, kw_only=True)
class Deployment:
    """One CDN, ready to be played."""

    network: Network
    """The surrogates, the client groups and the paths between them."""
    trace: Trace
    """All the requests, those of the warm-up first."""
    client: Indices
    """[request]: the client group that it comes from."""
    warmup: int
    """How many requests go unmeasured at the start."""
    size: Integers
    """[object]: the space that it takes: bytes, or 1 where capacity counts objects."""
    capacity: Integers
    """[surrogate], in the unit of `size`."""
    placed: tuple[Indices, ...]
    """The objects that placement pushes to each surrogate."""
    pin: bool
    """Whether placed objects stay. If not, they can be evicted as any other."""
    redirection: Configured[Redirection]
    """The one policy that routes every request."""
    admissions: tuple[Configured[Admission], ...]
    """[surrogate]"""
    evictions: tuple[Configured[Eviction], ...]
    """[surrogate]"""
    ttl_s: Floats | None
    """[object]: how long a copy stays fresh after it leaves the origin. None if nothing expires."""
    seed: int
    """For the policies' random draws."""
    replans: tuple[tuple[int, tuple[Indices, ...]], ...] = ()
    """Each later value of `placed`, after the request that it precedes."""
    loaded: Loaded | None = None
    """How requests disturb each other. None under ideal timing."""
    switches: tuple[Switch, ...] = ()
    """The start and end of each outage, in order."""
    link_changes: tuple[LinkChange, ...] = ()
    """The start and end of each link event, in order. `network` is as it was before any."""
    revalidation: Revalidation | None = None
    """None if an expired copy is dropped, and fetched whole."""
    slices: Slices | None = None
    """With `chunk`, the objects of `trace` are slices, and its requests are for one slice each."""
    online: Configured[OnlinePlacement] | None = None
    """The placement, if it goes on acting while requests flow."""
    online_capacity: Integers | None = None
    """[surrogate]: the part of `capacity` that it owns."""
    _prepare_online: Callable[[OnlinePlacement], object] | None = field(default=None, repr=False)
    """Calls `place` on the instance of a pass, so that it has what it learned there."""
    _refetch_is_assumed: bool = field(default=False, repr=False)
    """Whether the scenario leaves `stale` to its default."""
    _sliced: "Deployment | None" = field(default=None, repr=False)
    """In the deployment of whole requests that metrics see: the one that was played."""

    def moved(self) -> Iterator[tuple[int, Indices]]:
        """Yield a surrogate and the objects that are pushed to it, for each replan."""
        return ((surrogate, new) for _, surrogate, new in self._pushes)

    @cached_property
    def _pushes(self) -> tuple[tuple[int, int, Indices], ...]:
        """Each replan's request, a surrogate, and the objects that reach it."""
        return tuple(_replan_pushes(self))


def played_deployment(deployment: Deployment) -> Deployment:
    """Return the deployment whose requests are slices, if there is one."""
    return deployment._sliced or deployment


def needs_http(deployment: Deployment) -> bool:
    """Say whether a hop may carry anything but a whole object."""
    return uses_http(deployment.trace) or bool(deployment.revalidation or deployment.slices)


def features_of(deployment: Deployment) -> list[str]:
    """Return the words of `Backend.supports` that a backend needs to play it."""
    trace = deployment.trace
    used = {
        # A version changes nothing that a backend reports, unless it revalidates.
        "http": any(
            c is not None for c in (trace.range_start, trace.status, trace.cacheable, trace.purges)
        ),
        "chunk": deployment.slices,
        "stale": deployment.revalidation,
        "flow": deployment.loaded and deployment.loaded.flow,
        "link_events": deployment.link_changes,
        "online placement": deployment.online,
    }
    return [feature for feature, needed in used.items() if needed]


def events_of(deployment: Deployment) -> set[int]:
    """Return the requests that an outage's or a link event's start or end precedes."""
    return {s.request for s in deployment.switches} | {c.request for c in deployment.link_changes}


def _replan_pushes(deployment: Deployment) -> Iterator[tuple[int, int, Indices]]:
    before = deployment.placed
    for request, after in deployment.replans:
        up = {each.surrogate: each.up for each in deployment.switches if each.request <= request}
        changes = [change for change in deployment.link_changes if change.request <= request]
        delay_ms = deployment.network.with_links(changes).delay_ms[:, ORIGIN]
        for surrogate, new in enumerate(map(np.setdiff1d, after, before)):
            reached = up.get(surrogate, True) and delay_ms[surrogate] < np.inf
            yield request, surrogate, frozen(new if reached else new[:0], np.int32)
        before = after
