"""Starts the emulated CDN. Call it inside the sandbox only."""

import shutil
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import cdnlab
from cdnlab_testbed import linux
from cdnlab_testbed.backbone import Backbone
from cdnlab_testbed.clients import Clients
from cdnlab_testbed.layout import Layout
from cdnlab_testbed.life import Life
from cdnlab_testbed.messages import Traffic
from cdnlab_testbed.options import Options
from cdnlab_testbed.plan import Plan
from cdnlab_testbed.probe import probe
from cdnlab_testbed.real.limits import fixed_routes, refuse_unfit
from cdnlab_testbed.real.nginx import Nginx
from cdnlab_testbed.real.proxy import WORK, RealProxy
from cdnlab_testbed.real.router import RealRouter
from cdnlab_testbed.real.space import spaces
from cdnlab_testbed.real.varnish import Varnish
from cdnlab_testbed.reports import Bell, Reports
from cdnlab_testbed.router import Router
from cdnlab_testbed.sandbox import Tell
from cdnlab_testbed.server import Origin
from cdnlab_testbed.surrogate import Copy
from cdnlab_testbed.workers import START_S, WorkerPool

CLIENTS = "clients"
_COPIES_IN_TRANSIT = 8


class EmulatedCdn:
    """Warm caches on a network that has been probed, with their connections open.

    Real servers take time to warm, and `tell` hears how far that has got.
    """

    def __init__(
        self,
        deployment: cdnlab.Deployment,
        options: Options,
        interactive: bool = False,
        tell: Tell = lambda share: None,
    ) -> None:
        self._layout = Layout(deployment.network, deployment.link_changes)
        self.pool = WorkerPool()
        self._lives: dict[str, str] = {}
        """The host of each worker that is one of cdnlab's proxies."""
        self.real_proxies: list[RealProxy] = []
        if options.proxy == "cdnlab":
            cdn = cdnlab.LiveCdn(deployment, events=True)
            cdn.warm_up()
            held = {obj for host in self._layout.surrogates for obj in cdn.contents(host.number)}
            _require_memory(deployment, held, deployment.warmup)
            self._start_network(deployment, options, interactive)
            self._start_own_proxies(cdn, held)
        else:
            refuse_unfit(deployment, options.proxy)
            cdn = cdnlab.LiveCdn(deployment)
            routes = fixed_routes(deployment, options.proxy)
            _require_memory(deployment, set(), 0)
            self._start_network(deployment, options, interactive)
            self._start_real_proxies(routes, tell)
        self.http_fields = list(cdn.counts())
        """Those that the simulator gives for this deployment."""

    def keep_configurations(self, folder: Path) -> None:
        for proxy in self.real_proxies:
            shutil.copy(proxy.file, folder)

    def count(self) -> dict[str, Traffic]:
        """Return what the clients counted, and each of cdnlab's proxies that was never lost."""
        answers = self.pool.order("count", [CLIENTS, *self._lives], self.plan.options.timeout_s + 5)
        counts: dict[str, Traffic] = defaultdict(Traffic)
        for name, traffic in (answers | self.pool.retired).items():
            counts[self._lives.get(name, name)] += traffic
        return {name: traffic for name, traffic in counts.items() if name not in self.lost()}

    def lost(self) -> list[str]:
        """Return the surrogates that died or fell silent, though the scenario does not say so."""
        real = [each.host.name for each in self.real_proxies if not each.is_alive()]
        return sorted({self._lives[name] for name in self.pool.lost}) + real

    def _start_network(
        self, deployment: cdnlab.Deployment, options: Options, interactive: bool
    ) -> None:
        layout = self._layout
        self.backbone = Backbone(layout, deployment, options, self.pool, interactive)
        pids = {host.name: self.backbone.wiring.pid(host.name) for host in layout.hosts}
        self.plan = Plan(deployment, options, layout, pids, interactive)
        self.probe_error_ms = probe(layout, self.backbone.wiring.pid, options.tolerance_s)
        for host in layout.origins:
            self.pool.start(host.name, pids[host.name], partial(Origin, self.plan, host))
        self.pool.order("listen", (host.name for host in layout.origins), START_S)

    def _start_own_proxies(self, cdn: cdnlab.LiveCdn, held: set[int]) -> None:
        plan, pool, reports = self.plan, self.pool, Reports()
        deployment, website, warm = plan.deployment, plan.website, {}
        # Made before the fork, a body that many surrogates start with takes space only once.
        for item in held:
            version = website.version(max(0, deployment.warmup - 1), website.locate(item)[0])
            warm[item] = Copy(website.body(item, version), version, plan.started_s)

        down, bells = plan.down_at_start(), defaultdict(list)
        returns = [s for s in deployment.switches if s.up and s.request >= deployment.warmup]
        for host in plan.layout.surrogates:
            starts: list[cdnlab.Switch | None] = [] if host.number in down else [None]
            starts += [switch for switch in returns if switch.surrogate == host.number]
            for count, start in enumerate(starts):
                name = f"{host.name}.{count}" if count else host.name
                bells[host.number].append(bell := Bell())
                life = partial(Life, plan, host, cdn, warm, reports, bell, start)
                pool.start(name, plan.pids[host.name], life, expendable=True)
                self._lives[name] = host.name
        pool.order("listen", self._lives, START_S)
        self._start_clients(partial(Router, plan, self.backbone, cdn, reports, bells))

    def _start_real_proxies(self, routes: list[list[int]], tell: Tell) -> None:
        plan = self.plan
        linux.mount("tmpfs", WORK, executable=True)
        kind = Varnish if plan.options.proxy == "varnish" else Nginx
        for host, space in zip(plan.layout.surrogates, spaces(plan.deployment), strict=True):
            self.real_proxies.append(kind(plan, host, space))
            self.real_proxies[-1].start()
        for proxy in self.real_proxies:
            proxy.await_start(time.monotonic() + START_S)
        self._start_clients(partial(RealRouter, plan, self.backbone, routes, self.real_proxies))
        self.pool.order("warm_up", [CLIENTS], hear=tell)

    def _start_clients(self, make: Callable[[], Clients]) -> None:
        plan = self.plan
        self.pool.start(CLIENTS, plan.pids[plan.layout.clients[0].name], make)
        self.pool.order("connect", [CLIENTS, *self._lives], START_S + plan.options.timeout_s)


def _require_memory(deployment: cdnlab.Deployment, held: set[int], first_sent: int) -> None:
    size_bytes = deployment.trace.catalog.size_bytes.astype(np.float64)
    asked = deployment.trace.object[first_sent:]
    plans = (deployment.placed, *(placed for _, placed in deployment.replans))
    pushed_bytes = sum(size_bytes[objects].sum() for placed in plans for objects in placed)
    capacity_bytes = deployment.capacity.sum(dtype=float) * (size_bytes / deployment.size).max()
    arriving_bytes = np.inf if deployment.online else size_bytes[asked].sum() + pushed_bytes
    needed = size_bytes[list(held)].sum() + min(capacity_bytes, arriving_bytes)
    needed += _COPIES_IN_TRANSIT * size_bytes[asked].max()
    what = "the real bytes that the testbed stores"
    cdnlab.require_memory(needed, what, "Use smaller caches or objects.")
