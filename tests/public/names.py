"""Lists all that cdnlab offers, one promise a line."""

import dataclasses
import dis
import inspect
import itertools
import os
from unittest import mock

import typer

import cdnlab
from cdnlab import hookspecs
from cdnlab.cli.main import build_app
from cdnlab.registry import HOOKS
from cdnlab.scenario.parameters import parameters_of
from cdnlab.scenario.settings import KEYS
from tests.support import CASES, REGISTRY, SMALL

LIST = CASES / "public.txt"
MADE_BY_THE_CORE = ("CacheView", "CdnView", "Copies", "Request", "Route", "Problem", "Source")
"""Their constructors are not public."""
PROTOCOLS = {
    f"__{name}__"
    for name in (
        *("bool", "call", "contains", "delitem", "enter", "exit", "getitem", "iter", "len"),
        *("next", "reversed", "setitem", "str"),
    )
}
"""The special methods that users reach through Python's syntax."""


def listed():
    return set(LIST.read_text().splitlines())


def is_public(name):
    return not name.startswith("_") or name in PROTOCOLS


def is_ours(cls):
    return cls.__module__.startswith("cdnlab.")


def members_of(cls):
    """Return each public member, inherited or not. An instance's attribute has the value None."""
    members = {}
    for parent in filter(is_ours, reversed(cls.__mro__)):
        own = vars(parent)
        members |= dict.fromkeys([*inspect.get_annotations(parent), *_stored_by(parent)]) | own
    if dataclasses.is_dataclass(cls):
        members |= {field.name: None for field in dataclasses.fields(cls)}
    return {name: member for name, member in members.items() if is_public(name)}


def constructor_of(name, cls):
    """Return the `__init__` that users call or extend, if there is one."""
    owner = next(parent for parent in cls.__mro__ if "__init__" in vars(parent))
    return cls.__init__ if is_ours(owner) and name not in MADE_BY_THE_CORE else None


def hooks():
    return {name: hook for name, hook in vars(hookspecs).items() if name.startswith("cdnlab_")}


def offered(folder):
    """`folder` takes the results of a few small runs, which show the fields."""
    commands = _commands("cdnlab", typer.main.get_command(build_app()))
    keys = (f"key {key}" for key in KEYS)
    return {*_python_names(), *commands, *keys, *_plugins(), *_fields(folder)}


def class_names(name, cls):
    if constructor := constructor_of(name, cls):
        yield from _signature(name, constructor)
    if inspect.isabstract(cls):
        yield f"{name} must define ({', '.join(sorted(cls.__abstractmethods__))})"
    if issubclass(cls, Exception):
        yield from (f"{name} is a {base.__name__}" for base in cls.__bases__)
    for key, member in members_of(cls).items():
        function = getattr(member, "__func__", member)
        label = f"{name}.{key}"
        yield from _signature(label, function) if inspect.isfunction(function) else [label]


def _python_names():
    for name in cdnlab.__all__:
        yield name
        value = getattr(cdnlab, name)
        if inspect.isfunction(value):
            yield from _signature(name, value)
        elif inspect.isclass(value):
            yield from class_names(name, value)
    for name, hook in hooks().items():
        yield from _signature(f"hook {name}", hook)


def _stored_by(cls):
    init = vars(cls).get("__init__")
    steps = list(dis.get_instructions(init)) if inspect.isfunction(init) else []
    return [
        step.argval
        for before, step in itertools.pairwise(steps)
        if step.opname == "STORE_ATTR" and "self" in str(before.argval)
    ]


def _signature(name, function):
    """A call may give an argument by name or by place, and need not give a new one."""
    given = inspect.signature(function).parameters.values()
    own = [each for each in given if each.name not in ("self", "cls") and is_public(each.name)]
    yield name
    for place, each in enumerate(own, 1):
        yield f"{name}({each.name})"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name}) is argument {place}"
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    needed = [each.name for each in own if each.default is each.empty and each.kind not in starred]
    yield f"{name} needs ({', '.join(needed)})"


def _commands(name, command):
    yield from (f"{name} {flag}" for p in command.params for flag in p.opts if flag[0] == "-")
    for word, inner in getattr(command, "commands", {}).items():
        yield f"{name} {word}"
        yield from _commands(f"{name} {word}", inner)


def _plugins():
    for kind in HOOKS:
        for name, item in REGISTRY.all(kind).items():
            if item.source == "cdnlab":
                yield f"{kind} {name}"
                yield from (f"{kind} {name},{parameter}" for parameter in parameters_of(item.cls))


def _fields(folder):
    loaded = {"timing": "loaded", "outages": "surrogates=DE,start=1s", "metrics": "pricing"}
    http = {"ttl": "1s", "stale": "revalidate", "capacity": "9 objects"}
    links = {"link_events": "link=DE,NL,start=60%,down=true"}
    stored = {"bound": True, "floor": True, "out": folder, "requests_file": True}
    for keys in (loaded, http, links, stored):
        # These runs are too short to repay the compiling of a loop each.
        with mock.patch.dict(os.environ, CDNLAB_ENGINE="python"):
            table = cdnlab.run(**SMALL, **keys)
        yield from (f"field {name}" for name in table.columns)
    for table in ("surrogates", "requests", "links", "timeline"):
        yield from (f"field {name} of {table}" for name in cdnlab.load(folder, table).columns)
