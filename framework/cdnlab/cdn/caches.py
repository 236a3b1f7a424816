"""The steps of a request: route it, look it up, and offer copies on the way back."""

import numpy as np

from cdnlab.cdn.failover import Failover, NoFailover
from cdnlab.cdn.future import Future
from cdnlab.cdn.lifetimes import NO_COPY, HttpLifetimes, Lifetimes
from cdnlab.cdn.methods import (
    ADMISSION_HIT,
    ADMIT,
    DISPLACES,
    HIT,
    INSERT,
    NO_INDEX,
    OFFER,
    REMOVE,
    ROUTE,
    VICTIM,
    Callbacks,
)
from cdnlab.cdn.pins import (
    NOT_PINNED,
    OnlinePins,
    PlannedPins,
    is_pinned,
    pinned_slot,
)
from cdnlab.cdn.pushes import Pushes
from cdnlab.cdn.store import Store, index_for, likely_copies, most_copies
from cdnlab.cdn.transfers import TransferLog
from cdnlab.errors import PluginError
from cdnlab.interfaces.copies import Copies
from cdnlab.interfaces.deployment import Deployment, needs_http
from cdnlab.interfaces.views import NEVER
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import fixed, seldom, unchecked
from cdnlab.model.arrays import VALUE, Floats, register
from cdnlab.model.network import ORIGIN
from cdnlab.structures.holders import Peers

MISS, FRESH, STALE, EXPIRED = range(4)
"""What a look-up finds. A stale copy may still be served, and an expired one may not."""
NO_VERSION = -1
"""The version that a surrogate without a copy has."""
_BYTES_PER_PLACED_COPY = 20


class BadVictimError(PluginError):
    """`Caches.bad_value` is a slot that holds no object."""


class BadRouteError(PluginError):
    """`Caches.bad_value` is the position of a stop that the route may not make."""


class AlteredRouteError(PluginError):
    """An admission policy added to the route."""


class UnforeseenRouteError(PluginError):
    """`Caches.bad_value` is a cache that was asked other than its future said."""


