"""Makes a third party's arithmetic give what it gives in plain Python, or stop at its line.

Whole numbers are worked out in 128 bits, which LLVM narrows again. A Python integer that passes
64 bits keeps its low bits and is marked. A mask can make it exact again, as in a hash, and any
other use of it stops the run.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.utils import OPERATORS_TO_BUILTINS
from numba.np.numpy_support import as_dtype

from cdnlab.jit.escapes import Plain
from cdnlab.jit.indexing import CheckedLower
from cdnlab.jit.operators import (
    COMPARISONS,
    DIVISIONS,
    INVERSE_POWER,
    NUMBERS,
    ROUNDINGS,
    SHIFTS,
    bare_type,
    function_of,
    is_math,
    operation,
)
from cdnlab.jit.plain_types import PlainTypes, applied, is_numpy
from cdnlab.jit.records import WORD, RecordType

_WIDE, _DOUBLE = llvm.IntType(128), llvm.DoubleType()
_EXACT = WORD(0)
_EXACT_IN_A_FLOAT = 2**53
_MOST_EXACT_POWER_OF_TEN = 22

_WHOLE = {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
}
_FRACTIONAL = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}
_ON_LOW_BITS = (*_WHOLE, *SHIFTS, operator.mod, operator.neg, operator.invert)

_TOO_LONG = "an integer has passed 64 bits. Mask it to fewer with &, or use a float."
_MAY_WRAP = "NumPy may work this out in {}, where it does not fit. Use int()."


class _Value(NamedTuple):
    """A float as a double, or any other number in 128 bits."""

    code: Any
    plain: Plain
    lost: Any = _EXACT
    """0 if the number is exact. If not, only its lowest `65 - lost` bits are right."""

    @property
    def is_whole(self) -> bool:
        return bool(self.code.type == _WIDE)


def _limits(kind: Any) -> tuple[int, int]:
    if np.dtype(kind).kind == "b":
        return 0, 1
    return int(np.iinfo(kind).min), int(np.iinfo(kind).max)


def _wrapping(plain: Plain) -> list[Any]:
    """Return the types that wrap round where the machine's int64 does not."""
    kinds = (np.dtype(each) for each in plain if issubclass(each, np.integer))
    return sorted((kind for kind in kinds if kind != np.int64), key=str)


