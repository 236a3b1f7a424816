"""Finds all the code and constants that compiled code can reach, and names it by their hash.

The compiler is shown nothing but what is collected here. So a change to anything that could
shape the machine code changes the hash, and a cached copy is never stale.
"""

import dis
import enum
import functools
import hashlib
import inspect
import sys
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from cdnlab.errors import PluginError
from cdnlab.jit.layout import Layout, Unusable, is_constant
from cdnlab.jit.marks import behind_compiled, is_own, is_seldom, is_unchecked, is_unpolled

Returns: TypeAlias = Literal["anything", "ignored", "none", "index", "truth"]

_SPECIAL_METHODS = ("__bool__", "__len__", "__getitem__", "__contains__")
_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]
"""The lowest bit of its argument is a flag, and the rest number the name."""
_STORE_ATTR = dis.opmap["STORE_ATTR"]


@dataclass(frozen=True)
class Entry:
    """A function to compile, to be called with the fields of a record and perhaps an index."""

    function: Callable[..., Any]
    arguments: Layout
    takes_index: bool
    returns: Returns


@dataclass(frozen=True)
class Namespace:
    """The members of a user's module or class that one function mentions."""

    name: str
    members: dict[str, object]


def plain_function(value: object) -> FunctionType | None:
    """Return the Python function behind a function, method, property or compiled wrapper."""
    if isinstance(value, staticmethod):
        value = value.__func__
    elif isinstance(value, property):
        value = value.fget
    if isinstance(value, FunctionType):
        return plain_function(target) if (target := behind_compiled(value)) else value
    if type(value).__module__ == "numba.core.registry":
        return plain_function(getattr(value, "py_func", None))
    return None


class Program:
    """Entries that are compiled and cached together."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        self.references: dict[FunctionType, dict[str, object]] = {}
        """The globals and closure variables of each function, as the compiler will see them."""
        self.methods: dict[type, dict[str, object]] = {
            cls: {} for entry in entries for cls in _classes(entry.arguments)
        }
        self.mentioned = set(_SPECIAL_METHODS)
        """Every name in the code, such as those of the attributes that it uses."""
        for entry in entries:
            self._collect(entry.function)
        while self._collect_methods():
            pass
        self.is_own = all(map(is_own, self.references)) and all(map(is_own, self.methods))
        """Whether it has no code or class of a third party's."""
        self._numbers = {function: number for number, function in enumerate(self.references)}
        self.digest = hashlib.sha256(repr(self._describe_all()).encode()).hexdigest()
        self.tag = self.digest[:20]
        """Goes into every symbol of the machine code."""

    @functools.cached_property
    def assigned(self) -> set[str]:
        """The name of every attribute that the code assigns to."""
        return {name for function in self.references for name in _assigned(function.__code__)}

    def _collect(self, value: object) -> FunctionType:
        function = plain_function(value)
        if function is None:
            code = getattr(inspect.unwrap(cast(Any, value)), "__code__", None)
            place = f"{code.co_filename}, line {code.co_firstlineno}: " if code else ""
            raise PluginError(
                f"{place}cannot compile {value!r}, as it is not a plain function. Drop its "
                "decorator, or @compiled."
            )
        if function not in self.references:
            names, global_names = _names(function.__code__)
            self.mentioned.update(names)
            found = self.references[function] = {}
            scope = function.__globals__
            values = {name: scope[name] for name in global_names if name in scope}
            for name, cell in zip(
                function.__code__.co_freevars, function.__closure__ or (), strict=True
            ):
                values[name] = cell.cell_contents
            for name, item in values.items():
                found[name] = self._vet(item, names, ())
        return function

    def _collect_methods(self) -> bool:
        """Collect each method whose name is mentioned anywhere. Say whether any was new."""
        known = sum(map(len, self.methods.values()))
        for cls, methods in self.methods.items():
            members = ChainMap(*(dict(vars(base)) for base in cls.__mro__))
            for name in sorted(self.mentioned.intersection(members) - methods.keys()):
                if plain_function(members[name]) is not None:
                    methods[name] = members[name]
                    self._collect(members[name])
        return sum(map(len, self.methods.values())) > known

    def _vet(self, value: Any, names: Sequence[str], within: tuple[object, ...]) -> object:
        """Return a value whose content can be hashed, or else what stands in for it."""
        if is_constant(value) or isinstance(value, np.dtype | enum.Enum | enum.EnumType):
            return value
        if type(value) in (np.ndarray, np.memmap) and value.dtype.kind in "biuf":
            return value
        home = _home(value)
        if _is_random(value, home):
            return Unusable("random numbers that the scenario's seed does not govern")
        if isinstance(value, ModuleType) or (isinstance(value, type) and not _is_native(value)):
            if value in within:
                return Unusable("a module that contains itself")
            members = {
                name: self._vet(getattr(value, name), names, (*within, value))
                for name in names
                if _has_member(value, name)
            }
            return Namespace(value.__name__, members)
        if callable(value) and _is_native(value):
            return value
        if plain_function(value) is not None:
            return self._collect(value)
        return Unusable(f"of type {type(value).__name__}")

    def _describe_all(self) -> object:
        return (
            [
                (self._describe(e.function), e.arguments, e.takes_index, e.returns)
                for e in self.entries
            ],
            [
                [(name, type(member), self._describe(member)) for name, member in methods.items()]
                for methods in self.methods.values()
            ],
            [
                (
                    (is_seldom(function), is_unchecked(function), is_unpolled(function)),
                    # A third party's code holds the places that its errors name.
                    is_own(function) or _lines(function.__code__),
                    self._describe(function.__code__),
                    self._describe(function.__defaults__),
                    self._describe(function.__kwdefaults__),
                    self._describe(found),
                )
                for function, found in self.references.items()
            ],
        )

    def _describe(self, value: Any) -> object:
        """Return something whose `repr` tells `value` apart, and is the same in any process."""
        if isinstance(value, CodeType):
            shape = (value.co_argcount, value.co_kwonlyargcount, value.co_flags)
            names = (value.co_names, value.co_varnames, value.co_freevars)
            code = (value.co_code, value.co_exceptiontable)
            return shape, names, code, self._describe(value.co_consts)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [self._describe(item) for item in value]
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        if isinstance(value, dict):
            return [(name, self._describe(item)) for name, item in value.items()]
        if isinstance(value, Namespace):
            return self._describe(value.members)
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, enum.EnumType):
            return [repr(member) for member in vars(value)["_member_map_"].values()]
        if (function := plain_function(value)) in self._numbers:
            return "function", self._numbers[function]
        if callable(value):
            name = getattr(value, "__qualname__", getattr(value, "__name__", ""))
            return _home(value), name, getattr(value, "_fields", ())
        return type(value), repr(value)


