"""The table of a comparison as LaTeX, Markdown or CSV."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cdnlab.report.across import across_inputs
from cdnlab.report.caveats import legend, notes, signed
from cdnlab.report.columns import Column
from cdnlab.report.grid import Grid, Line
from cdnlab.report.spreadsheet import csv_text
from cdnlab.report.standings import Standings
from cdnlab.report.summary import statistics_of
from cdnlab.report.text import Listing, plain

_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # After \\ these would be read as its arguments.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
_LATEX_MARKS = {"↑": r"\uparrow", "↓": r"\downarrow", "~": r"\sim", "*": "*", "=": "="}
_LATEX_LETTERS, _LATEX_ACCENTS = (
    "ßæÆøØœŒłŁ",
    "\u0300\u0301\u0302\u0303\u0307\u0308\u030a\u030c\u0327",
)
"""With these, the letters that pdfLaTeX sets with no package."""


class _Cell(NamedTuple):
    text: str
    margin: str = ""
    marks: str = ""
    leads: bool = False


class _Table(NamedTuple):
    headings: Sequence[str]
    figures: Sequence[bool]
    """Whether each column holds numbers."""
    blocks: Sequence[Sequence[Sequence[_Cell]]]
    """The rows of each contest."""
    notes: Sequence[str]


def formatted(grid: Grid, columns: Sequence[Column], form: str) -> str:
    if form == "csv":
        return csv_text(_csv_rows(grid, columns))
    text = _written(_comparison(grid, columns), form)
    if overall := across_inputs(grid, columns):
        text += "\n" + formatted_listing(overall.listing(grid), form)
    return text


def formatted_listing(listing: Listing, form: str) -> str:
    """Return it as LaTeX or Markdown."""
    rows = [list(map(_Cell, row)) for row in listing.rows]
    return _written(_Table(listing.headings, listing.figures, [rows], [listing.note]), form)


def _written(table: _Table, form: str) -> str:
    return "".join(f"{line}\n" for line in (_latex if form == "latex" else _markdown)(table))


def _csv_rows(grid: Grid, columns: Sequence[Column]) -> Iterator[dict[str, object]]:
    """A CSV file holds one table, so each row ends with its policy's record across inputs."""
    records = {}
    if overall := across_inputs(grid, columns):
        for record in overall.records:
            fields = record.fields().items()
            records[record.line.name] = {f"{overall.column.field}_{k}": v for k, v in fields}
    for group in grid.groups:
        standings = {column: Standings(group, column) for column in columns}
        for number, line in enumerate(group.lines):
            row: dict[str, object] = {key: line.label(key) for key in grid.keys}
            for column, found in standings.items():
                if column.is_text:
                    row[column.field] = line.text(column.field)
                    continue
                figures = statistics_of(found.all[number], found)
                row[column.field] = figures["mean"]
                row |= {f"{column.field}_{of}": figures[of] for of in ("ci95", "p", "verdict")}
            yield row | records.get(line.name, {})


def _comparison(grid: Grid, columns: Sequence[Column]) -> _Table:
    blocks = []
    for group in grid.groups:
        labels = [_labels(grid, line) for line in group.lines]
        figures = zip(*(_cells(Standings(group, column)) for column in columns), strict=True)
        blocks.append([[*label, *row] for label, row in zip(labels, figures, strict=True)])
    return _Table(
        [*map(plain, grid.keys), *(column.heading for column in columns)],
        [False] * len(grid.keys) + [not column.is_text for column in columns],
        blocks if grid.contested else [[row for block in blocks for row in block]],
        [*legend(grid), *(text for _, text in notes(grid, columns))],
    )


def _labels(grid: Grid, line: Line) -> list[_Cell]:
    return [
        _Cell(signed(line, key) if key == grid.keys[-1] else line.label(key)) for key in grid.keys
    ]


def _cells(standings: Standings) -> Iterator[_Cell]:
    for standing in standings.all:
        marks = standing.arrow + standings.mark(standing)
        yield _Cell(*standings.shown(standing), marks, standing.leads)


def _latex(table: _Table) -> Iterator[str]:
    """The notes are comments, for whoever writes the caption."""

    def written(cell: _Cell, figure: bool) -> str:
        text = _latex_text(cell.text)
        text = re.sub(r"^-(?=\d)", "$-$", text) if figure else text
        text = rf"\textbf{{{text}}}" if cell.leads else text
        text += rf"\,$\pm$\,{_latex_text(cell.margin)}" if cell.margin else ""
        marks = "".join(f"{{{_LATEX_MARKS[mark]}}}" for mark in cell.marks)
        return text + (f"$^{{{marks}}}$" if marks else "")

    yield r"% Needs \usepackage{booktabs}."
    yield from (f"% {line}" for note in table.notes for line in note.splitlines())
    yield rf"\begin{{tabular}}{{{''.join('r' if figure else 'l' for figure in table.figures)}}}"
    yield r"\toprule"
    yield " & ".join(map(_latex_text, table.headings)) + r" \\"
    for block in table.blocks:
        yield r"\midrule"
        for row in block:
            yield " & ".join(map(written, row, table.figures)) + r" \\"
    yield r"\bottomrule"
    yield r"\end{tabular}"


def _latex_text(text: str) -> str:
    escaped = "".join(map(_latex_letter, " ".join(text.split())))
    # Two in a row would be set as one dash or quotation mark.
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)


def _latex_letter(letter: str) -> str:
    if letter.isascii() or letter in _LATEX_LETTERS:
        return _LATEX.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if ord(letter) < 0x180 and parts[0].isascii() and parts[-1] in _LATEX_ACCENTS:
        return letter
    # pdfLaTeX would stop at it, so there it is spelt out. XeLaTeX and LuaLaTeX keep it.
    return rf"\ifdefined\Umathcode{{}}{letter}\else{{[}}U+{ord(letter):04X}{{]}}\fi{{}}"


def _markdown(table: _Table) -> Iterator[str]:
    def written(cell: _Cell) -> str:
        text = f"**{_markdown_text(cell.text)}**" if cell.leads else _markdown_text(cell.text)
        margin = f" ± {cell.margin}" if cell.margin else ""
        return f"{text}{margin} {_markdown_text(cell.marks)}".rstrip()

    yield f"| {' | '.join(map(_markdown_text, table.headings))} |"
    yield f"| {' | '.join('---:' if figure else '---' for figure in table.figures)} |"
    for block in table.blocks:
        yield from (f"| {' | '.join(map(written, row))} |" for row in block)
    for note in table.notes:
        yield from ("", re.sub(r"^(?=[-+#=])", r"\\", _markdown_text(note.replace("   ", "; "))))


def _markdown_text(text: str) -> str:
    """An underscore within a word means nothing, so a field's name stays as it is."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
