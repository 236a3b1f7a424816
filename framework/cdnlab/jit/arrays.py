"""Makes a third party's use of NumPy give NumPy's result, to the last digit."""

from typing import Any

import numpy as np
from numba import njit, types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from cdnlab.jit.arithmetic import ExactLower
from cdnlab.jit.numpy_calls import NumpyCall, needs_numpy, numpy_call, through_numpy
from cdnlab.jit.operators import NUMBERS
from cdnlab.jit.records import WORD

_BUFFER = 8192
"""NumPy adds so many elements at a time where it converts them, and its older versions always."""
_LANES, _BLOCK = 8, 128


class ArrayLower(ExactLower):
    def lower_expr(self, resty: Any, expr: Any) -> Any:
        call = numpy_call(expr, self.func_ir, self.fndesc.typemap)
        if call is None:
            return super().lower_expr(resty, expr)
        kind = self.fndesc.calltypes[expr].return_type
        if _is_plain_sum(call) and isinstance(kind, types.Float):
            code = self._sum_or_mean(call, kind)
        elif needs_numpy(call, kind) and isinstance(kind, (*NUMBERS, types.Array)):
            code = self._ask_numpy(call, kind)
        else:
            code = super().lower_expr(kind, expr)
        if isinstance(kind, types.Integer) and isinstance(call.function, np.ufunc):
            plain = self.plain.of_value(expr, kind)
            for each in (self.widened(code, kind), *self._python_integers(call)):
                self.require_unwrapped(each, plain)
        elif expr.op == "inplace_binop" and isinstance(kind.dtype, types.Integer):
            for each in self._python_integers(call):
                self._require_within(each, as_dtype(kind.dtype))
        return self.context.cast(self.builder, code, kind, resty)

    def _python_integers(self, call: NumpyCall) -> list[Any]:
        """NumPy requires each of these to fit the type that it works in."""
        whole = filter(self._is_whole, call.operands)
        return [self._load(each).code for each in whole if int in self.plain[each]]

    def _sum_or_mean(self, call: NumpyCall, kind: Any) -> Any:
        context, builder = self.context, self.builder
        (given,), array = call.kinds, self.loadvar(call.operands[0].name)
        buffered = given.dtype != kind or _always_buffers()
        callee = types.Dispatcher(_sum)
        kinds = callee.get_call_type(context.typing_context, (given, kind, types.int64), {})
        add_up = context.get_function(callee, kinds)
        context.add_linking_libs(getattr(add_up, "libs", ()))
        zero, step = context.get_constant(kind, 0), WORD(_BUFFER if buffered else 2**62)
        total = add_up(builder, [array, zero, step])
        if call.name == "sum":
            return total
        count = context.make_array(given)(context, builder, array).nitems
        total = context.cast(builder, total, kind, types.float64)
        mean = builder.fdiv(total, builder.sitofp(count, total.type))
        return context.cast(builder, mean, types.float64, kind)

    def _ask_numpy(self, call: NumpyCall, kind: Any) -> Any:
        builder, python, objects = self.builder, self.context.get_python_api(self.builder), []
        constants = self.context.get_env_manager(builder)
        for operand, given in zip(call.operands, call.kinds, strict=True):
            value = self.loadvar(operand.name)
            self.incref(given, value)  # Boxing takes a reference.
            objects.append(python.from_native_value(given, value, constants))
        function = through_numpy(call, [self.plain[each] for each in call.operands], kind)
        callee = constants.read_const(constants.add_const(function))
        answer = python.call_function_objargs(callee, objects)
        for each in objects:
            python.decref(each)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            self.call_conv.return_exc(builder)
        native = python.to_native_value(kind, answer)
        python.decref(answer)
        with cgutils.if_unlikely(builder, native.is_error):
            self.call_conv.return_exc(builder)
        return native.value


def _is_plain_sum(call: NumpyCall) -> bool:
    """Say whether this is the sum or the mean of one row of numbers."""
    alone = len(call.kinds) == 1 and isinstance(call.kinds[0], types.Array)
    return call.name in ("sum", "mean") and alone and call.kinds[0].ndim == 1


def _always_buffers() -> bool:
    """The two ones count only if they are added to each other first."""
    terms = np.zeros(_BUFFER + 16)
    terms[[0, _BUFFER - 1, -1]] = 2.0**53, 1, 1
    return bool(terms.sum() == terms[0])


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _sum(values: Any, zero: Any, step: int) -> Any:
    total, start = zero, 0
    while start < len(values):
        total += _pairwise(values[start : start + step], zero)
        start += step
    return total


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _pairwise(values: Any, zero: Any) -> Any:
    """Add in NumPy's order: by halves, down to blocks that are added in eight lanes."""
    count, total = len(values), zero
    if count > _BLOCK:
        half = count // (2 * _LANES) * _LANES
        total += _pairwise(values[:half], zero)
        return total + _pairwise(values[half:], zero)
    end = count - count % _LANES
    a = b = c = d = e = f = g = h = zero
    for i in range(0, end, _LANES):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
        e, f, g, h = e + values[i + 4], f + values[i + 5], g + values[i + 6], h + values[i + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for i in range(end, count):
        total += values[i]
    return total
