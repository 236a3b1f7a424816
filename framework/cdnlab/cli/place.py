"""`cdnlab place`"""

from typing import Annotated

import typer

from cdnlab.cli.options import Bound, Json, NoCompile, PluginFiles, ScenarioFile, with_key_flags
from cdnlab.cli.summary import Columns, Form, Format, Summary
from cdnlab.model.results import Results


@with_key_flags
def place(
    scenario: ScenarioFile = None,
    problem: Annotated[
        str | None, typer.Option(metavar="FILE", help="Solve this Problem file (JSON).")
    ] = None,
    bound: Bound = False,
    columns: Columns = None,
    form: Format = Form.TABLE,
    as_json: Json = False,
    plugin: PluginFiles = None,
    no_compile: NoCompile = False,
    **flags: list[str] | None,
) -> None:
    """Run placement alone, and compare the costs. --json also gives the allocations."""
    from cdnlab.cli.session import working
    from cdnlab.report.columns import PLACE_COLUMNS, bare
    from cdnlab.runner.place_runs import place_all, place_file

    summary = Summary(columns, form, as_json)
    with working(scenario, flags, plugin, no_compile) as session:
        if problem is None:
            rows = place_all(session.runs, session.progress, bound)
        else:
            rows = place_file(problem, session.scenario, session.runs, session.progress, bound)
    results = Results(runs=list(map(bare, rows)), compared=session.scenario.compared)
    summary.show(results, session.progress.summary(), usual=PLACE_COLUMNS)
