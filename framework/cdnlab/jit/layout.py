"""Lays an instance of a @compiled class out as a *record*: 64-bit words that machine code reads.

A number takes one word and another record its address. An array takes its address, shape and
strides, and shares its data with Python.
"""

from __future__ import annotations

import array
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from cdnlab.jit.marks import is_compiled, is_fixed, is_own
from cdnlab.model.arrays import Integers

WORD_BYTES = 8
_BLOCK_WORDS = 4096

_FLAGS = (bool, np.bool_)
_WHOLE = (*_FLAGS, int, np.integer)
_HELD = {
    "bool": _FLAGS,
    "int64": _WHOLE,
    "uint64": _WHOLE,
    "float64": (*_WHOLE, float, np.floating),
}


@dataclass(frozen=True)
class Number:
    dtype: str
    scalar: str = ""
    """The name of its type, if a third party gave it one of NumPy's."""

    def decode(self, word: np.int64) -> object:
        number = bool(word) if self.dtype == "bool" else word.view(self.dtype).item()
        keeps_type = self.scalar and np.can_cast(self.dtype, self.scalar)
        return np.dtype(self.scalar).type(number) if keeps_type else number

    def encode(self, value: Any) -> int | None:
        """Return the word for a value, or None if this kind of number cannot hold it."""
        if not isinstance(value, _HELD[self.dtype]):
            return None
        try:
            number = value.item() if isinstance(value, np.generic) else value
            return int(np.array(number, self.dtype.replace("bool", "int64")).view(np.int64))
        except OverflowError:
            return None


@dataclass(frozen=True)
class Array:
    dtype: str
    dimensions: int
    contiguous: bool
    writable: bool
    row: tuple[int, ...] | None = None
    """The shape after its first number, and the strides, if they are built into the code."""
    is_memory: bool = False
    """Whether it is a third party's memoryview or the like, and not NumPy's."""

    @property
    def words(self) -> int:
        return 2 if self.row else 1 + 2 * self.dimensions

    def span(self, words: list[int]) -> tuple[int, int] | None:
        """Return the addresses that the array with these words lies between, unless it is empty."""
        address, *extents = *words, *(self.row or ())
        shape, strides = extents[: self.dimensions], extents[self.dimensions :]
        reaches = [(length - 1) * stride for length, stride in zip(shape, strides, strict=True)]
        start = address + sum(reach for reach in reaches if reach < 0)
        end = start + sum(map(abs, reaches)) + np.dtype(self.dtype).itemsize
        return (start, end) if all(shape) else None


@dataclass(frozen=True)
class Constant:
    """Text, None, a tuple or a fixed flag: it takes no word, and is built into the code."""

    spelling: str
    value: object = field(compare=False, repr=False)


@dataclass(frozen=True)
class Unusable:
    """A value that only plain Python can use. It is harmless until compiled code touches it."""

    what: str


@dataclass(frozen=True)
class Layout:
    cls: type
    fields: tuple[tuple[str, Kind], ...]

    def __hash__(self) -> int:
        # Layouts nest deeply, and a Packer makes equal ones identical, so this is enough.
        return hash((self.cls, len(self.fields)))

    def offsets(self) -> dict[str, int]:
        """Return the first word of each field."""
        offsets, word = {}, 0
        for name, kind in self.fields:
            offsets[name] = word
            if isinstance(kind, Array):
                word += kind.words
            elif isinstance(kind, Number | Layout):
                word += 1
        return offsets


Kind: TypeAlias = Number | Array | Constant | Unusable | Layout


@dataclass(frozen=True, eq=False)
class Record:
    instance: object
    layout: Layout
    words: Integers
    address: int


class Deferred:
    """Stands in for what `get` returns, until Python or compiled code needs that."""

    def __init__(self, get: Callable[[], object]) -> None:
        self.get = get

    def __getattr__(self, name: str) -> Any:
        return getattr(self.get(), name)


def is_constant(value: object) -> bool:
    """Say whether a value cannot change and `repr` tells all about it."""
    if isinstance(value, tuple):
        return all(is_constant(item) for item in value)
    plain = type(value) in (bool, int, float, complex, str, bytes)
    return plain or value is None or isinstance(value, np.number | np.bool_)


