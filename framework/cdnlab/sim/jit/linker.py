"""Joins Python values to machine code, which it takes from memory, the disk or the compiler."""

import inspect
import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core import config

from cdnlab.errors import InputError
from cdnlab.policy.compiled import compiled
from cdnlab.sim.jit import cache
from cdnlab.sim.jit.layout import Layout, Packer
from cdnlab.sim.jit.program import Entry, Program, Returns, plain_function

_log = logging.getLogger("cdnlab")

_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS

_loaded: dict[str, list[Any]] = {}
_lock = threading.Lock()
_core_programs: dict[tuple[Entry, ...], list[tuple[Any, int]]] = {}
"""Those that reach only the core's own code, which does not change while it runs."""


@compiled
class _Arguments:
    def __init__(self, values: Sequence[object]) -> None:
        vars(self).update({f"argument {place}": value for place, value in enumerate(values, 1)})


@dataclass(frozen=True)
class Call:
    """A function and its arguments. With `takes_index`, each call adds one whole number."""

    function: Callable[..., Any]
    arguments: Sequence[object]
    takes_index: bool = False
    returns: Returns = "anything"


@dataclass(frozen=True)
class Linked:
    """A Call as machine code. It works for as long as its Linker lives."""

    result: Any
    code_address: int
    arguments_address: int

    def __call__(self, index: int = 0) -> Any:
        return self.result.entry_point(self.arguments_address, index)


class Linker:
    """Links calls whose arguments may share instances. Those then share one record."""

    def __init__(self) -> None:
        self.packer = Packer()
        self._programs: dict[tuple[Entry, ...], list[tuple[Any, int]]] = {}

    def link(self, calls: Sequence[Call]) -> list[Linked]:
        """Link calls as one program, so that the code which they share is compiled once."""
        entries, addresses = [], []
        for call in calls:
            function = plain_function(call.function) or call.function
            record = self.packer.pack(_Arguments(call.arguments))
            entries.append(Entry(function, record.layout, call.takes_index, call.returns))
            addresses.append(record.address)
        programs = _core_programs if all(map(_is_core, entries)) else self._programs
        program = programs.setdefault(tuple(entries), [])
        if not program:
            program += [
                (result, result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
                for result in _machine_code(Program(entries))
            ]
        return [Linked(*code, address) for code, address in zip(program, addresses, strict=True)]


def call_compiled(
    function: Callable[..., Any], args: Sequence[object], keywords: Mapping[str, object]
) -> Any:
    """Call a @compiled function from Python."""
    linker = Linker()
    (linked,) = linker.link([Call(function, _in_order(function, args, keywords))])
    try:
        return _owned(linked())
    finally:
        linker.packer.unpack()


def _in_order(
    function: Callable[..., Any], args: Sequence[object], keywords: Mapping[str, object]
) -> Sequence[object]:
    """Return a value for each parameter."""
    code = function.__code__
    plain = not code.co_kwonlyargcount and not code.co_flags & _STARRED
    if plain and not keywords and len(args) == code.co_argcount:
        return args
    bound = inspect.signature(function).bind(*args, **keywords)
    bound.apply_defaults()
    return list(bound.arguments.values())


def _is_core(entry: Entry) -> bool:
    plain = not any(isinstance(kind, Layout) for _, kind in entry.arguments.fields)
    return plain and str(entry.function.__module__).startswith("cdnlab.")


def _owned(result: Any) -> Any:
    """Copy any array in a result that only borrows an argument's data."""
    if isinstance(result, np.ndarray) and result.base is None and not result.flags.owndata:
        return result.copy()
    if isinstance(result, tuple | list):
        build = getattr(result, "_make", type(result))
        return build([_owned(item) for item in result])
    return result


def _machine_code(program: Program) -> list[Any]:
    with _lock:
        if program.digest not in _loaded:
            _loaded[program.digest] = cache.load(program.digest) or _compile(program)
        return _loaded[program.digest]


def _compile(program: Program) -> list[Any]:
    """Compile in another thread: LLVM is deaf to Ctrl-C, and this thread must hear it."""
    from cdnlab.sim.jit.compiler import compile_program
    from cdnlab.sim.jit.fragments import refers_forward

    if config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set. Unset it, and debug with --no-compile.")
    _log.info("Compiling. Later runs reuse the result.")
    future: Future[list[Any]] = Future()

    def work() -> None:
        try:
            future.set_result(compile_program(program))
        except BaseException as error:
            future.set_exception(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.1)
    # Another process would not find the functions that such code looks up by name.
    if not any(refers_forward(result.library) for result in future.result()):
        cache.save(program.digest, future.result())
    return future.result()
