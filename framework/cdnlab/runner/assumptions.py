"""Warns when a run's traffic belies what its model assumes."""

import itertools
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from cdnlab.analysis.change import popularity_has_changed
from cdnlab.analysis.problem import Costs, build_problem
from cdnlab.interfaces.deployment import Deployment
from cdnlab.interfaces.policies import OnlinePlacement
from cdnlab.model.arrays import Flags, Integers
from cdnlab.model.problem import Problem
from cdnlab.model.trace import Trace
from cdnlab.runner.stages import Stages
from cdnlab.scenario.scenario import Run

_log = logging.getLogger("cdnlab")

_TOLERATED_SHARE = 0.1
_MOST_SAMPLED = 200_000


def check_traffic(run: Run, stages: Stages) -> dict[str, float | None]:
    """Return the flag of a static placement that was made for other traffic than it met."""
    policy = run.settings.placement.plugin
    if issubclass(policy.cls, OnlinePlacement) or not any(map(len, stages.placed(run).objects)):
        return {}
    changed = run.settings.demand != "oracle" and _warn_of_change(run, stages)
    return {} if run.settings.replan_every and not changed else {"traffic_changed": int(changed)}


def _warn_of_change(run: Run, stages: Stages) -> bool:
    """Compare the first plan's demand with the requests that it serves."""
    placed, policy = stages.placed(run), run.settings.placement.plugin
    (start, stop), replans = stages.periods(run)[:2], run.settings.replan_every
    rows, (known, problem) = stages.rows(run), stages.problem(run)
    if not _demand_has_moved(run, stages):
        return False
    coming = rows.window(_sampled(start, stop))
    asked = np.unique(coming.object).astype(np.int64)
    met = build_problem(
        network=stages.network(run),
        catalog=rows.trace.catalog,
        known=asked,
        window=coming,
        size=rows.size,
        capacity=problem.capacity,
        demand="observed",
        costs=run.settings.costs,
    )
    held = np.array([np.isin(asked, known[objects]) for objects in placed.objects])
    predicted, found = _mean_cost(problem, placed.held()), _mean_cost(met, held)
    if found <= (1 + _TOLERATED_SHARE) * predicted:
        return False
    if run.repeat:
        return True  # Each repeat would say it again, with figures of its own.
    unit = " ms" if run.settings.costs == Costs() else ""
    _log.warning(
        "the traffic has changed since %s learned its demand: its copies were to make a request "
        "cost %.3g%s, and on the measured requests they make it %.3g%s. Try placement = "
        '"adaptive", leave part of each surrogate to a cache with placement_share, or use %s '
        "replan_every.",
        *(policy, predicted, unit, found, unit, "a shorter" if replans else "a"),
    )
    return True


def _demand_has_moved(run: Run, stages: Stages) -> bool:
    """It may move to other objects, or the same objects may be wanted in other places."""
    (whole, client), slices = stages.traffic(run), stages.rows(run).slices
    known, problem = stages.problem(run)
    anywhere, copies = np.zeros(len(whole.catalog), dtype=np.bool_), 0
    for placed in stages.placed(run).objects:
        objects = np.unique(slices.object[known[placed]]) if slices else known[placed]
        anywhere[objects], copies = True, copies + len(objects)
    spans = itertools.pairwise([0, *stages.whole_periods(run)[:2]])
    windows = [_opened(whole, _sampled(*span)) for span in spans]
    past, coming = (whole.object[requests].astype(np.int64) for requests in windows)
    if popularity_has_changed(past, coming, int(anywhere.sum())):
        return True
    past_site, coming_site = (stages.network(run).nearest[client[each]] for each in windows)
    sites = len(problem.sites)
    return popularity_has_changed(past * sites + past_site, coming * sites + coming_site, copies)


def _sampled(start: int, stop: int) -> slice:
    return slice(start, stop, (stop - start) // _MOST_SAMPLED + 1)


def _opened(trace: Trace, span: slice) -> Integers:
    """Return the requests that count. A viewer's later ranges are no new evidence."""
    kept = np.ones(len(trace.object[span]), dtype=np.bool_)
    if trace.range_start is not None:
        kept &= trace.range_start[span] <= 0
    if trace.cacheable is not None:
        kept &= trace.cacheable[span]
    return np.arange(*span.indices(len(trace)))[kept]


def _mean_cost(problem: Problem, held: Flags) -> float:
    demand = problem.sparse_demand
    requests = demand.own.sum() + demand.pooled_weight * demand.requests.sum()
    return float(problem.cost(held) / requests)


def check_http(run: Run, deployment: Deployment, row: Mapping[str, Any]) -> None:
    """Say if a default that the scenario leaves alone decides the figures."""
    missed_bytes = row["bytes"] * (1 - (row["byte_hit_ratio"] or 0))
    fetches_whole = deployment.trace.range_start is not None and "chunk" not in run.given
    if fetches_whole and row["origin_bytes"] > (1 + _TOLERATED_SHARE) * missed_bytes > 0:
        _log.warning(
            "a range that misses fetches its whole object, so the origin sends more than the "
            'misses ask for. For caches that fetch slices, use chunk = "1MB"; to keep this model, '
            'write chunk = "none".'
        )
    outdated = row.get("outdated_hits") or 0
    if deployment.ttl_s is None and outdated > _TOLERATED_SHARE * row["requests"]:
        _log.warning(
            "objects change, but copies never expire, so over a tenth of the requests get an "
            'outdated version: see outdated_hits. Give a ttl, with stale = "revalidate".'
        )


def check_sample(deployment: Deployment) -> None:
    """Say if queues are modelled for only a part of the traffic."""
    if deployment.loaded and (share := deployment.trace.sample_share) < 1:
        _log.warning(
            "response times are too low: servers and links carry only the sample, which is about "
            "%.3g%% of the log's traffic. For queues, drop sample, and take a part of the log by "
            "start and duration.",
            100 * share,
        )
