"""`cdnlab report`"""

from pathlib import Path
from typing import Annotated

import typer

from cdnlab.cli.summary import Columns, Form, Format, Summary
from cdnlab.report.text import plain


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What cdnlab run --out wrote.")],
    columns: Columns = None,
    form: Format = Form.TABLE,
) -> None:
    """Print the table of stored results, and write their report, charts and CSV files again."""
    from rich.text import Text

    from cdnlab.cli.console import show
    from cdnlab.report.publish import rebuild
    from cdnlab.results import read_results

    summary = Summary(columns, form)
    if summary.for_programs:
        summary.show(read_results(folder))
        return
    page, *_ = rebuild(folder)
    summary.show(read_results(folder))
    show(["", Text(plain(f"The report is {page}."))])
