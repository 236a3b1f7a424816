"""Where the surrogates go, and how capacity is shared among them."""

import itertools

import networkx as nx
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdnlab
from cdnlab.inputs import medians
from cdnlab.runner.splitting import split
from tests.support import ROOT, deploy

IBERIA = ROOT / "docs/examples/iberia.csv.gz"


def log_of(clients, objects=None):
    objects = range(len(clients)) if objects is None else objects
    return pl.DataFrame({"client": list(clients), "object": list(objects)})


def line(names, delay_ms=10):
    graph = nx.path_graph(names)
    nx.set_edge_attributes(graph, delay_ms, "delay_ms")
    return graph


def random_case(seed, nodes=12):
    """Return a graph, a log whose warm-up has a skewed demand, and the cost of any surrogates."""
    rng = np.random.default_rng(seed)
    graph = nx.relabel_nodes(
        nx.connected_watts_strogatz_graph(nodes, 4, 0.3, seed=seed), "n{}".format
    )
    for *_, link in graph.edges(data=True):
        link["delay_ms"] = float(rng.integers(1, 40))
    asked = rng.choice(list(graph), 200, p=rng.dirichlet(np.full(nodes, 0.4))).tolist()
    delay = dict(nx.all_pairs_dijkstra_path_length(graph, weight="delay_ms"))
    counts = {client: asked.count(client) for client in set(asked)}

    def cost(sites):
        return sum(count * min(delay[client][s] for s in sites) for client, count in counts.items())

    # The measured half comes from one node, which would sway a choice that saw it.
    keys = {"topology": graph, "workload": log_of(asked + ["n0"] * 200)}
    return keys | {"surrogate_choice": "demand"}, cost


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "most_sets", "slack"), [(1, 100, 1), (3, 300, 1), (3, 0, 1.05)])
def test_surrogates_by_demand_agree_with_brute_force(seed, count, most_sets, slack, monkeypatch):
    monkeypatch.setattr(medians, "_MOST_SETS", most_sets)
    keys, cost = random_case(seed)
    least = min(map(cost, itertools.combinations(keys["topology"], count)))
    assert cost(deploy(**keys, surrogates=count).network.surrogates) <= least * slack


@pytest.mark.parametrize("seed", range(3))
def test_added_surrogates_are_the_best_beside_those_that_are_kept(seed):
    keys, cost = random_case(seed)
    sites = deploy(**keys, surrogates="n5,n2,+2").network.surrogates
    pairs = itertools.combinations(keys["topology"], 2)
    assert (sites[:2], len(set(sites))) == (("n5", "n2"), 4)
    assert cost(sites) == min(cost(["n5", "n2", *pair]) for pair in pairs)


def test_a_large_graph_is_sampled_by_demand(monkeypatch):
    monkeypatch.setattr(medians, "MOST_EXACT_NODES", 10)
    keys = {"topology": line([f"n{n}" for n in range(40)]), "surrogate_choice": "demand"}
    log = log_of(["n30"] * 5 + ["n38"] * 3 + ["n0"] * 8)
    network = deploy(**keys, workload=log, surrogates="n3,+2").network
    assert network.surrogates == ("n3", "n30", "n38")


def test_a_count_alone_adds_to_the_topologys_own_surrogates():
    graph = line("abcdefg")
    graph.nodes["a"]["role"] = "surrogate"
    assert deploy(topology=graph, surrogates="+1").network.surrogates in (("a", "e"), ("a", "f"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"surrogates": "a,+3"}, "3 is more than the 2 nodes"),
        ({"surrogates": "a,+1,+1"}, "give one count"),
        ({"surrogates": "a,+0"}, "at least 1"),
        ({"surrogates": 1, "surrogate_choice": "demand", "warmup": 0}, "learns from the warm-up"),
        ({"capacity_split": "best", "warmup": 0}, "learns from the warm-up"),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused(keys, message):
    with pytest.raises(cdnlab.InputError, match=message):
        cdnlab.run(topology=line("abc"), workload=log_of("abc"), **keys)