class ExactLower(CheckedLower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.plain = PlainTypes(self.func_ir, self.fndesc.typemap)
        self._marks: dict[str, Any] = {}

    def stop(self, error: type[Exception], reason: str) -> None:
        message = f"{self.loc.filename}, line {self.loc.line}: {reason}"
        self.call_conv.return_user_exc(self.builder, error, (message,))

    def stop_if(self, condition: Any, error: type[Exception], reason: str) -> None:
        with cgutils.if_unlikely(self.builder, condition):
            self.stop(error, reason)

    def lower_inst(self, step: Any) -> None:
        if isinstance(step, ir.Assign) and self._assign_number(step):
            return
        target = step.target if isinstance(step, ir.Assign) else None
        for variable in () if isinstance(step, ir.Del) else step.list_vars():
            if variable is not target and self._is_whole(variable):
                self._require_exact(self.builder.load(self._mark(variable)))
        if isinstance(step, ir.SetAttr | ir.SetItem | ir.StaticSetItem):
            self._check_store(step)
        super().lower_inst(step)
        if target and self._is_whole(target):
            self.builder.store(_EXACT, self._mark(target))

    def lower_call(self, resty: Any, expr: Any) -> Any:
        callee, numbers = self.typeof(expr.func.name), list(filter(self._is_number, expr.args))
        if isinstance(callee, types.NumberClass) and numbers:
            self._check_conversion(self._load(numbers[0]), callee.instance_type)
        result = super().lower_call(resty, expr)
        if is_math(function := function_of(callee)) and resty == types.float64:
            given = [self._as_float(self._load(number)) for number in numbers]
            reason = f"math.{function.__name__}() has no finite value for this number."
            self._require_defined(result, given, reason)
        return result

    # Variables

    def _is_number(self, variable: Any) -> bool:
        return isinstance(bare_type(self.typeof(variable.name)), NUMBERS)

    def _is_whole(self, variable: Any) -> bool:
        return isinstance(self.typeof(variable.name), types.Integer)

    def _mark(self, variable: Any) -> Any:
        if variable.name not in self._marks:
            self._marks[variable.name] = cgutils.alloca_once(self.builder, WORD)
        return self._marks[variable.name]

    def _load(self, variable: Any) -> _Value:
        builder, given = self.builder, self.typeof(variable.name)
        kind = bare_type(given)
        code = self.context.cast(builder, self.loadvar(variable.name), given, kind)
        if isinstance(kind, types.Float):
            code = self.context.cast(builder, code, kind, types.float64)
        else:
            code = self.widened(code, kind)
        lost = builder.load(self._mark(variable)) if self._is_whole(variable) else _EXACT
        return _Value(code, self.plain[variable], lost)

    def widened(self, code: Any, kind: Any) -> Any:
        widen = self.builder.sext if getattr(kind, "signed", False) else self.builder.zext
        return widen(code, _WIDE)

    def _assign_number(self, step: Any) -> bool:
        """Make the code of an operation on numbers, or of a copy of one. Say whether it was."""
        value, declared = step.value, self.typeof(step.target.name)
        source = value.value if isinstance(value, ir.Expr) and value.op == "cast" else value
        if found := operation(value, self.fndesc.typemap):
            function, operands = found[0], [self._load(operand) for operand in found[1]]
            kind = self.fndesc.calltypes[value].return_type
            if function is divmod:
                parts = [self._apply(each, operands) for each in DIVISIONS]
                codes = [self._exactly(*pair) for pair in zip(parts, kind, strict=True)]
                self.storevar(self.context.make_tuple(self.builder, kind, codes), step.target.name)
                return True
            result = self._apply(function, operands)
        elif isinstance(source, ir.Var) and self._is_whole(source) and self._is_number(step.target):
            result, kind = self._load(source), bare_type(declared)
        else:
            return False
        if self._is_whole(step.target) and isinstance(kind, types.Integer):
            spills = self.builder.zext(self._outside(result.code, as_dtype(kind)), WORD)
            self.builder.store(self._greater(result.lost, spills), self._mark(step.target))
            code = self.builder.trunc(result.code, self.context.get_value_type(kind))
        else:
            code = self._exactly(result, kind)
        self.storevar(self.context.cast(self.builder, code, kind, declared), step.target.name)
        return True

    def _exactly(self, value: _Value, kind: Any) -> Any:
        """Return a number as a machine type, which must hold all of it."""
        self._require_exact(value.lost)
        if isinstance(kind, types.Float):
            if value.is_whole:
                reason = "a large integer is made a float, and loses digits."
                self.stop_if(self._is_rounded(value), OverflowError, reason)
            return self.context.cast(self.builder, self._as_float(value), types.float64, kind)
        self.stop_if(self._outside(value.code, as_dtype(kind)), OverflowError, _TOO_LONG)
        return self.builder.trunc(value.code, self.context.get_value_type(kind))

    def _require_exact(self, lost: Any) -> None:
        if lost is not _EXACT:
            self.stop_if(cgutils.is_not_null(self.builder, lost), OverflowError, _TOO_LONG)

    def _check_store(self, step: Any) -> None:
        owner = self.typeof(step.target.name)
        owner = getattr(owner, "array_type", owner)
        if not self._is_number(step.value):
            return
        if isinstance(owner, RecordType) and isinstance(step, ir.SetAttr):
            if self._is_whole(step.value):
                self._exactly(self._load(step.value), owner.field_type(step.attr))
        elif isinstance(owner, types.Array):
            self._check_conversion(self._load(step.value), owner.dtype)

    def _check_conversion(self, value: _Value, kind: Any) -> None:
        """NumPy wraps its own integers into an unsigned type. All else must fit."""
        if isinstance(kind, types.Integer):
            if value.is_whole and not kind.signed and is_numpy(value.plain):
                return
            whole = value.code if value.is_whole else self._truncated(value.code)
            self._require_within(whole, as_dtype(kind))

    # Operations

    def _apply(self, function: Any, operands: list[_Value]) -> _Value:
        plain = applied(function, [operand.plain for operand in operands])
        whole = all(operand.is_whole for operand in operands)
        # Only the first operand of a shift or a remainder may have lost bits.
        spared = len(operands) if function in _WHOLE else int(function in _ON_LOW_BITS)
        for operand in operands[spared if whole else 0 :]:
            self._require_exact(operand.lost)
        if function in COMPARISONS:
            return _Value(self.builder.zext(self._compare(function, *operands), _WIDE), plain)
        if function in (min, max):
            return _Value(self._extreme(function, operands), plain)
        if function is float:
            return _Value(self._as_float(operands[0]), plain)
        if function in ROUNDINGS and len(operands) == 1:
            return _Value(self._rounded(function, operands[0]), plain)
        if whole and function not in (operator.truediv, INVERSE_POWER):
            return self._in_its_type(self._on_integers(function, operands, plain), operands)
        result = _Value(self._on_floats(function, operands, plain), plain)
        self._require_unwrapped_float(result, operands)
        return result

    def _on_integers(self, function: Any, operands: list[_Value], plain: Plain) -> _Value:
        builder, left, right = self.builder, operands[0], operands[-1]
        a, b, lost = left.code, right.code, self._greater(left.lost, right.lost)
        if function in _WHOLE:
            code = getattr(builder, _WHOLE[function])(a, b)
            if function is operator.and_:
                masked = builder.or_(self._masks(right, left.lost), self._masks(left, right.lost))
                lost = builder.select(masked, _EXACT, lost)
        elif function in SHIFTS:
            self.stop_if(self._is_negative(b), ValueError, "the count of a shift is negative.")
            count = builder.select(builder.icmp_signed("<", b, _WIDE(64)), b, _WIDE(64))
            code = (builder.shl if function is operator.lshift else builder.ashr)(a, count)
            if function is operator.rshift:
                more = builder.add(lost, builder.trunc(count, WORD))
                lost = builder.select(cgutils.is_null(builder, lost), lost, more)
        elif function in DIVISIONS:
            self.stop_if(cgutils.is_null(builder, b), ZeroDivisionError, "division by zero.")
            code = self._divided(a, b)[DIVISIONS.index(function)]
            below = builder.sub(b, _WIDE(1))
            is_mask = cgutils.is_null(builder, builder.and_(b, below))
            masked = builder.and_(is_mask, self._masks(_Value(below, plain), lost))
            # Any other remainder depends on the bits that were lost, so no mask could save it.
            self._require_exact(builder.select(masked, _EXACT, lost))
            lost = _EXACT
        elif function is operator.pow:
            code = self._whole_power(left, right)
        elif function is operator.invert:
            code = builder.xor(a, _WIDE(1 if plain == {np.bool_} else -1))
        elif function is abs:
            code = self._magnitude(a)
        else:
            code = builder.neg(a) if function is operator.neg else a
        return _Value(code, plain, lost)

    def _in_its_type(self, result: _Value, operands: list[_Value]) -> _Value:
        """Wrap round as NumPy does. Where the type is in doubt, the number must fit them all."""
        builder, code = self.builder, result.code
        kinds = [np.dtype(kind) for kind in result.plain if issubclass(kind, np.integer | np.bool_)]
        if len(kinds) == 1 and is_numpy(result.plain):
            (kind,) = kinds
            for operand in operands:
                self._require_exact(operand.lost)
                if int in operand.plain:
                    self._require_within(operand.code, kind)
            if kind.kind == "b":
                return _Value(builder.zext(cgutils.is_not_null(builder, code), _WIDE), result.plain)
            widen = builder.sext if kind.kind == "i" else builder.zext
            code = widen(builder.trunc(code, llvm.IntType(8 * kind.itemsize)), _WIDE)
            return _Value(code, result.plain)
        for each in (result, *(operand for operand in operands if int in operand.plain)):
            self.require_unwrapped(each.code, result.plain)
        return result

    def require_unwrapped(self, code: Any, plain: Plain) -> None:
        """Stop unless a number fits each NumPy integer type that it could have."""
        for kind in _wrapping(plain):
            # One that passes 64 bits is marked, and has the same low bits in either case.
            outside = self._is_negative(code) if kind == np.uint64 else self._outside(code, kind)
            self.stop_if(outside, OverflowError, _MAY_WRAP.format(kind))

    def _require_unwrapped_float(self, result: _Value, operands: list[_Value]) -> None:
        """In `best = math.inf`, then `best = counts[slot]`, a float comes to hold a uint8."""
        builder, floor = self.builder, self.module.declare_intrinsic("llvm.floor", [_DOUBLE])
        for kind in _wrapping(result.plain):
            wraps = builder.not_(self._is_within(result.code, kind))
            for each in (each for each in operands if each.is_whole and int in each.plain):
                wraps = builder.or_(wraps, self._outside(each.code, kind))
            for code in (each.code for each in operands if not each.is_whole):
                is_whole = builder.fcmp_ordered("==", builder.call(floor, [code]), code)
                wraps = builder.and_(wraps, builder.and_(is_whole, self._is_within(code, kind)))
            self.stop_if(wraps, OverflowError, _MAY_WRAP.format(kind))

    def _is_within(self, code: Any, kind: Any) -> Any:
        least, most = (_DOUBLE(float(limit)) for limit in _limits(kind))
        compare = self.builder.fcmp_ordered
        return self.builder.and_(compare(">=", code, least), compare("<=", code, most))

    def _masks(self, mask: _Value, lost: Any) -> Any:
        """Say whether `&` with this keeps only bits that are right in the other number."""
        builder = self.builder
        right_bits = builder.sub(WORD(65), self._lesser(lost, WORD(65)))
        beyond = builder.lshr(mask.code, builder.zext(right_bits, _WIDE))
        return builder.and_(cgutils.is_null(builder, mask.lost), cgutils.is_null(builder, beyond))

    def _divided(self, a: Any, b: Any) -> tuple[Any, Any]:
        """Divide the magnitudes, as they fit 64 bits, and then round toward minus infinity."""
        builder = self.builder
        top, bottom = (builder.trunc(self._magnitude(each), WORD) for each in (a, b))
        quotient = builder.zext(builder.udiv(top, bottom), _WIDE)
        inexact = builder.zext(cgutils.is_not_null(builder, builder.urem(top, bottom)), _WIDE)
        negative = builder.neg(builder.add(quotient, inexact))
        quotient = builder.select(self._is_negative(builder.xor(a, b)), negative, quotient)
        return quotient, builder.sub(a, builder.mul(quotient, b))

    def _whole_power(self, base: _Value, exponent: _Value) -> Any:
        builder = self.builder
        reason = "a whole number has a negative power. Make it a float, as in 2.0 ** n."
        self.stop_if(self._is_negative(exponent.code), ValueError, reason)
        given = [self._exactly(each, types.int64) for each in (base, exponent)]
        grows = builder.fcmp_ordered(">", self._abs(self._as_float(base)), _DOUBLE(1.0))
        with builder.if_then(grows):
            size = self._abs(self._power(self._as_float(base), self._as_float(exponent)))
            self.stop_if(
                builder.fcmp_ordered(">=", size, _DOUBLE(2.0**63)), OverflowError, _TOO_LONG
            )
        # Numba takes a huge exponent as a float. The base is then -1, 0 or 1, so its parity does.
        given[1] = self._lesser(given[1], builder.or_(builder.and_(given[1], WORD(1)), WORD(64)))
        return builder.sext(self._numbas(operator.pow, types.int64, given), _WIDE)

    def _on_floats(self, function: Any, operands: list[_Value], plain: Plain) -> Any:
        builder, left, right = self.builder, operands[0], operands[-1]
        single = plain == {np.float32}
        a, b = (self._as_float(each, single) for each in (left, right))
        if function in DIVISIONS or (function is operator.truediv and not is_numpy(plain)):
            is_zero = builder.fcmp_ordered("==", b, _DOUBLE(0.0))
            self.stop_if(is_zero, ZeroDivisionError, "division by zero.")
        if function in _FRACTIONAL:
            code = getattr(builder, _FRACTIONAL[function])(a, b)
            if left.is_whole and right.is_whole and not is_numpy(plain):
                code = self._unless_rounded(code, operands, "__truediv__")
        elif function in DIVISIONS:
            code = self._numbas(function, types.float64, [a, b])
        elif function in (operator.pow, INVERSE_POWER):
            code = self._fractional_power(operands, self._power(a, b), plain)
        elif function is round:
            code = self._to_digits(left, right)
        elif function is abs:
            code = self._abs(a)
        else:
            code = builder.fneg(a) if function is operator.neg else a
        return self._as_float(_Value(code, plain), single)

    def _fractional_power(self, operands: list[_Value], code: Any, plain: Plain) -> Any:
        if all(operand.is_whole for operand in operands):
            if is_numpy(plain):
                reason = "NumPy's integers have no negative powers. Use int(), or 2.0 ** n."
                self.stop_if(self._is_negative(operands[1].code), ValueError, reason)
            large = self.builder.fcmp_ordered(">", self._abs(code), _DOUBLE(_EXACT_IN_A_FLOAT))
            self.stop_if(large, OverflowError, "the power is too large. Use a float: 2.0 ** n.")
        elif not is_numpy(plain):
            given = [self._as_float(operand) for operand in operands]
            self._require_defined(code, given, "the power is not a finite real number.")
        return code

    def _to_digits(self, number: _Value, digits: _Value) -> Any:
        """Python rounds a number's decimals, and NumPy a multiple of it."""
        if not is_numpy(number.plain):
            return self._ask_python(number, "__round__", digits)
        builder, places = self.builder, _Value(self._magnitude(digits.code), digits.plain)
        inexact = builder.icmp_signed(">", places.code, _WIDE(_MOST_EXACT_POWER_OF_TEN))
        self.stop_if(inexact, ValueError, "NumPy rounds poorly to so many digits. Use float().")
        x, scale = number.code, self._power(_DOUBLE(10.0), self._as_float(places))
        rint = self.module.declare_intrinsic("llvm.rint", [_DOUBLE])
        coarse = builder.fmul(builder.call(rint, [builder.fdiv(x, scale)]), scale)
        fine = builder.fdiv(builder.call(rint, [builder.fmul(x, scale)]), scale)
        return builder.select(self._is_negative(digits.code), coarse, fine)

    def _compare(self, function: Any, left: _Value, right: _Value) -> Any:
        builder, symbol = self.builder, OPERATORS_TO_BUILTINS[function]
        if left.is_whole and right.is_whole:
            return builder.icmp_signed(symbol, left.code, right.code)
        common = applied(operator.add, [left.plain, right.plain])
        a, b = (self._as_float(each, common == {np.float32}) for each in (left, right))
        compare = builder.fcmp_unordered if function is operator.ne else builder.fcmp_ordered
        result = compare(symbol, a, b)
        if left.is_whole == right.is_whole or is_numpy(common):
            return result
        # Python does not round the integer, which can only matter in a tie.
        answer = cgutils.alloca_once_value(builder, result)
        with cgutils.if_unlikely(builder, builder.fcmp_ordered("==", a, b)):
            exact = (each.code if each.is_whole else self._truncated(a) for each in (left, right))
            builder.store(builder.icmp_signed(symbol, *exact), answer)
        return builder.load(answer)

    def _extreme(self, function: Any, operands: list[_Value]) -> Any:
        builder, (best, *others) = self.builder, operands
        for other in others:
            wins = self._compare(operator.lt if function is min else operator.gt, other, best)
            codes = [other.code, best.code]
            if other.is_whole != best.is_whole:
                whole, chosen = (other, wins) if other.is_whole else (best, builder.not_(wins))
                with builder.if_then(chosen):
                    self._exactly(whole, types.float64)
                codes = [self._as_float(other), self._as_float(best)]
            best = _Value(builder.select(wins, *codes), best.plain | other.plain)
        return best.code

    def _rounded(self, function: Any, value: _Value) -> Any:
        if value.is_whole:
            if function in (math.floor, math.ceil) and value.plain != {int}:
                self._exactly(value, types.float64)  # These make a float of a NumPy integer.
            return value.code
        name = {round: "rint", math.floor: "floor", math.ceil: "ceil"}.get(function, "trunc")
        rounding = self.module.declare_intrinsic(f"llvm.{name}", [_DOUBLE])
        whole = self._truncated(self.builder.call(rounding, [value.code]))
        self.stop_if(self._outside(whole, np.int64), OverflowError, _TOO_LONG)
        return whole

    # Small steps

    def _as_float(self, value: _Value, single: bool = False) -> Any:
        builder, code = self.builder, value.code
        if value.is_whole:
            low = builder.trunc(code, WORD)
            signed, unsigned = builder.sitofp(low, _DOUBLE), builder.uitofp(low, _DOUBLE)
            code = builder.select(self._outside(code, np.int64), unsigned, signed)
        return builder.fpext(builder.fptrunc(code, llvm.FloatType()), _DOUBLE) if single else code

    def _truncated(self, code: Any) -> Any:
        """Return the whole part of a float. One beyond 64 bits gives a number that fits no type."""
        builder, size = self.builder, self._abs(code)
        finite = builder.fcmp_ordered("<", size, _DOUBLE(math.inf))
        self.stop_if(builder.not_(finite), ValueError, "infinity or NaN is not a whole number.")
        fits = builder.fcmp_ordered("<", size, _DOUBLE(2.0**64))
        whole = builder.select(fits, builder.zext(builder.fptoui(size, WORD), _WIDE), _WIDE(2**64))
        negative = builder.fcmp_ordered("<", code, _DOUBLE(0.0))
        return builder.select(negative, builder.neg(whole), whole)

    def _is_rounded(self, value: _Value) -> Any:
        return self.builder.icmp_signed("!=", self._truncated(self._as_float(value)), value.code)

    def _unless_rounded(self, code: Any, operands: list[_Value], method: str) -> Any:
        """Return `code`, but ask Python where a float cannot hold an operand."""
        builder, result = self.builder, cgutils.alloca_once_value(self.builder, code)
        sizes = builder.or_(*(self._magnitude(operand.code) for operand in operands))
        with cgutils.if_unlikely(
            builder, builder.icmp_signed(">", sizes, _WIDE(_EXACT_IN_A_FLOAT))
        ):
            builder.store(self._ask_python(operands[0], method, operands[1]), result)
        return builder.load(result)

    def _ask_python(self, owner: _Value, method: str, argument: _Value) -> Any:
        """Call a method of Python's own number, which gives a float."""
        builder, python = self.builder, self.context.get_python_api(self.builder)
        objects = [self._boxed(python, each) for each in (owner, argument)]
        answer = python.call_method(objects[0], method, objects[1:])
        for each in objects:
            python.decref(each)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            self.call_conv.return_exc(builder)
        number = python.float_as_double(answer)
        python.decref(answer)
        return number

    def _boxed(self, python: Any, value: _Value) -> Any:
        if not value.is_whole:
            return python.float_from_double(value.code)
        builder, low = self.builder, self.builder.trunc(value.code, WORD)
        boxed = cgutils.alloca_once(builder, python.pyobj)
        with builder.if_else(self._is_negative(value.code)) as (negative, other):
            with negative:
                builder.store(python.long_from_longlong(low), boxed)
            with other:
                builder.store(python.long_from_ulonglong(low), boxed)
        return builder.load(boxed)

    def _require_defined(self, result: Any, given: list[Any], reason: str) -> None:
        """Python raises where C turns finite numbers into infinity, or any numbers into NaN."""
        builder = self.builder
        infinite = builder.fcmp_unordered(">=", self._abs(result), _DOUBLE(math.inf))
        undefined = builder.fcmp_unordered("uno", result, result)
        for each in given:
            finite = builder.fcmp_ordered("<", self._abs(each), _DOUBLE(math.inf))
            infinite = builder.and_(infinite, finite)
            undefined = builder.and_(undefined, builder.fcmp_ordered("ord", each, each))
        self.stop_if(builder.or_(infinite, undefined), ValueError, reason)

    def _require_within(self, code: Any, kind: Any) -> None:
        self.stop_if(self._outside(code, kind), OverflowError, f"a number does not fit {kind}.")

    def _outside(self, code: Any, kind: Any) -> Any:
        least, most = _limits(kind)
        above_least = self.builder.sub(code, _WIDE(least))
        return self.builder.icmp_unsigned(">", above_least, _WIDE(most - least))

    def _power(self, base: Any, exponent: Any) -> Any:
        """Call C's `pow`, as Python does. LLVM's short cuts differ in the last digit."""
        kind = llvm.FunctionType(_DOUBLE, [_DOUBLE] * 2)
        power = cgutils.get_or_insert_function(self.module, kind, "pow")
        power.attributes.add("nobuiltin")
        return self.builder.call(power, [base, exponent])

    def _numbas(self, function: Any, kind: Any, operands: list[Any]) -> Any:
        return self.context.get_function(function, kind(kind, kind))(self.builder, operands)

    def _abs(self, code: Any) -> Any:
        return self.builder.call(self.module.declare_intrinsic("llvm.fabs", [_DOUBLE]), [code])

    def _is_negative(self, code: Any) -> Any:
        return self.builder.icmp_signed("<", code, _WIDE(0))

    def _magnitude(self, code: Any) -> Any:
        return self.builder.select(self._is_negative(code), self.builder.neg(code), code)

    def _greater(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.icmp_unsigned(">", a, b), a, b)

    def _lesser(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.icmp_unsigned("<", a, b), a, b)
