"""Refuses what Numba would compile with another meaning than Python's, or with no check."""

import operator
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.core.ir_utils import build_definitions
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from cdnlab.jit.escapes import Plain
from cdnlab.jit.layout import Number
from cdnlab.jit.numpy_calls import VETTED, NumpyCall, numpy_call, numpys_dtypes
from cdnlab.jit.operators import (
    COMPARISONS,
    NUMBERS,
    bare_type,
    function_of,
    is_from_numpy,
    operation,
)
from cdnlab.jit.plain_types import CONTAINERS, PlainTypes, applied, sources, ufunc_call
from cdnlab.jit.records import RecordType

OTHER_MEANING = "it would mean something else"
"""It marks these refusals in the report that Numba wraps them in."""
_SET_ORDER = "the order of a set, which is not Python's here. Use an array."
_ASKING_OF_TYPES = (isinstance, type, hasattr, getattr)


@register_pass(mutates_CFG=False, analysis_only=False)
class FaithfulAssignments(FunctionPass):
    """Refuses an assignment that Numba would round or lose, where Python would not."""

    _name = "cdnlab_faithful_assignments"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for step in list(block.find_insts(ir.SetAttr)):
                record, value = state.typemap[step.target.name], state.typemap[step.value.name]
                if not isinstance(record, RecordType):
                    continue
                if isinstance(value, types.Array) and _puts_back(state.func_ir, step):
                    block.body.remove(step)
                elif objection := _of_assignment(record, step.attr, bare_type(value)):
                    raise TypingError(objection, loc=step.loc)
        return True


def _puts_back(function: Any, step: Any) -> bool:
    """Say whether this ends `self.array += 1`, which has changed the array in place."""
    change = _origin(function, step.value)
    if getattr(change, "op", None) != "inplace_binop":
        return False
    read = _origin(function, change.lhs)
    if getattr(read, "op", None) != "getattr" or read.attr != step.attr:
        return False
    owner = _origin(function, step.target)
    return bool(read.value == step.target or (owner and _origin(function, read.value) is owner))


def _origin(function: Any, variable: Any) -> Any:
    """Return the one expression whose value a variable has, even across `a if b else c`."""
    waiting, seen, found = [variable], set(), []
    while waiting:
        seen.add(name := waiting.pop().name)
        for value in function._definitions[name]:
            waiting += [each for each in sources(value) if each.name not in seen]
            found += [] if sources(value) else [value]
    return found[0] if len(set(map(id, found))) == 1 else None


def _of_assignment(record: RecordType, name: str, value: Any) -> str | None:
    kind = record.kinds.get(name)
    if not isinstance(kind, Number):
        return f"`{name}` cannot be replaced, as it is not a number. Change it in place."
    if _overrides(record.cls, "__setattr__"):
        return (
            f"{OTHER_MEANING}: `{name}` is set by a __setattr__, which compiled code does not call."
        )
    if kind.dtype != "float64" and isinstance(value, types.Float):
        return f"`{name}` starts as a whole number and is given a float. Start it as 0.0, say."
    if kind.dtype == "bool" and value != types.boolean:
        return f"`{name}` starts as True or False and is given a number. Start it as 0, say."
    return None


def _overrides(cls: type, method: str) -> bool:
    return any(method in vars(base) for base in cls.__mro__[:-1])


