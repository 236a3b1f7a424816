"""`cdnlab plugin new` and `cdnlab plugin check`"""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cdnlab.cli.options import Json, PluginFiles
from cdnlab.cli.output import show_json
from cdnlab.errors import InputError, PluginError, suggest
from cdnlab.kit.scaffold import KINDS, key_of, scaffold
from cdnlab.registry import HOOKS, Registry
from cdnlab.report.text import plain
from cdnlab.scenario.choice import Spelling
from cdnlab.scenario.settings import POLICY_KEYS

app = typer.Typer(help="Start a policy of your own, or test one.", no_args_is_help=True)

_KINDS = f"One of: {', '.join(KINDS)}."
_TRIALS = {"dialect": "inspect LOG", "metric": "run --metrics {name}", "study": "reproduce {name}"}
"""The command that uses a plugin of each kind, where it is not `run` with the kind's flag."""


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="The policy's name, and its folder's.")],
    kind: Annotated[str, typer.Option(help=_KINDS)],
) -> None:
    """Write an installable package with a working policy, its entry point and a test."""
    file = scaffold(name, kind, Registry())
    print(f"Wrote {name}/. The policy is in {file}. Next:\n")
    print(f"  pip install --editable ./{name}")
    print(f"  cdnlab plugin check {name}")
    print(f"  cdnlab run --{key_of(kind)} {name}")


@app.command()
def check(
    target: Annotated[str, typer.Argument(help="A name or a .py file, perhaps with ,key=value.")],
    kind: Annotated[str | None, typer.Option(help=f"Check only this kind. {_KINDS}")] = None,
    as_json: Json = False,
    plugin: PluginFiles = None,
) -> None:
    """Drive a policy with generated scenarios. Report a broken contract, or else its speed."""
    from cdnlab.kit.check import configure

    spelling = Spelling.parse(target)
    with contextlib.redirect_stdout(sys.stderr):
        classes = _targets(str(spelling.name), kind, plugin or [])
        reports = [_report(configure(cls, spelling.parameters)) for cls in classes]
    if as_json:
        show_json(reports)
    for report in reports:
        if report["passed"] and not as_json:
            rate = f"{report['speed']:,.{0 if report['speed'] > 100 else 2}f} {report['unit']}"
            print(
                plain(f'{report["kind"]} "{report["name"]}" passed {report["cases"]} cases: {rate}')
            )
    if failures := [report["failure"] for report in reports if not report["passed"]]:
        raise PluginError("\n\n".join(failures))


def _report(policy: Any) -> dict[str, Any]:
    from cdnlab.kit.check import check, speed

    report = {"kind": policy.cls._kind, "name": policy.cls.name}
    try:
        cases = check(policy)
        rate, unit = speed(policy)
    except PluginError as error:
        return report | {"passed": False, "failure": str(error)}
    return report | {"passed": True, "cases": cases, "speed": rate, "unit": unit}


def _targets(name: str, kind: str | None, files: list[str]) -> list[type]:
    kinds = [key_of(kind)] if kind else POLICY_KEYS
    if name.endswith(".py") or Path(name).is_file():
        # The file stands alone, since the same policy may well be installed too.
        registry = Registry([name], installed=False)
        found = [item.cls for each in kinds for item in registry.all(each).values()]
        if not found:
            raise InputError(_nothing_to_check(name, kind, registry))
        return list(found)
    registry = Registry(files)
    known = [item.cls for each in kinds for item in registry.all(each).values()]
    if not any(cls.name == name for cls in known):
        if others := [each for each in HOOKS if name in registry.all(each)]:
            raise InputError(_of_another_kind(others[0], name, kind))
        hint = suggest(name, {cls.name: None for cls in known})
        raise InputError(f'unknown policy "{name}". {hint} See: cdnlab list')
    return [cls for cls in known if cls.name == name]


def _nothing_to_check(file: str, wanted: str | None, registry: Registry) -> str:
    for kind in HOOKS:
        for name in registry.all(kind):
            return f"{file}: it loads, but {_of_another_kind(kind, name, wanted, file)}"
    cause = "it has only hooks" if registry.files else "it is broken"
    return f"{file}: {cause}, so there is nothing to check."


def _of_another_kind(kind: str, name: str, wanted: str | None, file: str | None = None) -> str:
    if kind in POLICY_KEYS:
        return f'the {kind} "{name}" is not of the kind {wanted}. Leave out --kind.'
    command = _TRIALS.get(kind, f"run --{kind} {{name}}").format(name=name)
    return (
        f'the {kind} "{name}" is not a policy, and only policies can be checked. To try it: '
        f"cdnlab {command}{f' --plugin {file}' if file else ''}"
    )
