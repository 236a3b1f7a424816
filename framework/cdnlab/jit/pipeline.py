"""Numba's compiler, with passes added for Ctrl-C, and to keep Python's meaning."""

from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NativeLowering, NopythonRewrites, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing, LiteralUnroll
from numba.extending import intrinsic

from cdnlab.jit.fragments import FragmentLowering, StrictLowering
from cdnlab.jit.operators import WideTypeInference
from cdnlab.jit.records import WORD, tag_access
from cdnlab.jit.refusals import BoundVariables, EarlyRefusals, FaithfulAssignments, Refusals

_TURNS_BETWEEN_POLLS = 64


@intrinsic
def _poll_signals(typing_context: Any) -> Any:
    """Now and then let Python run its signal handlers, and pass on what they raise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        turns = cgutils.add_global_variable(builder.module, WORD, "turns")
        turns.linkage, turns.initializer = "internal", WORD(0)
        turn = builder.add(tag_access(builder, builder.load(turns), "turns"), WORD(1))
        tag_access(builder, builder.store(turn, turns), "turns")
        due = cgutils.is_null(builder, builder.urem(turn, WORD(_TURNS_BETWEEN_POLLS)))
        with cgutils.if_unlikely(builder, due):
            check = cgutils.get_or_insert_function(
                builder.module, llvm.FunctionType(llvm.IntType(32), []), "PyErr_CheckSignals"
            )
            check.attributes.add("cold")
            check.attributes.add("nounwind")
            # No handler writes to a record, so the loop may keep what it has in registers.
            failed = tag_access(builder, builder.call(check, []), "signals")
            with builder.if_then(cgutils.is_not_null(builder, failed)):
                context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


@register_pass(mutates_CFG=False, analysis_only=False)
class _InterruptibleLoops(FunctionPass):
    """Polls for signals in every loop that could run long, so Ctrl-C stops even a stuck policy.

    An innermost `for` ends by itself, so it polls only as it starts, and its turns are left fast.
    """

    _name = "cdnlab_interruptible_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        loops = compute_cfg_from_blocks(blocks).loops()
        for header, loop in loops.items():
            counted = any(blocks[header].find_exprs("iternext"))
            nested = any(other != header and other in loop.body for other in loops)
            for label in loop.entries if counted and not nested else [header]:
                _poll_in(blocks[label])
        state.func_ir._definitions = build_definitions(blocks)
        return bool(loops)


def _poll_in(block: Any) -> None:
    place = block.loc
    poll, done = (block.scope.redefine(name, place) for name in ("$poll", "$polled"))
    block.body[-1:-1] = [
        ir.Assign(ir.Global("poll_signals", _poll_signals, place), poll, place),
        ir.Assign(ir.Expr.call(poll, (), (), place), done, place),
    ]


class Compiler(CompilerBase):
    """For cdnlab's own functions that need not poll. Its tests hold them to their Python."""

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(FaithfulAssignments, NopythonTypeInference)
        swaps = self.adapt(passes)
        passes.passes = [(swaps.get(step, step), text) for step, text in passes.passes]
        passes.finalize()
        return [passes]

    def adapt(self, passes: Any) -> dict[type, type]:
        """Add passes, and return what is to replace some of Numba's."""
        return {NativeLowering: FragmentLowering}


class ListeningCompiler(Compiler):
    """For the rest of cdnlab's own functions."""

    def adapt(self, passes: Any) -> dict[type, type]:
        passes.add_pass_after(_InterruptibleLoops, LiteralUnroll)
        return super().adapt(passes)


class StrictCompiler(ListeningCompiler):
    """For a third party's functions."""

    def adapt(self, passes: Any) -> dict[type, type]:
        passes.add_pass_after(BoundVariables, IRProcessing)
        passes.add_pass_after(EarlyRefusals, IRProcessing)
        passes.add_pass_after(Refusals, FaithfulAssignments)
        # Numba would join the operations on arrays into one, and so not wrap round between them.
        passes.passes = [each for each in passes.passes if each[0] is not NopythonRewrites]
        strict = {NopythonTypeInference: WideTypeInference, NativeLowering: StrictLowering}
        return super().adapt(passes) | strict
