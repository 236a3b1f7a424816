"""The time to make a network of today's Internet: 70,000 ASes, with 100 surrogates."""

import bz2
import resource
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np

from cdnlab.inputs import medians
from cdnlab.registry import Registry
from cdnlab.runner.progress import Progress
from cdnlab.runner.stages import Stages
from cdnlab.scenario.scenario import Scenario
from cdnlab_plugins.topology.generators import AsGraph

INTERNET = {"nodes": 70_000, "peering": 4.9, "seed": 1}
SURROGATES = 100
REGISTRY = Registry()


def network_of(topology):
    """Return the CPU seconds from a topology's name to its paths, and the network."""
    keys = {"topology": topology, "surrogates": SURROGATES, "workload": "zipf,requests=9"}
    (run,) = Scenario(keys, {}).runs(REGISTRY)
    start = time.process_time()
    network = Stages(Progress()).deployment(run).network
    return time.process_time() - start, network


def write_caida(path):
    graph = AsGraph(**INTERNET).generate(np.random.default_rng())
    path.write_bytes(bz2.compress("".join(f"{a}|{b}|0|bgp\n" for a, b in graph.edges).encode()))
    print(f"{len(graph):,} nodes, {graph.number_of_edges():,} links, {SURROGATES} surrogates")


def networkx_search_seconds(network):
    """Time one search by NetworkX, and check the network's delays against it."""
    start = time.process_time()
    delay_ms = nx.single_source_dijkstra_path_length(
        network.graph, network.surrogate_nodes[0], weight="delay_ms"
    )
    seconds = time.process_time() - start
    expected = [delay_ms[node] for node in network.client_nodes]
    np.testing.assert_allclose(network.client_delay_ms[:, 0], expected)
    return seconds


def speed():
    with tempfile.TemporaryDirectory() as folder:
        write_caida(path := Path(folder) / "as-rel2.txt.bz2")
        print(f"\n{'topology':30}{'CPU s':>8}{'x one NetworkX search':>24}")
        for name, topology in (
            ("CAIDA file, equal delays", path),
            ("as-graph, delays by distance", {"name": "as-graph", **INTERNET}),
        ):
            seconds, network = network_of(topology)
            print(f"{name:30}{seconds:8.1f}{seconds / networkx_search_seconds(network):24.1f}")
            del network
        print(f"{'goal':30}{'about 10':>8}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\npeak memory: {peak / (1e6 if sys.platform == 'darwin' else 1e6 / 1024):.0f} MB")


def price_of_sampling():
    print(f"\n{'mean ms to nearest surrogate':34}{'sampled':>9}{'exact':>9}")
    limit = medians.MOST_EXACT_NODES
    for topology in ("as-graph,nodes=10k,peering=3", "erdos-renyi,nodes=10k"):
        means = []
        for medians.MOST_EXACT_NODES in (limit, sys.maxsize):
            _, network = network_of(topology)
            means.append(network.client_delay_ms[:, :-1].min(axis=1).mean())
        print(f"{topology:34}{means[0]:9.2f}{means[1]:9.2f}")


speed()
price_of_sampling()
