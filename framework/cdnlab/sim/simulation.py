"""Links one deployment's policies to the request loop, and plays it."""

import itertools
import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cdnlab.cdn.caches import Caches
from cdnlab.cdn.failover import Failover
from cdnlab.cdn.future import Future
from cdnlab.cdn.http import HttpCaches, caches_class
from cdnlab.cdn.placer import placer_for
from cdnlab.cdn.wiring import Fault, Wiring
from cdnlab.errors import InputError, PluginError, plugin_failure
from cdnlab.interfaces.deployment import Deployment, events_of
from cdnlab.interfaces.plugin import Policy
from cdnlab.jit.engine import CompilerError, give_up
from cdnlab.model.arrays import VALUE, Integers
from cdnlab.model.network import ORIGIN
from cdnlab.model.outcomes import Outcomes, first_stops
from cdnlab.sim.engines import engine_for
from cdnlab.sim.flow_loop import FlowLoop
from cdnlab.sim.flows import MOST_SHARING_PATHS, TooManyPathsError
from cdnlab.sim.ideal import IdealLoop
from cdnlab.sim.journal import CHUNK_REQUESTS
from cdnlab.sim.loaded import LoadedLoop
from cdnlab.sim.visits import MOST_VISITS, OverloadError

_log = logging.getLogger("cdnlab")

_TOLERATED_SHARE = 0.1


class Simulation:
    """One pass over a trace. The classes in `interpreted` run as plain Python, even if marked."""

    def __init__(
        self, deployment: Deployment, future: Future, interpreted: Collection[type[Policy]] = ()
    ) -> None:
        self._deployment = deployment
        self._interpreted = interpreted
        try:
            self._assemble(future)
        except CompilerError as error:
            give_up("compiled", error)
            self._assemble(future)

    def _assemble(self, future: Future) -> None:
        deployment = self._deployment
        self.engine = engine = engine_for(deployment, self._interpreted)
        self._caches = caches = caches_class(deployment)(deployment, engine.callbacks, future)
        placer = placer_for(deployment, caches)
        self._wiring = Wiring(deployment, caches, placer)
        self._loop = _loop_class(deployment)(deployment, caches, placer, engine.lookahead(caches))
        if deployment.switches:
            self._wipe = engine.link(Caches.wipe, caches)
        # Fused code would not call the new policies after an outage, nor see a link change.
        settled = not caches.failover.active
        self._play = engine.link_loop(type(self._loop).play, self._loop, settled)

    def chunks(
        self, progress: Callable[[float], None] = lambda _: None, step: int | None = None
    ) -> Iterator[Outcomes]:
        """Play the whole trace, `step` requests at a time, and yield the measured outcomes."""
        chunks, log = self._outcomes(progress, step or CHUNK_REQUESTS), self._caches.transfers
        try:
            if not log.active:
                yield from chunks
                return
            # Each is held back until the next is in, so that the last has all that comes after it.
            for outcomes, _ in itertools.pairwise(itertools.chain(chunks, [None])):
                assert outcomes is not None
                yield replace(outcomes, transfers=log.take())
        finally:
            self.engine.write_back()

    def result(self) -> Mapping[str, float | None]:
        """After `chunks`, return the fields that no metric could tell from the outcomes."""
        fields, caches = dict(self._loop.result()), self._caches
        if caches.failover.active:
            fields["failovers"] = int(caches.failovers[VALUE])
        return fields | dict(caches.result() if isinstance(caches, HttpCaches) else {})

    def warn(self) -> None:
        """After `chunks`, say where the model did not suit the traffic."""
        if warning := self._loop.warning():
            _log.warning("%s", warning)
        share = self._caches.lifetimes.refetched_share()
        if self._deployment._refetch_is_assumed and share > _TOLERATED_SHARE:
            _log.warning(
                "expired copies are fetched whole, which is over %.0f%% of the origin's bytes. "
                'A real cache revalidates them. Use stale = "revalidate", or write '
                'stale = "refetch" to keep this model.',
                10 * math.floor(10 * share - 1e-9),
            )

    def _outcomes(self, progress: Callable[[float], None], step: int) -> Iterator[Outcomes]:
        deployment, total = self._deployment, len(self._deployment.trace)
        events = events_of(deployment)
        for stop in sorted({*events, deployment.warmup, *range(0, total, step), total}):
            while True:
                with self._explaining_faults():
                    rows = int(self._play(stop))
                transfers = self._caches.transfers.drain()
                if rows and (outcomes := self._loop.outcomes(rows)):
                    yield outcomes
                if not rows and not transfers:
                    break
            progress(stop / total)
            if stop in events:
                self._take_events(stop)

    def _take_events(self, request: int) -> None:
        """Make the outages and link events that come just before a request."""
        deployment, caches = self._deployment, self._caches
        assert isinstance(caches.failover, Failover)
        changes = [change for change in deployment.link_changes if change.request <= request]
        if changes and changes[-1].request == request:
            network = deployment.network.with_links(changes)
            caches.failover.follow(network)
            self._loop.follow(network, request)
        for switch in (switch for switch in deployment.switches if switch.request == request):
            caches.failover.switch(switch.surrogate, switch.up)
            if switch.up:
                self._wiring.start_afresh(switch.surrogate)
            else:
                with self._explaining_faults():
                    self._wipe(switch.surrogate)

    @contextmanager
    def _explaining_faults(self) -> Iterator[None]:
        try:
            yield
        except OverloadError:
            raise InputError(
                f"requests come faster than they can be served, and the limit of {MOST_VISITS:,} "
                "waiting at servers is reached. Lower the rate, or widen the links."
            ) from None
        except TooManyPathsError:
            raise InputError(
                f"responses on more than {MOST_SHARING_PATHS:,} paths compete for links at once, "
                "which is too many for flow timing. Lower the rate, widen the links, or use "
                'timing = "loaded".'
            ) from None
        except (Exception, SystemExit) as error:
            self.engine.write_back()
            fault = Fault(self._deployment, self._caches)
            raise fault.breach(error) or self._with_traceback(fault, error) from error

    def _with_traceback(self, fault: Fault, error: BaseException) -> PluginError:
        """Machine code leaves no traceback, so meet its fault again in plain Python."""
        if not self.engine.is_native(fault.policy.cls):
            return plugin_failure(fault.culprit, error)
        interpreted = {*self._interpreted, fault.policy.cls}
        again = Simulation(replace(self._deployment, warmup=0), self._caches.future, interpreted)
        try:
            for outcomes in again.chunks():
                if outcomes.requests.stop > self._caches.index[VALUE]:
                    break
        except PluginError as explained:
            return explained
        return PluginError(
            f"{fault.culprit} failed in {fault.method.name}(), but only when compiled: {error}"
        )


def _loop_class(deployment: Deployment) -> type[IdealLoop | LoadedLoop]:
    if deployment.loaded is None:
        return IdealLoop
    return FlowLoop if deployment.loaded.flow else LoadedLoop


def foreseen_stops(deployment: Deployment) -> Integers:
    """Return the surrogate that each request tries first, or ORIGIN."""
    first = np.full(len(deployment.trace), ORIGIN, dtype=np.int64)
    for outcomes in Simulation(replace(deployment, warmup=0), Future()).chunks():
        first[outcomes.requests] = first_stops(outcomes)
    return first
