"""A plugin's parameters, read from its `__init__`: one signature serves checks and listings."""

import inspect
import sys
import typing
from collections.abc import Mapping
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple

from cdnlab.errors import InputError, located, suggest
from cdnlab.interfaces.plugin import Plugin
from cdnlab.model.units import Written

_EMPTY = inspect.Parameter.empty


class Parameter(NamedTuple):
    name: str
    annotation: Any
    default: object

    @property
    def required(self) -> bool:
        return self.default is _EMPTY

    @property
    def kind(self) -> str:
        return _describe(self.annotation)

    def check(self, value: object) -> object:
        """Return the value in the parameter's type. It may be written as text."""
        import pydantic

        if self.annotation is Any:
            return _guess(value)
        if (written := _written(self.annotation)) and value is not None:
            value = written.parse(value)
        config = pydantic.ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
        adapter = pydantic.TypeAdapter(self.annotation, config=config)
        try:
            try:
                return adapter.validate_python(value)
            except pydantic.ValidationError:
                return adapter.validate_python(_guess(value))
        except pydantic.ValidationError as error:
            rule = error.errors()[0]["msg"].replace("Input should", "It should")
            raise InputError(f'"{value}" will not do. {rule}.') from None


def parameters_of(cls: type[Plugin]) -> dict[str, Parameter]:
    if cls.__init__ is object.__init__:
        return {}
    found = {}
    for item in list(inspect.signature(cls.__init__).parameters.values())[1 + cls._given :]:
        if item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD):
            continue
        annotation = item.annotation
        if isinstance(annotation, str):
            annotation = _evaluate(annotation, cls)
        if annotation is _EMPTY:
            # A whole default says little: `weight=1` may well be given 0.5.
            annotation = type(item.default) if isinstance(item.default, bool | float | str) else Any
        found[item.name] = Parameter(item.name, annotation, item.default)
    return found


def check_parameters(cls: type[Plugin], given: Mapping[str, object]) -> dict[str, object]:
    """Return the given values, checked. Unknown and missing ones are errors."""
    known, plugin = parameters_of(cls), f'{cls._kind} "{cls.name}"'
    checked = {}
    for name, value in given.items():
        if name not in known:
            hint = suggest(name, known) if known else "It takes none."
            raise InputError(f'{plugin} has no parameter "{name}". {hint}')
        with located(f"{plugin}, {name}"):
            checked[name] = known[name].check(value)
    for name, parameter in known.items():
        if parameter.required and name not in given:
            raise InputError(f'{plugin} needs "{name}". Write it as {cls.name},{name}=VALUE.')
    return checked


def _evaluate(annotation: str, cls: type[Plugin]) -> Any:
    """Resolve one annotation alone, so that an unresolvable neighbour does no harm."""
    holder = type("Holder", (), {"__annotations__": {"value": annotation}})
    scope = vars(sys.modules.get(cls.__init__.__module__, typing))
    try:
        return typing.get_type_hints(holder, scope, scope, include_extras=True)["value"]
    except (NameError, AttributeError):
        return _EMPTY


def _guess(value: object) -> object:
    """Read text from the command line as the number or truth value that it spells, if any."""
    if isinstance(value, str):
        for convert in (int, float, {"true": True, "false": False}.__getitem__):
            try:
                return convert(value.lower())
            except (ValueError, KeyError):
                continue
    return value


def _written(annotation: Any) -> Written | None:
    if isinstance(annotation, Written):
        return annotation
    return next(filter(None, map(_written, typing.get_args(annotation))), None)


def _describe(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if written := _written(annotation):
        return written.description
    if origin is Annotated:
        return _describe(arguments[0])
    if origin is type:
        return "name"
    if origin is Literal:
        return "|".join(map(str, arguments))
    if origin in (UnionType, typing.Union):
        return "|".join(_describe(item) for item in arguments if item is not type(None))
    return str(getattr(annotation, "__name__", annotation)).lower()
