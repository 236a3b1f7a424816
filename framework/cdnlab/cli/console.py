"""Prints tables and styled text."""

from collections.abc import Iterable

from rich.console import Console, RenderableType
from rich.table import Column, Table
from rich.text import Text

from cdnlab.report.text import WIDTH, plain


def new_console(stderr: bool) -> Console:
    console = Console(stderr=stderr, highlight=False)
    # Rich would cut figures short to fit a narrow window. A wrapped line is the lesser harm.
    console.width = max(min(console.width, WIDTH), 80) if console.is_terminal else WIDTH
    return console


def show(parts: Iterable[RenderableType], stderr: bool = False) -> None:
    console = new_console(stderr)
    with console.capture() as capture:
        for part in parts:
            console.print(part)
    for line in capture.get().splitlines():
        print(line.replace("\u00a0", " ").rstrip(), file=console.file)


def facts(pairs: Iterable[tuple[str, str]]) -> Table:
    """Lay topics out beside their texts."""
    grid = Table.grid(Column(style="bold", no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    for topic, text in pairs:
        grid.add_row(Text(plain(topic)), Text(plain(text)))
    return grid
