"""Sorts runs into lines, one a combination, and lines into groups that compete."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cdnlab.analysis.drift import DRIFTING
from cdnlab.model.arrays import Floats
from cdnlab.model.results import DOUBTS, ERROR, Result
from cdnlab.report.names import INPUT_KEYS, shown_settings
from cdnlab.report.text import plain
from cdnlab.report.yardsticks import FLOOR_BINDS, TRAFFIC_CHANGED, with_yardsticks
from cdnlab.scenario.settings import POLICY_KEYS

SIMULATOR = "sim"
_NEVER_RIVALS = ("backend", "timing", "seed")
"""These change how a CDN is measured, and not the CDN."""


@dataclass(eq=False)
class Line:
    """The repeats of one combination."""

    settings: Mapping[str, str]
    """Its value of each compared key. An input goes by its short name."""
    name: str
    """What sets it apart in its group. It is the same in every group."""
    runs: list[Result] = field(default_factory=list)

    @property
    def finished(self) -> list[Result]:
        return [run for run in self.runs if not run.row.get(ERROR)]

    @property
    def failed(self) -> bool:
        return len(self.finished) < len(self.runs)

    @property
    def oracle(self) -> bool:
        return self.runs[0].row.get("demand") == "oracle"

    @property
    def doubted(self) -> bool:
        return any(run.row.get(DOUBTS) for run in self.runs)

    @property
    def drifting(self) -> bool:
        return any(run.row.get(DRIFTING) for run in self.runs)

    @property
    def outdated(self) -> bool:
        """Whether the traffic changed under its static placement."""
        return any(run.row.get(TRAFFIC_CHANGED) for run in self.runs)

    @property
    def pushing(self) -> bool:
        """Whether it pushes copies between requests, which the floor does not allow for."""
        return any(run.row.get(FLOOR_BINDS) == 0 for run in self.runs)

    def label(self, key: str) -> str:
        return self.settings.get(key) or plain(self.runs[0].row.get(key))

    def text(self, name: str) -> str | None:
        """Return the most common value of a field that is no number."""
        found = (run.row.get(name) for run in self.finished)
        counts = Counter(plain(value) for value in found if value is not None)
        return counts.most_common(1)[0][0] if counts else None


@dataclass(eq=False)
class Group:
    """Lines under equal conditions. The first is the baseline."""

    conditions: Mapping[str, str]
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        return describe(self.conditions)

    def values(self, name: str) -> Floats:
        """Return a field as [line, repeat], with NaN where a run failed or has no value."""
        found = sorted({run.row["repeat"] for line in self.lines for run in line.runs})
        repeats = {repeat: place for place, repeat in enumerate(found)}
        values = np.full((len(self.lines), len(repeats)), np.nan)
        for number, line in enumerate(self.lines):
            for run in line.finished:
                value = run.row.get(name)
                if isinstance(value, int | float):
                    values[number, repeats[run.row["repeat"]]] = value
        return values


class Grid:
    """Policies compete under equal conditions: a larger cache winning is no news.

    Where no policy is compared, the values of the last key compete.
    """

    def __init__(self, runs: Sequence[Result], compared: Sequence[str]) -> None:
        policies = [key for key in compared if key.partition(".")[0] in POLICY_KEYS]
        others = [key for key in compared if key.partition(".")[0] not in _NEVER_RIVALS]
        self.rivals = policies or others[-1:]
        self.conditions = [key for key in compared if key not in self.rivals]
        self.keys = [*self.conditions, *self.rivals] or [k for k in POLICY_KEYS if k in runs[0].row]
        """Those that a table starts with."""
        self.repeats = len({run.row["repeat"] for run in runs})
        self.runs = runs = with_yardsticks(runs, compared)

        lines: dict[tuple[object, ...], Line] = {}
        groups: dict[tuple[str, ...], Group] = {}
        seen: Counter[tuple[object, ...]] = Counter()
        shown = shown_settings([run.row for run in runs], compared)
        for run, settings in zip(runs, shown, strict=True):
            # A value that is given twice makes two lines.
            seen[*settings.values(), run.row["repeat"]] += 1
            copy = seen[*settings.values(), run.row["repeat"]]
            if (identity := (*settings.values(), copy)) not in lines:
                name = (_name(settings, self.rivals) or "all requests") + (
                    f" ({copy})" if copy > 1 else ""
                )
                lines[identity] = Line(settings, name)
                conditions = {key: settings[key] for key in self.conditions}
                group = groups.setdefault(tuple(conditions.values()), Group(conditions))
                group.lines.append(lines[identity])
            lines[identity].runs.append(run)
        self.lines, self.groups = list(lines.values()), list(groups.values())
        # However a user's table is sorted, every group has the same baseline.
        order = {name: n for n, name in enumerate(dict.fromkeys(line.name for line in self.lines))}
        for group in self.groups:
            group.lines.sort(key=lambda line: order[line.name])

    @property
    def contested(self) -> bool:
        return len(self.lines) > len(self.groups)

    def rows(self) -> Iterable[Mapping[str, Any]]:
        return (run.row for line in self.lines for run in line.runs)

    def name_without(self, line: Line, key: str | None) -> str:
        """Name a line among those of every group, by all but one of its keys."""
        conditions = {k: line.settings[k] for k in self.conditions if k != key}
        rivals = _name(line.settings, [k for k in self.rivals if k != key])
        return ", ".join(filter(None, [rivals, describe(conditions)]))

    def as_one(self) -> Group:
        """Return all the lines as one group, each with its full name."""
        names = (self.name_without(line, None) or "all requests" for line in self.lines)
        return Group(
            {}, [replace(line, name=name) for line, name in zip(self.lines, names, strict=True)]
        )


def _name(settings: Mapping[str, str], keys: Sequence[str]) -> str:
    bare = (*POLICY_KEYS, *INPUT_KEYS)
    return " + ".join(settings[k] if k in bare else describe({k: settings[k]}) for k in keys)


def describe(settings: Mapping[str, str]) -> str:
    return ", ".join(f"{key} {value}" for key, value in settings.items())
