"""The simulations of the interconnected CDNs paper: its Problems, and what is kept of each run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Flags, Floats, exceeds

ALGORITHMS = {
    "1-AC": "aggregate-compensation,schedule=single",
    "I2-AC": "aggregate-compensation",
    "I1-OC": "object-compensation",
}
_LOCAL_COST, _ORIGIN_COST = 0.5, 20.0
_KM_PER_MS = 200.0
# The paper's sites are in Europe. Across a square of this side, every link beats the origin.
_SIDE_KM = 2500.0


@dataclass(frozen=True)
class Run:
    steps: int
    """Of the first round."""
    classes: int
    """Of the first round."""
    saving_ratios: Floats
    cooperating: int
    object_updates: int
    values_revealed: int
    converged: bool
    cost_rose: bool

    @cached_property
    def mean_saving_ratio(self) -> float:
        return float(self.saving_ratios.mean())

    @classmethod
    def of(cls, fields: dict[str, Any]) -> Run:
        rounds, ratios = fields["step_costs"], fields["saving_ratios"]
        return cls(
            steps=len(rounds[0]) - 1,
            classes=fields["classes"][0],
            saving_ratios=np.array(list(ratios.values()), dtype=np.float64),
            cooperating=len(ratios) - len(fields["opted_out"]),
            object_updates=fields["object_updates"],
            values_revealed=fields["values_revealed"],
            converged=fields["converged"],
            cost_rose=any(exceeds(b, a) for costs in rounds for a, b in pairwise(costs)),
        )


Samples: TypeAlias = dict[tuple[str, str], list[Run]]
"""The repeats of each (graph, algorithm)."""
Sweep: TypeAlias = dict[float, Samples]
"""The samples at each value of a parameter, in rising order."""


def mean(runs: list[Run], field: str) -> float:
    return float(np.mean([getattr(run, field) for run in runs]))


def curves(sweep: Sweep, field: str) -> dict[tuple[str, str], Floats]:
    """Return the field's mean along the sweep, for each (graph, algorithm)."""
    return {
        key: np.array([mean(samples[key], field) for samples in sweep.values()])
        for key in next(iter(sweep.values()))
    }


def some(samples: Samples, kept: list[int]) -> Samples:
    """Return only the repeats with these numbers."""
    return {key: [runs[number] for number in kept] for key, runs in samples.items()}


class Simulations:
    def __init__(self, lab: cdnlab.Lab, objects: int, rng: np.random.Generator) -> None:
        self.lab, self.rng = lab, rng
        zipf = 1 / np.arange(1, objects + 1)
        self.demand = zipf / zipf.sum()
        self.own_delay_ms = _own_delay_ms(lab)

    def sample(
        self,
        graphs: dict[str, Flags],
        repeats: int,
        capacity: int,
        edge_ratio: float = 1.0,
        opt_out: bool = False,
    ) -> Samples:
        """Each repeat draws one Problem for each graph, and gives it to every algorithm."""
        samples: Samples = {(graph, algorithm): [] for graph in graphs for algorithm in ALGORITHMS}
        for graph, linked in graphs.items():
            self.lab.stage(f"{graph} graph, capacity {capacity}, edge ratio {edge_ratio:g}")
            for _ in range(repeats):
                problem = self.problem(graph, thinned(linked, edge_ratio, self.rng), capacity)
                for algorithm, placement in ALGORITHMS.items():
                    written = f"{placement},opt_out={str(opt_out).lower()}"
                    seed = int(self.rng.integers(2**32))
                    fields = self.lab.place(problem, written, seed, costs=False)
                    samples[graph, algorithm].append(Run.of(fields))
        return samples

    def problem(self, graph: str, linked: Flags, capacity: int) -> cdnlab.Problem:
        delay_ms = self.own_delay_ms if graph == "own" else None
        if delay_ms is None:
            x_km, y_km = self.rng.uniform(0, _SIDE_KM, (2, len(linked)))
            delay_ms = np.hypot(x_km[:, None] - x_km, y_km[:, None] - y_km) / _KM_PER_MS
        return cdnlab.Problem.of(
            np.broadcast_to(self.demand, (len(linked), len(self.demand))),
            capacity=capacity,
            local_cost=_LOCAL_COST,
            origin_cost=_ORIGIN_COST,
            peer_cost=np.where(linked, delay_ms, np.inf),
        )


def thinned(linked: Flags, edge_ratio: float, rng: np.random.Generator) -> Flags:
    """Keep a share of the links, drawn in proportion to the product of their ends' degrees.

    The paper uses the product of the ends' numbers of IP addresses, which a graph does not give.
    """
    a, b = np.nonzero(np.triu(linked, 1))
    degree = linked.sum(axis=1)
    odds = degree[a] * degree[b]
    drawn = rng.choice(len(a), round(edge_ratio * len(a)), replace=False, p=odds / odds.sum())
    kept = np.zeros_like(linked)
    kept[a[drawn], b[drawn]] = True
    return kept | kept.T


def _own_delay_ms(lab: cdnlab.Lab) -> Floats | None:
    """Return the delays of the user's links. One delay for all means that the file had none."""
    import networkx as nx

    own = lab.graph()
    if own is None or len(set(nx.get_edge_attributes(own, "delay_ms").values())) < 2:
        return None
    return np.asarray(nx.to_numpy_array(own, weight="delay_ms"), dtype=np.float64)