class Packer:
    """Makes records, one an instance, and keeps alive all that they point to."""

    def __init__(self) -> None:
        self._records: dict[int, Record] = {}
        self._layouts: dict[Layout, Layout] = {}
        self._unfinished: set[int] = set()
        self._arrays: list[object] = []
        self._spare, self._spare_address = np.zeros(0, dtype=np.int64), 0
        self._class_data: Callable[[type], dict[str, object]] = functools.cache(_class_data)

    def pack(self, instance: object, for_third_party: bool = False) -> Record:
        if id(instance) not in self._records:
            # A live instance has a class of its own for the while.
            cls = instance.__class__
            for_third_party = for_third_party or not is_own(cls)
            self._unfinished.add(id(instance))
            fields, words = [], []
            for name, value in self._attributes(instance).items():
                kind, more = self._encode(value.get() if isinstance(value, Deferred) else value)
                if is_fixed(cls, name):
                    kind, more = _built_in(value, kind, more)
                elif for_third_party:
                    kind = _with_plain_type(value, kind)
                fields.append((name, kind))
                words += more
            self._unfinished.remove(id(instance))
            layout = Layout(cls, tuple(fields))
            layout = self._layouts.setdefault(layout, layout)
            self._records[id(instance)] = Record(instance, layout, *self._allot(words))
        return self._records[id(instance)]

    def by_address(self) -> dict[int, Record]:
        return {record.address: record for record in self._records.values()}

    def records(self) -> list[Record]:
        return list(self._records.values())

    def unpack(self) -> None:
        """Copy the numbers that machine code changed back to the instances."""
        for record in self._records.values():
            offsets = record.layout.offsets()
            for name, kind in record.layout.fields:
                if isinstance(kind, Number):
                    word = record.words[offsets[name]]
                    if [word] != self._encode(getattr(record.instance, name))[1]:
                        setattr(record.instance, name, kind.decode(word))

    def _attributes(self, instance: object) -> dict[str, object]:
        """Return the data that `self.name` can reach: the instance's own, and its classes'."""
        found: dict[str, object] = {}
        for name, value in self._class_data(instance.__class__).items():
            if not inspect.ismemberdescriptor(value):
                found[name] = value
            elif hasattr(instance, name):
                found[name] = getattr(instance, name)
        found |= getattr(instance, "__dict__", {})
        is_live = type(instance) is not instance.__class__
        return {name: getattr(instance, name) for name in found} if is_live else found

    def _allot(self, words: list[int]) -> tuple[Integers, int]:
        """Put records side by side, so that a call finds all that it needs in few cache lines."""
        if len(self._spare) <= len(words):
            self._spare = np.zeros(len(words) + _BLOCK_WORDS, dtype=np.int64)
            self._spare_address = self._spare.ctypes.data
        taken, address = self._spare[: len(words)], self._spare_address
        taken[:] = words
        # Even a record of no words has an address of its own.
        step = len(words) or 1
        self._spare, self._spare_address = self._spare[step:], address + WORD_BYTES * step
        return taken, address

    def _encode(self, value: Any) -> tuple[Kind, list[int]]:
        if record := self._records.get(id(value)):
            return record.layout, [record.address]
        if isinstance(value, bool | np.bool_):
            return Number("bool"), [int(value)]
        if isinstance(value, np.uint64):
            return Number("uint64"), [int(value.view(np.int64))]
        if isinstance(value, int | np.integer):
            if not -(2**63) <= value < 2**63:
                return Unusable("an integer of more than 64 bits"), []
            return Number("int64"), [int(value)]
        if isinstance(value, float | np.floating):
            return Number("float64"), [int(np.float64(value).view(np.int64))]
        if isinstance(value, np.ndarray) and type(value) not in (np.ndarray, np.memmap):
            return Unusable(f"of type {type(value).__name__}"), []
        if isinstance(value, np.ndarray | memoryview | array.array | bytearray):
            return self._encode_array(np.asarray(value))
        if is_constant(value):
            return Constant(repr(value), value), []
        if id(value) in self._unfinished:
            return Unusable("a reference back to its owner"), []
        if is_compiled(value.__class__):
            record = self.pack(value)
            return record.layout, [record.address]
        return Unusable(f"of type {type(value).__name__}"), []

    def _encode_array(self, values: np.ndarray[Any, Any]) -> tuple[Kind, list[int]]:
        if values.dtype.kind not in "biuf" or not values.dtype.isnative:
            return Unusable(f"an array of {values.dtype}"), []
        self._arrays.append(values)
        flags = values.flags
        kind = Array(values.dtype.str, values.ndim, flags.c_contiguous, flags.writeable)
        return kind, [values.ctypes.data, *values.shape, *values.strides]


def _with_plain_type(value: object, kind: Kind) -> Kind:
    if isinstance(kind, Number) and isinstance(value, np.generic):
        return replace(kind, scalar=value.dtype.name)
    if isinstance(kind, Array) and not isinstance(value, np.ndarray):
        return replace(kind, is_memory=True)
    return kind


def _built_in(value: object, kind: Kind, words: list[int]) -> tuple[Kind, list[int]]:
    if isinstance(kind, Array):
        return replace(kind, row=tuple(words[2:])), words[:2]
    return Constant(repr(bool(value)), bool(value)), []


def _class_data(cls: type) -> dict[str, object]:
    """Return the values and slots that a class defines or inherits."""
    found: dict[str, object] = {}
    for base in reversed(cls.__mro__[:-1]):
        for name, value in vars(base).items():
            if name.startswith(("__", "_abc_", "_cdnlab_")):
                continue
            if hasattr(value, "__get__") and not inspect.ismemberdescriptor(value):
                found.pop(name, None)
            else:
                found[name] = value
    return found
