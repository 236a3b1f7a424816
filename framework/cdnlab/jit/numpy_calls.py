"""Recognises the expressions that NumPy works out in plain Python, and knows which are awkward."""

import contextlib
import functools
import itertools
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import ir
from numba.np.numpy_support import as_dtype

from cdnlab.jit.escapes import Plain
from cdnlab.jit.operators import NUMBERS, bare_type, function_of, is_from_numpy

# Numba's versions of these check their arguments, and give NumPy's result.
_EXACT = """
    all allclose amax amin any append arange argmax argmin argsort argwhere array array_equal
    asarray ascontiguousarray astype bincount clip column_stack concatenate copy count_nonzero
    cumprod cumsum delete diag diff digitize dtype empty empty_like expand_dims eye fill finfo flat
    flatnonzero flatten flip full full_like hstack identity iinfo imag intersect1d isclose isin item
    itemsize max min nan_to_num nanmax nanmin nbytes ndenumerate ndim ndindex nonzero ones ones_like
    outer ptp ravel real repeat reshape roll searchsorted setdiff1d shape size sort stack T take
    transpose union1d unique view vstack where zeros zeros_like
"""
# Numba's versions of these round floats in another way.
_ROUNDED = """
    around average convolve corrcoef cov dot interp linspace mean median nanmean nanmedian nansum
    percentile prod quantile round std sum trace var
"""
VETTED = frozenset([*_EXACT.split(), *_ROUNDED.split(), "partition"])
"""The functions and array attributes that compiled code may use, besides the ufuncs."""

_EXACT_UFUNCS = (
    *(np.add, np.subtract, np.multiply, np.divide, np.negative, np.absolute, np.fabs, np.sqrt),
    *(np.square, np.minimum, np.maximum, np.floor, np.ceil, np.trunc, np.rint, np.copysign),
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.isnan, np.isinf, np.isfinite),
    *(np.logical_and, np.logical_or, np.logical_xor, np.logical_not),
)
_POWERS = (operator.pow, operator.ipow, pow, operator.matmul)
_SHIFTS = (operator.lshift, operator.ilshift, operator.rshift, operator.irshift)
_DIVISIONS = (operator.floordiv, operator.ifloordiv, operator.mod, operator.imod)
_FROM_C = (np.exp, np.expm1, np.log, np.log2, np.log10, np.log1p, np.sin, np.cos)


class NumpyCall(NamedTuple):
    """A call of a NumPy function or an array's method, or an operator with an array."""

    function: Any
    operands: list[Any]
    """A method's first is the bound method, whose machine value is the array."""
    kinds: list[Any]
    keywords: tuple[str, ...] = ()
    """The names of the last operands."""

    @property
    def name(self) -> str:
        return str(self.function.__name__)


def numpy_call(expr: Any, function: Any, typemap: Any) -> NumpyCall | None:
    """Describe an expression of a function's IR, if it is NumPy's to work out."""
    keywords: dict[str, Any] = {}
    match expr.op if isinstance(expr, ir.Expr) else None:
        case "binop" | "inplace_binop" if expr.fn not in (operator.is_, operator.is_not):
            called, operands = expr.fn, [expr.lhs, expr.rhs]
        case "unary":
            called, operands = expr.fn, [expr.value]
        case "call" if not expr.vararg:
            callee, keywords = typemap[expr.func.name], dict(expr.kws)
            called, operands = function_of(callee), [*expr.args, *keywords.values()]
            if isinstance(getattr(callee, "this", None), types.Array):
                called = getattr(np.ndarray, function.get_definition(expr.func).attr)
                operands.insert(0, expr.func)
            elif called not in (abs, pow) and not is_from_numpy(called):
                return None
        case _:
            return None
    kinds = [getattr(kind := typemap[each.name], "this", kind) for each in operands]
    if is_from_numpy(called) or any(isinstance(bare_type(kind), types.Array) for kind in kinds):
        return NumpyCall(called, operands, kinds, tuple(keywords))
    return None


def numpys_dtypes(call: NumpyCall, plain: list[Plain]) -> set[np.dtype[Any]]:
    """Return the dtypes that NumPy gives for sample values. It is empty if they do not suit."""
    found = set()
    for values in itertools.product(*map(_samples, call.kinds, plain)):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            found.add(_called(call.function, call.keywords, values).dtype)
    return found


def _samples(kind: Any, plain: Plain = frozenset()) -> list[Any]:
    if isinstance(kind, types.StringLiteral):
        return [kind.literal_value]
    kind = bare_type(kind)
    if isinstance(kind, NUMBERS):
        return [each(1) for each in plain or [as_dtype(kind).type]]
    if isinstance(kind, types.Array):
        return [np.ones((2,) * kind.ndim, as_dtype(kind.dtype))]
    if isinstance(kind, types.BaseTuple):
        return list(itertools.product(*map(_samples, kind)))
    if isinstance(kind, types.DTypeSpec):
        return [as_dtype(kind.dtype)]
    return [None] if kind == types.none else []


def _called(function: Any, keywords: tuple[str, ...], values: Any) -> Any:
    first = len(values) - len(keywords)
    return function(*values[:first], **dict(zip(keywords, values[first:], strict=True)))


def needs_numpy(call: NumpyCall, result: Any) -> bool:
    """Say whether Numba's version could give another result than NumPy's."""
    function, element = call.function, getattr(result, "dtype", result)
    if function in _SHIFTS:  # Numba leaves a count past the width undefined.
        return getattr(call.kinds[1], "literal_value", None) not in range(8)
    if function in _DIVISIONS:  # They differ on infinity, and on the least integer // -1.
        return isinstance(element, types.Float) or getattr(call.kinds[1], "literal_value", 0) <= 0
    if function in _FROM_C and element == types.float64:
        return not _is_from_c(function)
    if isinstance(function, np.ufunc):
        return function not in _EXACT_UFUNCS
    rounds = isinstance(element, types.Float) and call.name in _ROUNDED.split()
    return rounds or function in (*_POWERS, np.partition, np.round, np.around)


@functools.cache
def _is_from_c(function: Any) -> bool:
    """NumPy calls C's library, as Numba does, unless it has vector code for this processor."""
    samples = np.geomspace(1e-3, 700, 20_000)
    ours = list(map(getattr(math, function.__name__), samples.tolist()))
    return bool((function(samples) == ours).all())


def through_numpy(call: NumpyCall, plain: list[Plain], result: Any) -> Callable[..., Any]:
    """Return what machine code calls to have NumPy's own result. It is saved with the code."""
    scalars = [next(iter(each)) if len(each) == 1 else None for each in plain]
    order = {"C": "C", "F": "F"}.get(getattr(result, "layout", ""), "K")
    form = as_dtype(getattr(result, "dtype", result)), order, getattr(result, "ndim", 0)
    return functools.partial(_through_numpy, call.function, call.keywords, scalars, *form)


def _through_numpy(
    function: Any,
    keywords: tuple[str, ...],
    scalars: list[Any],
    dtype: Any,
    order: Any,
    dimensions: int,
    *values: Any,
) -> Any:
    given = [kind(value) if kind else value for kind, value in zip(scalars, values, strict=True)]
    answer = np.asarray(_called(function, keywords, given), dtype, order)
    if answer.ndim != dimensions:
        raise TypeError(f"{function.__name__}() gives another shape when compiled.")
    return answer if dimensions else answer.item()
