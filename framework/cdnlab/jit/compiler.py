"""Compiles a Program with Numba."""

import builtins
import dis
import itertools
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite.binding import address_of_symbol, parse_assembly
from numba import njit, types
from numba.core import config
from numba.core.errors import TypingError
from numba.extending import intrinsic, typeof_impl

from cdnlab.errors import InputError, PluginError
from cdnlab.jit import integers  # noqa: F401 - it registers with Numba.
from cdnlab.jit.bare import Bare
from cdnlab.jit.engine import CompilerError, OtherMeaningError
from cdnlab.jit.escapes import ESCAPES, Escapes
from cdnlab.jit.explain import explain
from cdnlab.jit.instructions import INSTRUCTIONS
from cdnlab.jit.layout import Layout, Number, Unusable
from cdnlab.jit.machine import imports_of, keep_only, target
from cdnlab.jit.marks import is_own, is_seldom, is_unchecked, is_unpolled
from cdnlab.jit.pipeline import Compiler, ListeningCompiler, StrictCompiler
from cdnlab.jit.plain_types import argument
from cdnlab.jit.program import Entry, Namespace, Program, Returns, plain_function
from cdnlab.jit.records import WORD, RecordType, load_attribute
from cdnlab.jit.refusals import OTHER_MEANING
from cdnlab.jit.wrapped import Wrapped, refers_forward

_FREE_ARRAY = "NRT_MemInfo_call_dtor"
_ENVIRONMENT = "NumbaEnv"
"""It is in the name of each variable through which code finds Python objects."""

_builds = itertools.count()

_ADVICE = {
    "index": "must return a whole number",
    "truth": "must return True or False",
    "none": "must return nothing",
}


def compile_program(program: Program) -> list[Bare | Wrapped]:
    """Return the code of each entry."""
    if config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set. Unset it, and debug with --no-compile.")
    escapes = Escapes()
    while True:
        build = _Build(program, escapes)
        results = [_compiled(entry, build) for entry in program.entries]
        if not escapes.take_late():
            break
    return [
        _bare(result, f"enter_{program.tag}_{number}") or Wrapped(result)
        for number, result in enumerate(results)
    ]


def _compiled(entry: Entry, build: "_Build") -> Any:
    try:
        return build.entry(entry)
    except Exception as error:  # Numba refuses code with errors of many classes.
        fault: type[Exception] = OtherMeaningError if OTHER_MEANING in str(error) else PluginError
        fault = CompilerError if build.program.is_own else fault
        raise fault(explain(error, entry, build.program)) from None


def _bare(result: Any, name: str) -> Bare | None:
    """Part an entry from Numba, unless its result or its steps need Numba's Python objects."""
    returns, library = result.signature.return_type, result.library
    if returns not in (types.int64, types.none) or library.has_dynamic_globals:
        return None
    module = library._final_module.clone()
    module.get_function(result.fndesc.llvm_func_name).name = name
    keep_only(module, name)
    if {each for each in imports_of(module) if "NRT" in each} == {_FREE_ARRAY}:
        # Calls that are not inlined count references, but code that makes no array frees none.
        module.link_in(parse_assembly(f"define void @{_FREE_ARRAY}(ptr %unused) {{ ret void }}"))
        keep_only(module, name)
    imports = imports_of(module)
    needs_environment = any(_ENVIRONMENT in variable.name for variable in module.global_variables)
    if needs_environment or refers_forward(library) or not all(map(address_of_symbol, imports)):
        return None
    bitcode = module.as_bitcode()
    return Bare(name, bitcode, target().emit_object(module), imports, returns == types.int64)


