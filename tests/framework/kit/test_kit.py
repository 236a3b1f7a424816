import os
import random
import subprocess
import sys

import numpy as np
import pytest

import cdnlab
from cdnlab.cdn.future import Future
from cdnlab.interfaces.plugin import Configured
from cdnlab.jit.layout import Packer
from cdnlab.kit import driver
from cdnlab.kit.cases import Case
from cdnlab.kit.scaffold import KINDS
from cdnlab.scenario.settings import POLICY_KEYS
from cdnlab.sim.simulation import Simulation
from cdnlab_plugins.eviction.lru import Lru
from tests.support import REGISTRY, SMALL, deploy

BUILT_IN = [
    pytest.param(item.cls, id=f"{kind}-{name}")
    for kind in POLICY_KEYS
    for name, item in REGISTRY.all(kind).items()
    if item.source == "cdnlab"
]


@pytest.mark.parametrize("policy", BUILT_IN)
def test_every_built_in_policy_keeps_its_contract(policy):
    assert cdnlab.check_plugin(policy) is None


def test_a_check_compiles_no_request_loop_that_a_run_would_not():
    def layout(deployment):
        simulation = Simulation(deployment, Future())
        return Packer().pack(simulation._loop).layout

    case = Case(capacity=(2, 2), size=(1, 1), requests=((0, 0), (1, 1)))
    assert layout(driver.deploy(Configured(Lru), case)) == layout(deploy(**SMALL))


class ForgetsRemovals(Lru):
    """Right for as long as every removal follows a call of victim()."""

    def on_remove(self, slot):
        pass

    def victim(self):
        slot = self.order.front()
        self.order.remove(slot)
        return slot


class EvictsNothing(cdnlab.Eviction):
    def victim(self):
        return -1


class IgnoresPeering(cdnlab.Redirection):
    def __init__(self, cdn):
        self.last = cdn.surrogates - 1

    def route(self, request, route):
        route.add(0)
        if self.last:
            route.add(self.last)


class TakesEverything(cdnlab.Placement):
    def place(self, problem, rng):
        return cdnlab.Allocation(np.ones(problem.holds.shape, dtype=bool))


class Unseeded(cdnlab.Admission):
    def admit(self, request, route, position):
        return random.random() < 0.5


@cdnlab.compiled
class Overflows(cdnlab.Admission):
    def admit(self, request, route, position):
        return (request.object + 1) * 2**62 * 4 > 0


@pytest.mark.parametrize(
    ("policy", "said"),
    [
        (EvictsNothing, r"not the slot of a cached.* 2 requests:.*surrogate: \[1\].*\[1, 1\]"),
        (ForgetsRemovals, "forgets-removals.*(lifetime|spares)"),
        (IgnoresPeering, "peering forbids.* 1 request:.*peering: (links|none)"),
        (TakesEverything, "overfills site.* 1 request:"),
        (Unseeded, "two results under one seed"),
        (Overflows, "only when compiled.*passed 64 bits.* 1 request:"),
    ],
)
def test_a_broken_contract_is_reported_with_a_small_case(policy, said):
    with pytest.raises(cdnlab.PluginError, match=f"(?s){said}"):
        cdnlab.check_plugin(policy)


def test_the_command_checks_a_name_or_a_file(cli, write):
    assert "requests a second" in cli("plugin", "check", "closest,peers_first=true").out
    write("bad.py", "import cdnlab\nclass Bad(cdnlab.Eviction):\n    def victim(self): return 9**9")
    assert "The smallest case found" in cli("plugin", "check", "bad.py").error(code=1)
    assert 'Did you mean "lru"?' in cli("plugin", "check", "lur").error()


def test_a_plugin_that_is_no_policy_is_named_with_the_way_to_try_it(cli, write):
    write("edge.py", "import cdnlab\nclass Edge(cdnlab.Dialect):\n    marks = ('asset',)")
    said = cli("plugin", "check", "edge.py").error()
    assert 'it loads, but the dialect "edge" is not a policy' in said
    assert "cdnlab inspect LOG --plugin edge.py" in said
    assert "cdnlab run --workload zipf" in cli("plugin", "check", "zipf").error()
    assert "Leave out --kind" in cli("plugin", "check", "lru", "--kind", "admission").error()


def test_each_scaffold_passes_its_own_tests(cli, tmp_path):
    """One process tests them all. It starts in the first, whose settings must find its module."""
    first, *others = folders = [tmp_path / f"my-{kind}" for kind in KINDS]
    for kind, folder in zip(KINDS, folders, strict=True):
        assert cli("plugin", "new", folder.name, "--kind", kind).code == 0
    paths = os.pathsep.join([*map(str, others), *sys.path])
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-c", "pyproject.toml", *folders],
        cwd=first,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert f"{2 * len(KINDS)} passed" in done.stdout, done.stdout


@pytest.mark.parametrize(
    ("name", "said"), [("lru", "is taken"), ("../up", "cannot be a name"), ("notes", "File exists")]
)
def test_a_scaffold_overwrites_nothing(cli, write, name, said):
    kept = write("notes/README.md", "mine")
    assert said in cli("plugin", "new", name, "--kind", "eviction").error()
    assert kept.read_text() == "mine"
