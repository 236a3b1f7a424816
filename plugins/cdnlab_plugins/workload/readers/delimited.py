from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import cdnlab
from cdnlab_plugins.workload.readers.base import first_lines, lines_of
from cdnlab_plugins.workload.readers.columns import SAMPLED_ROWS, ColumnReader, has_marks
from cdnlab_plugins.workload.readers.fields import is_log, plain, usual_places
from cdnlab_plugins.workload.readers.regular import split_regular

if TYPE_CHECKING:
    import polars as pl

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_ROWS_PER_BATCH = 200_000
_DECIMALS = ("time", "date", "ttl", "latitude", "longitude")
_LINK_ENDS = ({"source", "target"}, {"from", "to"}, {"src", "dst"})
_SPACED_FIELD = r'"[^"]*"|\[[^\[\]]*\]|\S+'
_JOINT = "\x1f"


class _Header(NamedTuple):
    line: int
    """0 for a file with no header."""
    delimiter: str
    names: list[str]


@dataclass(kw_only=True)
class Csv(ColumnReader):
    """CSV or TSV with a header such as time,client,object,size. Only object is required."""

    name = "csv"
    expected = (
        "A usable row has one field for each column: time in seconds or as 2024-01-31T12:00:00Z, "
        "and size as a whole number of bytes, with no unit or thousands separator."
    )

    decimal: Literal["point", "comma"] | None = None

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return usual_header(source) is not None

    @classmethod
    def could_read(cls, source: cdnlab.Source) -> bool:
        lines = first_lines(source)
        if len(lines) < 2 or any(line[0] in "{<[" for line in lines) or "\0" in source.head:
            return False
        if any(_names_links(header.names) for header in _candidates(source)):
            return False
        if _spaced_header(source):
            return True
        counts = [{line.count(mark) for line in lines[-5:]} for mark in ",;"]
        # Rocketfuel's links are split by spaces, and have commas in their names.
        is_link = re.fullmatch(r"\S+ \S+ [\d.]+", lines[0].replace(", ", ","))
        return not is_link and any(len(found) == 1 and found != {0} for found in counts)

    @classmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        if not re.search(r"(?im)^#Fields:", source.head):
            yield from (header.names for header in _candidates(source) if len(header.names) > 1)

    def rows(self, file: cdnlab.Source) -> Iterator[pl.DataFrame]:
        if not file.head.strip():
            return
        header = self._header(file)
        places = self.places(file, header.names, _sample(file, header), header.line or None)
        marks = {"point": ".", "comma": ",", None: ""}
        decimals = dict.fromkeys(_DECIMALS, marks[self.decimal])
        for rows in _rows(file, header, places, self.decimal != "comma"):
            for field in decimals.keys() & places.keys():
                if rows[field].dtype.is_float():
                    decimals[field] = "."
                elif not rows[field].dtype.is_numeric():
                    decimals[field] = "." if self.converted else decimals[field]
                    decimals[field] = decimals[field] or _decimal_mark(file, rows, field, header)
                    rows = rows.with_columns(_pointed(field, decimals[field]))
            yield self.dated(file, rows)

    def _header(self, file: cdnlab.Source) -> _Header:
        wanted = {plain(name) for name in self.given.values() if name and not name.isdecimal()}
        candidates = _candidates(file)
        spaced = _candidates(file, " ") if self.given else []
        for header in (*candidates, *spaced):
            if wanted and wanted <= set(map(plain, header.names)):
                return header
        for header in candidates:
            if self.dialect and has_marks(self.dialect, header.names):
                return header
        if usual := usual_header(file) or _spaced_header(file):
            return usual
        if not candidates:
            raise file.error(
                'no header with an "object" column. Start with time,client,object,size'
            )
        widest = max(candidates, key=lambda header: len(header.names))
        lines = first_lines(file)
        if spaced and lines and 2 * sum(widest.delimiter in line for line in lines) <= len(lines):
            spaced = [h for h in spaced if not h.names[0].startswith("#")] or spaced
            widths = [len(header.names) for header in spaced]
            widest = spaced[widths.index(max(widths, key=widths.count))]
        if wanted or not self.given:
            return widest
        # Columns are given by number. A first row with no number in it is a header.
        has_header = len(widest.names) > 1 and not any(re.match(r"-?\d", n) for n in widest.names)
        if has_header:
            self.notes.append(f"took line {widest.line} for the header")
        return _Header(widest.line * has_header, widest.delimiter, [""] * len(widest.names))


