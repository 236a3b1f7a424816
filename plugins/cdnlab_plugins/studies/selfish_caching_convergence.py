"""Figures 5 to 8 of the selfish caching paper: perfect information."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import cdnlab
from cdnlab_plugins.placement.basics import Flags, Floats
from cdnlab_plugins.studies.noise import Comparison, Verdicts, judged, margin

SLOTS_S = (1, 3, 10, 30, 100)
PEER_COSTS = (1.0, 1.5, 2.0)
_USUAL_PEER_COST = 1.5
_PLACEMENTS = {"CoW": "cache-or-wait", "CnW": "cache-no-wait"}


@dataclass(frozen=True)
class Point:
    """The runs at one setting. If the last has not settled, their means are lower bounds."""

    runs: Sequence[Mapping[str, Any]]

    @property
    def settled(self) -> bool:
        return all(run["converged"] for run in self.runs)

    def mean(self, field: str) -> float:
        return float(np.mean([run[field] for run in self.runs]))

    def known(self, field: str) -> float:
        """Return the mean, or NaN if a run was cut short, so that no comparison with it holds."""
        return self.mean(field) if self.settled else math.nan

    def margin(self, field: str) -> float:
        """Return half the width of the mean's 95% confidence interval, or NaN."""
        return float(margin([run[field] for run in self.runs])) if self.settled else math.nan

    def some(self, kept: list[int]) -> Point:
        """Return only the repeats with these numbers. A lower bound stays as it is."""
        return Point([self.runs[number] for number in kept]) if self.settled else self

    def text(self, field: str, digits: int = 0) -> str:
        return f"{'' if self.settled else 'over '}{self.mean(field):,.{digits}f}"


Curves: TypeAlias = Mapping[tuple[str, str, float], Sequence[Point]]
"""By algorithm, graph and peer cost: a point for each of SLOTS_S."""


def peering_problem(peers: Flags, demand: Floats, capacity: int, cost: float) -> cdnlab.Problem:
    return cdnlab.Problem.of(
        demand,
        capacity=capacity,
        local_cost=1,
        origin_cost=10,
        peer_cost=np.where(peers, cost, np.inf),
    )


def convergence(
    lab: cdnlab.Lab, graphs: Mapping[str, Flags], zipf: Floats, repeats: int
) -> Iterator[cdnlab.Figure | cdnlab.Table | cdnlab.Claim]:
    curves = {}
    for graph, peers in graphs.items():
        for algorithm, cost in [("CoW", _USUAL_PEER_COST), *(("CnW", c) for c in PEER_COSTS)]:
            lab.stage(f"{algorithm} on the {graph} graph, peer cost {cost:g}")
            problem = peering_problem(peers, np.tile(zipf, (len(peers), 1)), 10, cost)
            curves[algorithm, graph, cost] = [
                _measure(lab, problem, algorithm, slot_s, repeats) for slot_s in SLOTS_S
            ]
    yield from _figures(curves)
    yield _table(curves)

    def of_repeats(kept: list[int]) -> Verdicts:
        return claims({key: [point.some(kept) for point in curve] for key, curve in curves.items()})

    yield from judged(of_repeats, repeats)


def _measure(
    lab: cdnlab.Lab, problem: cdnlab.Problem, algorithm: str, slot_s: int, repeats: int
) -> Point:
    placement = f"{_PLACEMENTS[algorithm]},slot={slot_s}s"
    if algorithm == "CnW":
        # It may oscillate for ages, and every slot of that is full of swaps.
        placement += f",max_steps={max(20_000 // slot_s, 400) * (20 if lab.full else 1)}"
    runs: list[Mapping[str, Any]] = []
    for repeat in range(repeats):
        run = lab.place(problem, placement, seed=slot_s * repeats + repeat, costs=False)
        del run["allocation"]
        runs.append(run)
        if not run["converged"]:
            break
    return Point(runs)


def _usual(curves: Curves, algorithm: str) -> dict[str, Sequence[Point]]:
    return {
        graph: curve
        for (name, graph, cost), curve in curves.items()
        if (name, cost) == (algorithm, _USUAL_PEER_COST)
    }


def _figures(curves: Curves) -> Iterator[cdnlab.Figure]:
    both = {
        f"{algorithm}, {graph}": curve
        for algorithm in _PLACEMENTS
        for graph, curve in _usual(curves, algorithm).items()
    }
    by_cost = {
        f"{graph}, peer cost {cost:g}": curve
        for (algorithm, graph, cost), curve in curves.items()
        if algorithm == "CnW"
    }
    for number, title, y_label, field, shown in (
        (5, "Iterations to an equilibrium", "iterations", "steps", both),
        (6, "Time to an equilibrium", "time (s)", "time_s", both),
        (7, "Inefficiency of updates", "insertions over the fewest needed", "inefficiency", both),
        (8, "Iterations of CnW by peer cost", "iterations", "steps", by_cost),
    ):
        yield cdnlab.Figure(
            f"figure-{number}",
            f"{title} (a gap: a run did not settle)",
            "time slot (s)",
            y_label,
            {name: (SLOTS_S, [p.known(field) for p in curve]) for name, curve in shown.items()},
            log_x=True,
            log_y=True,
            margins={name: [p.margin(field) for p in curve] for name, curve in shown.items()},
        )


