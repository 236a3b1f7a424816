"""`cdnlab validate`"""

from cdnlab.cli.options import Json, NoCompile, Out, PluginFiles, ScenarioFile, with_key_flags
from cdnlab.cli.output import show_json


@with_key_flags
def validate(
    scenario: ScenarioFile = None,
    out: Out = None,
    as_json: Json = False,
    plugin: PluginFiles = None,
    no_compile: NoCompile = False,
    **flags: list[str] | None,
) -> None:
    """Play the same requests in the simulator and on Mininet, and show the differences."""
    from cdnlab.cli.console import show
    from cdnlab.cli.session import EMULATOR, working
    from cdnlab.report.terminal import differences

    with working(scenario, flags, plugin, no_compile, EMULATOR) as session:
        rows = session.validate(out)
    show([session.progress.summary()], stderr=as_json)
    if as_json:
        show_json(rows)
        return
    for row in rows:
        show(["", *differences(row, session.scenario.compared)])
