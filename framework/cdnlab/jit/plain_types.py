"""Finds the types that each number of a compiled function could have in plain Python.

Numba has one int64, but Python's integers grow without limit where NumPy's wrap round, and a
uint8 plus a Python integer is a uint8. So the right code for an operation depends on where its
operands came from.
"""

import contextlib
import itertools
import operator
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.np.numpy_support import as_dtype

from cdnlab.jit.escapes import Plain, escapes_of
from cdnlab.jit.layout import Number
from cdnlab.jit.marks import is_own
from cdnlab.jit.operators import (
    INVERSE_POWER,
    NUMBERS,
    bare_type,
    function_of,
    is_from_numpy,
    is_math,
    operation,
)
from cdnlab.jit.records import MemoryType, RecordType

CONTAINERS = (types.BaseTuple, types.List, types.Set, types.DictType)

_SHARED_WITH_PYTHON = (types.int32, types.uint64, types.boolean)
"""These machine types hold Python's numbers too: a view's, a hash, and True or False."""


def is_numpy(plain: Plain) -> bool:
    """Say whether a number is sure to be NumPy's."""
    return bool(plain) and all(issubclass(each, np.generic) for each in plain)


def applied(function: Any, operands: list[Plain]) -> Plain:
    """Return the types that a function gives. Python and NumPy are asked, with sample values."""
    if function in (min, max):
        return frozenset().union(*operands)
    if function is INVERSE_POWER:
        found = applied(operator.pow, operands)
        return found | {float} if int in found else found
    results = set()
    for kinds in itertools.product(*operands):
        with contextlib.suppress(TypeError), np.errstate(all="ignore"):
            # Zero, since no unary operator overflows on it or warns of it.
            results.add(type(function(*(kind(len(kinds) - 1) for kind in kinds))))
    return frozenset(results)


def ufunc_call(expr: Any, typemap: Any) -> tuple[Any, list[Any]] | None:
    """Return the function and the operands of a call such as `np.sqrt(number)`."""
    if isinstance(expr, ir.Expr) and expr.op == "call":
        function = function_of(typemap[expr.func.name])
        numbers = [each for each in expr.args if isinstance(bare_type(typemap[each.name]), NUMBERS)]
        if isinstance(function, np.ufunc) and function.nin == len(numbers) == len(expr.args):
            return function, numbers
    return None


def argument(function: Any, name: str, kind: Any) -> Hashable:
    """Name a place for `Escapes`. Numba compiles a function anew for each type of argument."""
    return function.__code__, name, kind


