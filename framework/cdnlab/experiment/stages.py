"""The steps from a run's settings to its deployment."""

import functools
import logging
import math
import zlib
from dataclasses import replace

import numpy as np

from cdnlab.analysis.problem import Window, pose
from cdnlab.errors import InputError, abridge, counted, located
from cdnlab.experiment.loading import describe_trace, load_graph, load_trace, short_name
from cdnlab.experiment.outages import describe, switches
from cdnlab.experiment.overrides import by_surrogate
from cdnlab.experiment.placing import Placed, place, require_fit
from cdnlab.experiment.progress import Progress
from cdnlab.experiment.replanning import replans
from cdnlab.experiment.room import Room, room_of
from cdnlab.experiment.scenario import Run
from cdnlab.experiment.settings import DEFAULT_CAPACITY
from cdnlab.experiment.sharing import (
    NETWORK_KEYS,
    PLACEMENT_KEYS,
    PROBLEM_KEYS,
    ROOM_KEYS,
    TRAFFIC_KEYS,
    Memo,
    identity_of,
)
from cdnlab.inputs.clients import assign_groups
from cdnlab.inputs.graph import CleanGraph
from cdnlab.inputs.network import build_network
from cdnlab.inputs.roles import Roles
from cdnlab.model.arrays import Floats, Indices, Integers, frozen
from cdnlab.model.network import Network
from cdnlab.model.plans import packed
from cdnlab.model.problem import Problem
from cdnlab.model.trace import Trace
from cdnlab.policy.deployment import Deployment

_log = logging.getLogger("cdnlab")


def rng_for(run: Run, purpose: str) -> np.random.Generator:
    """Give each purpose a stream of its own, so that no draw depends on another setting."""
    return np.random.default_rng([run.settings.seed, run.repeat, zlib.crc32(purpose.encode())])