@compiled
@unchecked
@fixed("http", "pins_can_lapse")
class Caches:
    """All the surrogates of a deployment. Whatever a policy answers is checked here.

    Requests are for whole objects that never change. `HttpCaches` has the steps for the rest.
    """

    def __init__(self, deployment: Deployment, callbacks: Callbacks, future: Future) -> None:
        surrogates, network = len(deployment.capacity), deployment.network
        self.time_s = deployment.trace.time_s
        self.client = deployment.client
        self.object = deployment.trace.object
        self.size_bytes = deployment.trace.catalog.size_bytes
        self.warmup = deployment.warmup
        self.may_fetch = network.may_fetch
        self.peers = Peers(network.delay_ms[:, :ORIGIN], self.may_fetch)
        self.callbacks = callbacks
        self.future = future
        # The arrays behind the policies' views.
        self.evicting, self.index, self.now_s = register(), register(), register(np.float64)
        self.length, self.server = register(), register()
        self.load = np.zeros(surrogates, dtype=np.int64)
        self.stops = np.zeros(surrogates, dtype=np.int64)

        self.pushes = Pushes(deployment)
        online = deployment.online is not None
        self.pins = _online_pins(deployment, self.now_s) if online else PlannedPins(self.pushes)
        self.store = Store(deployment, self.pins, len(self.pushes.object))
        lifetimes = HttpLifetimes if needs_http(deployment) else Lifetimes
        self.lifetimes = lifetimes(deployment, self.store.first_pinned + self.pins.count)
        fails = deployment.switches or deployment.link_changes
        self.failover = (Failover if fails else NoFailover)(network)
        self.failovers = register()
        self.transfers = TransferLog(deployment)
        self.pins_can_lapse = bool(self.lifetimes.drops or fails or online)

        self.http = False
        self.version = 0
        """That of the response in hand."""
        self.fetched_bytes = np.zeros(surrogates, dtype=np.int64)
        """With `http`: the body that each stop of the latest request got from the next."""
        self.last_routed = np.zeros(surrogates, dtype=np.int64)
        self.routes = 0
        self.bad_value = 0

    def serve(self, request: int) -> tuple[int, bool, float]:
        """Take a request through every step.

        Return how many stops it made, whether the origin served it, and the response's expiry. A
        request that failed has no stop, and is not from the origin.
        """
        self.begin(request)
        length = self.route()
        obj, misses = self.requested(), 0
        while misses < length and not self.holds(self.stops[misses], obj):
            misses += 1
        visits = min(misses + 1, length)
        self.check_foreseen(visits)
        if misses == length and self.is_cut_off():
            return 0, False, 0.0
        expires_s = self.hit(self.stops[misses]) if misses < length else self.ask_origin()
        position = misses
        while position > 0:
            position -= 1
            self.offer(misses, position, expires_s)
        return visits, misses == length, expires_s

    def begin(self, request: int) -> None:
        """Make a request the current one, and do what is due by its time."""
        self.resume(request, self.time_s[request])
        if self.pushes.is_due(request):
            self.push_due(request)

    def resume(self, request: int, now_s: float) -> None:
        self.index[VALUE], self.now_s[VALUE] = request, now_s
        if self.lifetimes.drops:
            self.expire()

    def requested(self) -> int:
        return int(self.object[self.index[VALUE]])

    def is_measured(self) -> bool:
        return bool(self.index[VALUE] >= self.warmup)

    def continues(self, request: int) -> bool:
        """Say whether a request is for a later slice of the one before."""
        return False

    def is_cut_off(self) -> bool:
        """Say whether the request's client, and so every stop of its route, has no origin."""
        return not self.failover.reaches(len(self.stops) + self.client[self.index[VALUE]], ORIGIN)

    def holds(self, surrogate: int, obj: int) -> bool:
        return self.store.holders.holds(int(surrogate), obj)

    def copy_of(self, surrogate: int, obj: int) -> int:
        return self.store.copy(surrogate, self.store.holders.slot(int(surrogate), obj))

    def expiry_at(self, surrogate: int, obj: int) -> float:
        return self.lifetimes.expiry(self.copy_of(surrogate, obj))

    def route(self) -> int:
        """Have the route put in `stops`, check it, and return its length."""
        self.length[VALUE] = 0
        self.callbacks.call(0, ROUTE, NO_INDEX)
        self.routes += 1
        for position in range(self.length[VALUE]):
            stop = self.stops[position]
            if (
                not 0 <= stop < len(self.stops)
                or self.last_routed[stop] == self.routes
                or (position > 0 and not self.may_fetch[self.stops[position - 1], stop])
            ):
                self.bad_value = position
                raise BadRouteError
            self.last_routed[stop] = self.routes
        request = self.index[VALUE]
        length, changed = self.failover.reroute(
            self.client[request], self.stops, int(self.length[VALUE])
        )
        if changed and self.is_measured() and not self.continues(request):
            self.failovers[VALUE] += 1
        return length

    def check_foreseen(self, visits: int) -> None:
        if self.future.known:
            self.bad_value = self.future.surprised(self.index[VALUE], self.stops, visits)
            if self.bad_value >= 0:
                raise UnforeseenRouteError

    def origin_expiry(self, obj: int) -> float:
        return self.lifetimes.from_origin(obj, self.now_s[VALUE])

    def ask_origin(self) -> float:
        """Have the origin answer the request. Return the expiry of its copy."""
        self.lifetimes.note_fetched(self.requested(), self.is_measured())
        return self.origin_expiry(self.requested())

    def hit(self, surrogate: int) -> float:
        """Tell a holder's policies that it serves the request. Return its copy's expiry."""
        self.callbacks.call(surrogate, ADMISSION_HIT, NO_INDEX)
        slot = self.store.holders.slot(int(surrogate), self.requested())
        copy = self.store.copy(surrogate, slot)
        expires_s = self.lifetimes.expiry(copy)
        if not is_pinned(slot):
            if self.future.known:
                self.note_next_use(copy, self.future.next_use(self.index[VALUE]), expires_s)
            self.callbacks.call(surrogate, HIT, slot)
        return expires_s

    def offer(self, misses: int, position: int, expires_s: float) -> None:
        """Offer a copy to one of the first `misses` stops."""
        request, surrogate, obj = self.index[VALUE], int(self.stops[position]), self.requested()
        if not self.can_store(surrogate):
            return
        self.length[VALUE] = misses
        may_be_pinned = self.pins_can_lapse and self.pins.count > 0
        number = self.pins.number(surrogate, obj) if may_be_pinned else NOT_PINNED
        if number != NOT_PINNED:
            # A pinned copy was lost. Its space was kept for it.
            self.keep_pinned(surrogate, obj, number, expires_s)
            return
        admitted = self.callbacks.call(surrogate, ADMIT, position)
        if self.length[VALUE] != misses:
            raise AlteredRouteError
        if admitted:
            self.keep(surrogate, obj, expires_s, self.future.next_use(request), True)

    def keep(self, surrogate: int, obj: int, expires_s: float, next_use: int, asked: bool) -> None:
        """Store a copy, unless it is too large, expired already, or turned down."""
        store = self.store
        useless = self.lifetimes.drops and expires_s <= self.now_s[VALUE]
        if store.size[obj] > store.capacity[surrogate] or useless:
            return
        slot = store.reserve(surrogate, obj)
        if self.future.known:
            self.note_next_use(store.copy(surrogate, slot), next_use, expires_s)
        most = store.capacity[surrogate] - store.size[obj]
        wanted = self.callbacks.call(surrogate, OFFER, slot)
        if wanted and self.make_space(surrogate, slot, most, asked):
            store.insert(surrogate, slot, obj)
            self.lifetimes.start(store.copy(surrogate, slot), expires_s)
            self.callbacks.call(surrogate, INSERT, slot)
            self.stored(store.copy(surrogate, slot), obj)
            self.changed(surrogate, obj)
        else:
            store.release(surrogate, slot)

    def make_space(self, surrogate: int, newcomer: int, most: int, asked: bool) -> bool:
        """Evict until no more than `most` is used. Return False if the newcomer gives way."""
        store, callbacks = self.store, self.callbacks
        while store.used[surrogate] > most:
            victim = callbacks.call(surrogate, VICTIM, NO_INDEX)
            if victim == newcomer and callbacks.has(surrogate, OFFER):
                return False
            if victim == newcomer or not store.is_taken(surrogate, victim):
                self.bad_value = victim
                raise BadVictimError
            if asked and not callbacks.call(surrogate, DISPLACES, store.object(surrogate, victim)):
                return False
            self.drop(surrogate, victim, True)
        return True

    def drop(self, surrogate: int, slot: int, evicting: bool) -> None:
        self.evicting[VALUE] = evicting
        obj = self.store.object(surrogate, slot)
        self.callbacks.call(surrogate, REMOVE, slot)
        self.lifetimes.forget(self.store.copy(surrogate, slot))
        self.store.remove(int(surrogate), slot)
        self.changed(surrogate, obj)

    @seldom
    def discard(self, surrogate: int, obj: int) -> None:
        """Drop a copy that is no victim, pinned or not, if the surrogate has one."""
        if not self.holds(surrogate, obj):
            return
        slot = self.store.holders.slot(surrogate, obj)
        if is_pinned(slot):
            self.lifetimes.forget(self.store.copy(surrogate, slot))
            self.store.holders.remove(surrogate, obj)
            self.changed(surrogate, obj)
        else:
            self.drop(surrogate, slot, False)

    @seldom
    def keep_pinned(self, surrogate: int, obj: int, number: int, expires_s: float) -> None:
        self.pin(surrogate, obj, number, expires_s)
        self.stored(self.store.first_pinned + number, obj)

    def pin(self, surrogate: int, obj: int, number: int, expires_s: float) -> None:
        self.pins.plan(number, surrogate, obj, True)
        self.lifetimes.start(self.store.first_pinned + number, expires_s)
        self.store.holders.add(surrogate, obj, pinned_slot(number))
        self.changed(surrogate, obj)

    def note_next_use(self, copy: int, next_use: int, expires_s: float) -> None:
        gone = self.lifetimes.drops and next_use != NEVER and self.time_s[next_use] >= expires_s
        self.store.copy_next_use[copy] = NEVER if gone else next_use

    @seldom
    def push_due(self, request: int) -> None:
        while self.pushes.is_due(request):
            row = self.pushes.done
            if self.prepare_push(row):
                self.take_latest_version(self.pushes.object[row])
                self.keep_pushed(row, self.origin_expiry(self.pushes.object[row]))
            self.pushes.done += 1
        if self.lifetimes.drops:
            self.expire()

    def prepare_push(self, row: int) -> bool:
        """Drop the copy that a plan takes back or renews. Say whether the origin is to send one."""
        pushes = self.pushes
        surrogate, obj = int(pushes.surrogate[row]), int(pushes.object[row])
        self.discard(surrogate, obj)
        if pushes.pin:
            self.pins.plan(pushes.pinned[row], surrogate, obj, not pushes.leaves[row])
        can_arrive = self.can_store(surrogate) and self.failover.reaches(surrogate, ORIGIN)
        return can_arrive and not pushes.leaves[row]

    def keep_pushed(self, row: int, expires_s: float) -> None:
        """No admission policy is asked."""
        pushes = self.pushes
        surrogate, obj = int(pushes.surrogate[row]), int(pushes.object[row])
        if pushes.pin:
            self.keep_pinned(surrogate, obj, pushes.pinned[row], expires_s)
        else:
            self.keep(surrogate, obj, expires_s, self.future.first_use(row), False)

    @seldom
    def expire(self) -> None:
        store = self.store
        while True:
            copy = self.lifetimes.next_expired(self.now_s[VALUE])
            if copy == NO_COPY:
                return
            if copy < store.first_pinned:
                surrogate = store.owner(copy)
                obj = store.object(surrogate, copy - store.first_copy[surrogate])
            else:
                number = copy - store.first_pinned
                surrogate, obj = int(self.pins.surrogate[number]), int(self.pins.object[number])
            self.lifetimes.note_expired(obj)
            self.discard(surrogate, obj)

    def wipe(self, surrogate: int) -> None:
        """Drop every copy of a surrogate that has failed."""
        store = self.store
        for slot in range(store.touched_slots[surrogate]):
            if store.is_taken(surrogate, slot):
                self.discard(surrogate, store.object(surrogate, slot))
        first, end = self.pins.numbers_at(surrogate)
        for number in range(first, end):
            self.discard(surrogate, int(self.pins.object[number]))

    def can_store(self, surrogate: int) -> bool:
        return self.failover.is_up(surrogate)

    def changed(self, surrogate: int, obj: int) -> None:
        """Hear that a surrogate has gained, renewed or lost a copy."""

    # The loops that take a request one stop at a time call these, and HttpCaches has its own.

    def body_bytes(self) -> int:
        """Return what the request's client is sent."""
        return int(self.size_bytes[self.requested()])

    def is_cacheable(self) -> bool:
        return True

    def look_up(self, surrogate: int) -> int:
        return FRESH if self.holds(surrogate, self.requested()) else MISS

    def answer(self, surrogate: int, found: int) -> float:
        """Serve the request from a copy, and take its version in hand. Return its expiry."""
        return self.hit(surrogate)

    def version_at(self, surrogate: int) -> int:
        """Return the version that a surrogate asks the next stop to confirm, or NO_VERSION."""
        return NO_VERSION

    def bytes_for(self, held_version: int) -> int:
        """Return the body of the response in hand, for a surrogate that asked with a version."""
        return self.body_bytes()

    def receive(
        self, misses: int, position: int, expires_s: float, held_version: int, is_hit: bool
    ) -> None:
        """Give one of the first `misses` stops the response in hand."""
        if not self.holds(self.stops[position], self.requested()):
            self.offer(misses, position, expires_s)

    def take_latest_version(self, obj: int) -> None:
        """Take in hand the version that the origin has."""

    def take_version_of(self, copy: int) -> None:
        """Take in hand the version of a copy."""

    def give_version(self, copy: int) -> None:
        """Give a copy the version in hand."""

    def stored(self, copy: int, obj: int) -> None:
        """Hear that the response in hand has been written into a cache."""


def _online_pins(deployment: Deployment, now_s: Floats) -> OnlinePins:
    size, capacity = deployment.size, deployment.online_capacity
    capacity = deployment.capacity if capacity is None else capacity
    most, likely = most_copies(size, capacity), likely_copies(size, capacity, 2**62)
    copies = Copies(
        size=size,
        capacity=capacity,
        most_copies=most,
        index=index_for(len(size), len(capacity), likely, _BYTES_PER_PLACED_COPY * likely),
        now_s=now_s,
        seed=deployment.seed,
    )
    return OnlinePins(copies, capacity, int(most.sum()), likely)