def usual_header(source: cdnlab.Source) -> _Header | None:
    """Return the line near the top that names the most fields, if those make a log."""
    if re.search(r"(?im)^#Fields:", source.head):
        return None
    lines = source.head.split("\n")[:_MOST_TITLE_LINES]

    def fits(header: _Header) -> bool:
        if _names_links(header.names):
            return False
        # Among ids, one a line, `url` is only one more. A title has spaces.
        titled = all(" " in text.strip() or not text.strip() for text in lines[: header.line - 1])
        alone = len(header.names) == 1
        lone_word = header.names[0].strip("# ").replace("_", "").replace(" ", "").isalpha()
        if alone and not (titled and lone_word and not lines[header.line - 1].startswith("#")):
            return False
        return is_log([name.replace(".", "") for name in header.names])

    headers = filter(fits, _candidates(source))
    return max(headers, key=lambda header: len(usual_places(header.names)), default=None)


def _spaced_header(source: cdnlab.Source) -> _Header | None:
    """Return a first line that names a log's fields between spaces, above more than numbers."""
    first, *rows = _candidates(source, " ") or [_Header(0, " ", [])]
    same = rows and all(len(row.names) == len(first.names) for row in rows[:5])
    if not same or len(usual_places(first.names)) < 3 or not is_log(first.names):
        return None
    # Those are left to `time-id-size`.
    is_bare = all(re.fullmatch(r"-?[\d.]+", cell) for cell in rows[0].names[:1] + rows[0].names[2:])
    return None if is_bare or _names_links(first.names) else first


def _names_links(names: list[str]) -> bool:
    spelt = set(map(plain, names))
    return any(ends <= spelt for ends in _LINK_ENDS) and "time" not in usual_places(names)


def _candidates(source: cdnlab.Source, delimiters: str = _DELIMITERS) -> list[_Header]:
    found = []
    for line, text in enumerate(source.head.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES], 1):
        if "{" in text or "\0" in text:
            continue
        for delimiter in [mark for mark in delimiters if mark in text] or delimiters[0]:
            row = _cells(text, delimiter)
            names = [name.strip().strip('"').strip() for name in row]
            while names and not names[-1]:
                names.pop()
            found += [_Header(line, delimiter, names)] * bool(names)
    return found


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(_SPACED_FIELD, text[:4000])]
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])


def _sample(source: cdnlab.Source, header: _Header) -> list[list[str | None]]:
    """Return what each column holds in the first rows."""
    lines = source.head.split("\n")[header.line :][:SAMPLED_ROWS]
    rows = [_cells(text.replace("\0", ""), header.delimiter) for text in lines]
    return [
        [row[place].strip() for row in rows if place < len(row)]
        for place in range(len(header.names))
    ]


def _rows(
    source: cdnlab.Source, header: _Header, places: Mapping[str, int], has_points: bool
) -> Iterator[pl.DataFrame]:
    """Yield the fields of each row under the header that holds anything."""
    import polars as pl

    mark, named = (
        header.delimiter,
        next(field for field in ("object", "request") if field in places),
    )
    blocks = source.utf8_blocks(plain_newlines=False)
    for first_line, block in blocks:
        if mark not in " ;" and has_points:
            above = max(header.line + 1 - first_line, 0)
            body = block.split(b"\n", above)[-1] if above else block
            lone_returns = b"\r" in block[: len(block) - len(body)].replace(b"\r\n", b"")
            rows = (
                None
                if lone_returns
                else split_regular(body, first_line + above, mark, len(header.names), places)
            )
            # An empty row and a repeated header take the careful way.
            odd = ("", header.names[places[named]])
            if (
                rows is not None
                and not rows[named].has_nulls()
                and not any((rows[named] == text).any() for text in odd)
            ):
                yield rows.with_columns(broken=False)
                continue
        text = block.decode()
        if mark != " " and '"' in text and re.search(rf'(^|[\r\n{mark}]) *"', text):
            # A quoted field may hold delimiters and run over lines, even into the next block.
            texts = itertools.chain([text], (later.decode() for _, later in blocks))
            unquoted = _unquoted(source, header, first_line, texts)
            schema = {"line": pl.UInt32, "text": pl.String}
            while batch := list(itertools.islice(unquoted, _ROWS_PER_BATCH)):
                yield _split(pl.DataFrame(batch, schema, orient="row"), _JOINT, header, places)
        else:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            yield _split(lines_of(first_line, text, trim=False), mark, header, places)


