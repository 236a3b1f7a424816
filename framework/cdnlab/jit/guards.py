"""Adds to a third party's code the checks that Numba lacks: of indices, sorts and recursion."""

import operator
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.errors import LoweringError
from numba.core.typing import signature

from cdnlab.jit.arrays import ArrayLower
from cdnlab.jit.indexing import index_types
from cdnlab.jit.numpy_calls import numpy_call
from cdnlab.jit.operators import bare_type
from cdnlab.jit.plain_types import is_numpy
from cdnlab.jit.records import WORD, RecordType

_MOST_CALLS = 5_000
"""How deep recursion may go. It is deeper than Python allows, and far from the stack's end."""

_OUT_OF_BOUNDS = "index is out of bounds."


class GuardedLower(ArrayLower):
    def pre_lower(self) -> None:
        super().pre_lower()
        kinds = self.fndesc.typemap.values()
        self._recurs = any(isinstance(kind, types.RecursiveCall) for kind in kinds)
        if self._recurs:
            self._depth = cgutils.add_global_variable(self.module, WORD, "depth")
            self._depth.linkage, self._depth.initializer = "internal", WORD(0)
            self._deepen(1)

    def post_lower(self) -> None:
        """An exception leaves by a `ret` too, so the depth is right after one."""
        for block in self.function.blocks if self._recurs else ():
            if isinstance(block.terminator, llvm.Ret):
                with self.builder.goto_block(block):
                    self._deepen(-1)
        super().post_lower()

    def _deepen(self, calls: int) -> None:
        builder = self.builder
        builder.store(builder.add(builder.load(self._depth), WORD(calls)), self._depth)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        callee = self.typeof(expr.func.name)
        if isinstance(callee, types.RecursiveCall):
            deep = self.builder.icmp_signed(">", self.builder.load(self._depth), WORD(_MOST_CALLS))
            self.stop_if(deep, RecursionError, f"calls are nested {_MOST_CALLS:,} deep.")
        result = super().lower_call(resty, expr)
        call = numpy_call(expr, self.func_ir, self.fndesc.typemap)
        if call and call.name == "argsort" and not _is_stable(call.kinds):
            reason = 'argsort() meets equal values, whose order varies. Pass kind="stable".'
            kinds = types.boolean(call.kinds[0], resty)
            given = [self.loadvar(call.operands[0].name), result]
            ties = self.context.compile_internal(self.builder, _has_ties, kinds, given)
            self.stop_if(ties, ValueError, reason)
        return result

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op in (operator.is_, operator.is_not) and (same := self._is_same(expr)) is not None:
            return same if op is operator.is_ else self.builder.not_(same)
        kinds = [self.typeof(each.name) for each in (expr.lhs, expr.rhs)]
        if expr.op == "inplace_binop" and all(isinstance(kind, types.Array) for kind in kinds):
            arrays = [self.loadvar(each.name) for each in (expr.lhs, expr.rhs)]
            misfit = self.context.compile_internal(
                self.builder, _does_not_broadcast, types.boolean(*kinds), arrays
            )
            self.stop_if(misfit, ValueError, "the shapes of the arrays do not match.")
            if kinds[0].dtype == kinds[1].dtype:
                return self._in_place_from_a_copy(op, expr, *kinds)
        return super().lower_binop(resty, expr, op)

    def _in_place_from_a_copy(self, op: Any, expr: Any, target: Any, source: Any) -> Any:
        """In `a[1:] += a[:-1]`, NumPy reads every element before it changes any."""
        context, kind = self.context, source.copy(layout="C", readonly=False)
        copy = context.compile_internal(
            self.builder, _copy, kind(source), [self.loadvar(expr.rhs.name)]
        )
        callee = context.typing_context.resolve_value_type(op)
        kinds = callee.get_call_type(context.typing_context, (target, kind), {})
        change = context.get_function(callee, kinds)
        result = change(self.builder, [self.loadvar(expr.lhs.name), copy])
        self.decref(kind, copy)
        return result

    def _is_same(self, expr: Any) -> Any:
        """Return the code for `is`, or None where Numba's is right."""
        sides = expr.lhs, expr.rhs
        kinds = [bare_type(self.typeof(side.name)) for side in sides]
        if all(isinstance(kind, RecordType) for kind in kinds):
            return self.builder.icmp_unsigned("==", *map(self._address_or_null, sides))
        if kinds == [types.boolean] * 2 and is_numpy(self.plain[sides[0]]) != is_numpy(
            self.plain[sides[1]]
        ):
            return cgutils.false_bit
        return None

    def _address_or_null(self, variable: Any) -> Any:
        kind, value = self.typeof(variable.name), self.loadvar(variable.name)
        if not isinstance(kind, types.Optional):
            return value
        optional = self.context.make_helper(self.builder, kind, value)
        present = cgutils.as_bool_bit(self.builder, optional.valid)
        return self.builder.select(present, optional.data, optional.data.type(None))

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if isinstance(self.typeof(value.name), types.NumpyFlatType):
            item = self._on_flat(operator.getitem, signature, value, index)
            return self.context.cast(self.builder, item, signature.return_type, resty)
        self._check_indices(value, index)
        return super().lower_getitem(resty, expr, value, index, signature)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if isinstance(self.typeof(target.name), types.NumpyFlatType):
            given = self.loadvar(value.name), self.typeof(value.name)
            item = self.context.cast(self.builder, *given, signature.args[2])
            return self._on_flat(operator.setitem, signature, target, index, item)
        self._check_indices(target, index)
        return super().lower_setitem(target, index, value, signature)

    def _on_flat(self, function: Any, kinds: Any, flat: Any, index: Any, *item: Any) -> Any:
        context, iterator = self.context, self.loadvar(flat.name)
        length = context.get_function(len, types.intp(kinds.args[0]))(self.builder, [iterator])
        position = self._position(self.loadvar(index.name), self.typeof(index.name), length)
        kinds = kinds.replace(args=(kinds.args[0], types.intp, *kinds.args[2:]))
        return context.get_function(function, kinds)(self.builder, [iterator, position, *item])

    def _check_indices(self, array: Any, index: Any) -> None:
        """Check each whole number, array of them and mask that picks a part of an array."""
        builder, given, kind = self.builder, self.typeof(array.name), self.typeof(index.name)
        array_type, parts = bare_type(given), [(self.loadvar(index.name), kind)]
        if not isinstance(array_type, types.Array) or index_types(given, kind):
            return
        if isinstance(kind, types.BaseTuple):
            parts = list(zip(cgutils.unpack_tuple(builder, parts[0][0]), kind, strict=True))
        value = self.context.cast(builder, self.loadvar(array.name), given, array_type)
        shape = self.context.make_array(array_type)(self.context, builder, value).shape
        lengths = cgutils.unpack_tuple(builder, shape)
        spare_axes = len(lengths) - sum(_axes(kind) for _, kind in parts)
        for part, kind in parts:
            axes = spare_axes if kind == types.ellipsis else _axes(kind)
            taken, lengths = lengths[:axes], lengths[axes:]
            if isinstance(bare_type(kind), types.Integer):
                self._position(part, kind, taken[0])
            elif _is_mask(kind):
                mask = self.context.make_array(kind)(self.context, builder, part)
                for pair in zip(cgutils.unpack_tuple(builder, mask.shape), taken, strict=True):
                    reason = "the mask's shape is not the array's."
                    self.stop_if(builder.icmp_signed("!=", *pair), IndexError, reason)
            elif isinstance(kind, types.Array | types.Sequence | types.BaseTuple):
                kinds = signature(types.boolean, kind, types.intp)
                outside = self.context.compile_internal(builder, _strays, kinds, [part, *taken])
                self.stop_if(outside, IndexError, _OUT_OF_BOUNDS)

    def _refuse(self) -> None:
        self.stop(IndexError, _OUT_OF_BOUNDS)

    def lower_inst(self, step: Any) -> None:
        # Numba would take a constant index past `lower_getitem`.
        expr = step.value if isinstance(step, ir.Assign) else None
        if isinstance(expr, ir.Expr) and expr.op == "static_getitem" and expr.index_var:
            self._check_indices(expr.value, expr.index_var)
        try:
            super().lower_inst(step)
        except Exception as error:  # Some of Numba's errors name no line.
            raise LoweringError(f"{error}", loc=step.loc) from error


def _is_stable(given: list[Any]) -> bool:
    return any(getattr(kind, "literal_value", "") in ("stable", "mergesort") for kind in given)


def _is_mask(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.boolean


def _axes(kind: Any) -> int:
    """Return how many of an array's axes a part of an index uses up."""
    return 0 if kind in (types.none, types.ellipsis) else kind.ndim if _is_mask(kind) else 1


def _strays(indices: Any, length: int) -> bool:
    for index in np.asarray(indices).flat:  # noqa: SIM110 - Numba has no generators.
        if not -length <= index < length:
            return True
    return False


def _has_ties(values: Any, order: Any) -> bool:
    rank = 1
    while rank < len(order) and values[order[rank - 1]] < values[order[rank]]:
        rank += 1
    return rank < len(order)


def _does_not_broadcast(target: Any, source: Any) -> bool:
    if source.ndim > target.ndim:
        return True
    for axis in range(1, source.ndim + 1):
        if source.shape[-axis] != 1 and source.shape[-axis] != target.shape[-axis]:
            return True
    return False


def _copy(values: Any) -> Any:
    return values.copy()
