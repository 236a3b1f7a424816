"""The request loop under loaded timing: requests overlap, and each step of one is an event."""

import math
from collections.abc import Mapping

import numpy as np

from cdnlab.cdn.caches import FRESH, NO_VERSION, STALE, Caches
from cdnlab.cdn.placer import NOWHERE, NoPlacer, Placer
from cdnlab.cdn.transfers import REVALIDATION
from cdnlab.interfaces.deployment import Deployment
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import seldom, unchecked
from cdnlab.model.arrays import VALUE
from cdnlab.model.clock import in_whole_seconds
from cdnlab.model.network import ORIGIN, Network
from cdnlab.model.outcomes import Outcomes
from cdnlab.sim.hops import Hops
from cdnlab.sim.journal import CHUNK_REQUESTS, Journal, Sorter
from cdnlab.sim.lookahead import Lookahead, NoLookahead
from cdnlab.sim.tcp import slow_start_ms
from cdnlab.sim.visits import BEHIND, FOR_CLIENT, MOST_VISITS, NOBODY, PUSH, Fetches, Visits
from cdnlab.structures.heap import Heap

# What a visit does at its next event.
_NOTHING, _ARRIVE, _LOOK_UP, _RECEIVE, _SHARE = range(5)
_HANG_UP, _END, _FAIL, CUT_OFF, _SEND_PUSH = range(5, 10)
_DELAYED_HITS, _TURNED_AWAY, _PEAK_LOAD = range(3)


