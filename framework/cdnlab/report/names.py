"""Short names for topologies and workloads."""

import re
from collections.abc import Iterable, Mapping, Sequence

from cdnlab.report.text import plain
from cdnlab.scenario.choice import NEXT_PAIR

INPUT_KEYS = ("topology", "workload")

_SEPARATOR = re.compile(r"[/\\]+")


def shown_settings(
    rows: Sequence[Mapping[str, object]], keys: Sequence[str]
) -> list[dict[str, str]]:
    """Return each row's value of these keys as text, with inputs under their short names."""
    shown = [{key: plain(row.get(key)) for key in keys} for row in rows]
    for key in set(keys) & set(INPUT_KEYS):
        names = short_names(dict.fromkeys(settings[key] for settings in shown))
        for settings in shown:
            settings[key] = names[settings[key]]
    return shown


def short_names(values: Iterable[str]) -> dict[str, str]:
    """Name each input by as little as tells it from the others.

    That is its generator or file, with only such folders and parameters as make a difference.
    """
    parts = {value: NEXT_PAIR.split(value) for value in values}
    paths = {path for path, *_ in parts.values()}
    names = {}
    for value, (path, *parameters) in parts.items():
        alike = [others for other, *others in parts.values() if other == path]
        own = [each for each in parameters if not all(each in others for others in alike)]
        names[value] = ",".join([_tail(path, paths - {path}), *own])
    taken = list(names.values())
    return {value: name if taken.count(name) == 1 else value for value, name in names.items()}


def _tail(path: str, others: set[str]) -> str:
    folders, rivals = _folders(path), [_folders(other) for other in others]
    # A pattern such as *.gz says little without its folder.
    least = 2 if folders[-1].startswith("*") else 1
    for count in range(least, len(folders)):
        if all(rival[-count:] != folders[-count:] for rival in rivals):
            return "/".join(folders[-count:])
    return path


def _folders(path: str) -> list[str]:
    return _SEPARATOR.split(path.rstrip("/\\"))