class PlainTypes:
    def __init__(self, function: Any, typemap: Any) -> None:
        self._function, self._typemap = function, typemap
        self._escapes, self._definitions = escapes_of(function), defaultdict(list)
        self._found: dict[str, Plain] = defaultdict(frozenset)
        for block in function.blocks.values():
            for step in block.find_insts(ir.Assign):
                self._definitions[step.target.name].append(step.value)
        numbers = [name for name in self._definitions if isinstance(self._type(name), NUMBERS)]
        before = None
        while before != self._found:
            before = dict(self._found)
            for name in numbers:
                for value in self._definitions[name]:
                    self._found[name] |= self.of_value(value, self._type(name))

    def __getitem__(self, variable: Any) -> Plain:
        return self._found[variable.name]

    def _type(self, name: str) -> Any:
        return bare_type(self._typemap[name])

    def of_value(self, value: Any, kind: Any) -> Plain:
        if isinstance(value, ir.Var):
            return self[value]
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            is_number = isinstance(value.value, int | float | np.generic)
            return frozenset([type(value.value)] if is_number else [])
        if isinstance(value, ir.Arg):
            place = argument(self._function.func_id.func, value.name, kind)
            return self._escapes.at(place, _unknown(kind))
        if found := operation(value, self._typemap) or ufunc_call(value, self._typemap):
            return applied(found[0], [self[operand] for operand in found[1]])
        if called := self._callee(value):
            return self._escapes.at((called[0].__code__, kind), _unknown(kind))
        match value.op if isinstance(value, ir.Expr) else None:
            case "phi" | "cast":
                return frozenset().union(*map(self.__getitem__, sources(value)))
            case "null" | "undef":
                return frozenset()
            case "getitem" | "static_getitem":
                return self._of_element(self._type(value.value.name), kind)
            case "pair_first":
                (turn, *_) = self._definitions[value.value.name]
                return self._of_element(self._type(turn.value.name), kind)
            case "getattr":
                return self._of_attribute(self._type(value.value.name), value.attr, kind)
            case "call":
                return self._of_result(self._type(value.func.name), kind)
        return _python(kind) if kind == types.boolean else self._untraced(kind)

    def _untraced(self, kind: Any) -> Plain:
        """It may be of any NumPy type that the program has with this machine type."""
        return self._escapes.at(kind, _unknown(kind))

    def _of_element(self, container: Any, kind: Any) -> Plain:
        container = getattr(container, "array_type", container)
        if isinstance(container, MemoryType | types.RangeIteratorType | RecordType):
            return _python(kind)
        return _numpy(kind) if isinstance(container, types.Array) else self._untraced(kind)

    def _of_attribute(self, owner: Any, name: str, kind: Any) -> Plain:
        if isinstance(owner, types.Array) or (isinstance(owner, RecordType) and is_own(owner.cls)):
            return _python(kind)
        field = owner.kinds.get(name) if isinstance(owner, RecordType) else None
        if not isinstance(field, Number):
            return self._untraced(kind)
        first = frozenset([np.dtype(field.scalar).type]) if field.scalar else _python(kind)
        if name not in owner.assigned or kind == types.uint64:
            return first
        return self._escapes.at((owner.cls, name), first | _unknown(kind))

    def _of_result(self, callee: Any, kind: Any) -> Plain:
        function, owner = function_of(callee), getattr(callee, "this", None)
        if function in (len, bool) or is_math(function) or isinstance(owner, RecordType):
            return _python(kind)
        if isinstance(owner, types.Array):
            return _python(kind) if "item" in str(callee.typing_key) else _numpy(kind)
        if isinstance(callee, types.NumberClass) or is_from_numpy(function):
            return _numpy(kind)
        return self._untraced(kind)

    def _callee(self, expr: Any) -> tuple[Any, dict[str, Any]] | None:
        """Return the third party's function that an expression calls, and its arguments by name."""
        match expr.op if isinstance(expr, ir.Expr) else None:
            case "call":
                callee, given = self._type(expr.func.name), list(expr.args)
                if isinstance(getattr(callee, "this", None), RecordType):
                    callee, given = _member(callee.this, callee.typing_key[1]), [expr.func, *given]
                callee = getattr(callee, "dispatcher_type", callee)
            case "getattr":
                callee, given = _member(self._type(expr.value.name), expr.attr), []
            case "getitem" | "static_getitem":
                callee = _member(self._type(expr.value.name), "__getitem__")
                given = [expr.value, expr.index if expr.op == "getitem" else expr.index_var]
            case "binop" if expr.fn is operator.contains:
                callee = _member(self._type(expr.lhs.name), "__contains__")
                given = [expr.lhs, expr.rhs]
            case _:
                return None
        if not isinstance(callee, types.Dispatcher):
            return None
        function = callee.dispatcher.py_func
        named = dict(zip(function.__code__.co_varnames, given, strict=False))
        return function, named | dict(expr.kws if expr.op == "call" else ())

    # What leaves the function

    def hidden_in(self, container: Any) -> Plain:
        """Return the NumPy types that a tuple or a list may hold under another machine type."""
        return self._escapes.at(container) if isinstance(container, CONTAINERS) else frozenset()

    def note_escapes(self, result: Any) -> None:
        """Tell the program's other functions, given the machine type of this one's result."""
        for block in self._function.blocks.values():
            for step in block.body:
                for place, plain in self._leaving(step, bare_type(result)):
                    self._escapes.add(place, plain)
        for name in self._definitions:
            kind = self._type(name)
            if type(kind) is types.Array and kind.dtype in _SHARED_WITH_PYTHON:
                self._escapes.add(kind.dtype, _numpy(kind.dtype))
            elif kind in _SHARED_WITH_PYTHON:
                self._escapes.add(kind, self._found[name] & _numpy(kind))

    def _leaving(self, step: Any, result: Any) -> Iterator[tuple[Hashable, Plain]]:
        if isinstance(step, ir.Return):
            yield (self._function.func_id.func.__code__, result), self[step.value]
        elif isinstance(step, ir.SetAttr):
            yield (getattr(self._type(step.target.name), "cls", None), step.attr), self[step.value]
        elif isinstance(step, ir.SetItem | ir.StaticSetItem):
            yield from self._put(self._type(step.target.name), [step.value])
        elif isinstance(step, ir.Assign):
            yield from self._passed(step.value, self._type(step.target.name))

    def _passed(self, value: Any, target: Any) -> Iterator[tuple[Hashable, Plain]]:
        op = value.op if isinstance(value, ir.Expr) else None
        if called := self._callee(value):
            for name, given in called[1].items():
                if given is not None:
                    yield argument(called[0], name, self._type(given.name)), self[given]
        elif op == "call" and hasattr(callee := self._type(value.func.name), "this"):
            if "pop" not in str(callee.typing_key):
                yield from self._put(callee.this, value.args)
        elif op in ("call", "build_tuple", "build_list", "build_set", "build_map"):
            yield from self._put(target, value.args if op == "call" else value.list_vars())
        elif isinstance(target, CONTAINERS):
            # Where two types of tuple meet, Numba widens both.
            for source in (self._type(each.name) for each in sources(value)):
                if isinstance(source, CONTAINERS) and source != target:
                    widened = _element_types(source) - _element_types(target)
                    kept = frozenset().union(*map(self._untraced, widened))
                    yield target, kept | self.hidden_in(source)

    def _put(self, container: Any, values: list[Any]) -> Iterator[tuple[Hashable, Plain]]:
        if isinstance(container, CONTAINERS):
            for value in values:
                if (kind := self._type(value.name)) in _element_types(container):
                    yield container, self[value] - _numpy(kind)
                else:
                    yield container, self[value]


def sources(value: Any) -> list[Any]:
    """Return the variables that a value is a mere copy of."""
    if isinstance(value, ir.Var):
        return [value]
    copies = isinstance(value, ir.Expr) and value.op in ("phi", "cast")
    return list(value.list_vars()) if copies else []


def _member(owner: Any, name: str) -> Any:
    """Return the type of a method or a property of a third party's class, if this is one."""
    is_theirs = isinstance(owner, RecordType) and not is_own(owner.cls)
    return owner.member_type(name) if is_theirs and name in owner.members else None


def _element_types(container: Any) -> set[Any]:
    if isinstance(container, types.BaseTuple):
        inner = list(container)
    elif isinstance(container, types.DictType):
        inner = [container.key_type, container.value_type]
    else:
        inner = [container.dtype]
    return {kind for kind in map(bare_type, inner) if isinstance(kind, NUMBERS)}


def _python(kind: Any) -> Plain:
    return frozenset([{"b": bool, "f": float}.get(as_dtype(kind).kind, int)])


def _numpy(kind: Any) -> Plain:
    return frozenset([as_dtype(kind).type])


def _unknown(kind: Any) -> Plain:
    if kind in (types.boolean, types.uint64):
        return _python(kind)
    return _python(kind) | _numpy(types.int64 if kind == types.int32 else kind)