def _split(
    lines: pl.DataFrame, mark: str, header: _Header, places: Mapping[str, int]
) -> pl.DataFrame:
    import polars as pl

    text, fields, width = pl.col("text"), pl.col("fields"), len(header.names)
    filled = (pl.col("line") > header.line) & (text.str.strip_chars(f" \t{mark}") != "")
    columns = {
        field: fields.list.get(place, null_on_oob=True).str.strip_chars()
        for field, place in places.items()
    }
    split, surplus = (
        text.str.split(mark),
        fields.list.slice(width).list.join("").str.strip_chars() != "",
    )
    if mark == " ":
        filled &= ~text.str.starts_with("#")
        columns = {field: column.str.strip_chars('"') for field, column in columns.items()}
        split = text.str.extract_all(_SPACED_FIELD)
        if not header.line:
            # Free text may follow the columns that are read.
            width, surplus = max(places.values()) + 1, pl.lit(False)
    titles = [
        columns[field].str.to_lowercase() == header.names[place].lower()
        for field, place in places.items()
    ]
    # In a file of one column, the header's word may as well be an object's name.
    repeated = pl.all_horizontal(titles) & (width > 1 and header.line > 0)
    return (
        lines.filter(filled)
        .select("line", fields=split)
        .select(
            "line",
            **columns,
            broken=(fields.list.len() < width) | surplus | repeated.fill_null(False),
            skip=pl.when(repeated).then(pl.lit("repeated header")),
        )
    )


def _unquoted(
    source: cdnlab.Source, header: _Header, first_line: int, blocks: Iterator[str]
) -> Iterator[tuple[int, str]]:
    start = line = max(first_line, header.line + 1)
    lines = itertools.chain.from_iterable(io.StringIO(text, newline="") for text in blocks)
    body = itertools.islice(lines, start - first_line, None)
    spaced = header.delimiter != "\t"
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=spaced, strict=True)
    try:
        for row in reader:
            yield line, _JOINT.join(row)
            line = start + reader.line_num
    except csv.Error as error:
        raise source.error(f"{error}. Look for a stray or unclosed quote.", line) from None


def _decimal_mark(source: cdnlab.Source, rows: pl.DataFrame, field: str, header: _Header) -> str:
    """Return the mark before a column's decimals, or nothing if these rows have none."""
    marked = rows.filter(rows[field].str.contains(r"^-?\d*[.,]\d+$") & ~rows["broken"])
    sure = marked.filter(~marked[field].str.contains(r"^-?[1-9]\d{0,2}[.,]\d{3}$"))
    if marked.is_empty():
        return ""
    line, value = (sure if len(sure) else marked).select("line", field).row(0)
    mark = "," if "," in value else "."
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    if len(sure) or (mark == ",") == (header.delimiter == ";"):
        return mark
    raise source.error(
        f'the {field} "{value}" may have decimals or a thousands separator. If decimals, add '
        f",decimal={'comma' if mark == ',' else 'point'} to the path; if not, remove the "
        "separators.",
        line,
    )


def _pointed(field: str, mark: str) -> pl.Expr:
    """Write numbers with a decimal point. One with the other mark is left unreadable."""
    import polars as pl

    text = pl.col(field)
    if mark != ",":
        return text
    swapped = text.str.replace_many([",", "."], [".", ","])
    return (
        pl.when(text.str.contains(r"^-?\d*[.,]\d+([eE][-+]?\d+)?$")).then(swapped).otherwise(text)
    )
