"""A static placement is told when the traffic has changed, and only then."""

import networkx as nx
import numpy as np
import pytest

import cdnlab

SIZE = "objects=1000,requests=20k"


def run(workload, **keys):
    (row,) = cdnlab.run(workload=workload, capacity="2%", placement="popularity", **keys).to_dicts()
    return row


@pytest.mark.parametrize(
    "workload", [f"shot-noise,{SIZE},lifetime=30s", f"flash-crowd,{SIZE},length=40%"]
)
def test_changed_traffic_draws_a_warning_with_both_figures(caplog, workload):
    assert run(workload)["traffic_changed"] == 1
    assert caplog.text.count(" ms") == 2
    assert all(word in caplog.text for word in ("adaptive", "placement_share", "replan_every"))


@pytest.mark.parametrize(
    "workload",
    [
        f"zipf,{SIZE}",
        f"regional,{SIZE}",
        f"site-walk,{SIZE}",
        pytest.param("zipf,objects=100k,requests=4000,alpha=0.3", id="a sample that flatters"),
    ],
)
def test_steady_traffic_draws_none(caplog, workload):
    assert run(workload)["traffic_changed"] == 0
    assert "has changed" not in caplog.text


@pytest.mark.parametrize("swapped", [False, True])
def test_demand_that_only_moves_between_regions_is_a_change(python_engine, swapped):
    rng, count = np.random.default_rng(1), 4000
    client = rng.integers(2, size=count)
    taste = client ^ (swapped & (np.arange(count) >= count // 2))
    trace = cdnlab.Trace(
        cdnlab.Catalog([100] * 20),
        time_s=np.arange(count),
        object=10 * taste + rng.integers(10, size=count),
        client=client,
        clients=["east", "west"],
    )
    far_apart = nx.Graph([("east", "west", {"delay_ms": 30})])
    keys = {"topology": far_apart, "surrogates": 2, "capacity": "10 objects", "warmup": "50%"}
    table = cdnlab.run(workload=trace, placement="greedy-global", demand="observed", **keys)
    assert table["traffic_changed"].to_list() == [int(swapped)]


def test_a_placement_that_saw_the_future_draws_none():
    assert run(f"shot-noise,{SIZE},lifetime=30s", demand="oracle")["traffic_changed"] == 0


def test_viewers_who_each_ask_for_many_ranges_are_no_change():
    video = "video,objects=200,requests=10k,size=10MB,part=200kB"
    table = cdnlab.run(workload=video, capacity="2%", placement="popularity", repeats=6, jobs=1)
    assert table["traffic_changed"].to_list() == [0] * 6


@pytest.mark.parametrize(
    ("option", "timing", "warns"),
    [(",sample=50%", "loaded", True), (",sample=50%", "ideal", False), ("", "loaded", False)],
)
def test_queues_of_a_sample_draw_a_warning(caplog, python_engine, write, option, timing, warns):
    log = write(
        "log.csv", "time,object,size\n" + "".join(f"{n}.5,{n % 20},9\n" for n in range(200))
    )
    cdnlab.run(topology="single", workload=f"{log}{option}", timing=timing)
    assert ("only the sample" in caplog.text) == warns
