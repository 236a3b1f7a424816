"""Teaches Numba to use a record as `self`: its fields, properties and methods."""

import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, typeof, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
)
from numba.np.arrayobj import populate_array

from cdnlab.errors import suggest
from cdnlab.jit.layout import Array, Constant, Layout, Number, Unusable

WORD = ir.IntType(64)


class MemoryType(types.Array):
    """A third party's memoryview or the like, whose elements are Python's own numbers."""


register_model(MemoryType)(models.ArrayModel)


class RecordType(types.Type):
    """The address of a record with a known layout."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        nested: Mapping[str, "RecordType"],
        members: Mapping[str, object],
        compiled_members: Mapping[str, Any],
        assigned: Collection[str],
    ) -> None:
        self.assigned = assigned
        self.cls = layout.cls
        self.kinds = dict(layout.fields)
        self.offsets = layout.offsets()
        self.nested = nested
        self.members = members
        self.compiled_members = compiled_members
        for method in members:
            _register_method(method)
        super().__init__(name)

    def field_type(self, name: str) -> Any:
        match self.kinds[name]:
            case Number(dtype):
                return from_dtype(np.dtype(dtype))
            case Array(dtype, dimensions, contiguous, writable, is_memory=is_memory):
                order, element = "C" if contiguous else "A", from_dtype(np.dtype(dtype))
                if is_memory:
                    name = f"memoryview({element}, {dimensions}d, {order}, {writable})"
                    return MemoryType(element, dimensions, order, not writable, name)
                return types.Array(element, dimensions, order, not writable)
            case Constant(_, value):
                return typeof(value)
            case Unusable(what):
                raise TypingError(
                    f"`{name}` is {what}. Compiled code can use numbers, text, tuples, NumPy "
                    "arrays and instances of @compiled classes."
                )
        return self.nested[name]

    def member_type(self, name: str) -> Any:
        return types.Dispatcher(self.compiled_members[name])


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name in record.kinds:
            return record.field_type(name)
        if name not in record.members:
            known = [item for item in (*record.kinds, *dir(record.cls)) if item[0] != "_"]
            raise TypingError(
                f"{record.cls.__name__} has no `{name}` that compiled code can use. Every "
                f"attribute must be set in __init__. {suggest(name, known)}"
            )
        member = record.member_type(name)
        if isinstance(record.members[name], staticmethod):
            return member
        if isinstance(record.members[name], property):
            return member.get_call_type(self.context, (record,), {}).return_type

        class Method(AbstractTemplate):
            key = (RecordType, name)

            def generic(self, args: Any, keywords: Any) -> Any:
                return member.get_call_type(self.context, (record, *args), keywords).as_method()

        return types.BoundFunction(Method, record)


def _call_member(context: Any, builder: Any, name: str, arg_types: Any, args: Any) -> Any:
    member = arg_types[0].member_type(name)
    signature = member.get_call_type(context.typing_context, arg_types, {})
    call = context.get_function(member, signature)
    context.add_linking_libs(getattr(call, "libs", ()))
    return call(builder, args)


_registered_methods: set[str] = set()


def _register_method(name: str) -> None:
    if name not in _registered_methods:
        _registered_methods.add(name)

        @lower_builtin((RecordType, name), RecordType, types.VarArg(types.Any))
        def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call_member(context, builder, name, signature.args, args)


def _word_at(builder: Any, address: Any, offset: int) -> Any:
    return builder.gep(address, [WORD(offset)], inbounds=True)


def tag_access(builder: Any, instruction: Any, *place: str) -> Any:
    """Tell LLVM that a load or store touches only its place, which is a path in a tree."""
    add = builder.module.add_metadata
    kind = add(["cdnlab"])
    for step in place:
        kind = add([step, kind, WORD(0)])
    instruction.set_metadata("tbaa", add([kind, kind, WORD(0)]))
    return instruction


def _load_number(builder: Any, address: Any, offset: int) -> Any:
    return tag_access(builder, builder.load(_word_at(builder, address, offset)), f"word {offset}")


def _load_fixed(builder: Any, address: Any, offset: int) -> Any:
    """Load a word that never changes, and tell LLVM so: it may then keep it in a register."""
    word = builder.load(_word_at(builder, address, offset))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _load_record(builder: Any, address: Any, offset: int, record: RecordType) -> Any:
    """Promise that all its words can be read, so that LLVM may load them before a loop."""
    place = builder.bitcast(_word_at(builder, address, offset), address.type.as_pointer())
    inner = builder.load(place)
    add = builder.module.add_metadata
    inner.set_metadata("invariant.load", add([]))
    inner.set_metadata("align", add([WORD(8)]))
    inner.set_metadata("dereferenceable", add([WORD(8 * max(record.offsets.values(), default=0))]))
    return inner


@lower_getattr_generic(RecordType)
def load_attribute(context: Any, builder: Any, record: RecordType, address: Any, name: str) -> Any:
    if name not in record.kinds:
        if isinstance(record.members[name], staticmethod):
            return context.get_dummy_value()
        return _call_member(context, builder, name, (record,), [address])
    field_type, offset = record.field_type(name), record.offsets[name]
    match record.kinds[name]:
        case Number("bool"):
            return cgutils.is_true(builder, _load_number(builder, address, offset))
        case Number():
            word = _load_number(builder, address, offset)
            return builder.bitcast(word, context.get_value_type(field_type))
        case Array(row=row, words=count):
            words = [_load_fixed(builder, address, offset + i) for i in range(count)]
            # Knowing that no length is negative, LLVM drops the index checks of most `for` loops.
            not_negative = builder.module.add_metadata([WORD(0), WORD(-(2**63))])
            for length in words[1 : 1 + field_type.ndim]:
                length.set_metadata("range", not_negative)
            return _make_array(context, builder, field_type, *words, *map(WORD, row or ()))
        case Constant(_, value):
            return context.get_constant_generic(builder, field_type, value)
    return _load_record(builder, address, offset, field_type)


def _make_array(context: Any, builder: Any, array_type: Any, data: Any, *extents: Any) -> Any:
    rank = array_type.ndim
    array = context.make_array(array_type)(context, builder)
    populate_array(
        array,
        data=builder.inttoptr(data, array.data.type),
        shape=extents[:rank],
        strides=extents[rank:],
        itemsize=context.get_abi_sizeof(context.get_data_type(array_type.dtype)),
        meminfo=None,  # Python owns the data, so there is no reference to count.
    )
    return array._getvalue()


@lower_setattr_generic(RecordType)
def _store_number(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    address, value = args
    record, number_type = signature.args
    widen = builder.zext if number_type == types.boolean else builder.bitcast
    offset = record.offsets[name]
    store = builder.store(widen(value, WORD), _word_at(builder, address, offset))
    tag_access(builder, store, f"word {offset}")


def _defines(record: Any, method: str) -> bool:
    return isinstance(record, RecordType) and method in record.members


# Numba compares each function below with the one that it returns, annotations included.


@overload(len)
def _length(record: Any) -> Callable[..., Any] | None:
    def length(record: Any) -> Any:
        return record.__len__()

    return length if _defines(record, "__len__") else None


@overload(bool)
def _truth(record: Any) -> Callable[..., Any] | None:
    def truth(record: Any) -> Any:
        return record.__len__() != 0

    def own_truth(record: Any) -> Any:
        return record.__bool__()

    def always(record: Any) -> Any:
        return True

    if not isinstance(record, RecordType):
        return None
    if hasattr(record.cls, "__bool__"):
        return own_truth
    return truth if hasattr(record.cls, "__len__") else always


@overload(operator.not_)
def _falsehood(record: Any) -> Callable[..., Any] | None:
    def falsehood(record: Any) -> Any:
        return not bool(record)

    return falsehood if isinstance(record, RecordType) else None


@overload(operator.getitem)
def _item(record: Any, key: Any) -> Callable[..., Any] | None:
    def item(record: Any, key: Any) -> Any:
        return record.__getitem__(key)

    return item if _defines(record, "__getitem__") else None


@overload(operator.contains)
def _membership(record: Any, key: Any) -> Callable[..., Any] | None:
    def membership(record: Any, key: Any) -> Any:
        return record.__contains__(key)

    return membership if _defines(record, "__contains__") else None