def _table(curves: Curves) -> cdnlab.Table:
    rows = [
        {
            "algorithm": algorithm,
            "graph": graph,
            "peer_cost": cost,
            "slot_s": slot_s,
            "runs": len(point.runs),
            "settled": point.settled,
            "steps": point.mean("steps"),
            "steps_ci95": point.margin("steps"),
            "inefficiency": point.mean("inefficiency"),
            "inefficiency_ci95": point.margin("inefficiency"),
        }
        for (algorithm, graph, cost), curve in curves.items()
        for slot_s, point in zip(SLOTS_S, curve, strict=True)
    ]
    title = "The simulations after figures 5 to 8 (where not settled: the means up to the limit)"
    return cdnlab.Table("convergence", title, rows)


def _exponent(curve: Sequence[Point], field: str) -> float:
    """Fit a power of the slot's length to the first points of a curve."""
    values = [point.known(field) for point in curve]
    if np.isnan(values).any():
        return math.nan
    return float(np.polyfit(np.log(SLOTS_S[: len(curve)]), np.log(values), 1)[0])


def _upturn(curve: Sequence[Point]) -> Floats:
    """Return the steepest rise in iterations up to each longer slot. Being cut short is a rise."""
    rises = [
        point.mean("steps") / max(before.mean("steps"), 1) - 1 if point.settled else 1.0
        for before, point in pairwise(curve)
    ]
    return np.maximum.accumulate(rises)


def _everywhere(text: str, findings: Mapping[str, tuple[ArrayLike, str]]) -> Comparison:
    measured = "; ".join(f"{name}: {figure}" for name, (_, figure) in findings.items())
    return Comparison(text, np.array([gaps for gaps, _ in findings.values()]), measured)


def _more(field: str, point: Point, other: Point, factor: int = 1) -> tuple[float, str]:
    digits = 2 if field == "inefficiency" else 0
    figure = f"{point.text(field, digits)} against {other.text(field, digits)}"
    gap = point.mean(field) - factor * other.known(field)
    return gap if point.settled or gap > 0 else math.nan, figure


def claims(curves: Curves) -> Verdicts:
    cow, cnw = _usual(curves, "CoW"), _usual(curves, "CnW")
    yield from _waiting_claims(cow)
    yield _everywhere(
        "With the longest slots, CnW needs more iterations than CoW.",
        {graph: _more("steps", cnw[graph][-1], cow[graph][-1]) for graph in cow},
    )
    yield _everywhere(
        "With the longest slots, CnW needs more iterations on the ER graph than on the BA graph.",
        {"CnW": _more("steps", cnw["ER"][-1], cnw["BA"][-1])},
    )
    yield _everywhere(
        "With the shortest slots, both need more iterations on any other graph than on ER.",
        {
            f"{algorithm}, {graph}": _more("steps", curve[0], by_graph["ER"][0])
            for algorithm, by_graph in (("CoW", cow), ("CnW", cnw))
            for graph, curve in by_graph.items()
            if graph != "ER"
        },
    )
    for field, name in (("time_s", "time"), ("inefficiency", "inefficiency")):
        yield _everywhere(
            f"CnW's {name} rises with long slots (at least doubles from shortest to longest).",
            {graph: _more(field, curve[-1], curve[0], 2) for graph, curve in cnw.items()},
        )
    exponents = {graph: _exponent(curve[:3], "steps") for graph, curve in cnw.items()}
    yield _everywhere(
        f"Up to {SLOTS_S[2]} s, CnW's iterations fall as a power of the slot (under -0.5).",
        {graph: (-0.5 - power, f"exponent {power:.2f}") for graph, power in exponents.items()},
    )
    findings = {}
    for graph in cnw:
        free, *costly = upturns = [_upturn(curves["CnW", graph, cost]) for cost in PEER_COSTS]
        firsts = (np.array(SLOTS_S[1:])[upturn > 0] for upturn in upturns)
        figure = ", ".join(f"{slots[0]:g} s" if len(slots) else "not seen" for slots in firsts)
        # At some slot, the curve of free peering must have turned and neither of the others.
        findings[graph] = (np.minimum(free, -np.max(costly, axis=0)).max(), figure)
    yield _everywhere(
        "CnW's iterations turn upward, or reach their limit, at shorter slots with a peer cost "
        "of 1 than of 1.5 or 2.",
        findings,
    )


def _waiting_claims(cow: Mapping[str, Sequence[Point]]) -> Verdicts:
    ends, falls, times, wastes = {}, {}, {}, {}
    for graph, curve in cow.items():
        ends[graph] = [run["equilibrium"] for point in curve for run in point.runs]
        steps = [point.known("steps") for point in curve]
        figure = ", ".join(point.text("steps") for point in curve)
        falls[graph] = (-np.diff(steps), figure)
        power = _exponent(curve, "time_s")
        times[graph] = ([0.1 - power, power + 0.1], f"exponent {power:.2f}")
        wastes[graph] = _more("inefficiency", curve[0], curve[-1])
    yield cdnlab.Claim(
        "CoW ends in an equilibrium.",
        all(map(all, ends.values())),
        "; ".join(f"{graph}: {sum(each)} of {len(each)} runs" for graph, each in ends.items()),
    )
    yield _everywhere("CoW's iterations fall with every longer slot.", falls)
    yield _everywhere("CoW's time does not depend on the slot (exponent within 0.1 of 0).", times)
    yield _everywhere(
        "CoW's inefficiency is higher with the shortest slots than the longest.", wastes
    )
