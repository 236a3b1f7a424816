"""How a scenario key is declared, and how its value is read."""

from collections.abc import Callable, Mapping
from dataclasses import field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from cdnlab.errors import located
from cdnlab.registry import Registry
from cdnlab.scenario.choice import Spelling, pairs_of, resolve

_Table: TypeAlias = Callable[[object, Path], Mapping[str, object]]


class Scope(NamedTuple):
    """Where the plugins and files that a value names are looked for."""

    registry: Registry
    folder: Path


class Key(NamedTuple):
    default: object
    help: str
    parse: Callable[[object, Scope], object] | None
    """None for a key that names a plugin of the same kind."""
    table: _Table | None = None
    """Spells a value out as a table, if it has parameters that `key.parameter` may set."""

    def read(self, name: str, written: object, scope: Scope) -> Any:
        if self.parse is None:
            return resolve(
                name, Spelling.parse(written, scope.folder), scope.registry, scope.folder
            )
        with located(name):
            return None if written is None else self.parse(written, scope)


def plugin_key(default: str, help: str) -> Any:
    return field(metadata={"key": Key(default, help, None, named_table)})


def plain_key(
    default: object,
    help: str,
    parse: Callable[[object], object],
    table: _Table | None = None,
) -> Any:
    return field(metadata={"key": Key(default, help, lambda written, _: parse(written), table)})


def nested_key(default: object, help: str, parse: Callable[[object, Scope], object]) -> Any:
    """Declare a key whose value has plugins within it."""
    return field(metadata={"key": Key(default, help, parse)})


def named_table(written: object, folder: Path) -> Mapping[str, object]:
    spelling = Spelling.parse(written, folder)
    return {**spelling.parameters, "name": spelling}


def nameless_table(written: object, folder: Path) -> Mapping[str, object]:
    return pairs_of(written)
