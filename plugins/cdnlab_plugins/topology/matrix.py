"""A matrix of times between POPs, with or without their names along its top and its side."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import cdnlab
from cdnlab_plugins.topology import table
from cdnlab_plugins.topology.reading import first_lines, is_number, whole_text

GAPS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "*", "x", "na", "n/a", "#n/a", "nan"}
GAPS |= {"null", "none", "inf", "timeout"}
TIME = re.compile(r"([-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?([mun\N{MICRO SIGN}]?s)?")
_SUMMARIES = {"total", "sum", "average", "avg", "mean", "median", "minimum", "maximum"}
_LEAST_PLAIN_SIDE = 3
"""Two lines of two numbers are a list of links."""


class Entry(NamedTuple):
    """One measurement, as it is written."""

    line: int | None
    source: str
    target: str
    time: str


class Matrix(NamedTuple):
    delimiter: str
    caption: str
    """The title and the corner, which may name the unit."""
    top: list[str] | None
    side: list[str] | None
    rows: list[tuple[int, list[str]]]
    """Each line's number and its cells, less its name."""

    def is_believable(self, whole: bool) -> bool:
        """Say whether this is a matrix beyond doubt. Unless `whole`, its later rows are unseen."""
        cells = [cell for _, row in self.rows for cell in row]
        # Names on both sides are such a good sign that a column of remarks may be there too.
        least_share = 0.5 if self.top and self.side else 0.8
        values = sum(map(_is_value, cells))
        if values < least_share * len(cells) or not any(map(TIME.fullmatch, cells)):
            return False
        if self.top and self.side:
            shared = set(self.side) & set(self.top)
            return len(shared) >= max(len(self.side) / 2, 2 if whole else 1)
        width = max(len(_trimmed(row)) for _, row in self.rows)
        # A last cell that is left empty does not show.
        square = len(self.rows) in (width, width + 1) if whole else len(self.rows) <= width
        least = _LEAST_PLAIN_SIDE if self.delimiter == " " else 2
        diagonal = ("".join(row[place : place + 1]) for place, (_, row) in enumerate(self.rows))
        return square and max(width, len(self.rows)) >= least and all(map(_is_nothing, diagonal))

    def entries(self, source: cdnlab.Source) -> Iterator[Entry]:
        top = self.top or self.side or list(map(str, range(len(self.rows))))
        side = self.side or top
        if len(side) != len(self.rows):
            raise source.error(
                f"the matrix has {len(top):,} columns and {len(self.rows):,} rows. Make it square, "
                "or start each row with its POP."
            )
        if max(len(top), len(side)) > table.MOST_POPS:
            raise source.error(
                f"the matrix has {max(len(top), len(side)):,} POPs, and the limit is "
                f"{table.MOST_POPS:,}. Give a part of it."
            )
        for name in (n for names in (top, side) for n in names if not n or names.count(n) > 1):
            what = f'names "{name}" twice' if name else "has a row or a column with no name"
            raise source.error(f"the matrix {what}. Name each POP once on each side.")
        summaries = {name for name in (*top, *side) if name.casefold() in _SUMMARIES}
        triangle = all(len(row) <= place + 1 for place, (_, row) in enumerate(self.rows))
        for name, (line, row) in zip(side, self.rows, strict=True):
            if any(row[len(top) :]) or (len(row) < len(top) and not triangle):
                raise source.error(
                    f"this row has {len(row):,} times, and the matrix has {len(top):,} columns. "
                    "Give every row the same, with - for a pair that was not measured.",
                    line,
                )
            for other, time in itertools.zip_longest(top, row[: len(top)], fillvalue=""):
                if name not in summaries and other not in summaries:
                    yield Entry(line, name, other, time)


def has_matrix(source: cdnlab.Source) -> bool:
    head, whole = source.head, len(source.head) < 2**16 - 1
    if table.is_markup(head):
        return False
    try:
        matrix = _matrix(source, head if whole else head[: head.rfind("\n") + 1])
    except cdnlab.InputError:
        return False
    return matrix is not None and matrix.is_believable(whole)


def read_matrix(source: cdnlab.Source) -> Matrix | None:
    return _matrix(source, whole_text(source))


def _matrix(source: cdnlab.Source, text: str) -> Matrix | None:
    texts = first_lines(source, table.HEADER_LINES)
    # A comma comes last, since it may be the decimal mark.
    usual = (d for d in "\t;|," if 2 * sum(d in each for each in texts) >= len(texts))
    delimiter = next(usual, " ")
    rows = list(table.cells_of(source, text, delimiter))
    start = next(
        (n for n, (_, row) in enumerate(rows[: table.HEADER_LINES]) if _is_data(row)), None
    )
    if start is None:
        return None
    # The first row of a triangle may hold no time, and so look like a title.
    while start > 1 and _is_named_above(rows, start - 1):
        start -= 1
    if _is_numbered_header(rows[start:]):
        start += 1
    body, width = rows[start:], max(len(_trimmed(row)) for _, row in rows[start:])
    top = _trimmed(rows[start - 1][1]) if start else []
    firsts = [row[0] for _, row in body]
    # A name along the top is the same POP in any case.
    as_at_side = {name.casefold(): name for name in firsts} | {name: name for name in firsts}
    top = [as_at_side.get(name, as_at_side.get(name.casefold(), name)) for name in top]
    named = sum(map(_is_value, firsts)) < len(firsts) / 2 or (bool(top) and set(firsts) <= set(top))
    if named and (len(top) < 2 or (len(top) != width and set(firsts).isdisjoint(top))):
        top = []
    if not named and len(top) not in (width, len(body)):
        top = []

    caption = [cell for _, row in rows[: start - bool(top)] for cell in row]
    if top and named and top[0] not in firsts:
        caption.append(top.pop(0))
    return Matrix(
        delimiter,
        " ".join(caption),
        list(map(table.node_name, top)) or None,
        list(map(table.node_name, firsts)) if named else None,
        [(line, row[1:] if named else row) for line, row in body],
    )


def _is_value(cell: str) -> bool:
    return cell.lower() in GAPS or bool(TIME.fullmatch(cell))


def _is_nothing(cell: str) -> bool:
    number = cell.removesuffix("ms").replace(",", ".")
    return float(number) <= 0 if is_number(number) else cell.lower() in GAPS


def _is_data(row: list[str]) -> bool:
    values = sum(map(_is_value, row[1:]))
    return values > len(row[1:]) / 2 and any(map(TIME.fullmatch, row[1:]))


def _is_named_above(rows: list[tuple[int, list[str]]], place: int) -> bool:
    name, *rest = rows[place][1]
    return bool(name) and all(map(_is_value, rest)) and name in rows[place - 1][1]


def _is_numbered_header(rows: list[tuple[int, list[str]]]) -> bool:
    """Spot POPs that are named by numbers, as pandas writes them."""
    (corner, *top), firsts = _trimmed(rows[0][1]), [row[0] for _, row in rows[1:]]
    if not firsts or not all(map(str.isdecimal, top)) or not set(firsts) <= set(top):
        return False
    if corner.lower() not in GAPS:
        return not _is_value(corner)
    # A symmetric matrix with an empty diagonal has the same first row and first column too.
    diagonal = ("".join(row[place : place + 1]) for place, (_, row) in enumerate(rows))
    counted = any(top == list(map(str, range(first, first + len(top)))) for first in (0, 1))
    return counted or any(cell != corner for cell in diagonal)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((place for place, cell in enumerate(row, 1) if cell), default=0)]
