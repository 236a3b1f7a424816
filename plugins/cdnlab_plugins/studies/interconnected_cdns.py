"""Section V of Pacifici and Dán 2015: Figures 7 to 12 and Table I."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

import cdnlab
from cdnlab_plugins.studies import interconnected_cdns_claims as claims
from cdnlab_plugins.studies.graphs import peering_graphs
from cdnlab_plugins.studies.interconnected_cdns_runs import (
    Samples,
    Simulations,
    Sweep,
    curves,
    mean,
    some,
)
from cdnlab_plugins.studies.noise import Verdicts, judged, margin

Series: TypeAlias = dict[str, tuple[Sequence[float], Sequence[float]]]

_DEGREE = 10.77
_CAPACITY = 20
_EDGE_RATIOS = (0.2, 0.4, 0.6, 0.8, 1.0)
_CAPACITIES = (5, 10, 20, 40, 80)
_BINS = 40
_PAPERS_CLASSES = {"ER": (8, 36), "BA": (10, 131)}


class InterconnectedCdns(cdnlab.Study):
    """How fast the compensation algorithms converge, and what each CDN gains from them.

    Pacifici and Dán, "Distributed Algorithms for Content Allocation in Interconnected Content
    Distribution Networks", 2015. A given topology takes the place of their CAIDA graph.
    `repeats` replaces the number of simulations behind every point.
    """

    name = "interconnected-cdns"

    def __init__(
        self,
        sites: cdnlab.Count = 638,
        objects: cdnlab.Count = 3000,
        repeats: cdnlab.Count | None = None,
    ) -> None:
        if sites < 12 or objects < 1 or repeats == 0:
            raise cdnlab.InputError("it takes at least 12 sites, 1 object and 1 repeat.")
        self.sites, self.objects, self.repeats = sites, objects, repeats

    def run(
        self, lab: cdnlab.Lab, rng: np.random.Generator
    ) -> Iterator[cdnlab.Figure | cdnlab.Table | cdnlab.Claim]:
        for_distributions, for_means = (400, 200) if lab.full else (12, 3)
        if self.repeats is not None:
            for_distributions = for_means = self.repeats
        graphs = peering_graphs(lab, self.sites, _DEGREE, rng)
        simulations = Simulations(lab, self.objects, rng)
        # Of the generated graphs, BA has the degrees that are more like the CAIDA graph's.
        main = "own" if "own" in graphs else "BA"

        first_round = simulations.sample(graphs, for_distributions, _CAPACITY)
        yield _ratio_densities(first_round)
        by_edges: Sweep = {
            ratio: simulations.sample(graphs, for_means, _CAPACITY, ratio, opt_out=True)
            for ratio in _EDGE_RATIOS
        }
        yield from _cooperation(by_edges, main)
        yield _step_tails(first_round)
        yield _along("figure-10", by_edges, "edge ratio", "steps", "steps", log_y=True)
        yield _classes(first_round)

        skewed = {name: graphs[name] for name in graphs if name != "ER"}
        by_capacity: Sweep = {
            capacity: simulations.sample(skewed, for_means, capacity) for capacity in _CAPACITIES
        }
        yield _along("figure-11", by_capacity, "capacity", "steps", "steps", log_y=True)
        yield _along("figure-12", by_capacity, "capacity", "object_updates", "object updates")

        yield claims.convergence([first_round, *by_edges.values(), *by_capacity.values()])

        def of_sweep(sweep: Sweep, on: Callable[[Sweep], Verdicts]) -> Iterator[cdnlab.Claim]:
            return judged(
                lambda kept: on({x: some(at, kept) for x, at in sweep.items()}), for_means
            )

        yield from judged(lambda kept: claims.on_gains(some(first_round, kept)), for_distributions)
        yield from of_sweep(by_edges, lambda sweep: claims.on_opting_out(sweep, main))
        yield from judged(lambda kept: claims.on_speed(some(first_round, kept)), for_distributions)
        yield from of_sweep(by_edges, claims.on_density)
        yield from of_sweep(by_capacity, claims.on_capacity)


def _label(key: tuple[str, str]) -> str:
    graph, algorithm = key
    return f"{algorithm}, {graph}"


def _ratio_densities(samples: Samples) -> cdnlab.Figure:
    ratios = {key: claims.pooled_ratios(runs) for key, runs in samples.items()}
    edges = np.histogram_bin_edges(np.concatenate(list(ratios.values())), _BINS)
    middles = ((edges[:-1] + edges[1:]) / 2).tolist()
    series: Series = {
        _label(key): (middles, np.histogram(values, edges, density=True)[0].tolist())
        for key, values in ratios.items()
    }
    title = "Cost saving ratios after the first round"
    x_label = "cost saving ratio (1 with no cooperation)"
    return cdnlab.Figure("figure-7", title, x_label, "probability density", series)


def _cooperation(by_edges: Sweep, graph: str) -> Iterator[cdnlab.Figure]:
    sweep = {
        ratio: {key: runs for key, runs in samples.items() if key[0] == graph}
        for ratio, samples in by_edges.items()
    }
    yield _along("figure-8a", sweep, "edge ratio", "cooperating", "cooperating sites")
    gains = _along("figure-8b", sweep, "edge ratio", "mean_saving_ratio", "cost saving ratio")
    alone: Series = {"no cooperation": (list(sweep), [1.0] * len(sweep))}
    yield replace(gains, series={**gains.series, **alone})


def _step_tails(samples: Samples) -> cdnlab.Figure:
    series: Series = {}
    for key, runs in samples.items():
        steps, counts = np.unique([run.steps for run in runs], return_counts=True)
        series[_label(key)] = (steps.tolist(), (counts[::-1].cumsum()[::-1] / len(runs)).tolist())
    title, y_label = "Steps of the first round", "share of runs with at least so many"
    return cdnlab.Figure("figure-9", title, "steps", y_label, series, log_x=True, log_y=True)


def _along(
    name: str, sweep: Sweep, x_label: str, field: str, y_label: str, log_y: bool = False
) -> cdnlab.Figure:
    series: Series = {
        _label(key): (list(sweep), means.tolist()) for key, means in curves(sweep, field).items()
    }
    margins = {
        _label(key): [float(margin([getattr(r, field) for r in at[key]])) for at in sweep.values()]
        for key, runs in next(iter(sweep.values())).items()
        if len(runs) > 1
    }
    title = f"Mean {y_label} by {x_label}"
    return cdnlab.Figure(name, title, x_label, y_label, series, log_y=log_y, margins=margins)


def _classes(samples: Samples) -> cdnlab.Table:
    rows = []
    for graph in dict.fromkeys(graph for graph, _ in samples):
        for distance, algorithm in enumerate(("I1-OC", "I2-AC"), start=1):
            runs = samples[graph, algorithm]
            sets, papers = mean(runs, "classes"), _PAPERS_CLASSES.get(graph)
            rows.append(
                {
                    "graph": graph,
                    "distance": distance,
                    "sets": sets,
                    "mean_size": len(runs[0].saving_ratios) / sets,
                    "sets_in_paper": papers[distance - 1] if papers else None,
                }
            )
    return cdnlab.Table("table-1", "Independent sets and their mean size", rows)
