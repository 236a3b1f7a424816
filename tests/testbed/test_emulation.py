"""Real runs on Mininet. A busy machine only adds delay, so times are checked by their minimum."""

import csv
import math
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scapy.layers.inet import IP, TCP
from scapy.utils import rdpcap

import cdnlab
from tests.support import CASES, ROOT, deploy, play
from tests.testbed.networks import SEQUENTIAL, chain, emulate, on_chain

pytestmark = pytest.mark.usefixtures("mininet")

NEAR = {
    "topology": "barabasi-albert,nodes=12",
    "link_delay": "1ms",
    "surrogates": 4,
    "clients": 5,
    "workload": "zipf,objects=40,requests=200,size=4000",
    "warmup": 130,
    "capacity": "15%",
    "origin_delay": "12ms",
    "access_delay": "0.2ms",
}


class LeastUsed(cdnlab.Eviction):
    def __init__(self, cache):
        self.hits = Counter()

    def on_insert(self, slot):
        self.hits[slot] = 0

    def on_hit(self, slot):
        self.hits[slot] += 1

    def on_remove(self, slot):
        del self.hits[slot]

    def victim(self):
        return min(self.hits, key=self.hits.get)


class FewCopies(cdnlab.Admission):
    """Reads the route and the other caches, so it needs every report in time."""

    def __init__(self, cache):
        self.cdn = cache.cdn

    def admit(self, request, route, position):
        copies = sum(self.cdn.holds(other, request.object) for other in range(self.cdn.surrogates))
        return copies < 2 and position + request.object % 2 >= len(route) - 1


class ThreeInARow(cdnlab.Redirection):
    def route(self, request, route):
        for step in range(request.object % 4):
            route.add((request.client + step) % 4)


def visited(outcomes):
    return [part.tolist() for part in np.split(outcomes.visited, outcomes.visits.cumsum()[:-1])]


@pytest.mark.parametrize(
    "keys",
    [
        {"placement": "greedy-global"},
        {"eviction": "lru"},
        {"eviction": LeastUsed, "admission": FewCopies, "redirection": ThreeInARow},
        {"ttl": "0.3s", "placement": "popularity", "placement_share": "40%"},
    ],
    ids=["placement", "cooperative LRU", "plain Python", "lifetimes"],
)
def test_each_request_is_served_where_the_simulator_serves_it(keys):
    deployment = deploy(**NEAR, **keys)
    routes, from_origin, ideal_ms = zip(*play(deployment), strict=True)
    outcomes, backend = emulate(deployment)

    assert visited(outcomes) == list(routes)
    assert outcomes.from_origin.tolist() == list(from_origin)
    # The case is worth something only if it has local hits, peer hits and origin fetches.
    kinds = {
        "origin" if far else min(len(r), 2) for r, far in zip(routes, from_origin, strict=True)
    }
    assert kinds == {"origin", 1, 2}
    assert (outcomes.response_ms >= np.array(ideal_ms)).all()
    # However busy the machine is, the run knows how much of its time is the machine's doing.
    excess_ms = outcomes.response_ms.mean() - np.mean(ideal_ms)
    assert backend.result()["overhead_ms"] == pytest.approx(excess_ms, rel=0.5, abs=2)
    assert backend.result()["wire_mismatch_bytes"] == 0
    assert backend.result()["failovers"] == 0


def test_delay_bandwidth_and_processing_are_the_scenarios(write):
    names = [(f"file{number}", 50_000) for number in range(12)]
    deployment = on_chain(write, names * 2, access_ms=10, origin_ms=20, bandwidth_mbps=10)
    deployment = replace(deployment, network=replace(deployment.network, processing_ms=15.0))
    outcomes, _ = emulate(deployment)
    hit_ms = 2 * 10 + 0.4 + 15
    miss_ms = hit_ms + 2 * 20 + 40 + 15
    assert miss_ms <= outcomes.response_ms[:12].min() < 1.3 * miss_ms
    assert hit_ms <= outcomes.response_ms[12:].min() < 1.5 * hit_ms


def test_each_host_uses_its_nearest_origin(write):
    topology = chain(origin_ms=200)
    topology["nodes"].append({"id": "mirror", "role": "origin"})
    topology["edges"].append({"source": "edge", "target": "mirror", "delay_ms": 4})
    keys = {"workload": "zipf,objects=9,requests=20,size=100", "admission": "never"}
    outcomes, _ = emulate(deploy(topology=write("two.json", topology), **keys))
    assert 2 * (3 + 4) <= outcomes.response_ms.min() < 2 * 200


def test_a_lossy_link_is_repaired_by_tcp_and_its_bytes_count_once(write):
    outcomes, backend = emulate(on_chain(write, [(n, 150_000) for n in range(6)], loss=0.05))
    result = backend.result()
    # Of some 620 segments, 31 are lost on average.
    assert result["wire_retransmissions"] >= 10
    assert 900_000 < result["wire_downloaded_bytes"] < 900_000 + 6 * 100
    assert (result["wire_mismatch_bytes"], result["failed_requests"]) == (0, 0)
    assert outcomes.from_origin.all()


