"""The simulator's caches and policies, for a backend that serves requests itself."""

import heapq
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, cast

import numpy as np

from cdnlab.cdn.caches import FRESH, NO_VERSION, STALE, Caches
from cdnlab.cdn.failover import Failover
from cdnlab.cdn.foresight import foresee
from cdnlab.cdn.future import Future
from cdnlab.cdn.http import HttpCaches, caches_class
from cdnlab.cdn.live_pushes import Push, online_pushes
from cdnlab.cdn.methods import PythonCallbacks
from cdnlab.cdn.pins import NOT_PINNED, is_pinned
from cdnlab.cdn.placer import Placer, placer_for
from cdnlab.cdn.wiring import Fault, Wiring
from cdnlab.errors import InputError, plugin_failure
from cdnlab.interfaces.deployment import Deployment, events_of
from cdnlab.jit.layout import Deferred
from cdnlab.model.arrays import VALUE, Integers
from cdnlab.model.conditions import LinkChange
from cdnlab.model.network import ORIGIN
from cdnlab.structures.holders import Holders

_log = logging.getLogger("cdnlab")

_FOUND: tuple[Literal["miss", "fresh", "stale", "expired"], ...]
_FOUND = ("miss", "fresh", "stale", "expired")


class LiveCdn:
    """A deployment in plain Python, one step at a time. Times are those of the trace.

    Each process of a backend has its own copy: it calls `warm_up`, then `act_for`, and from then
    on the copies tell each other of `changes`. A fault in a policy raises PluginError.

    With `events`, the backend promises to make the outages and replans that follow the warm-up,
    by `switch` and `due`. Without it, a deployment that has them is refused.
    """

    def __init__(self, deployment: Deployment, events: bool = False) -> None:
        for key, used in (("replan_every", deployment.replans), ("outages", deployment.switches)):
            if used and not events:
                raise InputError(f"{key} does not work in this backend. Drop it, or use sim.")
        self._deployment = deployment
        self._start(foresee(deployment, _first_stops))
        self.load = self._caches.load
        """[surrogate]: what `CdnView.load` gives. The backend writes it."""
        self.rerouted = False
        """Whether the latest route was changed to avoid an outage or a link that is down."""
        if self._wiring.shared and len(deployment.capacity) > 1:
            _log.warning(
                "the policies share an object through cdn.shared(). Each proxy has its own copy "
                "from the end of the warm-up, and does not see the others' changes. Use backend "
                "sim for exact results."
            )

    def _start(self, future: Future) -> None:
        deployment = self._deployment
        self._caches = caches = caches_class(deployment)(deployment, PythonCallbacks(), future)
        # One more entry, for a request that is not in the trace.
        caches.time_s = np.append(caches.time_s, caches.time_s[:1])
        caches.client = np.append(caches.client, caches.client[:1])
        caches.object = np.append(caches.object, caches.object[:1])
        touched: dict[tuple[int, int], None] = {}
        vars(caches)["changed"] = lambda at, obj: touched.setdefault((int(at), int(obj)))
        self._touched, self._placer = touched, placer_for(deployment, caches)
        self._wiring = Wiring(deployment, caches, self._placer)
        self._explaining_faults = _ExplainingFaults(deployment, caches)
        self._own: Collection[int] = range(len(deployment.capacity))
        self._latest_s = float(deployment.trace.time_s[0])
        self._mirrored_expiry: dict[tuple[int, int], float] = {}
        self._mirrored_due: list[tuple[float, int, int]] = []
        with self._explaining_faults:
            caches.begin(0)

    def warm_up(self) -> None:
        """Play the warm-up. It ends in the simulator's state, in whichever process."""
        self._play(self._deployment.warmup)
        self._touched.clear()

    def _play(self, stop: int) -> list[int]:
        """Serve the first requests as the simulator does, and return the first stop of each."""
        deployment, caches, placer, first = self._deployment, self._caches, self._placer, []
        events = events_of(deployment)
        for request in range(stop):
            if request in events:
                self.change_links([c for c in deployment.link_changes if c.request <= request])
                for switch in (each for each in deployment.switches if each.request == request):
                    self.switch(switch.surrogate, switch.up)
            with self._explaining_faults:
                while placer.is_due(caches.time_s[request]):
                    placer.tick(request - 1)
                    placer.push_at_once()
                visits, from_origin, expires_s = caches.serve(request)
                first.append(int(caches.stops[0]) if visits else ORIGIN)
                placer.consult(visits, from_origin, expires_s)
                placer.push_at_once()
            self._latest_s = caches.time_s[request]
        return first

    def act_for(self, surrogates: Collection[int]) -> None:
        """From now on run only these caches, and know the others through `mirror`."""
        caches = self._caches
        for other in set(self._own) - set(surrogates) if caches.lifetimes.finite else ():
            for obj in self.contents(other):
                copy = caches.copy_of(other, obj)
                self.mirror(other, obj, caches.lifetimes.expiry(copy))
                caches.lifetimes.forget(copy)
        self._own = set(surrogates)
        self._touched.clear()

    def begin(self, index: int) -> None:
        """Make a request of the trace the current one, and expire what is due by its time."""
        now_s = self._caches.time_s[index]
        if index < len(self._deployment.trace):
            self._latest_s = max(self._latest_s, now_s)
        if self._mirrored_due:
            self._expire_mirrored(now_s)
        with self._explaining_faults:
            self._caches.resume(index, now_s)

    def begin_unlisted(self, client: int, obj: int, after_s: float = 0.0) -> None:
        """Do the same for a request that is not in the trace, `after_s` past the latest time."""
        caches, index = self._caches, len(self._deployment.trace)
        caches.time_s[index] = self._latest_s + after_s
        caches.client[index], caches.object[index] = client, obj
        self.begin(index)

    # The steps of the current request.

    def route(self) -> list[int]:
        """Return the surrogates that the current request is to try."""
        caches = self._caches
        with self._explaining_faults:
            before = caches.failovers[VALUE]
            stops: list[int] = caches.stops[: caches.route()].tolist()
            self.rerouted = bool(caches.failovers[VALUE] != before)
            if caches.future.known and caches.index[VALUE] < len(self._deployment.trace):
                held = (visits for visits, s in enumerate(stops, 1) if self._holds(s))
                caches.check_foreseen(next(held, len(stops)))
        return stops

    def reaches_origin(self) -> bool:
        """Say whether links that are up lead from the current request's client to an origin."""
        return not self._caches.is_cut_off()

    def find(self, surrogate: int) -> Literal["miss", "fresh", "stale", "expired"]:
        """Say what a cache has for the current request. No policy hears of this.

        A stale copy may be served while it is revalidated behind, and an expired one only after.
        """
        return _FOUND[self._caches.look_up(surrogate)]

    def lookup(self, surrogate: int, stale: bool = False) -> float | None:
        """Serve the current request there. Return the copy's expiry, or None for a miss.

        Only a fresh copy will do, unless `stale` allows one that is revalidated behind.
        """
        found = self._caches.look_up(surrogate)
        with self._explaining_faults:
            serves = found == FRESH or (stale and found == STALE)
            return self._caches.answer(surrogate, found) if serves else None

    def version(self, surrogate: int) -> int | None:
        """Return the version of the current object at a cache or at `ORIGIN`, if it has one."""
        caches = self._caches
        if surrogate == ORIGIN:
            return caches.version_asked() if isinstance(caches, HttpCaches) else 0
        if isinstance(caches, HttpCaches) and caches.version_at(surrogate) != NO_VERSION:
            return caches.version_at(surrogate)
        return 0 if caches.look_up(surrogate) == FRESH else None

    def origin_expiry(self) -> float:
        """Return the expiry of a copy that leaves the origin now. It may be infinite."""
        return self._caches.origin_expiry(self._caches.requested())

    def offer(
        self,
        missed: Sequence[int],
        position: int,
        expires_s: float,
        version: int = 0,
        asked_with: int | None = None,
        behind: bool = False,
    ) -> None:
        """Offer a copy to `missed[position]`, of the surrogates that missed.

        Nothing happens if an overlapping request has brought it one meanwhile. After a
        revalidation, `asked_with` is the version that it had, and `behind` says that it has
        served the request already.
        """
        caches = self._caches
        caches.stops[: len(missed)], caches.version = missed, version
        held_version = NO_VERSION if asked_with is None else asked_with
        with self._explaining_faults:
            caches.receive(len(missed), position, expires_s, held_version, not behind)

    # Events. After the warm-up, the backend makes each in its time.

    def switch(self, surrogate: int, up: bool) -> None:
        """Have a surrogate fail and lose its copies, or return with new policies."""
        assert isinstance(self._caches.failover, Failover)
        self._caches.failover.switch(surrogate, up)
        for obj in self.contents(surrogate) if surrogate not in self._own else ():
            self.mirror(surrogate, obj, None)
        if surrogate in self._own and up:
            self._wiring.start_afresh(surrogate)
        elif surrogate in self._own:
            with self._explaining_faults:
                self._caches.wipe(surrogate)

    def change_links(self, changes: Sequence[LinkChange]) -> None:
        """Route round what all the link changes so far have cut off."""
        if changes and isinstance(self._caches.failover, Failover):
            self._caches.failover.follow(self._deployment.network.with_links(changes))

    def purge(self, surrogate: int, obj: int) -> None:
        """Drop a copy, if the surrogate has one."""
        if surrogate not in self._own:
            self.mirror(surrogate, obj, None)
            return
        with self._explaining_faults:
            self._caches.discard(surrogate, obj)

    def due(self, index: int) -> list[Push]:
        """Return the pushes of the replans and ticks that precede a request. One copy asks."""
        caches, pushes, found = self._caches, self._caches.pushes, []
        while self._placer.is_due(caches.time_s[index]):
            with self._explaining_faults:
                self._placer.tick(index - 1)
            found += online_pushes(self._placer, self._expiry)
        self.begin(index)
        while pushes.is_due(index):
            row, pushes.done = pushes.done, pushes.done + 1
            surrogate, obj = int(pushes.surrogate[row]), int(pushes.object[row])
            arrives = not pushes.leaves[row]
            source = ORIGIN if arrives else None
            found.append(Push(surrogate, obj, arrives, source, caches.origin_expiry(obj), row))
        return found

    def served(self, visited: Sequence[int], from_origin: bool, expires_s: float) -> list[Push]:
        """Tell an online placement of the current request, and return its pushes. One copy asks."""
        self._caches.stops[: len(visited)] = visited
        with self._explaining_faults:
            self._placer.consult(len(visited), from_origin, expires_s)
        return online_pushes(self._placer, self._expiry, expires_s)

    def apply(self, push: Push) -> bool:
        """Take a push in at its surrogate, in order. Say whether it waits for `arrive`."""
        caches, placer, surrogate, obj = self._caches, self._placer, push.surrogate, push.object
        self._touched[surrogate, obj] = None
        with self._explaining_faults:
            if push._row is not None:
                return caches.prepare_push(push._row)
            assert isinstance(placer, Placer)
            (placer.copies.add if push.arrives else placer.copies.remove)(surrogate, obj)
            placer.forget()
            if not push.arrives:
                if caches.holds(surrogate, obj) and is_pinned(
                    caches.store.holders.slot(surrogate, obj)
                ):
                    caches.discard(surrogate, obj)
                return False
            return placer.needs_body(surrogate, obj)

    def arrive(self, push: Push, expires_s: float, version: int = 0) -> None:
        """Keep a pushed copy, now that its bytes are there, unless it is no longer wanted.

        An expiry of minus infinity says that the fetch failed.
        """
        caches, surrogate, obj = self._caches, push.surrogate, push.object
        caches.version = version
        with self._explaining_faults:
            if push._row is None:
                self._placer.arrive(surrogate, obj, expires_s)
            elif expires_s > -np.inf and caches.can_store(surrogate):
                taken_back = caches.pushes.pin and caches.pins.number(surrogate, obj) == NOT_PINNED
                if not taken_back and not caches.holds(surrogate, obj):
                    caches.keep_pushed(push._row, expires_s)

    # What the copies tell each other.

    def changes(self) -> list[tuple[int, int, float | None]]:
        """Return each change since the last call: (surrogate, object, expiry or None if gone)."""
        found = [(surrogate, obj, self._expiry(surrogate, obj)) for surrogate, obj in self._touched]
        self._touched.clear()
        return found

    def mirror(self, surrogate: int, obj: int, expires_s: float | None) -> None:
        """Take in one of the `changes` of a cache that this copy does not act for."""
        holders = self._caches.store.holders
        if holders.holds(surrogate, obj):
            holders.remove(surrogate, obj)
        self._mirrored_expiry.pop((surrogate, obj), None)
        if expires_s is not None:
            holders.add(surrogate, obj, 0)
        if expires_s is not None and expires_s < np.inf:
            self._mirrored_expiry[surrogate, obj] = expires_s
            if self._caches.lifetimes.drops:
                heapq.heappush(self._mirrored_due, (expires_s, surrogate, obj))

    def before_first_look(self, catch_up: Callable[[], None]) -> None:
        """Have `catch_up` called once, just before a policy next asks who holds an object.

        Most eviction and admission policies never ask. A copy that runs only those need not
        `mirror` anything until then.
        """
        view, holders = self._wiring._cdn, self._caches.store.holders

        def look() -> Holders:
            view._holders = holders
            catch_up()
            self._expire_mirrored(self._caches.now_s[VALUE])
            return holders

        view._holders = cast(Holders, Deferred(look))

    def contents(self, surrogate: int) -> list[int]:
        """Return the objects that a surrogate holds, pinned ones included."""
        holders = self._caches.store.holders
        return [obj for obj in range(holders.objects) if holders.holds(surrogate, obj)]

    def counts(self) -> Mapping[str, int]:
        """Return this copy's part of `revalidations` and the other fields that HTTP adds."""
        return self._caches.result() if isinstance(self._caches, HttpCaches) else {}

    def _expire_mirrored(self, now_s: float) -> None:
        while self._mirrored_due and self._mirrored_due[0][0] <= now_s:
            expires_s, surrogate, obj = heapq.heappop(self._mirrored_due)
            if self._mirrored_expiry.get((surrogate, obj)) == expires_s:
                self.mirror(surrogate, obj, None)

    def _holds(self, surrogate: int) -> bool:
        return self._caches.holds(surrogate, self._caches.requested())

    def _expiry(self, surrogate: int, obj: int) -> float | None:
        if not self._caches.holds(surrogate, obj):
            return None
        if surrogate not in self._own:
            return self._mirrored_expiry.get((surrogate, obj), np.inf)
        return self._caches.expiry_at(surrogate, obj)


class _Unforeseen(LiveCdn):
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._start(Future())


class _ExplainingFaults:
    """A context that is entered at each step, where a generator's would cost too much."""

    def __init__(self, deployment: Deployment, caches: Caches) -> None:
        self._deployment, self._caches = deployment, caches

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, (Exception, SystemExit)):
            fault = Fault(self._deployment, self._caches)
            raise fault.breach(error) or plugin_failure(fault.culprit, error) from error


def _first_stops(deployment: Deployment) -> Integers:
    return np.array(_Unforeseen(deployment)._play(len(deployment.trace)))
