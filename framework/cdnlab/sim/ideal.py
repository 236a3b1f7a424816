"""The request loop under ideal timing."""

import math
from collections.abc import Mapping

from cdnlab.cdn.caches import Caches
from cdnlab.cdn.placer import NoPlacer, Placer
from cdnlab.interfaces.deployment import Deployment
from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import unchecked
from cdnlab.model.network import ORIGIN, Network
from cdnlab.model.outcomes import Outcomes
from cdnlab.sim.hops import Hops
from cdnlab.sim.journal import Journal
from cdnlab.sim.lookahead import Lookahead, NoLookahead


@compiled
@unchecked
class IdealLoop:
    """Serves each request whole, before the next begins."""

    def __init__(
        self,
        deployment: Deployment,
        caches: Caches,
        placer: Placer | NoPlacer,
        lookahead: Lookahead | NoLookahead,
    ) -> None:
        self.caches, self.placer = caches, placer
        self.warmup = deployment.warmup
        self.lookahead = lookahead
        self.hops = Hops(deployment.network)
        self.journal = Journal(deployment)
        self.next_request = 0
        self.reported = deployment.warmup

    def play(self, stop: int) -> int:
        """Serve requests up to `stop`, or until a log is full. Return the journal's rows."""
        caches, placer, journal = self.caches, self.placer, self.journal
        journal.clear()
        request = self.next_request
        while request < stop and not journal.is_full() and not caches.transfers.is_full():
            if placer.is_due(caches.time_s[request]):
                placer.tick(request - 1)
            else:
                self.lookahead.expect(request)
                visits, from_origin, expires_s = caches.serve(request)
                if request >= self.warmup:
                    journal.add(caches.stops, visits, from_origin, caches.body_bytes())
                    if caches.http:
                        journal.add_fetched(caches.fetched_bytes, visits)
                placer.consult(visits, from_origin, expires_s)
                request += 1
            placer.push_at_once()
        self.next_request = request
        self.time_journal(request - journal.rows)
        return journal.rows

    def time_journal(self, first: int) -> None:
        """A pass of its own keeps the tables of paths from crowding out those of the caches."""
        caches, journal = self.caches, self.journal
        row, place = 0, 0
        while row < journal.rows:
            size_bytes, asks = journal.size_bytes[row], not caches.continues(first + row)
            asker, total_ms = self.hops.surrogates + caches.client[first + row], 0.0
            end = place + journal.visits[row]
            while place < end:
                stop = int(journal.visited[place])
                total_ms += self.hop_ms(asker, stop, size_bytes, asks)
                size_bytes = journal.fetched_bytes[place] if caches.http else size_bytes
                asker, place, asks = stop, place + 1, True
            if not caches.failover.active:
                # With every link up the time is finite, and a product costs less than a branch.
                total_ms += self.hop_ms(asker, ORIGIN, size_bytes, asks) * journal.from_origin[row]
            elif journal.from_origin[row]:
                total_ms += self.hop_ms(asker, ORIGIN, size_bytes, asks)
            elif journal.visits[row] == 0:
                total_ms = math.nan
            journal.response_ms[row] = total_ms
            row += 1

    def hop_ms(self, asker: int, stop: int, size_bytes: int, asks: bool) -> float:
        """A client does not ask again for a later slice, so that costs it no round trip."""
        hops = self.hops
        fixed_ms = 2 * hops.delay_ms(asker, stop) + hops.processing_ms if asks else 0.0
        return fixed_ms + size_bytes * hops.ms_per_byte(asker, stop)

    def follow(self, network: Network, request: int) -> None:
        """Take in the links as they are from a request on. This is plain Python."""
        self.hops.follow(network)

    def outcomes(self, rows: int) -> Outcomes | None:
        start, self.reported = self.reported, self.reported + rows
        return self.journal.outcomes(start, rows)

    def result(self) -> Mapping[str, float | None]:
        return {}

    def warning(self) -> str | None:
        return None