@intrinsic
def _require_bound(typing_context: Any, is_bound: Any, message: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(builder.not_(args[0]), likely=False):
            context.call_conv.return_user_exc(builder, UnboundLocalError, (message.literal_value,))
        return context.get_dummy_value()

    if not isinstance(message, types.Literal):
        return None
    return types.none(types.boolean, message), generate


@register_pass(mutates_CFG=False, analysis_only=False)
class BoundVariables(FunctionPass):
    """Numba reads a variable that has no value yet as 0. Give each that could a flag to check."""

    _name = "cdnlab_bound_variables"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        first, names = blocks[min(blocks)], _read_before_assigned(blocks)
        flags = {name: first.scope.redefine(f"{name}_is_bound", first.loc) for name in names}
        for block in blocks.values():
            block.body = [new for step in block.body for new in _flagged(step, flags, block.scope)]
        first.body[:0] = [ir.Assign(ir.Const(False, f.loc), f, f.loc) for f in flags.values()]
        state.func_ir._definitions = build_definitions(blocks)
        return bool(flags)


def _read_before_assigned(blocks: Any) -> list[str]:
    uses, graph = compute_use_defs(blocks), compute_cfg_from_blocks(blocks)
    live, before = dict(uses.usemap), None
    while live != before:
        before = dict(live)
        for label in reversed(blocks):
            later = {name for after, _ in graph.successors(label) for name in live[after]}
            live[label] = live[label] | (later - uses.defmap[label])
    return sorted(filter(str.isidentifier, live[min(blocks)]))


def _flagged(step: Any, flags: dict[str, Any], scope: Any) -> Iterator[Any]:
    place, target = step.loc, step.target if isinstance(step, ir.Assign) else None
    for name in (each.name for each in step.list_vars() if each is not target):
        if name in flags:
            check, text, done = (scope.redefine(f"$bound{n}", place) for n in range(3))
            message = f"{place.filename}, line {place.line}: `{name}` has no value yet."
            yield ir.Assign(ir.Global("require_bound", _require_bound, place), check, place)
            yield ir.Assign(ir.Const(message, place), text, place)
            yield ir.Assign(ir.Expr.call(check, (flags[name], text), (), place), done, place)
    yield step
    if target and target.name in flags:
        yield ir.Assign(ir.Const(True, place), flags[target.name], place)


@register_pass(mutates_CFG=False, analysis_only=True)
class EarlyRefusals(AnalysisPass):
    """For what Numba has worked out and removed by the time that `Refusals` looks."""

    _name = "cdnlab_early_refusals"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for step in block.find_insts(ir.Assign):
                if isinstance(step.value, ir.Global) and any(
                    step.value.value is function for function in _ASKING_OF_TYPES
                ):
                    raise TypingError(
                        f"{OTHER_MEANING}: it uses {step.value.name}(), but compiled values do not "
                        "have Python's types. Ask in __init__.",
                        loc=step.loc,
                    )
        return False


@register_pass(mutates_CFG=False, analysis_only=True)
class Refusals(AnalysisPass):
    _name = "cdnlab_refusals"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        plain = PlainTypes(state.func_ir, state.typemap)
        plain.note_escapes(state.return_type)
        for block in state.func_ir.blocks.values():
            for step in block.body:
                if objection := _objection(step, state, plain):
                    raise TypingError(f"{OTHER_MEANING}: it uses {objection}", loc=step.loc)
        return False


def _objection(step: Any, state: Any, plain: PlainTypes) -> str | None:
    typemap = state.typemap
    if isinstance(step, ir.SetAttr) and _is_cdnlabs(owner := typemap[step.target.name]):
        return f"`{step.attr}` as its own, but only {owner.cls.__name__} may change that."
    if not isinstance(step, ir.Assign):
        return None
    expr, result = step.value, typemap[step.target.name]
    if isinstance(expr, ir.Global) and isinstance(result, types.Dispatcher):
        is_inner = result.dispatcher._compiler.pipeline_class.__module__.startswith("numba")
        return "an inner function as a value. Write a plain `for` loop." if is_inner else None
    if not isinstance(expr, ir.Expr):
        return None
    if found := operation(expr, typemap):
        return _of_numbers(*found, typemap, plain)
    if found := ufunc_call(expr, typemap):
        return _of_ufunc(found[0], plain[step.target], state.calltypes[expr].return_type)
    if objection := _of_containers(expr, typemap, plain):
        return objection
    if (call := numpy_call(expr, state.func_ir, typemap)) and (
        objection := _of_arrays(call, expr, plain, state.calltypes[expr].return_type)
    ):
        return objection
    kinds = [bare_type(typemap[each.name]) for each in expr.list_vars()]
    match expr.op:
        case "binop" if expr.fn in (operator.is_, operator.is_not):
            return _of_identity(kinds, [plain[expr.lhs], plain[expr.rhs]])
        case "getattr":
            return _of_attribute(kinds[0], expr.attr)
        case "getiter" | "exhaust_iter" if isinstance(kinds[0], types.Set):
            return _SET_ORDER
        case "call":
            return _of_call(typemap[expr.func.name], kinds[1:])
    return None


def _is_cdnlabs(kind: Any) -> bool:
    return isinstance(kind, RecordType) and kind.cls.__module__.startswith("cdnlab.")


def _of_numbers(function: Any, operands: list[Any], typemap: Any, plain: PlainTypes) -> str | None:
    given = [plain[operand] for operand in operands]
    if function in (min, max, divmod) or not all(given):
        return None
    results = applied(operator.add if function in COMPARISONS else function, given)
    whole = all(isinstance(bare_type(typemap[each.name]), types.Integer) for each in operands)
    if not results:
        names = " and ".join(min(kind.__name__ for kind in kinds) for kinds in given)
        return f"an operation that NumPy does not have for {names}. Use int() or bool() first."
    if function is operator.invert and bool in given[0]:
        return "`~` on True or False, which gives -2 or -1. Write `not`."
    if function is operator.add and np.bool_ in results and len(results) > 1:
        return "`+` on truth values that may be NumPy's, whose sum is at most True. Use int()."
    if np.float16 in results or (np.float32 in results and len(results) > 1):
        return "a number that may or may not be a float32. Use float(), or float64 arrays."
    divides = function in (operator.truediv, float, *COMPARISONS)
    if whole and not divides and results == {np.float64}:
        return "a uint64 with a signed NumPy integer, which gives a float. Use int() on both."
    return None


def _of_ufunc(function: Any, plain: Plain, result: Any) -> str | None:
    narrow = plain & {np.float16, np.float32}
    if narrow and (plain != {np.float32} or result != types.float32):
        return f"numpy.{function.__name__}() where it gives a narrow float. Use float() first."
    return None


def _of_containers(expr: Any, typemap: Any, plain: PlainTypes) -> str | None:
    """A tuple or a list that hides a number's type may be compared or index an array, not read."""
    given = expr.list_vars()
    match expr.op:
        case "phi" | "cast":
            return None
        case "binop" if expr.fn in COMPARISONS:
            return None
        case "getitem" | "static_getitem":
            given = [expr.value]
        case "getattr" if expr.attr in ("append", "add"):
            return None
    for kind in (bare_type(typemap[each.name]) for each in given):
        if hidden := plain.hidden_in(kind):
            name = min(each.__name__ for each in hidden)
            return (
                f"a tuple or a list that may hold NumPy's {name}, which is widened there. Put in "
                "int() or float() of the number."
            )
    return None


def _of_identity(kinds: list[Any], plain: list[Plain]) -> str | None:
    if types.none not in kinds and any(each == {bool, np.bool_} for each in plain):
        return "`is` on a truth value that may be NumPy's. Use `==`."
    if types.none in kinds or all(isinstance(kind, RecordType | types.Boolean) for kind in kinds):
        return None
    if all(isinstance(kind, types.EnumMember) for kind in kinds):
        return None
    return "`is` on something other than None, True, False or a compiled object. Use `==`."


def _of_arrays(call: NumpyCall, expr: Any, plain: PlainTypes, result: Any) -> str | None:
    """NumPy gives a Python number the array's type, where Numba widens the array."""
    kinds, element = list(map(bare_type, call.kinds)), getattr(result, "dtype", result)
    if not isinstance(element, NUMBERS):
        return None
    arrays = {kind.dtype for kind in kinds if isinstance(kind, types.Array)}
    elementwise = expr.op != "call" or isinstance(call.function, np.ufunc)
    if elementwise and types.float32 in arrays and any(isinstance(k, NUMBERS) for k in kinds):
        return "a number with a whole array of float32. Use a 64-bit array, or a loop."
    found = numpys_dtypes(call, [plain[operand] for operand in call.operands])
    if others := sorted(map(str, found - {as_dtype(element)})):
        return (
            f"arrays in a way that may give {others[0]} in NumPy, but gives {element} when "
            "compiled. Use 64-bit arrays, or a loop."
        )
    if expr.op == "inplace_binop" and not found:
        return f"numbers that NumPy does not put in an array of {element}. Give it a wider type."
    return None


def _of_attribute(owner: Any, name: str) -> str | None:
    if isinstance(owner, types.Array) and name not in VETTED:
        return f"`{name}` of an array, which is not known to be the same when compiled."
    if isinstance(owner, types.Set) and name == "pop":
        return _SET_ORDER
    if _is_cdnlabs(owner) and name.startswith("_") and not name.endswith("__"):
        return f"`{name}`, which is private to {owner.cls.__name__}."
    if isinstance(owner, RecordType) and _overrides(owner.cls, "__getattribute__"):
        return f"`{name}` through a __getattribute__, which compiled code does not call."
    return None


def _of_call(callee: Any, given: list[Any]) -> str | None:
    function = function_of(callee)
    name = getattr(function, "__name__", "")
    if name == "exception_check":
        return "`try`, which would hide the checks of compiled code. Test with `if`."
    if is_from_numpy(function) and not isinstance(function, np.ufunc) and name not in VETTED:
        return f"numpy.{name}(), which is not known to be the same when compiled."
    if function is sum and (objection := _of_sum(given[0])):
        return objection
    if function in (list, enumerate, zip, iter, sum) and any(
        isinstance(kind, types.Set) for kind in given
    ):
        return _SET_ORDER
    return None


def _of_sum(terms: Any) -> str | None:
    kinds = list(terms) if isinstance(terms, types.BaseTuple) else [getattr(terms, "dtype", None)]
    for kind in map(bare_type, filter(None, kinds)):
        if kind not in (types.int64, types.float64, types.boolean):
            return f"sum() of {kind}, which Python works out in that type. Use an array's .sum()."
        if kind == types.float64 and isinstance(terms, CONTAINERS) and sys.version_info >= (3, 12):
            return "sum() of floats, whose rounding Python makes up for. Write a `for` loop."
    return None
