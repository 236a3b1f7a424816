"""The OPT OUT scheme of the paper's Figure 6, and what is reported of a run."""

from __future__ import annotations

from collections import Counter
from weakref import WeakKeyDictionary

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Flags, Floats, exceeds
from cdnlab_plugins.placement.interconnected.caches import Caches
from cdnlab_plugins.placement.interconnected.negotiation import NO_OFFERS, Negotiation, Rules
from cdnlab_plugins.placement.links import Links, classes

_ALL_AT_ONCE = Rules(NO_OFFERS, distance=1, round_robin=True, max_steps=1)

_isolations: WeakKeyDictionary[cdnlab.Problem, tuple[Flags, Floats]] = WeakKeyDictionary()
"""Policies that are compared on one Problem all start from the same."""


def allocate(
    problem: cdnlab.Problem, rules: Rules, opt_out: bool, rng: np.random.Generator
) -> cdnlab.Allocation:
    """Negotiate. With `opt_out`, do so again without the sites that fared worse than alone."""
    problem.require_memory(bytes_per_pair=32)
    if problem not in _isolations:
        _isolations[problem] = _isolation(problem)
    alone, saving_alone = _isolations[problem]
    members = np.ones(len(problem.sites), dtype=np.bool_)
    start = problem.holds if problem.holds.any() else alone
    step_costs: list[list[float]] = []
    class_counts: list[int] = []
    opted_out: list[str] = []
    counts: Counter[str] = Counter()
    while True:
        links = Links(problem, members)
        caches = Caches(problem, links, start)
        class_of = classes(links, members, rules.distance)
        talks = Negotiation(problem, caches, class_of, rules, int(rng.integers(2**63)))
        step_costs.append(talks.run())
        class_counts.append(talks.classes)
        counts.update(
            object_updates=talks.object_updates,
            messages=talks.messages,
            values_revealed=talks.values_revealed,
        )
        converged, savings = talks.untried == 0, caches.costs_and_savings()[1]
        leaving = [
            i for i, saving in enumerate(savings) if exceeds(saving_alone[i], saving) and members[i]
        ]
        if not (opt_out and converged and leaving):
            break
        opted_out += [problem.sites[site] for site in leaving]
        members[leaving] = False
        start = alone
    return cdnlab.Allocation(
        caches.held(),
        converged=converged,
        steps=sum(len(costs) - 1 for costs in step_costs),
        diagnostics={
            **counts,
            "classes": class_counts,
            "step_costs": step_costs,
            "saving_ratios": _saving_ratios(problem, savings, saving_alone),
            "opted_out": opted_out,
            "payments": _payments(problem, talks) if converged else None,
        },
        peering=np.outer(members, members) | np.eye(len(members), dtype=np.bool_)
        if opted_out
        else None,
    )


def _isolation(problem: cdnlab.Problem) -> tuple[Flags, Floats]:
    """Return each site's best reply to having no neighbours (A^I), and what that saves it."""
    nobody = np.zeros(len(problem.sites), dtype=np.bool_)
    caches = Caches(problem, Links(problem, nobody), problem.custodian)
    one_class = np.zeros(len(problem.sites), dtype=np.int64)
    Negotiation(problem, caches, one_class, _ALL_AT_ONCE, seed=0).run()
    return caches.held(), caches.costs_and_savings()[1]


def _saving_ratios(
    problem: cdnlab.Problem, savings: Floats, saving_alone: Floats
) -> dict[str, float | None]:
    """Return r_i (equation 5). A site that saves nothing alone has none."""
    return {
        site: _ratio(saving, alone)
        for site, saving, alone in zip(problem.sites, savings, saving_alone, strict=True)
    }


def _ratio(saving: float, alone: float) -> float | None:
    if alone == 0:
        return None
    # A tie keeps a site in, so rounding must not show it as below 1.
    return saving / alone if exceeds(saving, alone) or exceeds(alone, saving) else 1.0


def _payments(problem: cdnlab.Problem, talks: Negotiation) -> list[dict[str, object]]:
    """Return the standing offers: every site has had a turn since the last change."""
    payer, payee = talks.links.neighbour, talks.links.site
    return [
        {
            "payer": problem.sites[payer[link]],
            "payee": problem.sites[payee[link]],
            "amount": talks.offered[link],
        }
        for link in np.lexsort((payee, payer))
        if talks.offered[link] > 0
    ]
