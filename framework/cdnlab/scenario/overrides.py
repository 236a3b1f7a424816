"""Settings that hold for some surrogates only."""

import fnmatch
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cdnlab.errors import InputError, abridge, located, suggest
from cdnlab.inputs.values import table
from cdnlab.interfaces.policies import Admission, Eviction
from cdnlab.model.units import Capacity
from cdnlab.scenario.choice import Choice

_KEYS = ("capacity", "eviction", "admission")


@dataclass(frozen=True)
class Override:
    """None leaves a setting as the scenario has it."""

    surrogates: str = ""
    """Names or patterns such as edge-*, with commas between them."""
    capacity: Capacity | None = None
    eviction: Choice[Eviction] | None = None
    admission: Choice[Admission] | None = None


def parse_overrides(written: object, parse: Callable[[str, object], Any]) -> tuple[Override, ...]:
    """Read a table of tables. `parse` reads the value of a scenario key."""
    if isinstance(written, str):
        try:
            written = tomllib.loads(f"overrides = {written}")["overrides"]
        except tomllib.TOMLDecodeError:
            raise InputError(
                f'cannot read "{written}". Write it like {{DE = {{capacity = "20%"}}}}.'
            ) from None
    overrides = []
    for names, entry in table(written, "it").items():
        given = table(entry, f'"{names}"', _KEYS)
        with located(f'"{names}"'):
            overrides.append(Override(str(names), **{k: parse(k, v) for k, v in given.items()}))
    return tuple(overrides)


def by_surrogate(overrides: Sequence[Override], surrogates: Sequence[str]) -> list[Override]:
    """Merge the overrides that name each surrogate. A later one wins."""
    merged = dict.fromkeys(surrogates, Override())
    for override in overrides:
        given = {key: value for key in _KEYS if (value := getattr(override, key)) is not None}
        with located("overrides"):
            for name in matching(override.surrogates, surrogates):
                merged[name] = replace(merged[name], **given)
    return list(merged.values())


def matching(written: str, surrogates: Sequence[str]) -> list[str]:
    """Return the surrogates that names or patterns stand for. Commas separate them."""
    found = []
    for pattern in [written] if written in surrogates else map(str.strip, written.split(",")):
        matches = [name for name in surrogates if fnmatch.fnmatchcase(name, pattern)]
        if pattern not in surrogates and not matches:
            hint = suggest(pattern, surrogates, f"The surrogates are {abridge(surrogates, 20)}.")
            raise InputError(f'no surrogate is named "{pattern}". {hint}')
        found += [pattern] if pattern in surrogates else matches
    return found