@compiled
@unchecked
class LoadedLoop:
    """Times are in milliseconds from the first request. docs/timing.md has the model."""

    def __init__(
        self,
        deployment: Deployment,
        caches: Caches,
        placer: Placer | NoPlacer,
        lookahead: Lookahead | NoLookahead,
    ) -> None:
        trace, surrogates, loaded = deployment.trace, len(deployment.capacity), deployment.loaded
        assert loaded is not None
        self.caches, self.placer = caches, placer
        self.warmup = deployment.warmup
        self.first_s = float(trace.time_s[0])
        self.connections, self.coalesce = loaded.connections, loaded.coalesce
        self.lookahead = lookahead
        self.hops = Hops(deployment.network, loaded.overhead)
        # Askers from this number on open a new connection for each request.
        self.first_new_asker = {"all": 0, "clients": surrogates}.get(loaded.new_connections, 2**62)

        self.visits = Visits(MOST_VISITS if deployment.online else len(trace) * (surrogates + 2))
        self.fetches = Fetches(self.visits, trace.object, surrogates * min(self.connections, 1000))
        self.events = Heap(self.visits.most + 1)
        servers = len(self.hops.uplink_ms_per_byte)
        self.open_connections = np.zeros(servers, dtype=np.int64)
        self.backlog = np.zeros(servers, dtype=np.int64)
        self.uplink_free_ms = np.zeros(servers)
        self.now_ms = 0.0
        self.next_request = 0

        self.journal = Journal(deployment)
        self.answered = np.zeros(CHUNK_REQUESTS, dtype=np.int64)
        """The request in each row of the journal."""
        self.sorter = Sorter(deployment.warmup)
        self.counts = np.zeros(3, dtype=np.int64)
        whole = deployment.slices.whole if deployment.slices else trace
        self.is_coarse = in_whole_seconds(whole.time_s)

    def play(self, stop: int) -> int:
        """Go on until just before request `stop`, or until a log is full. Return the rows."""
        self.journal.clear()
        while not self.journal.is_full() and not self.caches.transfers.is_full():
            visit, request = self.events.top(), self.next_request
            event_ms = self.events.priority(visit) if visit >= 0 else math.inf
            end_ms, tick_ms = self.next_end_ms(), 1000 * (self.placer.next_tick_s() - self.first_s)
            due_ms = min(event_ms, end_ms, tick_ms)
            if due_ms < math.inf and due_ms <= self.sent_at_ms(request):
                self.now_ms = due_ms
                if due_ms == end_ms:
                    self.end_flow()
                elif due_ms == event_ms:
                    self.take_event(visit)
                else:
                    self.placer.tick(request - 1)
                    self.start_pushes()
            elif request < stop:
                self.now_ms = self.sent_at_ms(request)
                self.lookahead.expect(request)
                self.caches.begin(request)
                self.set_out(request)
                # A later slice sets out when the one before it has been sent.
                self.next_request += 1
                while self.caches.continues(self.next_request):
                    self.next_request += 1
            else:
                break
        return self.journal.rows

    def sent_at_ms(self, request: int) -> float:
        time_s = self.caches.time_s
        return float(1000 * (time_s[request] - self.first_s)) if request < len(time_s) else math.inf

    @seldom
    def schedule(self, visit: int, step: int, after_ms: float) -> None:
        self.visits.step[visit] = step
        self.events.put(visit, self.now_ms + after_ms)

    def take_event(self, visit: int) -> None:
        step, self.visits.step[visit] = self.visits.step[visit], _NOTHING
        if step == _HANG_UP:
            self.hang_up(visit)
        elif step == _END:
            self.end(visit)
        elif step == CUT_OFF:
            self.cut_off(visit)
        elif step != _ARRIVE or self.arrive(visit):
            self.resume(int(self.visits.request[visit]))
            if self.caches.transfers.active and self.visits.purpose[visit] == PUSH:
                self.take_push_step(visit, step)
            elif step == _RECEIVE:
                self.receive(visit)
            elif step == _SHARE:
                self.share(visit)
            elif self.caches.failover.active and step == _FAIL:
                self.fail(visit)
            else:
                self.look_up(visit)
        if self.visits.step[visit] == _NOTHING:
            self.events.remove(visit)

    def resume(self, request: int) -> None:
        self.caches.resume(request, self.first_s + self.now_ms / 1000)

    # The way up.

    def set_out(self, request: int) -> None:
        """Route the current request, and send it to its first stop."""
        caches, visits = self.caches, self.visits
        length, visit = caches.route(), NOBODY
        for position in range(length + 1):
            stop = caches.stops[position] if position < length else ORIGIN
            visit = visits.open(request, stop, visit, length - 1 - position, FOR_CLIENT)
        first = visits.first_of(visit)
        if caches.http:
            visits.began_ms[first] = self.now_ms
        self.ask(first, 0.0)

    @seldom
    def ask(self, visit: int, after_ms: float) -> None:
        """Send a request to the first stop of its chain that the asker may use and can reach."""
        caches, visits, asker = self.caches, self.visits, self.asker(visit)
        by_client = visits.asker[visit] == NOBODY
        while visits.stop[visit] != ORIGIN and not (
            caches.failover.reaches(asker, visits.stop[visit])
            and (by_client or caches.may_fetch[asker, visits.stop[visit]])
        ):
            visits.skip(visit)
        if caches.failover.reaches(asker, visits.stop[visit]):
            self.schedule(visit, _ARRIVE, after_ms + self.asking_ms(visit))
        else:
            self.pass_failure(visit, _END)

    def arrive(self, visit: int) -> bool:
        """Take a connection, wait for one or be turned away. Say whether to look up at once."""
        caches, visits = self.caches, self.visits
        stop, server = int(visits.stop[visit]), self.server(visit)
        full = self.open_connections[server] >= self.connections
        # Surrogates that waited for each other's connections could wait for ever.
        refuses = full and visits.asker[visit] != NOBODY
        if stop != ORIGIN and (refuses or not caches.failover.is_up(stop)):
            refusal_ms = self.hops.delay_ms(self.asker(visit), stop)
            self.counts[_TURNED_AWAY] += visits.request[visit] >= self.warmup
            visits.skip(visit)
            self.ask(visit, refusal_ms if refusal_ms < math.inf else 0.0)
            return False
        visits.server[visit] = server
        if stop != ORIGIN:
            caches.load[stop] += 1
            if visits.request[visit] >= self.warmup:
                self.counts[_PEAK_LOAD] = max(self.counts[_PEAK_LOAD], caches.load[stop])
        if full:
            self.backlog[server] = visits.join(self.backlog[server], visit)
            return False
        self.open_connections[server] += 1
        if self.processing_ms(visit) > 0:
            self.schedule(visit, _LOOK_UP, self.processing_ms(visit))
        return self.processing_ms(visit) == 0

    def look_up(self, visit: int) -> None:
        caches, visits, stop = self.caches, self.visits, int(self.visits.stop[visit])
        if stop == ORIGIN:
            self.send(visit, caches.ask_origin())
            return
        found = caches.look_up(stop)
        if caches.http:
            visits.held_version[visit], visits.fetched_bytes[visit] = caches.version_at(stop), 0
        serves_stale = caches.http and found == STALE and visits.purpose[visit] == FOR_CLIENT
        if found == FRESH or serves_stale:
            if serves_stale and self.fetches.find(visit) == NOBODY:
                self.revalidate_behind(visit)
            else:
                visits.close_from(int(visits.onward[visit]))
            self.send(visit, self.answer(stop, found))
        elif not self.joins_fetch(visit):
            self.ask(int(visits.onward[visit]), 0.0)

    def revalidate_behind(self, visit: int) -> None:
        first = self.visits.fork(visit)
        self.visits.held_version[first] = self.visits.held_version[visit]
        self.fetches.add(first)
        self.ask(int(self.visits.onward[first]), 0.0)

    def joins_fetch(self, visit: int) -> bool:
        """Have a miss wait for the fetch in flight, if it may. Others can wait for the first."""
        caches, visits = self.caches, self.visits
        has_lifetime = caches.origin_expiry(caches.requested()) > caches.now_s[VALUE]
        if not (self.coalesce and has_lifetime and caches.is_cacheable()):
            return False
        leader = self.fetches.find(visit)
        if leader == NOBODY:
            self.fetches.add(visit)
            return False
        # Fetches that wait only for those with no further to go cannot wait in a circle.
        if visits.asker[visit] != NOBODY and visits.stops_left[leader] > visits.stops_left[visit]:
            return False
        visits.close_from(int(visits.onward[visit]))
        visits.last_waiter[leader] = visits.join(int(visits.last_waiter[leader]), visit)
        self.counts[_DELAYED_HITS] += visits.request[visit] >= self.warmup
        return True

    # The way down.

    def receive(self, visit: int) -> None:
        """The last byte of a fetch has come. Offer the copy, and answer all who wait for it."""
        caches, visits, expires_s = self.caches, self.visits, self.take_in_hand(visit)
        self.fetches.discard(visit)
        self.offer(visit, expires_s, visits.held_version[visit] if caches.http else NO_VERSION)
        if self.is_behind(visit):
            self.end_revalidation(visit)
        else:
            self.send(visit, expires_s)
        line = int(visits.last_waiter[visit])
        while line != NOBODY:
            waiter, line = visits.leave(line)
            visits.expires_s[waiter] = expires_s
            if caches.http:
                visits.version[waiter] = visits.version[visit]
            self.schedule(waiter, _SHARE, 0.0)

    def share(self, visit: int) -> None:
        """To the policies, a request that waited is a hit if the copy was kept, else a miss."""
        stop, expires_s = int(self.visits.stop[visit]), self.take_in_hand(visit)
        if self.caches.holds(stop, self.caches.requested()):
            self.answer(stop, FRESH)
        else:
            self.offer(visit, expires_s, NO_VERSION)
        self.send(visit, self.take_in_hand(visit))

    def take_in_hand(self, visit: int) -> float:
        """Make the response that a visit has been sent the one in hand. Return its expiry."""
        if self.caches.http:
            self.caches.version = self.visits.version[visit]
        return float(self.visits.expires_s[visit])

    def hand_to(self, visit: int, expires_s: float) -> None:
        self.visits.expires_s[visit] = expires_s
        if self.caches.http:
            self.visits.version[visit] = self.caches.version

    @seldom
    def answer(self, surrogate: int, found: int) -> float:
        return self.caches.answer(surrogate, found)

    @seldom
    def offer(self, visit: int, expires_s: float, held_version: int) -> None:
        visits = self.visits
        misses, position, each = 0, 0, visits.first_of(visit)
        while each != NOBODY and (each == visit or visits.onward[each] != NOBODY):
            position = misses if each == visit else position
            self.caches.stops[misses] = visits.stop[each]
            misses, each = misses + 1, int(visits.onward[each])
        self.caches.receive(misses, position, expires_s, held_version, not self.is_behind(visit))

    @seldom
    def send(self, visit: int, expires_s: float) -> None:
        """Send the response in hand to the asker. A client's is then the placement's to act on."""
        caches, visits, asker = self.caches, self.visits, int(self.visits.asker[visit])
        size_bytes = caches.body_bytes()
        if asker != NOBODY:
            self.hand_to(asker, expires_s)
            if caches.http:
                size_bytes = caches.bytes_for(visits.held_version[asker])
                visits.fetched_bytes[asker] = size_bytes
        if not caches.failover.reaches(self.asker(visit), visits.stop[visit]):
            self.cut_off(visit)
            return
        self.transmit(visit, size_bytes)
        if asker == NOBODY and caches.transfers.active:
            visited, from_origin = self.list_stops(visit)
            self.placer.consult(visited, from_origin, expires_s)
            self.start_pushes()

    def transmit(self, visit: int, size_bytes: int) -> None:
        """Queue a body at its server's uplink."""
        hops, server = self.hops, self.server(visit)
        start_ms = max(self.now_ms, self.uplink_free_ms[server])
        self.uplink_free_ms[server] = start_ms + size_bytes * hops.uplink_ms_per_byte[server]
        ms_per_byte = hops.ms_per_byte(self.asker(visit), int(self.visits.stop[visit]))
        self.sent(visit, size_bytes, start_ms - self.now_ms + size_bytes * ms_per_byte)

    def next_end_ms(self) -> float:
        """Return when the next flow ends. Here a body's end is known as soon as it is queued."""
        return math.inf

    def end_flow(self) -> None:
        pass

    def sent(self, visit: int, size_bytes: int, sending_ms: float) -> None:
        """Schedule what follows a body whose last byte leaves in `sending_ms`."""
        visits, asker, stop = self.visits, self.asker(visit), int(self.visits.stop[visit])
        delay_ms = self.hops.delay_ms(asker, stop)
        if asker >= self.first_new_asker and not self.is_later_slice(visit):
            sending_ms += slow_start_ms(
                size_bytes, 2 * delay_ms, self.hops.ms_per_byte(asker, stop)
            )
        if visits.purpose[visit] != PUSH:
            self.schedule(visit, _HANG_UP, sending_ms)
        if visits.asker[visit] != NOBODY:
            self.schedule(int(visits.asker[visit]), _RECEIVE, sending_ms + delay_ms)
        elif self.is_later_slice(visit):
            self.record(visit, size_bytes, self.now_ms + sending_ms - visits.began_ms[visit])
        else:
            arrival_ms = self.now_ms + sending_ms + delay_ms
            self.record(visit, size_bytes, arrival_ms - self.sent_at_ms(visits.request[visit]))

    def record(self, first: int, size_bytes: int, response_ms: float) -> None:
        """Write a request's outcome. With a response time of NaN, it has failed."""
        caches, journal, request = self.caches, self.journal, self.visits.request[first]
        if request >= self.warmup:
            visited, from_origin = (0, False) if math.isnan(response_ms) else self.list_stops(first)
            self.answered[journal.rows], journal.response_ms[journal.rows] = request, response_ms
            journal.add(caches.stops, visited, from_origin, size_bytes)
            if caches.http:
                journal.add_fetched(caches.fetched_bytes, visited)

    def list_stops(self, first: int) -> tuple[int, bool]:
        """Put a chain's surrogates in `stops`. Return their number, and if the origin follows."""
        caches, visits = self.caches, self.visits
        visited, visit = 0, first
        while visit != NOBODY and visits.stop[visit] != ORIGIN:
            caches.stops[visited] = visits.stop[visit]
            if caches.http:
                caches.fetched_bytes[visited] = visits.fetched_bytes[visit]
            visited, visit = visited + 1, int(visits.onward[visit])
        return visited, visit != NOBODY

    def hang_up(self, visit: int) -> None:
        """The last byte has left. Pass the connection on to whoever has waited longest."""
        visits, server = self.visits, self.visits.server[visit]
        if visits.stop[visit] != ORIGIN:
            self.caches.load[server] -= 1
        if self.backlog[server] == NOBODY:
            self.open_connections[server] -= 1
        else:
            waiter, self.backlog[server] = visits.leave(self.backlog[server])
            self.schedule(waiter, _LOOK_UP, self.processing_ms(waiter))
        if visits.asker[visit] == NOBODY:
            self.end(visit)

    def end(self, first: int) -> None:
        following = int(self.visits.request[first]) + 1
        goes_on = self.visits.purpose[first] == FOR_CLIENT and self.caches.continues(following)
        self.visits.close_from(first)
        if self.caches.http and goes_on:
            self.resume(following)
            self.set_out(following)

    # Fetches that no client waits for.

    def is_behind(self, visit: int) -> bool:
        """Say whether a visit is the first of a revalidation behind a stale hit."""
        visits = self.visits
        return (
            self.caches.http and visits.purpose[visit] == BEHIND and visits.asker[visit] == NOBODY
        )

    def end_revalidation(self, first: int) -> None:
        visits, visit = self.visits, first
        while visits.onward[visit] != NOBODY:
            source, target = visits.stop[visits.onward[visit]], visits.stop[visit]
            size_bytes = visits.fetched_bytes[visit]
            self.caches.transfers.add(
                visits.request[first], source, target, size_bytes, REVALIDATION
            )
            visit = visits.onward[visit]
        self.schedule(first, _END, 0.0)

    def start_pushes(self) -> None:
        visits = self.visits
        while True:
            source, target, obj, expires_s = self.placer.next_push()
            if source == NOWHERE:
                return
            first = visits.open(self.caches.index[VALUE], target, NOBODY, 0, PUSH)
            visits.pushed_object[first] = obj
            self.hand_to(first, expires_s)
            sender = visits.open(self.caches.index[VALUE], source, first, 0, PUSH)
            self.schedule(sender, _SEND_PUSH, self.asking_ms(sender) + self.hops.processing_ms)

    @seldom
    def take_push_step(self, visit: int, step: int) -> None:
        caches, visits = self.caches, self.visits
        if step != _SEND_PUSH:
            expires_s = self.take_in_hand(visit) if step == _RECEIVE else -math.inf
            self.placer.arrive(int(visits.stop[visit]), int(visits.pushed_object[visit]), expires_s)
            visits.close_from(visit)
        elif caches.failover.reaches(self.asker(visit), visits.stop[visit]):
            self.transmit(visit, caches.size_bytes[visits.pushed_object[visits.asker[visit]]])
        else:
            self.cut_off(visit)

    # Requests that links have cut off.

    def fail(self, visit: int) -> None:
        """The fetch that a visit made or waited for has failed, and so do all who wait for it."""
        self.fetches.discard(visit)
        if self.is_behind(visit):
            self.schedule(visit, _END, 0.0)
        else:
            self.cut_off(visit)
        line = int(self.visits.last_waiter[visit])
        while line != NOBODY:
            waiter, line = self.visits.leave(line)
            self.schedule(waiter, _FAIL, 0.0)

    def cut_off(self, visit: int) -> None:
        """A server has nothing that it can send."""
        if self.visits.asker[visit] != NOBODY and self.visits.purpose[visit] != PUSH:
            self.schedule(visit, _HANG_UP, 0.0)
        self.pass_failure(visit, _HANG_UP)

    def pass_failure(self, visit: int, last_step: int) -> None:
        """Tell the asker at once. If that is a client, the visit takes its last step."""
        if not self.caches.failover.active:
            return
        if self.visits.asker[visit] == NOBODY:
            self.record(visit, 0, math.nan)
            self.schedule(visit, last_step, 0.0)
        else:
            self.schedule(int(self.visits.asker[visit]), _FAIL, 0.0)

    # A visit's hop.

    def asker(self, visit: int) -> int:
        visits = self.visits
        if visits.asker[visit] != NOBODY:
            return int(visits.stop[visits.asker[visit]])
        return int(self.hops.surrogates + self.caches.client[visits.request[visit]])

    def server(self, visit: int) -> int:
        return self.hops.server(self.asker(visit), int(self.visits.stop[visit]))

    def is_later_slice(self, visit: int) -> bool:
        """Say whether a visit goes on with a response that its client has asked for already."""
        visits = self.visits
        return self.caches.continues(visits.request[visit]) and visits.asker[visit] == NOBODY

    def processing_ms(self, visit: int) -> float:
        return 0.0 if self.is_later_slice(visit) else self.hops.processing_ms

    def asking_ms(self, visit: int) -> float:
        """Return how long the request takes to its server, with any handshake."""
        if self.is_later_slice(visit):
            return 0.0
        asker = self.asker(visit)
        trips = 3 if asker >= self.first_new_asker else 1
        return trips * self.hops.delay_ms(asker, int(self.visits.stop[visit]))

    # Plain Python, between runs of the loop.

    def follow(self, network: Network, request: int) -> None:
        """Take in the links as they are from a request on."""
        self.hops.follow(network)

    def outcomes(self, rows: int) -> Outcomes | None:
        return self.sorter.add(self.answered[:rows].copy(), self.journal.outcomes(0, rows))

    def result(self) -> Mapping[str, float | None]:
        names = ("delayed_hits", "turned_away", "peak_load")
        return dict(zip(names, self.counts.tolist(), strict=True))

    def warning(self) -> str | None:
        if not self.is_coarse:
            return None
        return (
            "the trace's times are whole seconds, so each second's requests come at once and "
            'queue. To spread them, add jitter=1s to the timing, as in "loaded,jitter=1s".'
        )
