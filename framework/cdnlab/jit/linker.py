"""Joins Python values to machine code, which it takes from memory, the disk or the compiler."""

import hashlib
import inspect
import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from cdnlab.errors import InputError, PluginError
from cdnlab.jit import cache
from cdnlab.jit.bare import Bare, UnraisedError
from cdnlab.jit.engine import CompilerError, importing_compiler
from cdnlab.jit.facts import Survey
from cdnlab.jit.fusion import Fused, fuse
from cdnlab.jit.globals import Global, Globals
from cdnlab.jit.layout import Packer, Record
from cdnlab.jit.live import LiveInstances
from cdnlab.jit.marks import compiled_class, is_own
from cdnlab.jit.primitives import pass_on
from cdnlab.jit.program import Entry, Program, Returns, plain_function
from cdnlab.model.arrays import Integers

_log = logging.getLogger("cdnlab")

_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS

_Code = TypeVar("_Code")


class Code(Protocol):
    @property
    def address(self) -> int: ...

    def __call__(self, arguments: int, index: int) -> Any: ...


_loaded: dict[str, Any] = {}
_lock = threading.Lock()
_own_programs: dict[tuple[Entry, ...], tuple[Program, Sequence[Code]]] = {}
"""Those that reach only cdnlab's own code, which does not change while it runs."""


@compiled_class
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

    code: Code
    arguments_address: int

    def __call__(self, index: int = 0) -> Any:
        try:
            return self.code(self.arguments_address, index)
        except UnraisedError as error:
            failure = error.args
        try:
            return link_function(_raise, failure, {})()
        except CompilerError as error:
            raise RuntimeError(f"compiled code raised an error, which is lost: {error}") from None


class Linker:
    """Links calls whose arguments may share instances. Those then share one record."""

    def __init__(self) -> None:
        self.packer = Packer()
        self._programs: dict[tuple[Entry, ...], tuple[Program, Sequence[Code]]] = {}
        self._globals: dict[Program, Globals] = {}
        self._live = LiveInstances()

    def link(self, calls: Sequence[Call]) -> list[Linked]:
        """Link calls as one program, so that the code which they share is compiled once."""
        records = [
            self.packer.pack(_Arguments(call.arguments), not is_own(call.function))
            for call in calls
        ]
        entries = tuple(
            Entry(plain_function(c.function) or c.function, record.layout, c.takes_index, c.returns)
            for c, record in zip(calls, records, strict=True)
        )
        found = self._programs.get(entries) or _own_programs.get(entries) or _load(entries)
        program, codes = self._programs[entries] = found
        if not program.is_own and program not in self._globals:
            self._globals[program] = Globals(program)
        return [Linked(code, record.address) for code, record in zip(codes, records, strict=True)]

    def third_party_digests(self) -> list[str]:
        """Name all the linked code that is not cdnlab's own."""
        return sorted(program.digest for program in self._globals)

    def copied_state(self) -> dict[type, Global]:
        """Find each class whose code holds a copy of an array that other code can change."""
        names = {name for each in self._globals.values() for name in each.attributes}
        return {
            cls: read
            for program, each in self._globals.items()
            for read in each.found
            if read.is_copied_array and read.is_writable_through(self.packer.records(), names)
            for cls in program.methods
        }

    def forget(self, cls: type) -> None:
        """Note that the code of a class will not be called after all."""
        self._globals = {p: c for p, c in self._globals.items() if cls not in p.methods}

    def require_current(self) -> None:
        """Raise PluginError if a value has changed since it was built into the code."""
        for read in (read for each in self._globals.values() for read in each.found):
            if read.has_changed():
                raise PluginError(
                    f"{read.place}: `{read.name}` has changed, but compiled code reads it as a "
                    "constant. Keep it in an object from cdn.shared(), or drop @compiled."
                )

    def share(self, records: Sequence[Record]) -> None:
        """Until `write_back`, let plain Python use these instances as compiled code has them."""
        programs = [program for program, _ in self._programs.values()]
        used = {name for program in programs for name in program.mentioned}
        self._live.add(
            (r for r in records if r.layout.cls is not _Arguments), used, self._assigned()
        )

    def write_back(self) -> None:
        """Bring the instances up to date with what compiled code changed."""
        self._live.release()
        self.packer.unpack()

    def _assigned(self) -> set[str]:
        return {name for program, _ in self._programs.values() for name in program.assigned}

    def fused(self, linked: Linked, tables: Sequence[Integers], alone: bool) -> Linked:
        """Return the same call as code made for these very records, with its callees inlined.

        From here on the tables must not change, and nothing more may be linked. Unless the code is
        `alone`, plain Python may change any number.
        """
        entry = linked.code
        if not isinstance(entry, Bare):
            return linked
        programs, codes = zip(*self._programs.values(), strict=True)
        bare = {code.address: code for each in codes for code in each if isinstance(code, Bare)}
        assigned = self._assigned().union(*(program.mentioned for program in programs if not alone))
        survey = Survey(self.packer.by_address(), bare, assigned)
        facts = survey.facts(linked.arguments_address, tables)
        digest = hashlib.sha256(repr((entry.name, facts.words)).encode()).hexdigest()
        object_code = _machine_code(digest, lambda: fuse(entry, facts))
        return Linked(Fused(object_code, entry, facts), linked.arguments_address)


def _raise(status: int, exception: int) -> bool:
    return pass_on(status, exception)


def link_function(
    function: Callable[..., Any], args: Sequence[object], keywords: Mapping[str, object]
) -> Callable[[], Any]:
    """Return what makes one call of a @compiled function from Python."""
    linker = Linker()
    (linked,) = linker.link([Call(function, _in_order(function, args, keywords))])

    def call() -> Any:
        try:
            result = _owned(linked())
        finally:
            linker.write_back()
        linker.require_current()
        return result

    return call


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


def _load(entries: tuple[Entry, ...]) -> tuple[Program, Sequence[Code]]:
    program = Program(entries)
    codes = _machine_code(program.digest, lambda: _compile(program))
    with importing_compiler():
        # Code is loaded when its address is first asked for, and may need Numba's helpers.
        assert all(code.address for code in codes)
    if program.is_own:
        _own_programs[entries] = program, codes
    return program, codes


def _owned(result: Any) -> Any:
    """Copy any array in a result that only borrows an argument's data."""
    if isinstance(result, np.ndarray) and result.base is None and not result.flags.owndata:
        return result.copy()
    if isinstance(result, tuple | list):
        build = getattr(result, "_make", type(result))
        return build([_owned(item) for item in result])
    return result


def _machine_code(digest: str, make: Callable[[], _Code]) -> _Code:
    with _lock:
        if digest not in _loaded:
            with importing_compiler():
                code = cache.load(digest)
            if code is None:
                _log.info("Compiling. Later runs reuse the result.")
                code = _interruptibly(make)
                cache.save(digest, code)
            _loaded[digest] = code
        found: _Code = _loaded[digest]
        return found


def _compile(program: Program) -> Sequence[Code]:
    with importing_compiler():
        from cdnlab.jit.compiler import compile_program
    try:
        return compile_program(program)
    except (InputError, PluginError, CompilerError):
        raise
    except Exception as error:
        raise CompilerError(f"making machine code failed with {error!r}") from error


def _interruptibly(make: Callable[[], _Code]) -> _Code:
    """Compile in another thread: LLVM is deaf to Ctrl-C, and this thread must hear it."""
    future: Future[_Code] = Future()

    def work() -> None:
        try:
            future.set_result(make())
        except BaseException as error:
            future.set_exception(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.1)
    return future.result()
