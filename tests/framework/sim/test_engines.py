"""The engines give the same results, and each stands in for the next faster one."""

import csv
import gzip
import json
import logging
import os
import subprocess
import sys

import pytest

import cdnlab
from cdnlab.jit import cache, compiler, engine, linker
from cdnlab.jit.engine import ENGINES, using_engine
from cdnlab.kit import engines as diagnosis
from tests.support import CASES, SMALL, SMALL_FLAGS, deploy, play

TIMINGS = ("ideal", "loaded", "flow")


def on_each_engine(deployment):
    outcomes = []
    for name in ENGINES:
        with using_engine(name):
            outcomes.append(play(deployment))
    return outcomes


@pytest.fixture
def reference_requests(write):
    """The start of the requests of the reference networks, a millisecond apart."""
    with gzip.open(CASES / "network" / "requests.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))[:1500]
    lines = [f"{n / 1000},{row['client']},{row['object']},20000" for n, row in enumerate(rows)]
    return write("requests.csv", "\n".join(["time,client,object,size", *lines]))


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("network", ["star", "tree"])
def test_the_engines_agree_request_by_request(network, timing, reference_requests):
    keys = {"topology": CASES / "network" / f"{network}.json", "workload": reference_requests}
    python, compiled, fused = on_each_engine(deploy(**keys, capacity="20 objects", timing=timing))
    assert python == compiled == fused
    assert len({from_origin for _, from_origin, _ in python}) == 2


@pytest.mark.parametrize(
    "sabotage",
    ["sys.modules['numba'] = None", "sys.modules['llvmlite'] = None", "sys.path.insert(0, '.')"],
    ids=["no Numba", "no llvmlite", "a broken Numba"],
)
def test_without_the_compiler_a_run_warns_once_and_has_the_same_results(
    cli, write, tmp_path, sabotage
):
    write("numba.py", "raise OSError('a library is lost')")
    flags = ["run", "--json", *SMALL_FLAGS, "--placement", "greedy-global"]
    timings = TIMINGS if "'numba'" in sabotage else TIMINGS[:1]
    flags += ["--placement-share", "50%", *(f"--timing={timing}" for timing in timings)]
    code = f"import sys; {sabotage}; from cdnlab.cli.main import main; main()"
    environment = os.environ | {"CDNLAB_CACHE_DIR": str(tmp_path / "empty"), "CDNLAB_ENGINE": ""}
    done = subprocess.run(
        [sys.executable, "-P", "-c", code, *flags], env=environment, capture_output=True, text=True
    )
    assert done.stderr.count("so the python engine runs") == 1, done.stderr
    with using_engine("compiled"):
        assert json.loads(done.stdout) == cli(*flags).json()


@pytest.fixture
def break_step(monkeypatch):
    """Make a step of the compiler fail, with no code kept from before."""

    def fail(*args, **keywords):
        raise RuntimeError("LLVM gave up")

    def break_step(module, name):
        monkeypatch.setattr(module, name, fail)
        monkeypatch.setattr(linker, "_own_programs", {})
        if module is compiler:
            monkeypatch.setattr(linker, "_loaded", {})
            monkeypatch.setattr(cache, "load", lambda digest: None)

    yield break_step
    engine._failures.clear()


@pytest.mark.parametrize(
    ("module", "step", "slower"), [(compiler, "njit", "python"), (linker, "Survey", "compiled")]
)
def test_a_failed_step_gives_one_warning_and_the_next_engine(
    break_step, caplog, module, step, slower
):
    deployment = deploy(**SMALL)
    with using_engine("python"):
        expected = play(deployment)
    break_step(module, step)
    with using_engine("fused"), caplog.at_level(logging.WARNING, "cdnlab"):
        assert play(deployment) == play(deployment) == expected
    assert caplog.text.count(f"so the {slower} engine runs") == 1
    assert "LLVM gave up" in caplog.text


def test_a_failure_to_compile_what_an_outage_needs_gives_the_python_engine(monkeypatch, caplog):
    deployment, link = deploy(**SMALL, outages="surrogates=*,start=40%,end=60%"), linker.Linker.link

    def all_but_the_wipe(self, calls):
        if calls[0].function.__name__ == "wipe":
            raise engine.CompilerError("LLVM gave up")
        return link(self, calls)

    with using_engine("python"):
        expected = play(deployment)
    monkeypatch.setattr(linker.Linker, "link", all_but_the_wipe)
    monkeypatch.setattr(engine, "_failures", {})
    with using_engine("compiled"):
        assert play(deployment) == expected
    assert caplog.text.count("so the python engine runs") == 1


def test_a_compiled_function_runs_as_python_if_no_code_can_be_made(break_step, caplog):
    break_step(compiler, "_bare")
    with using_engine("compiled"):
        assert cdnlab.compiled(lambda number: number + 1)(2) == 3
    assert "so the python engine runs" in caplog.text


def test_doctor_compares_the_engines(cli, monkeypatch):
    def doctor():
        done = cli("doctor", "--backend", "sim", "--json")
        return done.code, {row["piece"]: row["mend"] for row in json.loads(done.out)}

    assert doctor() == (0, {f"{name} engine": None for name in ENGINES})
    simulate = diagnosis.simulate

    def drops_a_request(*args, **keywords):
        return simulate(*args, **keywords)[engine.chosen_engine() == "fused" :]

    monkeypatch.setattr(diagnosis, "simulate", drops_a_request)
    code, fixes = doctor()
    assert (code, fixes["compiled engine"]) == (1, None)
    assert "Set CDNLAB_ENGINE=compiled" in fixes["fused engine"]
