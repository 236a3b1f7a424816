"""One way to write every pluggable part: a name or a file, then parameters."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any, Generic

from cdnlab.errors import InputError
from cdnlab.inputs.decoding import text_encoding
from cdnlab.inputs.source import Source
from cdnlab.inputs.values import table
from cdnlab.interfaces.plugin import Configured, P_co, Plugin
from cdnlab.interfaces.sources import Reader
from cdnlab.registry import Registry, check_class
from cdnlab.scenario.formats import (
    FILE_KINDS,
    Converted,
    find_dialect,
    generators,
    others_recognise,
    reader_in_memory,
    reader_of,
    sample_of,
)
from cdnlab.scenario.in_memory import InMemory, label
from cdnlab.scenario.parameters import check_parameters

NEXT_PAIR = re.compile(r",(?=\s*[\w-]+\s*=)")
# A log's pattern may hold text such as `, rt=$request_time`.
_VARIABLE = re.compile(r"""\\?["'\[]?[$%]""")


@dataclass(frozen=True)
class Spelling:
    """A choice as the user wrote it."""

    name: str | type | InMemory
    parameters: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def parse(cls, written: object, folder: Path = Path()) -> "Spelling":
        if isinstance(written, Spelling):
            return written
        if isinstance(written, type):
            return cls(written)
        if name := label(written):
            return cls(InMemory(name, written))
        if isinstance(written, PurePath):
            return cls(str(written))
        if isinstance(written, Mapping) and "name" in written:
            parameters = {str(key): value for key, value in written.items() if key != "name"}
            return cls.parse(written["name"], folder).updated(parameters)
        if not isinstance(written, str) or not written.strip():
            raise InputError(
                f'cannot read {written!r:.60}. Write "name", "name,parameter=value" or '
                '{ name = "...", parameter = ... }.'
            )
        if Source(written, folder).exists():
            return cls(written)
        name, *rest = NEXT_PAIR.split(written, maxsplit=1)
        return cls(name.strip(), pairs_of(rest[0]) if rest else {})

    def updated(self, parameters: Mapping[str, object]) -> "Spelling":
        return replace(self, parameters={**self.parameters, **parameters})

    def __str__(self) -> str:
        name = getattr(self.name, "name", self.name)
        return ",".join([str(name), *(f"{k}={spell(v)}" for k, v in self.parameters.items())])


@dataclass(frozen=True, eq=False)
class Choice(Generic[P_co]):
    """A plugin with its parameters and, if it is a reader, what it is to read."""

    plugin: Configured[P_co]
    source: Source | None
    spelling: str

    def _identity(self) -> object:
        parameters = _exactly(sorted(self.plugin.parameters.items()))
        source = self.source
        if source is None:
            return self.plugin.cls, parameters
        content = (source.path, source._encoding) if source.data is None else id(source.data)
        return self.plugin.cls, parameters, content

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


def _exactly(value: object) -> Hashable:
    """Tell parameters apart. The `repr` of an array or a table leaves most of it out."""
    if type(value) in (list, tuple, dict):
        items: Any = value.items() if isinstance(value, dict) else value
        return type(value).__name__, tuple(map(_exactly, items))
    return repr(value) if isinstance(value, str | int | float | PurePath | None) else id(value)


def spell(value: object) -> str:
    """Write a value as it would stand on the command line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping) and "name" not in value:
        return ",".join(f"{key}={spell(item)}" for key, item in value.items())
    if isinstance(value, Mapping | type):
        return str(Spelling.parse(value))
    if isinstance(value, list | tuple):
        return ",".join(map(spell, value))
    return label(value) or str(value)


def pairs_of(written: object) -> Mapping[str, object]:
    """Read a table, or text such as `a=1,b=2`. A value may hold commas of its own."""
    if not isinstance(written, str):
        return table(written, "it")
    pairs: dict[str, object] = {}
    for pair in NEXT_PAIR.split(written):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if list(pairs)[-1:] == ["pattern"] and _VARIABLE.match(value):
            pairs["pattern"] = f"{pairs['pattern']},{pair}"
            continue
        key = key.replace("-", "_")
        if not equals:
            raise InputError(f'cannot read "{pair}". Write it as parameter=value.')
        if key in pairs:
            raise InputError(f'"{key}" is given twice. To compare two values, repeat the flag.')
        pairs[key] = value
    return pairs


def resolve(kind: str, spelling: Spelling, registry: Registry, folder: Path) -> Choice[Plugin]:
    """Find the plugin that a spelling means, and check its parameters."""
    name, parameters = spelling.name, dict(spelling.parameters)
    source: Source | None = None
    if isinstance(name, type):
        cls = check_class(name, kind)
    elif isinstance(name, InMemory):
        source, cls = name, reader_in_memory(kind, name, registry)
        if kind == "workload":
            cls = _with_dialect(name, parameters, registry) or cls
    elif kind not in FILE_KINDS or name in generators(kind, registry):
        cls = registry.find(kind, name)
    else:
        source = source_of(spelling, folder)
        parameters.pop("encoding", None)
        if kind == "workload":
            cls = _log_reader(source, parameters, registry)
        else:
            cls = reader_of(kind, source, parameters, registry)
        parameters.pop("format", None)
    if issubclass(cls, Reader) and source is None:
        raise InputError(f'"{cls.name}" reads files. Register it as a plugin, and give a path.')
    checked = check_parameters(cls, parameters)
    # A further file that a reader takes is looked for beside the scenario, as its input is.
    for key, value in checked.items() if source else ():
        if isinstance(value, Path) and (file := Source(str(value), folder)).exists():
            checked[key] = file.path
    return Choice(Configured(cls, checked), source, str(spelling))


def _log_reader(source: Source, parameters: dict[str, object], registry: Registry) -> type[Plugin]:
    sample = sample_of(source, parameters.get("member"))
    if not parameters and sample is source and Converted.recognises(source):
        return Converted
    return _with_dialect(sample, parameters, registry) or reader_of(
        "workload", sample, parameters, registry
    )


def _with_dialect(
    source: Source, parameters: dict[str, object], registry: Registry
) -> type[Plugin] | None:
    """Put the log's dialect among the parameters, and return its reader, if it has one."""
    found = find_dialect(source, parameters, registry)
    if parameters.get("dialect") == "none" or "pattern" in parameters:
        parameters.pop("dialect", None)
    if found is None:
        return None
    # A third party's reader that knows the file was written for it, and so comes first.
    chosen = parameters.keys() & {"dialect", "format"}
    if not chosen and others_recognise(source, registry):
        return None
    reader, parameters["dialect"] = found
    return reader


def source_of(spelling: Spelling, folder: Path = Path()) -> Source:
    encoding = spelling.parameters.get("encoding")
    return Source(str(spelling.name), folder, None if encoding is None else text_encoding(encoding))
