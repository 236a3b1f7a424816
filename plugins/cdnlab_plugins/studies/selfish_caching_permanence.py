"""Figures 9 and 10 of the selfish caching paper: imperfect information, under free peering."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import Flags, Floats
from cdnlab_plugins.studies.noise import Comparison, Verdicts, judged, margin
from cdnlab_plugins.studies.selfish_caching_convergence import peering_problem

WINDOWS_S = (25, 50, 100, 200, 400, 800)
FACTORS = (0.25, 1, 4, 16)
SPARSE, DENSE = "BA, 2 links a site", "BA, 5 links a site"
_SLOT_S = 70
_SCALING_WINDOW_S = 100
_RANKS = 3


def permanence(
    lab: cdnlab.Lab, sites: int, zipf: Floats, slots: int, repeats: int, rng: np.random.Generator
) -> Iterator[cdnlab.Figure | cdnlab.Claim]:
    graphs = _graphs(sites, rng)
    by_window, by_factor, runs = {}, {}, range(repeats)
    for name, peers in graphs.items():
        lab.stage(f"disjoint interests on {name}")
        by_window[name] = np.array([_disjoint_interests(lab, peers, zipf, slots, n) for n in runs])
    for name in (SPARSE, DENSE):
        lab.stage(f"one busier site on {name}")
        peers = graphs[name]
        by_factor[name] = np.array([_one_busier_site(lab, peers, zipf, slots, n) for n in runs])
    yield _figure(9, "at all sites", "estimation window (s)", WINDOWS_S, by_window)
    yield _figure(10, "at one site", "factor on that site's demand", FACTORS, by_factor)

    def of_repeats(kept: list[int]) -> Verdicts:
        means = ({n: by[n][kept].mean(axis=0) for n in by} for by in (by_window, by_factor))
        return claims(*means)

    yield from judged(of_repeats, repeats)


def _graphs(sites: int, rng: np.random.Generator) -> dict[str, Flags]:
    import networkx as nx

    seeds = rng.integers(2**32, size=3).tolist()
    graphs = {
        "ER, 5 links a site": nx.gnm_random_graph(sites, 5 * sites, seed=seeds[0]),
        SPARSE: nx.barabasi_albert_graph(sites, 2, seed=seeds[1]),
        DENSE: nx.barabasi_albert_graph(sites, 5, seed=seeds[2]),
    }
    return {name: nx.to_numpy_array(graph) > 0 for name, graph in graphs.items()}


def _favourites_held(
    lab: cdnlab.Lab, peers: Flags, demand: Floats, window_s: int, slots: int, repeat: int
) -> Floats:
    """Return [site, rank]: the relative permanence of each site's most popular objects."""
    problem = peering_problem(peers, demand, 1, 1.0)
    # The rate that makes each demand a number of requests a second.
    rate = demand.sum() / len(demand)
    keys = f"slot={_SLOT_S}s,rate={rate},estimate_window={window_s}s,max_steps={slots}"
    seed = window_s + repeat * max(WINDOWS_S)
    shares = lab.place(problem, f"cache-or-wait,{keys}", seed, costs=False)["permanence"]
    favourites = np.argsort(-demand, axis=1)[:, :_RANKS]
    return np.array(
        [
            [shares[site].get(problem.objects[obj], 0.0) for obj in objects]
            for site, objects in zip(problem.sites, favourites, strict=True)
        ]
    )


def _disjoint_interests(
    lab: cdnlab.Lab, peers: Flags, zipf: Floats, slots: int, repeat: int
) -> Floats:
    """Return [window, rank]. As in example 2, each top object has another rank at every site."""
    sites = len(peers)
    demand = np.array([[*np.roll(zipf[:sites], site), *zipf[sites:]] for site in range(sites)])
    held = [_favourites_held(lab, peers, demand, window, slots, repeat) for window in WINDOWS_S]
    return np.array([shares.mean(axis=0) for shares in held])


def _one_busier_site(
    lab: cdnlab.Lab, peers: Flags, zipf: Floats, slots: int, repeat: int
) -> Floats:
    """Return [factor, rank], for a site of median degree."""
    site = np.argsort(peers.sum(axis=1), kind="stable")[len(peers) // 2]
    rows = []
    for factor in FACTORS:
        demand = np.tile(zipf, (len(peers), 1))
        demand[site] *= factor
        rows.append(_favourites_held(lab, peers, demand, _SCALING_WINDOW_S, slots, repeat)[site])
    return np.array(rows)


def _figure(
    number: int, where: str, x_label: str, x: Sequence[float], shares: Mapping[str, Floats]
) -> cdnlab.Figure:
    """Each graph's shares are [repeat, x, rank]."""
    curves = {
        f"{name}, rank {rank + 1}": table[..., rank].T
        for name, table in shares.items()
        for rank in range(_RANKS)
    }
    series = {name: (x, values.mean(axis=1).tolist()) for name, values in curves.items()}
    margins = {name: margin(values).tolist() for name, values in curves.items()}
    title = f"Permanence of the three most popular objects {where}"
    y_label = "share of slots in the cache"
    return cdnlab.Figure(
        f"figure-{number}", title, x_label, y_label, series, log_x=True, margins=margins
    )


def _log_correlation(shares: Floats) -> float:
    """Return -1 for an exponential decay with the window, and NaN without three points to fit."""
    seen = shares > 0
    if seen.sum() < 3 or np.ptp(shares[seen]) == 0:
        return np.nan
    return float(np.corrcoef(np.array(WINDOWS_S)[seen], np.log(shares[seen]))[0, 1])


def _ends(shares: Mapping[str, Floats]) -> str:
    return "; ".join(f"{name}: {row[0]:.2f} to {row[-1]:.2f}" for name, row in shares.items())


def claims(
    by_window: Mapping[str, Floats], by_factor: Mapping[str, Floats]
) -> Iterator[Comparison]:
    first = {name: table[:, 0] for name, table in by_window.items()}
    yield Comparison(
        "With a longer window, the favourite's permanence approaches 1 (rises to over 0.95).",
        [(row[-1] - row[0], row[-1] - 0.95) for row in first.values()],
        _ends(first),
    )
    fits = {name: _log_correlation(table[:, 1:].sum(axis=1)) for name, table in by_window.items()}
    yield Comparison(
        "The permanence of the next two falls exponentially with the window "
        "(its logarithm's correlation is under -0.95).",
        [-0.95 - fit for fit in fits.values()],
        "; ".join(f"{name}: {fit:.2f}" for name, fit in fits.items()),
    )
    best = {name: table.sum(axis=1) for name, table in by_factor.items()}
    favourite = {name: table[:, 0] for name, table in by_factor.items()}
    for what, shares in (("favourite", favourite), ("best three objects together", best)):
        yield Comparison(
            f"A site holds its {what} longer with the most demand than with the least.",
            # A site keeps one equilibrium for long, so runs that never held it at all show nothing.
            [row[-1] - row[0] if row[-1] or row[0] else np.nan for row in shares.values()],
            _ends(shares),
        )
    yield Comparison(
        "With more peers, a site holds its best three objects for less time, at every demand.",
        best[SPARSE] - best[DENSE],
        ", ".join(
            f"{a:.2f} against {b:.2f}" for a, b in zip(best[DENSE], best[SPARSE], strict=True)
        ),
    )