def _classes(layout: Layout) -> Iterator[type]:
    yield layout.cls
    for _, kind in layout.fields:
        if isinstance(kind, Layout):
            yield from _classes(kind)


@functools.cache
def _names(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return all the names that the code mentions, and those of them that it reads as globals."""
    names = list(code.co_names)
    read = [code.co_names[argument >> 1] for argument in _arguments_of(_LOAD_GLOBAL, code)]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            inner_names, inner_read = _names(inner)
            names += inner_names
            read += inner_read
    return _distinct(names), _distinct(read)


def _lines(code: CodeType) -> tuple[str, int, bytes]:
    return code.co_filename, code.co_firstlineno, code.co_linetable


def _assigned(code: CodeType) -> Iterator[str]:
    yield from (code.co_names[argument] for argument in _arguments_of(_STORE_ATTR, code))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _assigned(inner)


def _arguments_of(operation: int, code: CodeType) -> Iterator[int]:
    """Yield the argument of each use of an operation, several times as fast as `dis` does."""
    steps = code.co_code
    operations, place = steps[::2], -1
    while (place := operations.find(operation, place + 1)) >= 0:
        first = place
        while operations[first - 1] == dis.EXTENDED_ARG:
            first -= 1
        yield int.from_bytes(steps[2 * first + 1 : 2 * place + 2 : 2], "big")


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _home(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return getattr(value, "__module__", None) or type(value).__module__


def _has_member(owner: type | ModuleType, name: str) -> bool:
    if isinstance(owner, type):
        return any(name in vars(cls) for cls in owner.__mro__)
    # `dir` lists what a module loads lazily, and not the retired names that warn when touched.
    return name in dir(owner)


def _is_random(value: object, home: str) -> bool:
    owner = type(getattr(value, "__self__", None)).__module__
    return any(name == "random" or name.startswith("numpy.random") for name in (home, owner))


def _is_native(value: object) -> bool:
    """Say whether Numba has its own version of a class or function, or needs only its name."""
    if isinstance(value, type) and issubclass(value, BaseException | tuple):
        return True
    if not inspect.isroutine(value) and not isinstance(value, type | np.ufunc):
        return False
    # A wrapper takes on the module of what it wraps, but keeps its own globals.
    home = (
        value.__globals__.get("__name__", "") if isinstance(value, FunctionType) else _home(value)
    )
    if isinstance(value, FunctionType) and home == "builtins":
        return False  # It was made by `exec`.
    package = home.partition(".")[0]
    return package == "numpy" or package in sys.stdlib_module_names