class _Build:
    """Private copies of a program's functions, which see only what the program collected."""

    def __init__(self, program: Program, escapes: Escapes) -> None:
        self.program, self.escapes, self.number = program, escapes, next(_builds)
        self.tag = program.tag
        self.assigned = program.assigned
        self.functions: dict[FunctionType | None, Any] = {}
        self.types: dict[Layout, RecordType] = {}

    def entry(self, entry: Entry) -> Any:
        function = self.function(entry.function)
        record = self.record_type(entry.arguments)
        names = entry.function.__code__.co_varnames
        for name, (field, kind) in zip(names, entry.arguments.fields, strict=False):
            if isinstance(kind, Number) and kind.scalar:
                place = argument(entry.function, name, record.field_type(field))
                self.escapes.add(place, [np.dtype(kind.scalar).type])
        load = _argument_loader(record, entry.takes_index)
        convert = _result_converter(entry.returns)

        def enter(address: int, index: int) -> Any:
            return convert(function(*load(address, index)))

        # Loading cached code imports its module, and the compiler is slow to import.
        enter.__module__, enter.__qualname__ = __package__, f"enter_{self.tag}"
        signature = (types.int64, types.int64)
        result = njit(signature, no_cfunc_wrapper=True)(enter).overloads[signature]
        # The inlined functions had no machine code of their own to be given these.
        for environment in result._find_referenced_environments():
            result.library.codegen.set_env(environment.env_name, environment)
        return result

    def record_type(self, layout: Layout) -> RecordType:
        if layout not in self.types:
            nested = {n: self.record_type(k) for n, k in layout.fields if isinstance(k, Layout)}
            members = self.program.methods[layout.cls]
            self.types[layout] = RecordType(
                # The build's number keeps types apart from those of an earlier build.
                f"{layout.cls.__name__}_{self.tag}_{self.number}_{len(self.types)}",
                layout,
                nested,
                members,
                {name: self.function(member) for name, member in members.items()},
                self.assigned,
            )
        return self.types[layout]

    def function(self, member: object) -> Any:
        original = plain_function(member)
        assert original is not None
        if original in INSTRUCTIONS:
            return INSTRUCTIONS[original]
        if original not in self.functions:
            code = original.__code__
            # Cached code finds its module by name, and this one can always be imported.
            scope: dict[str, Any] = {"__name__": __package__, "__builtins__": builtins}
            scope[ESCAPES] = self.escapes
            cells = {name: CellType() for name in code.co_freevars}
            copy = FunctionType(code, scope, None, original.__defaults__, tuple(cells.values()))
            copy.__kwdefaults__ = original.__kwdefaults__
            # Symbols of cached code meet in one process, so their names must tell them apart.
            copy.__qualname__ = f"{original.__name__}_{self.tag}"
            self.functions[original] = njit(
                boundscheck=not (is_unchecked(original) and is_own(original)),
                pipeline_class=self.pipeline(original),
                forceinline=self.is_inlined(original),
                no_cpython_wrapper=True,
                no_cfunc_wrapper=True,
            )(copy)
            for name, value in self.program.references[original].items():
                if name in cells:
                    cells[name].cell_contents = self.value(value)
                else:
                    scope[name] = self.value(value)
        return self.functions[original]

    def is_inlined(self, function: FunctionType) -> bool:
        """Beside several loops a call costs nothing, and each copy of them is slow to optimise.

        The request loop and the policies are inlined all the same, so that they can be fused, and
        so is an entry, which has one copy.
        """
        entries = self.program.entries
        whole = any(
            e.function is function or e.takes_index or e.returns != "anything" for e in entries
        )
        loops = {jump.argval for jump in dis.get_instructions(function) if "BACK" in jump.opname}
        return not is_seldom(function) and (whole or len(loops) < 2)

    def pipeline(self, function: FunctionType) -> type:
        if not is_own(function):
            return StrictCompiler
        is_entry = any(entry.function is function for entry in self.program.entries)
        listens = is_entry or is_seldom(function) or not is_unpolled(function)
        return ListeningCompiler if listens else Compiler

    def value(self, value: object) -> object:
        if isinstance(value, Namespace):
            module = ModuleType(value.name)
            vars(module).update({name: self.value(item) for name, item in value.members.items()})
            return module
        if isinstance(value, FunctionType) and value in self.program.references:
            return self.function(value)
        return value


@typeof_impl.register(Unusable)
def _refuse_global(value: Unusable, context: Any) -> None:
    if value.what.startswith("random"):
        raise TypingError(f"it draws {value.what}. Draw from a cdnlab.Random made in __init__.")
    raise TypingError(
        f"it reads a global {value.what}. Compiled code can read numbers, text, tuples, NumPy "
        "arrays and functions."
    )


def _argument_loader(record: RecordType, takes_index: bool) -> Any:
    @intrinsic
    def load(typing_context: Any, address: Any, index: Any) -> Any:
        argument_types = [record.field_type(name) for name in record.kinds]
        tuple_type = types.Tuple(argument_types + [types.int64] * takes_index)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            words = builder.inttoptr(args[0], WORD.as_pointer())
            values = [load_attribute(context, builder, record, words, n) for n in record.kinds]
            return context.make_tuple(builder, tuple_type, values + [args[1]] * takes_index)

        return tuple_type(types.int64, types.int64), generate

    return load


def _result_converter(returns: Returns) -> Any:
    """Make the step that checks an entry's result and gives callbacks one common type."""

    @intrinsic
    def convert(typing_context: Any, result: Any) -> Any:
        result = types.unliteral(result)
        inner = result.type if isinstance(result, types.Optional) else result
        allowed = {
            "index": isinstance(inner, types.Integer),
            "truth": isinstance(inner, types.Boolean | types.Integer),
            "none": result == types.none,
        }
        if not allowed.get(returns, True):
            raise TypingError(f"it {_ADVICE[returns]}, but returns {result}.")

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if returns == "anything":
                context.nrt.incref(builder, result, args[0])
                return args[0]
            if returns in ("ignored", "none"):
                return WORD(0)
            return context.cast(builder, args[0], result, types.int64)

        return (result if returns == "anything" else types.int64)(result), generate

    return convert
