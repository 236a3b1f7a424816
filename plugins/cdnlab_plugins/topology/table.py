"""Tables as people save them: under a title, split in any usual way, with either decimal mark."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import cdnlab
from cdnlab_plugins.topology.reading import is_number, whole_text

Row: TypeAlias = tuple[int, dict[str, str]]
"""A line's number, and its cells by column."""

DELIMITERS = ",;\t|"
HEADER_LINES = 30
MOST_POPS = 1000
"""In a table that links every pair."""
_ENDS = (
    *(("source", "target"), ("source", "destination"), ("from", "to"), ("src", "dst")),
    *(("src", "dest"), ("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2")),
    *(("fromnode", "tonode"), ("fromnodeid", "tonodeid"), ("sourceid", "targetid")),
)
_OF_A_LOG = {"url", "uri", "object", "objectid"}
_COULD_BE_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}([.,]\d{3})+")


class Header(NamedTuple):
    line: int
    delimiter: str
    columns: list[str]

    @property
    def is_of_a_log(self) -> bool:
        return bool(_OF_A_LOG & set(self.columns))

    def require_once(self, source: cdnlab.Source, names: Iterable[str]) -> None:
        for name in names:
            if self.columns.count(name) > 1:
                raise source.error(f'two columns are named "{name}". Keep one.', self.line)

    def notes(self, read: Iterable[str]) -> list[str]:
        unread = [name for name in self.columns if name not in ("", *read)]
        notes = [f"columns not read: {', '.join(unread)}"] if unread else []
        return notes + [f"read from the header on line {self.line}"] * (self.line > 1)


def is_markup(head: str) -> bool:
    return bool(re.search(r'\{\s*"|\A\s*<', head[:1000]))


def find_header(
    head: str, fits: Callable[[list[str]], object], delimiters: str = DELIMITERS
) -> Header | None:
    """Look past a title, for a line whose columns fit and that is split as the rows below are."""
    texts = [] if is_markup(head) else head.split("\n")
    for (line, text), delimiter in itertools.product(
        enumerate(texts[:HEADER_LINES], 1), delimiters
    ):
        # SNAP's edge lists have such a header, in a comment.
        if delimiter not in text or (text.startswith("#") and delimiter == "\t"):
            continue
        columns = _columns(text.strip("# ") if delimiter == " " else text, delimiter)
        if fits(columns):
            below = (row for row in texts[line:] if row.strip() and row[0] != "#")
            if _heads(columns, next(below, delimiter), delimiter):
                return Header(line, delimiter, columns)
    return None


def _heads(columns: list[str], row: str, delimiter: str) -> bool:
    if delimiter != " ":
        return delimiter in row
    # Any sentence has spaces, so ask for more.
    named = all(name and not name[0].isdigit() for name in columns)
    return named and len(columns) == len(row.split()) and is_number(row.split()[-1])


def ends_in(columns: list[str]) -> tuple[str, str] | None:
    """Return the columns that name the ends of a link."""
    by_letters = {name.replace("_", ""): name for name in columns}
    found = ((by_letters[a], by_letters[b]) for a, b in _ENDS if {a, b} <= by_letters.keys())
    return next(found, None)


def _columns(text: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return list(map(spelt, cells))


def spelt(name: str) -> str:
    """Spell a column's name one way: "Delay (ms)" is delay_ms, but "Loss (%)" is not loss."""
    words = name.lower().replace("%", " percent").replace("mbit/s", "mbps")
    return "_".join(re.findall(r"[^\W_]+", words))


def node_name(cell: str) -> str:
    """A no-break space in one cell would make a second node that looks like the first."""
    return " ".join(cell.split())


def cells_of(
    source: cdnlab.Source, text: str, delimiter: str, after: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield the trimmed cells of each line past `after` that is neither blank nor a comment."""
    texts: Iterable[str] = itertools.islice(io.StringIO(text), after, None)
    if delimiter == " ":
        texts = (each.strip().expandtabs() for each in texts)
    reader, line = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), after
    try:
        for written in reader:
            line, cells = line + 1, [cell.strip() for cell in written]
            if after + reader.line_num > line:
                raise csv.Error("a quote is not closed on its line")
            if any(cells) and cells[0].split()[:1] != ["#"]:
                yield line, cells
    except csv.Error as error:
        raise source.error(f"not valid CSV: {error}. Fix the quotes.", line) from None


def rows_of(source: cdnlab.Source, header: Header, keys: Iterable[str]) -> Iterator[Row]:
    """Files that were joined repeat their header, which the cells of `keys` give away."""
    needed = max(position for position, name in enumerate(header.columns, 1) if name)
    for line, cells in cells_of(source, whole_text(source), header.delimiter, header.line):
        if len(cells) < needed or any(cells[needed:]):
            raise source.error(
                f"this row has {len(cells)} cells, and the header has {len(header.columns)}. Give "
                f"every row the same, and quote a cell that holds {header.delimiter!r}.",
                line,
            )
        row = dict(zip(header.columns[:needed], cells, strict=False))
        if any(spelt(row[key]) != key for key in keys):
            yield line, row


def take_ends(source: cdnlab.Source, row: Row, ends: tuple[str, str]) -> tuple[str, str]:
    line, cells = row
    a, b = (node_name(cells.pop(end)) for end in ends)
    if not a or not b:
        raise source.error("this link lacks an end. Name both, or remove the row.", line)
    return a, b


def decimal_mark(values: Iterable[str], delimiter: str) -> str:
    """Return the mark that the file's own numbers prove, else the usual one, else none."""
    for value in values:
        marks = re.findall("[.,]", value)
        if len(marks) == 1 and not _COULD_BE_THOUSANDS.fullmatch(value):
            return str(marks[0])
    return "" if delimiter == ";" else "."


def plain(source: cdnlab.Source, line: int | None, name: str, value: str, mark: str) -> str:
    """Return a number with a decimal point."""
    if set(value) & ({".", ","} - {mark}):
        raise source.error(
            f'{name} is "{value}", whose mark could part thousands or decimals. Write numbers '
            "with no thousands mark and one kind of decimal mark, such as 1234.5.",
            line,
        )
    number = value.replace(",", ".")
    if not is_number(number.removesuffix("%") if name == "loss" else number):
        raise source.error(f'{name} is "{value}". Give a plain number, such as 2.5.', line)
    return number