class Stages:
    """Each step does those that it needs first. One that the last run shares is not done again."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._memo = Memo()

    def deployment(self, run: Run) -> Deployment:
        settings, room = run.settings, self._room(run)
        own = by_surrogate(settings.overrides, self.network(run).surrogates)
        admissions = [override.admission or settings.admission for override in own]
        evictions = [override.eviction or settings.eviction for override in own]
        for policy in dict.fromkeys([settings.redirection, *admissions, *evictions]):
            require_fit(policy.plugin, room.size)
        trace, client = self._traffic(run)
        trace = settings.timing.jittered(trace, rng_for(run, "jitter"))
        failures = switches(settings.outages, self.network(run).surrogates, trace.time_s)
        if failures:
            self._note(run, "Failures", describe(failures, self.network(run).surrogates, trace))
        known, _ = self._problem(run)
        placed = self.placed(run).objects
        if len(known) < len(trace.catalog):
            placed = packed(known[objects] for objects in placed)
        network, peering = self.network(run), self.placed(run).peering
        if peering is not None:
            network = replace(network, may_fetch=network.may_fetch & peering)
        return Deployment(
            network=network,
            trace=trace,
            client=client,
            warmup=self._warmup(run),
            size=room.size,
            capacity=room.capacity,
            placed=placed,
            pin=settings.pin,
            redirection=settings.redirection.plugin,
            admissions=tuple(policy.plugin for policy in admissions),
            evictions=tuple(policy.plugin for policy in evictions),
            ttl_s=self._lifetimes(run),
            replans=self._replans(run),
            loaded=settings.timing.loaded,
            switches=failures,
            seed=int(rng_for(run, "policies").integers(2**62)),
        )

    def placed(self, run: Run) -> Placed:
        def compute() -> Placed:
            _, problem = self._problem(run)
            self._progress.stage("placing")
            return place(run.settings.placement.plugin, problem, rng_for(run, "placement"))

        return self._memo.get("placed", identity_of(run, PLACEMENT_KEYS), compute)

    def capacity_label(self, run: Run) -> object:
        """Return the capacity as written, or else what stood in for it."""
        room = self._room(run)
        return run.written.get("capacity", "file" if room.from_file else DEFAULT_CAPACITY)

    def _note(self, run: Run, topic: str, *parts: str) -> None:
        if run.repeat == 0:
            self._progress.note(topic, "; ".join(filter(None, parts)))

    def _graph(self, run: Run) -> CleanGraph:
        choice = run.settings.topology

        def compute() -> CleanGraph:
            self._progress.stage("reading the topology")
            return load_graph(choice, run.settings.link_delay, rng_for(run, "topology"))

        draw = None if choice.source else identity_of(run, ("seed",))
        cleaned = self._memo.get("graph", (choice, run.settings.link_delay, draw), compute)
        nodes, links = len(cleaned.graph), cleaned.graph.number_of_edges()
        size = f"{short_name(choice)}: {counted(nodes, 'node')}, {counted(links, 'link')}"
        self._note(run, "Topology", size, *cleaned.notes)
        return cleaned

    def network(self, run: Run) -> Network:
        settings = run.settings

        def compute() -> Network:
            graph = self._graph(run).graph
            self._progress.stage("finding paths")
            with located(short_name(settings.topology)):
                selections = (settings.surrogates, settings.clients, settings.origin)
                roles = Roles(graph, *selections, rng_for(run, "roles"))
            network = build_network(
                roles,
                access_delay_ms=settings.access_delay,
                origin_delay_ms=settings.origin_delay,
                processing_ms=settings.processing,
                peering=settings.peering,
            )
            clients = counted(len(roles.clients), "client group")
            if network.client_nodes != network.clients:
                clients += f", {settings.access_delay:g} ms from their nodes"
            origin = f"origin at {abridge(roles.origins)}"
            if list(network.origin_nodes) != roles.origins:
                origin = f"origin {settings.origin_delay:g} ms behind {roles.origins[0]}"
            sites = (
                f"{counted(len(roles.surrogates), 'surrogate')} ({abridge(roles.surrogates, 10)})"
            )
            self._note(run, "CDN", sites, clients, origin, *roles.notes)
            return network

        return self._memo.get("network", identity_of(run, NETWORK_KEYS), compute)

    def _traffic(self, run: Run) -> tuple[Trace, Indices]:
        choice, draw = run.settings.workload, identity_of(run, TRAFFIC_KEYS)

        def compute() -> tuple[Trace, Indices]:
            network = self.network(run)
            self._progress.stage("reading the workload")
            trace = self._memo.get(
                "trace",
                choice if choice.source else draw,
                lambda: load_trace(choice, network, rng_for(run, "workload")),
            )
            client, mapping = assign_groups(trace, network, rng_for(run, "clients"))
            summary, *notes = describe_trace(trace)
            self._note(run, "Workload", f"{short_name(choice)}: {summary}", *notes, mapping)
            return trace, client

        return self._memo.get("traffic", draw, compute)

    def _warmup(self, run: Run) -> int:
        total = len(self._traffic(run)[0])
        warmup = run.settings.warmup.requests(total)
        if warmup >= total:
            raise InputError(
                f"a warmup of {run.written['warmup']} leaves nothing to measure: "
                f"{short_name(run.settings.workload)} has {counted(total, 'request')}. Give a "
                'shorter one, such as "50%".'
            )
        return warmup

    def _lifetimes(self, run: Run) -> Floats | None:
        catalog, ttl = self._traffic(run)[0].catalog, run.settings.ttl
        if ttl is not None:
            ttl_s = np.full(len(catalog), ttl)
        elif catalog.ttl_s is not None:
            ttl_s = np.where(np.isnan(catalog.ttl_s), math.inf, catalog.ttl_s)
        else:
            return None
        if np.isinf(ttl_s).all():
            return None
        self._note(run, "Lifetimes", str(run.written.get("ttl", "from the trace")))
        return frozen(ttl_s, np.float64)

    def _room(self, run: Run) -> Room:
        def compute() -> Room:
            network, (trace, _) = self.network(run), self._traffic(run)
            return room_of(run.settings, network, trace.catalog)

        room = self._memo.get("room", identity_of(run, ROOM_KEYS), compute)
        if run.settings.overrides:
            self._note(run, "Overrides", str(run.written["overrides"]))
        return room

    def _problem(self, run: Run) -> tuple[Integers, Problem]:
        """Return the Problem, after the catalog's number of each of its objects."""

        def compute() -> tuple[Integers, Problem]:
            (trace, _), room, warmup = self._traffic(run), self._room(run), self._warmup(run)
            self._note(
                run, "Warm-up", f"{warmup:,} requests, then {len(trace) - warmup:,} measured"
            )
            if room.capacity.max() < room.size.min():
                label = self.capacity_label(run)
                _log.warning("no object fits in a capacity of %s: caches stay empty.", label)
            return self._pose(run, slice(0, warmup), slice(warmup, self._periods(run)[1]))

        return self._memo.get("problem", identity_of(run, PROBLEM_KEYS), compute)

    def _pose(self, run: Run, past: slice, coming: slice) -> tuple[Integers, Problem]:
        settings, (trace, client), room = run.settings, self._traffic(run), self._room(run)
        oracle = settings.demand == "oracle"
        seen = coming if oracle else past
        listed = np.full(len(trace.catalog), not settings.workload.source)
        if settings.workload.source:
            # A log's catalog is made from its requests, so the whole of it would betray the future.
            asked = trace.object[seen if oracle else slice(past.stop)]
            for part in np.array_split(asked, 256):  # A 64-bit index is twice as fast.
                listed[part.astype(np.int64)] = True
        known = np.flatnonzero(listed)
        share = [math.floor(each * settings.placement_share) for each in room.capacity.tolist()]
        return known, pose(
            network=self.network(run),
            catalog=trace.catalog,
            known=known,
            window=Window(client[seen], trace.object[seen]),
            size=room.size,
            capacity=np.array(share),
            demand=settings.demand,
            costs=settings.costs,
        )

    def _periods(self, run: Run) -> list[int]:
        """Return the first measured request, that of each replan, and the end of the trace."""
        (trace, _), every, warmup = self._traffic(run), run.settings.replan_every, self._warmup(run)
        return every.bounds(trace.time_s, warmup) if every else [warmup, len(trace)]

    def _replans(self, run: Run) -> tuple[tuple[int, tuple[Indices, ...]], ...]:
        def again(problem: Problem) -> Placed:
            self._progress.stage("placing again")
            return place(run.settings.placement.plugin, problem, rng)

        rng, first = rng_for(run, "replans"), (self._problem(run)[0], self.placed(run))
        plans = replans(self._periods(run), first, functools.partial(self._pose, run), again)
        return self._memo.get("replans", identity_of(run, PLACEMENT_KEYS), lambda: tuple(plans))
