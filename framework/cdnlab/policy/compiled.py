"""The `@compiled` mark. Nothing here imports Numba, so policies stay light to load."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FunctionType
from typing import Any, TypeVar, cast

_Target = TypeVar("_Target", bound=Callable[..., Any])

_ENGINE = ("cdnlab.sim.", "cdnlab.cdn.")
"""These get only numbers that have been checked, so all their code counts as `unchecked`."""

_enabled = ContextVar("cdnlab_compile", default=True)


def compiled(target: _Target) -> _Target:
    """Let a class's methods, or a function, run as machine code.

    A class is only marked: `__init__` runs as plain Python, and the simulator compiles the
    methods that it calls. Subclasses do not inherit the mark. A function is compiled when it is
    first called, and takes numbers, NumPy arrays and instances of compiled classes.
    """
    if isinstance(target, type):
        cast(Any, target)._cdnlab_compiled = True
        return target

    @functools.wraps(target)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not _enabled.get():
            return target(*args, **kwargs)
        from cdnlab.sim.jit.linker import call_compiled

        return call_compiled(target, args, kwargs)

    cast(Any, call)._cdnlab_function = target
    return cast(_Target, call)


def seldom(method: _Target) -> _Target:
    """Keep a method of the core from being inlined, so that its callers' code stays short."""
    cast(Any, method)._cdnlab_seldom = True
    return method


def is_seldom(function: Callable[..., Any]) -> bool:
    return hasattr(function, "_cdnlab_seldom")


def unchecked(target: _Target) -> _Target:
    """Drop the bounds checks of a method of the core, or of all that a class defines.

    Its every index must be in range and not negative, whatever a plugin passes to it.
    """
    for member in vars(target).values() if isinstance(target, type) else [target]:
        function = member.fget if isinstance(member, property) else member
        if isinstance(function, FunctionType):
            cast(Any, function)._cdnlab_unchecked = True
    return target


def is_unchecked(function: Callable[..., Any]) -> bool:
    return hasattr(function, "_cdnlab_unchecked") or str(function.__module__).startswith(_ENGINE)


def fixed(*names: str) -> Callable[[_Target], _Target]:
    """Build some attributes of a core class into its machine code, so each value compiles anew.

    Of a flag that is its value, and of an array the width of its rows.
    """

    def mark(cls: _Target) -> _Target:
        cast(Any, cls)._cdnlab_fixed = names
        return cls

    return mark


def is_fixed(cls: type, name: str) -> bool:
    return name in getattr(cls, "_cdnlab_fixed", ())


def is_compiled(cls: type) -> bool:
    """Say whether this very class carries the mark."""
    return "_cdnlab_compiled" in vars(cls)


def compiling_enabled() -> bool:
    return _enabled.get()


@contextmanager
def compiling(enabled: bool) -> Iterator[None]:
    """Heed or ignore the mark on plugins, within the block."""
    token = _enabled.set(enabled)
    try:
        yield
    finally:
        _enabled.reset(token)
