"""Finds plugins and files their classes by kind and name."""

import functools
import inspect
import logging
import re
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

import pluggy

from cdnlab import hookspecs
from cdnlab.errors import InputError, abridge, blaming, suggest
from cdnlab.interfaces.dialect import Dialect
from cdnlab.interfaces.metric import Metric
from cdnlab.interfaces.plugin import Plugin
from cdnlab.plugin_file import import_file

_log = logging.getLogger("cdnlab")

HOOKS = {
    "placement": "cdnlab_placements",
    "redirection": "cdnlab_redirections",
    "eviction": "cdnlab_evictions",
    "admission": "cdnlab_admissions",
    "topology": "cdnlab_topologies",
    "workload": "cdnlab_workloads",
    "dialect": "cdnlab_dialects",
    "backend": "cdnlab_backends",
    "metric": "cdnlab_metrics",
    "study": "cdnlab_studies",
}


@dataclass(frozen=True)
class Registered:
    cls: type[Plugin]
    source: str
    """The distribution or file that it comes from."""


class Registry:
    """The installed plugins and those in `files`. One that is broken is reported and left out."""

    def __init__(self, files: Iterable[str | Path] = (), installed: bool = True) -> None:
        # A plugin is tried out alone first, so that a fault leaves nothing behind among the others.
        self._manager, self._trial = _new_manager(), _new_manager()
        self._classes: dict[str, dict[str, Registered]] = {kind: {} for kind in HOOKS}
        self._broken: list[str] = []
        self.files: list[Path] = []
        """The plugin files that were loaded."""
        points = entry_points(group="cdnlab") if installed else ()
        # A distribution parses its whole description each time that it is asked its name.
        names = {dist: dist.name for dist in {point.dist for point in points} if dist}
        self.distributions = sorted(set(names.values()))
        for point in sorted(points, key=lambda point: point.value):
            source = names[point.dist] if point.dist else point.value
            self._load(f"{point.name} ({point.value} of {source})", source, point.load)
        for path in {Path(file).resolve(): Path(file) for file in files}.values():
            if not path.is_file():
                raise InputError(f"{path}: no such plugin file. Give the path of a .py file.")
            self._load(str(path), str(path), functools.partial(import_file, path))
            self.files += [] if str(path) in self._broken else [path.resolve()]

    def all(self, kind: str) -> dict[str, Registered]:
        return dict(sorted(self._classes[kind].items()))

    def find(self, kind: str, name: str) -> type[Plugin]:
        if name in self._classes[kind]:
            return self._classes[kind][name].cls
        broken = f" It may be in {abridge(self._broken)}, which is broken." if self._broken else ""
        raise InputError(
            f'unknown {kind} "{name}". {suggest(name, self.all(kind))}{broken} '
            f"See: cdnlab list {kind}"
        )

    def metrics(self) -> list[type[Metric]]:
        """Return the metrics that see every run: the core's, then the others'."""
        found = sorted(self._classes["metric"].values(), key=lambda item: item.source != "cdnlab")
        return [i.cls for i in found if issubclass(i.cls, Metric) and not i.cls.optional]

    def announce(self, hook: str, **arguments: object) -> None:
        with blaming(f"the hook {hook}"):
            getattr(self._manager.hook, hook)(**arguments)

    def _load(self, label: str, source: str, load: Callable[[], object]) -> None:
        try:
            plugin = load()
            with _registered(plugin, self._trial):
                classes = _provided(plugin, self._trial)
            if not self._manager.is_registered(plugin):
                self._manager.register(plugin, label)
        except (Exception, SystemExit) as error:
            self._broken.append(label)
            _log.warning("plugin %s is broken and was left out: %s", label, _describe(error))
            return
        for cls in classes:
            other = self._classes[cls._kind].setdefault(cls.name, Registered(cls, source))
            if other.cls is not cls:
                raise InputError(
                    f'two {cls._kind} plugins are named "{cls.name}": {other.cls.__qualname__} '
                    f"from {other.source} and {cls.__qualname__} from {source}. Rename one."
                )


def _new_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("cdnlab")
    manager.add_hookspecs(hookspecs)
    return manager


@contextmanager
def _registered(plugin: object, manager: pluggy.PluginManager) -> Iterator[None]:
    try:
        manager.register(plugin)
        yield
    finally:
        manager.unregister(plugin)


def _provided(plugin: object, manager: pluggy.PluginManager) -> list[type[Plugin]]:
    """Return what a plugin's hooks provide or, with no such hook, the classes that it defines."""
    manager.check_pending()
    classes = []
    for kind, hook in HOOKS.items():
        for provided in getattr(manager.hook, hook)():
            classes += [check_class(cls, kind) for cls in provided]
    if not any(getattr(manager.hook, hook).get_hookimpls() for hook in HOOKS.values()):
        classes = [check_class(cls, cls._kind) for cls in _defined_in(plugin)]
    if not classes and not manager.get_hookcallers(plugin):
        raise InputError("it defines no plugin class and no hook.")
    return classes


def _defined_in(plugin: object) -> list[type[Plugin]]:
    if isinstance(plugin, type) and issubclass(plugin, Plugin):
        return [plugin]
    own = [
        value
        for value in vars(plugin).values()
        if isinstance(value, type)
        and issubclass(value, Plugin)
        and value.__module__ == getattr(plugin, "__name__", None)
        and not value.__name__.startswith("_")
    ]
    # An abstract class is fine as a base. With no subclass, it is a plugin that lacks a method.
    return [cls for cls in own if not (inspect.isabstract(cls) and cls.__subclasses__())]


def check_class(cls: object, kind: str) -> type[Plugin]:
    """Return `cls` if it is a complete plugin of this kind."""
    if not (isinstance(cls, type) and issubclass(cls, Plugin) and cls._kind == kind):
        raise InputError(f"{cls!r} is not a subclass of cdnlab.{kind.capitalize()}.")
    if inspect.isabstract(cls):
        missing = ", ".join(sorted(cls.__abstractmethods__))
        raise InputError(f"{cls.__qualname__} lacks the method {missing}.")
    if not isinstance(cls.name, str) or not re.fullmatch(r"\w[\w.+-]*", cls.name):
        raise InputError(f"{cls.name!r} cannot be a name. Use letters, digits and hyphens.")
    _check_signatures(cls)
    if issubclass(cls, Dialect):
        _check_dialect(cls)
    return cls


def _check_dialect(cls: type[Dialect]) -> None:
    name = cls.__qualname__
    if isinstance(cls.marks, str):
        raise InputError(f'{name}.marks must be a list of columns, such as ["{cls.marks}"].')
    if cls.signature and cls.format == "pattern" and not cls.pattern:
        raise InputError(f"{name} has a signature, so it needs a pattern or a format.")
    try:
        re.compile(cls.signature)
    except re.error as error:
        raise InputError(f"{name}.signature is no regular expression: {error}.") from None


def _check_signatures(cls: type[Plugin]) -> None:
    """See that each method can take what the core will pass it."""
    base = next(parent for parent in cls.__mro__ if "_kind" in vars(parent))
    for name, expected in vars(base).items():
        own = getattr(cls, name) if inspect.isfunction(expected) else None
        if inspect.isfunction(own) and own is not expected:
            passed = list(inspect.signature(expected).parameters)
            signature = inspect.signature(own)
            try:
                (signature.bind_partial if name == "__init__" else signature.bind)(*passed)
            except TypeError:
                raise InputError(
                    f"{cls.__qualname__}.{name} must take ({', '.join(passed)})."
                ) from None


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError | pluggy.PluginValidationError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename[0] != "<"]
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {type(error).__name__}: {error}"
