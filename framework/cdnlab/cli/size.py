"""`cdnlab size`"""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from cdnlab.cli.options import Json, NoCompile, PluginFiles, ScenarioFile, with_key_flags
from cdnlab.cli.summary import Columns, Form, Format, Summary
from cdnlab.errors import InputError


@with_key_flags
def size(
    scenario: ScenarioFile = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=VALUE", help="What to reach, such as offload=90%. Also >= and <=."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the curve and its chart there.")
    ] = None,
    columns: Columns = None,
    form: Format = Form.TABLE,
    as_json: Json = False,
    plugin: PluginFiles = None,
    no_compile: NoCompile = False,
    **flags: list[str] | None,
) -> None:
    """Find the least capacity of each surrogate that meets a target."""
    from cdnlab.cli.answers import publish, show_answers
    from cdnlab.cli.session import working
    from cdnlab.results.folder import holding
    from cdnlab.results.reading import MANIFEST
    from cdnlab.sweep.least_capacity import size_all
    from cdnlab.sweep.targets import Target

    if not target:
        raise InputError("there is no target. Give one, such as --target offload=90%.")
    if out and (out / MANIFEST).exists():
        raise InputError(f"{out}: this holds the results of cdnlab run. Give another folder.")
    summary, targets = (
        Summary(columns, form, as_json),
        list(map(Target.parse, dict.fromkeys(target))),
    )
    with (
        working(scenario, flags, plugin, no_compile) as session,
        holding(out) if out else contextlib.nullcontext() as folder,
    ):
        answers = size_all(session, targets)
        if folder:
            publish(answers, folder)
    show_answers(answers, summary, session.progress.summary())
