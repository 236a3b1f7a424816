"""A third party's compiled policy is compared with its own Python before its first run."""

import logging
import os
import random
from pathlib import Path

import pytest

import cdnlab
from cdnlab.jit import cache
from cdnlab.sim import replay
from cdnlab_plugins.eviction.lru import Lru
from tests.support import SMALL

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="the replay needs fork()")

ONE_CACHE = {"topology": "single", "workload": SMALL["workload"]}


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch):
    """The machine code is kept as ever, but the verdicts last for one test."""
    verdicts, load, save = {}, cache.load, cache.save
    monkeypatch.setattr(cache, "load", lambda key: verdicts.get(key) or load(key))
    monkeypatch.setattr(
        cache, "save", lambda key, it: verdicts.update({key: it}) if it is True else save(key, it)
    )
    monkeypatch.setattr(replay, "_PASS_SECONDS", 10)
    monkeypatch.setenv("CDNLAB_ENGINE", "compiled")
    monkeypatch.delenv("CDNLAB_REPLAY", raising=False)


def is_large(number):
    return number > 100


def miscompiled(number):
    return False


# It stands for a fault in the compiler, which now takes this for the function's own code.
is_large._cdnlab_function = is_large.__wrapped__ = miscompiled


@cdnlab.compiled
class Fickle(Lru):
    def __init__(self, cache, large: float = 1e16, log: str = ""):
        super().__init__(cache)
        self.large = large
        if log:
            print("made")
            MADE.append(self)
            with Path(log).open("a") as file:
                file.write("made\n")

    def victim(self):
        return self.order.front() if is_large(self.large) else self.order.back()


MADE = []


def test_a_difference_stops_the_run_at_the_first_request_that_shows_it(monkeypatch, write):
    log = write("log.csv", "object\n" + "\n".join("abcab" * 20))
    keys = {"topology": "single", "workload": log, "capacity": "2 objects", "eviction": Fickle}
    said = r'"fickle": on this run, request 3 goes to "site" when compiled, but to "site" then the'
    with pytest.raises(cdnlab.PluginError, match=f"(?s){said}.*Likely causes: "):
        cdnlab.run(**keys)
    monkeypatch.setenv("CDNLAB_REPLAY", "off")
    assert cdnlab.run(**keys)["hit_ratio"][0] > 0


def test_caches_that_would_not_evict_in_time_are_made_smaller():
    with pytest.raises(cdnlab.PluginError, match="with smaller caches, request"):
        cdnlab.run(**ONE_CACHE, eviction=Fickle, capacity="100%")


@pytest.mark.parametrize("timing", ["ideal", "loaded"])
def test_a_success_is_remembered_for_those_parameters(caplog, timing):
    def checks(large):
        caplog.clear()
        with caplog.at_level(logging.INFO, "cdnlab"):
            cdnlab.run(**SMALL, eviction={"name": Fickle, "large": large}, timing=timing)
        return "against plain Python" in caplog.text

    assert [checks(1.0), checks(1.0), checks(2.0)] == [True, False, True]
    with pytest.raises(cdnlab.PluginError, match="when compiled"):
        checks(1e16)


def test_it_leaves_no_trace(tmp_path, capfd):
    MADE.clear()
    with pytest.raises(cdnlab.PluginError, match="when compiled"):
        cdnlab.run(**ONE_CACHE, eviction={"name": Fickle, "log": str(tmp_path / "log")})
    assert len(MADE) == 1
    assert (tmp_path / "log").read_text() == capfd.readouterr().out == "made\n"


def test_a_plain_policy_that_ignores_the_seed_is_not_taken_for_a_difference():
    class Unseeded(cdnlab.Admission):
        def admit(self, request, route, position):
            return random.random() < 0.5

    table = cdnlab.run(**ONE_CACHE, eviction={"name": Fickle, "large": 1.0}, admission=Unseeded)
    assert table["hit_ratio"][0] > 0


def test_built_in_policies_are_not_replayed(monkeypatch):
    monkeypatch.setattr(replay, "forked", None)
    assert cdnlab.run(**SMALL, eviction="sieve")["hit_ratio"][0] > 0
