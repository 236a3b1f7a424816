"""The flags that commands share. Each scenario key is a flag too."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, TypeAlias, TypeVar

import typer

from cdnlab.scenario.choice import spell
from cdnlab.scenario.settings import KEYS

_Command = TypeVar("_Command", bound=Callable[..., None])

ScenarioFile: TypeAlias = Annotated[
    str | None, typer.Argument(metavar="[SCENARIO]", help="A TOML file. Flags override its keys.")
]
Json: TypeAlias = Annotated[
    bool, typer.Option("--json", help="Print only JSON on standard output.")
]
PluginFiles: TypeAlias = Annotated[
    list[str] | None, typer.Option("--plugin", metavar="FILE.py", help="Load a local plugin.")
]
Out: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Keep the runs, tables and report there. Run again to resume."
    ),
]
Bound: TypeAlias = Annotated[
    bool, typer.Option("--bound", help="Show how near each placement is proved to be to the best.")
]
NoCompile: TypeAlias = Annotated[
    bool, typer.Option("--no-compile", help="Run every policy as plain Python, so that pdb works.")
]


def with_key_flags(command: _Command) -> _Command:
    """Declare a flag for each scenario key, in place of the command's `**flags`."""
    *own, _ = inspect.signature(command).parameters.values()
    own += _key_flags()
    vars(command)["__signature__"] = inspect.Signature(own)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return command


@functools.cache
def _key_flags() -> list[inspect.Parameter]:
    flags = []
    for name, key in KEYS.items():
        default = f" Default: {spell(key.default)}." if key.default else ""
        option = typer.Option(
            f"--{name.replace('_', '-')}", metavar="VALUE", help=key.help + default
        )
        annotation = Annotated[list[str] | None, option]
        keyword = inspect.Parameter.KEYWORD_ONLY
        flags.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    return flags


def overrides(flags: Mapping[str, list[str] | None]) -> dict[str, object]:
    """Turn flags into scenario keys. A repeated flag is compared."""
    given = {key: values for key, values in flags.items() if values}
    compare = {key: values for key, values in given.items() if len(values) > 1}
    return {**{k: values[0] for k, values in given.items() if k not in compare}, "compare": compare}
