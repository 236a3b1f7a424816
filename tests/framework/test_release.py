"""Scenarios keep the numbers that their release gave. Later fields may be added to a row."""

import json

import pytest

import cdnlab
from tests.support import CASES

RECORDED = {
    f"{file.stem} {name}": scenario
    for file in sorted((CASES / "release").glob("*.json"))
    for name, scenario in json.loads(file.read_text()).items()
}
COMPILED = {name for name in RECORDED if name.startswith("0.1.0")} - {
    "0.1.0 outages",
    "0.1.0 loaded replans",
}


def near(value):
    """Processors differ in the last digits of a sum."""
    return pytest.approx(value, rel=1e-9, abs=1e-12) if isinstance(value, float) else value


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_scenario_keeps_its_results(monkeypatch, name):
    if name not in COMPILED:
        # Each would compile a loop of its own.
        monkeypatch.setenv("CDNLAB_ENGINE", "python")
    rows = cdnlab.run(jobs=1, **RECORDED[name]["keys"]).to_dicts()
    for row, recorded in zip(rows, RECORDED[name]["rows"], strict=True):
        assert {key: row[key] for key in recorded} == {k: near(v) for k, v in recorded.items()}
