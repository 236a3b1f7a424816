"""Lets compiled code call a policy's method, whether that is machine code or plain Python."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.extending import intrinsic

from cdnlab.jit.primitives import BAD_RESULT, INDEX, NONE, TRUTH
from cdnlab.jit.records import WORD

_SPARE_PLACE = WORD(-(2**63))
"""PY_VECTORCALL_ARGUMENTS_OFFSET."""


@intrinsic
def call_native(typing_context: Any, code: Any, arguments: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(types.int64, (types.int64, types.int64))
        function = builder.inttoptr(args[0], function_type.as_pointer())
        # Numba's own call would first clear both places. An entry reads neither.
        with builder.goto_entry_block():
            result, exception = (builder.alloca(kind.pointee) for kind in function_type.args[:2])
        code = builder.call(function, [result, exception, *args[1:]])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, code)):
            _fail(context, builder, code, builder.load(exception))
        return builder.load(result)

    return types.int64(types.int64, types.int64, types.int64), generate


@intrinsic
def pass_on(typing_context: Any, status: Any, exception: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        code = builder.trunc(args[0], callconv.errcode_t)
        with builder.if_then(cgutils.is_not_null(builder, code)):
            _fail(context, builder, code, builder.inttoptr(args[1], callconv.excinfo_ptr_t))
        return cgutils.false_bit

    return types.boolean(types.int64, types.int64), generate


def _fail(context: Any, builder: Any, code: Any, exception: Any) -> None:
    convention = context.call_conv
    convention.return_status_propagate(
        builder, convention._get_return_status(builder, code, exception)
    )


@intrinsic
def call_python(typing_context: Any, method: Any, index: Any, returns: Any) -> Any:
    """Through CPython's C API, an exception and its traceback reach the caller whole."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, index, returns = args
        python = context.get_python_api(builder)
        boxed = python.long_from_longlong(index)
        _propagate_if(context, builder, cgutils.is_null(builder, boxed))
        has_index = builder.icmp_signed(">=", index, WORD(0))
        result = _vector_call(builder, python, address, boxed, builder.zext(has_index, WORD))
        python.decref(boxed)
        _propagate_if(context, builder, cgutils.is_null(builder, result))
        number = _unbox(builder, python, result, returns)
        python.decref(result)
        return number

    return types.int64(types.int64, types.int64, types.int64), generate


def _vector_call(builder: Any, python: Any, address: Any, argument: Any, count: Any) -> Any:
    """A spare place before the argument lets a bound method put `self` there, and copy nothing."""
    given = builder.gep(cgutils.alloca_once(builder, python.pyobj, size=2), [WORD(1)])
    builder.store(argument, given)
    kind = ir.FunctionType(python.pyobj, [python.pyobj, given.type, WORD, python.pyobj])
    call = cgutils.get_or_insert_function(builder.module, kind, "PyObject_Vectorcall")
    method, flagged = builder.inttoptr(address, python.pyobj), builder.or_(count, _SPARE_PLACE)
    return builder.call(call, [method, given, flagged, python.get_null_object()])


def _propagate_if(context: Any, builder: Any, failed: Any) -> None:
    with cgutils.if_unlikely(builder, failed):
        context.call_conv.return_exc(builder)


def _unbox(builder: Any, python: Any, result: Any, returns: Any) -> Any:
    number = cgutils.alloca_once_value(builder, WORD(0))
    is_none = builder.icmp_unsigned("==", result, python.borrow_none())

    def wanted(kind: int) -> Any:
        return builder.if_then(builder.icmp_signed("==", returns, WORD(kind)))

    def store(value: Any, bad: Any) -> None:
        builder.store(builder.select(bad, WORD(BAD_RESULT), value), number)

    with wanted(NONE):
        store(WORD(0), builder.not_(is_none))
    with wanted(INDEX):
        store(python.long_as_longlong(result), python.c_api_error())
        python.err_clear()
    with wanted(TRUTH):
        truth = builder.sext(python.object_istrue(result), WORD)
        store(truth, builder.or_(is_none, python.c_api_error()))
        python.err_clear()
    return builder.load(number)