def test_the_probe_stops_a_network_that_is_not_the_topology(write):
    deployment = on_chain(write, [("a", 10)])
    deployment.network.graph.edges["user", "edge"]["delay_ms"] = 0.0
    deployment = replace(
        deployment,
        network=replace(deployment.network, client_delay_ms=np.array([[200.0, 210.0]])),
    )
    with pytest.raises(
        cdnlab.PluginError, match=r'"user" to "edge" should take 400\.00 ms, but took'
    ):
        emulate(deployment)


def test_requests_are_sent_when_due_and_not_when_the_last_is_answered(write):
    outcomes, backend = emulate(
        on_chain(write, [("a", 10)] * 5, origin_ms=750), sequential=False, rate=50
    )
    # All five reach the cache while the first is still on its way to the origin.
    assert outcomes.from_origin.all()
    assert backend.result()["wire_mismatch_bytes"] == 0


def test_a_rate_beyond_any_machine_is_flagged_in_every_output(cli, write, tmp_path):
    done = cli(
        *("run", "--topology", write("chain.json", chain(1, 2)), "--out", "kept", "--warmup", 0),
        *("--workload", "zipf,objects=5,requests=400,size=100"),
        *("--backend", "mininet,rate=1e7,tolerance=5ms,timeout=60s"),
    )
    (row,) = cdnlab.load(tmp_path / "kept").to_dicts()
    assert row["overloaded"] == 1
    assert row["mean_response_ms"] > row["load_late_ms"] > 1
    assert row["doubts"].startswith("overloaded")
    assert "? not to be trusted: overloaded" in done.out
    assert "warning: do not trust this run" in done.err


def test_out_keeps_captures_that_hold_the_bytes_of_the_result(cli, write, tmp_path):
    requests = write("requests.csv", "object,size\na,3000\nb,70000\na,3000\na,3000\nc,5\n")
    done = cli(
        *("run", "--topology", write("chain.json", chain()), "--workload", requests, "--json"),
        *("--warmup", 0, "--capacity", "100%", "--out", "kept"),
        *("--backend", f"{SEQUENTIAL},requests=4"),
    )
    (row,) = done.json()
    assert (row["requests"], row["unplayed_requests"], row["local_hits"]) == (4, 1, 2)
    assert "plays the first 4 of 5 measured requests" in done.err

    (hosts_file,) = tmp_path.glob("kept/runs/*/hosts.csv")
    with hosts_file.open() as file:
        (edge,) = (host for host in csv.DictReader(file) if host["node"] == "edge")
    sent = set()
    for packet in rdpcap(str(hosts_file.with_name(f"{edge['host']}.pcap"))):
        ip, tcp = packet[IP], packet[TCP]
        if ip.src == edge["address"] and tcp.sport == 80:
            sent.update(range(tcp.seq, tcp.seq + ip.len - 4 * ip.ihl - 4 * tcp.dataofs))
    assert row["wire_uploaded_bytes"] == int(edge["uploaded"]) == len(sent)
    assert 79_000 < len(sent) < 79_000 + 4 * 200
    assert row["wire_cdn_utility"] == pytest.approx(2 / math.pi * math.atan(79 / 73), abs=0.005)
    assert (26 + 26 + 6 + 6) / 4 <= row["wire_mean_response_ms"] <= row["mean_response_ms"]


def test_validate_plays_the_same_requests_on_both_backends(cli):
    done = cli(
        *("validate", "--topology", CASES / "network/star.json", "--capacity", "20%"),
        *("--workload", "zipf,objects=50,requests=2000,size=100"),
        *("--plugin", ROOT / "docs/examples/second_chance.py", "--eviction", "second-chance"),
        *("--backend", f"{SEQUENTIAL},requests=20", "--no-compile"),
    )
    assert "20 of 20 requests had the same server." in done.out
    lines = {line.split()[0]: line.split()[1:] for line in done.out.splitlines() if line.strip()}
    assert lines["requests"] == ["20", "20", "none"]
    assert lines["mean_response_ms"][2].startswith("+")
    assert "busiest_link_load is not comparable" in done.out


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_works_at_the_prompt(write):
    requests = write("requests.csv", "object,size\n/a b.txt,700\n")
    curl = "c0 curl -s -o /dev/null -D - http://10.0.0.1"
    done = subprocess.run(
        [
            *(sys.executable, "-m", "cdnlab", "shell", "--topology", write("chain.json", chain())),
            *("--workload", requests, "--warmup", "0", "--capacity", "100%"),
            *("--backend", "mininet,tolerance=5ms"),
        ],
        input=f"{curl}/a%20b.txt\n{curl}/%2Fa%20b.txt\n{curl}/nothing\n",
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    lines = [line.strip() for line in done.stdout.splitlines()]
    statuses = [line for line in lines if line.startswith("Cache-Status")]
    assert statuses == ["Cache-Status: s0; fwd=uri-miss; stored", "Cache-Status: s0; hit"]
    assert lines.count("Via: 1.1 s0") == lines.count("Content-Length: 700") == 2
    assert "HTTP/1.1 404 Not Found" in done.stdout


def test_netem_gives_real_delays_or_an_error(cli, write):
    """`make test-vm` covers the kernels that have it."""
    done = cli(
        *("run", "--topology", write("chain.json", chain()), "--json"),
        *("--workload", "zipf,objects=5,requests=6", "--backend", f"{SEQUENTIAL},links=netem"),
    )
    if done.code == 0:
        assert done.json()[0]["p50_response_ms"] >= 6
    else:
        assert "netem: sudo modprobe" in done.error()