def test_both_choices_get_the_same_requests():
    keys = {"workload": "regional,objects=50,requests=300", "surrogates": 2}
    one, other = (deploy(**keys, surrogate_choice=how) for how in ("distance", "demand"))
    assert np.array_equal(one.trace.object, other.trace.object)
    assert np.array_equal(one.client, other.client)


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({"workload": IBERIA}, True),
        ({"workload": IBERIA, "warmup": 0}, True),
        ({"workload": IBERIA, "surrogate_choice": "demand"}, False),
        ({"workload": IBERIA, "surrogate_choice": "distance"}, False),
        ({"workload": IBERIA, "surrogates": "DE,HU"}, False),
        ({"workload": log_of(["DE", "HU", "RO", "NL"] * 100)}, False),
        ({"workload": log_of(["one busy address"] * 400)}, False),
        ({"workload": "zipf,requests=300"}, False),
    ],
)
def test_a_run_warns_when_the_default_surrogates_are_far_from_its_demand(keys, warns, caplog):
    deploy(**{"surrogates": 2} | keys)
    assert ("the demand is far" in caplog.text) == warns


def test_choosing_by_a_demand_that_has_no_places_draws_a_warning(caplog):
    deploy(workload=log_of(["10.0.0.1"] * 10), surrogate_choice="demand")
    assert "does not say where its clients are" in caplog.text


@pytest.mark.parametrize(
    ("rule", "overrides", "expected"),
    [
        ("equal", {}, [120, 120, 120, 120]),
        ("demand", {}, [240, 0, 60, 180]),
        ("degree", {}, [80, 160, 160, 80]),
        ("betweenness", {}, [0, 240, 240, 0]),
        ("degree", {"b": {"capacity": 7}}, [90, 7, 180, 90]),
    ],
)
def test_a_rule_shares_the_same_total_out(rule, overrides, expected):
    keys = {"topology": line("abcd"), "workload": log_of("aaaacddd" + "b" * 8), "capacity": 120}
    assert deploy(**keys, capacity_split=rule, overrides=overrides).capacity.tolist() == expected


@settings(max_examples=30)
@given(st.integers(0, 2**62), st.lists(st.floats(0, 1e9), min_size=1, max_size=6))
def test_shares_add_up_and_follow_the_weights(total, weights):
    shares = split(total, np.array(weights))
    assert sum(shares) == total
    for (a, share_a), (b, share_b) in itertools.permutations(zip(weights, shares, strict=True), 2):
        assert a <= b or share_a >= share_b


@pytest.mark.parametrize("seed", range(3))
def test_the_best_split_beats_the_equal_one_on_the_warm_up_and_sees_no_more(seed, caplog):
    rng = np.random.default_rng(seed)
    # One site has few requests for many objects, so a split by demand is not the answer.
    clients = rng.choice(list("abc"), 300, p=[0.6, 0.3, 0.1]).tolist()
    objects = [f"{c}{rng.integers({'a': 2, 'b': 12, 'c': 40}[c])}" for c in clients]
    keys = {"topology": line("abc"), "capacity": "5 objects", "peering": "none"}
    warmup = log_of(clients, objects)
    found = [
        deploy(**keys, workload=pl.concat([warmup, rest]), capacity_split="best").capacity.tolist()
        for rest in (warmup, log_of("c" * 300, ["new"] * 300))
    ]
    assert (found[0], sum(found[0])) == (found[1], 15)
    best = {name: {"capacity": f"{n} objects"} for name, n in zip("abc", found[0], strict=True)}
    assert not caplog.text
    equal_ms, best_ms = cdnlab.run(**keys, workload=warmup, overrides=[{}, best])[
        "mean_response_ms"
    ]
    assert best_ms < equal_ms


def test_the_best_split_is_judged_with_an_online_placement_at_work(python_engine):
    keys = {"topology": line("abc"), "capacity": "2 objects", "peering": "none"}
    keys |= {"workload": log_of("a" * 800, [0, 1, 2, 3] * 200), "admission": "never"}
    keys["placement"] = "push-when-hot"
    equal, best = cdnlab.run(**keys, capacity_split=["equal", "best"])["hit_ratio"]
    assert equal < best == 1


def test_the_best_split_is_found_anew_for_each_policy():
    keys = {"topology": line("abc"), "capacity": "3 objects", "capacity_split": "best"}
    keys["workload"] = log_of("a" * 80, [0, 1, 2, 3, 4] * 16)
    together = cdnlab.run(**keys, admission=["never", "always"], peering="none")
    assert together["hit_ratio"].to_list() == [0, 1]
