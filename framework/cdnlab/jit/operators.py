"""Chooses the machine type of each operation on numbers in a third party's code.

Numba's own choices lose digits: it compares a uint64 with an int64 as floats, say, and keeps
`float(x)` as narrow as `x`. Here every result has 64 bits, and `arithmetic.py` makes the code.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.ir_utils import get_definition, guard
from numba.core.typed_passes import NopythonTypeInference
from numba.core.typing import signature
from numba.core.utils import INPLACE_BINOPS_TO_OPERATORS, OPERATORS_TO_BUILTINS

NUMBERS = (types.Integer, types.Float, types.Boolean)
COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
BITWISE = (operator.and_, operator.or_, operator.xor)
SHIFTS = (operator.lshift, operator.rshift)
DIVISIONS = (operator.floordiv, operator.mod)
ROUNDINGS = (int, round, math.floor, math.ceil, math.trunc)
INVERSE_POWER = np.float_power
"""Stands for the `**` of `2 ** -age`, whose result is a fraction though both numbers are whole."""

_ARITHMETIC = (operator.add, operator.sub, operator.mul, operator.pow, *DIVISIONS)
_SYNONYMS = {pow: operator.pow} | {
    in_place: getattr(operator, in_place.__name__[1:] + "_" * (symbol in ("&=", "|=")))
    for symbol, in_place in INPLACE_BINOPS_TO_OPERATORS.items()
    if in_place in OPERATORS_TO_BUILTINS
}


def function_of(kind: Any) -> Any:
    """Return the Python function that a Numba type stands for, with `+=` as `+`, or None."""
    if isinstance(kind, types.Function) and callable(kind.typing_key):
        return _SYNONYMS.get(kind.typing_key, kind.typing_key)
    return None


def is_math(function: Any) -> bool:
    return getattr(function, "__module__", None) == "math"


def is_from_numpy(function: Any) -> bool:
    home = getattr(function, "__module__", None) or ""
    return isinstance(function, np.ufunc) or home.partition(".")[0] == "numpy"


def bare_type(kind: Any) -> Any:
    """Return the type of a value, if it is not None and whatever constant it is."""
    return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)


def operation(expr: Any, typemap: Any) -> tuple[Any, list[Any]] | None:
    """Return the function and the operands of an expression, if `result_type` covers it."""
    match getattr(expr, "op", None) if isinstance(expr, ir.Expr) else None:
        case "binop" | "inplace_binop":
            function, operands = _SYNONYMS.get(expr.fn, expr.fn), [expr.lhs, expr.rhs]
        case "unary":
            function, operands = expr.fn, [expr.value]
        case "call" if not expr.kws and not expr.vararg:
            function, operands = function_of(typemap[expr.func.name]), list(expr.args)
        case _:
            return None
    covered = result_type(function, [typemap[operand.name] for operand in operands])
    return None if covered is None else (function, operands)


def result_type(function: Any, given: Sequence[Any]) -> Any:
    """Return the type of a function of numbers, or None to leave it to Numba."""
    kinds = [bare_type(kind) for kind in given]
    if not kinds or not all(isinstance(kind, NUMBERS) for kind in kinds):
        return None
    fractional = any(isinstance(kind, types.Float) for kind in kinds)
    flags = all(kind == types.boolean for kind in kinds)
    whole = types.uint64 if kinds[0] == types.uint64 else types.int64
    if function in (min, max) and len(kinds) > 1:
        whole = whole if len(set(kinds)) == 1 else types.int64
        return types.float64 if fractional else types.boolean if flags else whole
    if len(kinds) == 1:
        if function in (abs, operator.neg, operator.pos):
            return types.float64 if fractional else whole
        if function is operator.invert and not fractional:
            return types.boolean if flags else whole
        return whole if function in ROUNDINGS else types.float64 if function is float else None
    if len(kinds) > 2:
        return None
    if function in COMPARISONS:
        may_be_none = any(isinstance(kind, types.Optional) for kind in given)
        return None if may_be_none and function in (operator.eq, operator.ne) else types.boolean
    if function in (operator.truediv, INVERSE_POWER):
        return types.float64
    if function is divmod:
        return types.Tuple([result_type(division, given) for division in DIVISIONS])
    if fractional:
        rounds = function is round and isinstance(kinds[1], types.Integer)
        return types.float64 if rounds or function in _ARITHMETIC else None
    if function in BITWISE and flags:
        return types.boolean
    known = function in (*_ARITHMETIC, *BITWISE, *SHIFTS)
    return (types.uint64 if _is_unsigned(function, given) else types.int64) if known else None


def _is_unsigned(function: Any, given: Sequence[Any]) -> bool:
    """A hash stays a uint64. An index taken from it, or a sum that it joins, does not."""
    left, right = (bool(bare_type(kind) == types.uint64) for kind in given)
    huge_constant = any(
        isinstance(kind, types.Literal) and bare_type(kind) == types.uint64 for kind in given
    )
    if function is operator.and_:
        return (left and right) or huge_constant
    if function is operator.mod:
        return right
    if function in (operator.mul, operator.or_, operator.xor):
        return left or right
    return left or (function is operator.add and huge_constant)


class _Context:
    """Numba's typing context, but for the operations on numbers."""

    def __init__(self, numbas: Any) -> None:
        self._numbas = numbas

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas, name)

    def resolve_function_type(self, kind: Any, given: Any, keywords: Any) -> Any:
        function = function_of(kind)
        if not keywords and (result := result_type(function, given)) is not None:
            return signature(result, *map(bare_type, given))
        if is_math(function):
            widened = NUMBERS if function is math.pow else types.Float
            given = tuple(types.float64 if isinstance(k, widened) else k for k in given)
        try:
            return self._numbas.resolve_function_type(kind, given, keywords)
        except (AttributeError, AssertionError, TypeError, KeyError):
            # Numba trips over some arguments. It then names no line, as it does for no match.
            return None


@register_pass(mutates_CFG=True, analysis_only=False)
class WideTypeInference(NopythonTypeInference):
    _name = "cdnlab_wide_type_inference"

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for expr in block.find_exprs("binop"):
                if expr.fn is operator.pow and _is_negated(state.func_ir, expr.rhs):
                    expr.fn = INVERSE_POWER
        numbas, state.typingctx = state.typingctx, _Context(state.typingctx)
        try:
            return bool(super().run_pass(state))
        finally:
            state.typingctx = numbas


def _is_negated(function: Any, exponent: Any) -> bool:
    found = guard(get_definition, function, exponent)
    if isinstance(found, ir.Const | ir.Global | ir.FreeVar):
        return isinstance(found.value, int) and found.value < 0
    if isinstance(found, ir.Expr) and found.op == "binop":
        return found.fn in (operator.mul, operator.floordiv) and _is_negated(function, found.lhs)
    return isinstance(found, ir.Expr) and found.op == "unary" and found.fn is operator.neg
