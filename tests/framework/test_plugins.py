import re

import pytest

import cdnlab
from tests.support import ROOT, SMALL, SMALL_FLAGS

MRU = """
    import cdnlab

    print("loading")

    class Mru(cdnlab.Eviction):
        "Evict the newest."
        name = "{name}"

        def __init__(self, cache, depth: int = 1):
            self.slots = []

        def on_insert(self, slot):
            self.slots.append(slot)

        def victim(self):
            return self.slots.pop()
"""


def test_a_local_file_is_listed_and_runs(cli, write):
    write("mine.py", MRU.format(name="mru"))
    listed = {
        item["name"]: item
        for item in cli("list", "eviction", "--plugin", "mine.py", "--json").json()
    }
    assert (listed["lru"]["source"], listed["mru"]["source"]) == ("cdnlab", "mine.py")
    assert listed["mru"]["parameters"] == [
        {"name": "depth", "type": "int", "required": False, "default": 1}
    ]
    flags = ["--plugin", "mine.py", "--eviction", "mru,depth=2", "--eviction", "lru", "--json"]
    mru, lru = cli("run", *SMALL_FLAGS, *flags).json()
    assert mru["eviction"] == "mru,depth=2"
    assert mru["local_hits"] != lru["local_hits"]


@pytest.fixture
def install(write, tmp_path, monkeypatch):
    """Put a distribution with a cdnlab entry point on the path."""

    def install(name, source):
        write(f"{name}.py", source)
        write(f"{name}-1.dist-info/METADATA", f"Name: {name}\nVersion: 1\n")
        write(f"{name}-1.dist-info/entry_points.txt", f"[cdnlab]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)

    return install


def test_an_installed_plugin_is_found_beside_a_broken_one(cli, install):
    install("acme_broken", "import a_module_that_is_missing")
    install("acme_policies", MRU.format(name="mru"))
    done = cli("list", "eviction", "--json")
    assert ("mru", "acme_policies") in [(item["name"], item["source"]) for item in done.json()]
    assert re.search("acme_broken.* is broken.*a_module_that_is_missing", done.err)


def test_two_plugins_with_one_name_are_both_named(cli, write):
    write("mine.py", MRU.format(name="lru"))
    assert "Lru from cdnlab and Mru from mine.py" in cli("run", "--plugin", "mine.py").error()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def broken(:", "line 1: SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("x = 1", "no plugin class"),
        ("import cdnlab\nclass A(cdnlab.Eviction):\n def victim(self, x): 0", r"take \(self\)"),
        ("import cdnlab\nclass Half(cdnlab.Eviction): pass", "lacks the method victim"),
        ("import cdnlab\n@cdnlab.hookimpl\ndef cdnlab_evictions(): return [int]", "not a subclass"),
        ("import cdnlab\n@cdnlab.hookimpl\ndef cdnlab_evictions(): 1 / 0", "ZeroDivisionError"),
        ("import cdnlab\n@cdnlab.hookimpl\ndef cdnlab_evicshuns(): pass", "cdnlab_evicshuns"),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_go_on(cli, write, source, cause):
    write("bad.py", source)
    done = cli("run", *SMALL_FLAGS, "--plugin", "bad.py", "--json")
    assert len(done.json()) == 1
    assert re.search(f"plugin bad.py is broken.*{cause}", done.err)
    assert "It may be in bad.py" in cli("run", "--plugin", "bad.py", "--eviction", "half").error()


EVERY_OTHER_KIND = """
    import networkx as nx
    import cdnlab

    class Pair(cdnlab.Topology):
        def generate(self, rng):
            return nx.path_graph(2)

    class Twice(cdnlab.Workload):
        def generate(self, network, rng):
            return cdnlab.Trace(cdnlab.Catalog([10]), time_s=[0, 1], object=[0, 0])

    class Instant(cdnlab.Backend):
        def play(self, deployment, progress):
            yield cdnlab.Outcomes(
                start={start}, response_ms=[7], from_origin=[0], visits=[1], visited=[1]
            )

    class LastServer(cdnlab.Metric):
        def observe(self, outcomes):
            self.server = outcomes.served_by[-1]

        def result(self):
            return {{"{field}": self.server}}

    @cdnlab.hookimpl
    def cdnlab_run_start(settings):
        print("start", settings["backend"])

    @cdnlab.hookimpl
    def cdnlab_run_end(result):
        print("end", result["hit_ratio"])
"""
OTHER_FLAGS = [
    "run",
    "--plugin",
    "all.py",
    "--topology",
    "pair",
    "--workload",
    "twice",
    "--backend",
    "instant",
]


def test_topologies_workloads_backends_metrics_and_announcements_plug_in(cli, write):
    write("all.py", EVERY_OTHER_KIND.format(start=1, field="last_server"))
    done = cli(*OTHER_FLAGS, "--json")
    (row,) = done.json()
    assert (row["mean_response_ms"], row["bytes"], row["last_server"]) == (7, 10, 1)
    assert re.search("start instant.*end 1.0", done.err, re.DOTALL)
    assert "last_server" in cli(*OTHER_FLAGS).out


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("visited=[1]", "visited=[2]", "a surrogate that does not exist"),
        ("visited=[1]", "visited=[-1]", "a surrogate that does not exist"),
        ("visits=[1]", "visits=[2]", "do not fit each other"),
        ("from_origin=[0]", "from_origin=[]", "do not fit each other"),
        ("response_ms=[7]", "response_ms=[7, 7]", "each measured request once"),
    ],
)
def test_outcomes_that_cannot_be_walked_are_blamed_on_their_backend(
    cli, write, right, wrong, cause
):
    write("all.py", EVERY_OTHER_KIND.format(start=1, field="x").replace(right, wrong))
    done = cli(*OTHER_FLAGS)
    assert (done.code, 'backend "instant"' in done.err, cause in done.err) == (1, True, True)


@pytest.mark.parametrize(
    ("start", "field", "cause"),
    [(0, "x", "each measured request once"), (1, "offload", "is taken")],
)
def test_backends_and_metrics_cannot_spoil_the_results(cli, write, start, field, cause):
    write("all.py", EVERY_OTHER_KIND.format(start=start, field=field))
    assert cause in cli(*OTHER_FLAGS).error(code=1)


def test_parameters_arrive_in_their_declared_types():
    got = []

    class Typed(cdnlab.Placement):
        def __init__(self, room: cdnlab.Bytes, wait: cdnlab.Seconds | None = None, on=False, k=1):
            got.append((room, wait, on, k))

        def place(self, problem, rng):
            return cdnlab.Allocation([[]] * len(problem.sites))

    written = {"room": "2kB", "wait": "250ms", "on": "true", "k": "0.5"}
    cdnlab.run(**SMALL, placement={"name": Typed, **written})
    assert got == [(2000, 0.25, True, 0.5)]
    with pytest.raises(cdnlab.InputError, match='placement "typed" needs "room"'):
        cdnlab.run(placement=Typed)


def test_built_in_plugins_use_only_public_names():
    sources = [path.read_text() for path in ROOT.glob("plugins/**/*.py")]
    used = {name for source in sources for name in re.findall(r"\bcdnlab\.(\w+)", source)}
    assert "Eviction" in used
    assert used <= set(cdnlab.__all__)
