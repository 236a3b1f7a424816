from __future__ import annotations

import contextlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import cdnlab
from cdnlab_plugins.workload.readers.base import first_lines
from cdnlab_plugins.workload.readers.columns import SAMPLED_ROWS, ColumnReader
from cdnlab_plugins.workload.readers.fields import is_log

if TYPE_CHECKING:
    import polars as pl

_Path: TypeAlias = tuple[str, ...]
_Record: TypeAlias = dict[str, Any]

_DEEPEST_FIELD = 5
_SAMPLED_LINES = 2000
_CHECKED_LINES = 20
_RECORDS_PER_BATCH = 50_000
_LONGEST_RECORD = 1 << 26
_MOST_KEYS = 5000
# Numbers stay text: a float would round an id or a time in nanoseconds.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_WRAPPER = r'\{\s*"(?i:records|logs|entries|events|data|results?)"\s*:\s*\['
_ARRAY = rf"\s*(?:\[|{_WRAPPER})\s*\{{"
_INDENTED = r"\s*\{[ \t]*\n"
_BETWEEN_RECORDS = re.compile(rf"(?:[\s,\[\]}}]+|{_WRAPPER})*")


class JsonLines(ColumnReader):
    """One JSON object a line, also after a syslog prefix, or an array of such objects."""

    name = "json-lines"
    expected = 'A usable line reads: {"time": "2024-01-31T12:00:00Z", "url": "/path", "size": 1}.'

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return any(map(is_log, cls.headers(source)))

    @classmethod
    def could_read(cls, source: cdnlab.Source) -> bool:
        return any(cls.headers(source)) and not re.match(_INDENTED, source.head)

    @classmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        """Yield the names of the fields, if most of the first lines are objects of their own."""
        records: list[_Record] = []
        if _is_document(source):
            with contextlib.suppress(cdnlab.InputError):
                for _, record in itertools.islice(_in_document(source, [(1, source.head)]), 200):
                    records.append(record)
        else:
            records = list(map(_record, first_lines(source)))
        found = list(filter(None, records))
        # A graph in JSON may be one object, or list one node or link a line.
        is_graph = any(
            "nodes" in record or {"source", "target"} <= record.keys() for record in found
        )
        if found and not is_graph and 2 * len(found) >= len(records):
            yield list(map(".".join, dict.fromkeys(_paths(found))))[:_MOST_KEYS]

    def rows(self, file: cdnlab.Source) -> Iterator[pl.DataFrame]:
        self._seen: dict[_Path, list[str | None]] = {}
        self._chosen: dict[str, _Path] = {}
        if _is_document(file):
            records = _in_document(file, file.blocks())
            while batch := list(itertools.islice(records, _RECORDS_PER_BATCH)):
                yield self.dated(file, self._decoded(file, *zip(*batch, strict=True)))
            return
        for first_line, block in file.utf8_blocks():
            # Looking for one byte is many times as quick as looking for two.
            if b"\\" in block and b"\\x" in block:
                # nginx writes \x22, which JSON does not know. It stays as it is written.
                block = re.sub(rb"\\\\|\\(?=x)", rb"\\\\", block)
            rows = self._in_bulk(file, first_line, block)
            if rows is None:
                lines = enumerate(block.decode().split("\n"), first_line)
                texts = {line: text for line, text in lines if text.strip()}
                rows = self._decoded(file, list(texts), list(map(_record, texts.values())))
            yield self.dated(file, rows)

    def _learn(
        self, file: cdnlab.Source, records: Sequence[_Record], paths: Iterable[_Path]
    ) -> None:
        """Logs leave out empty fields, so each new set of keys may bring one."""
        new = [path for path in dict.fromkeys(paths) if path not in self._seen]
        if new := new[: _MOST_KEYS - len(self._seen)]:
            self._seen |= {path: [_value(r, path) for r in records[:SAMPLED_ROWS]] for path in new}
            names = list(map(".".join, self._seen))
            places = self.places(file, names, list(self._seen.values()), wary=False)
            self._chosen = {field: list(self._seen)[place] for field, place in places.items()}

    def _decoded(
        self, file: cdnlab.Source, lines: Sequence[int], records: Sequence[_Record]
    ) -> pl.DataFrame:
        import polars as pl

        shapes = {tuple(record): record for record in records if record}
        self._learn(file, records, _paths([*records[:_SAMPLED_LINES], *shapes.values()]))
        columns = {
            field: pl.Series([_value(record, path) for record in records], dtype=pl.String)
            for field, path in (self._chosen or {"object": ("",)}).items()
        }
        return pl.DataFrame(columns).with_columns(
            line=pl.Series(lines, dtype=pl.UInt32),
            broken=pl.Series([not record for record in records], dtype=pl.Boolean),
        )

    def _in_bulk(self, file: cdnlab.Source, first_line: int, block: bytes) -> pl.DataFrame | None:
        """Have Polars read a block, several times as fast. Return None if it might be wrong."""
        import polars as pl

        if not block.startswith(b"{"):
            block = re.sub(rb"(?m)^[^{\n]+", b"", block)
        text = np.frombuffer(block, np.uint8)
        count = int(np.count_nonzero(text == ord("\n"))) + (not block.endswith(b"\n"))
        texts = block[: 1 << 19].split(b"\n", _CHECKED_LINES if self._seen else SAMPLED_ROWS)[:-1]
        if count <= SAMPLED_ROWS or not texts or (b"\\" in block and b"\\ud" in block):
            return None
        records = [_record(line.decode()) for line in texts]
        keys = np.count_nonzero((text[:-1] == ord('"')) & (text[1:] == ord(":")))
        shapes = list({tuple(_paths([record])): record for record in records})
        try:
            paths = list(itertools.chain(*shapes))
            if len(shapes) > 1 or keys != count * texts[0].count(b'":'):
                paths += _paths_of(pl.scan_ndjson(block, infer_schema_length=None).collect_schema())
            self._learn(file, records, paths)
            table = pl.read_ndjson(block, schema=_schema(self._chosen.values()))
            rows = table.select(**{field: _column(path) for field, path in self._chosen.items()})
        except (pl.exceptions.PolarsError, TypeError):
            return None
        rows = pl.DataFrame(list(map(_tidied, rows)))
        # Polars makes a float of any number with a point, which may have too few digits.
        agrees = all(
            _same(found, _value(record, path))
            for field, path in self._chosen.items()
            for found, record in zip(rows[field].head(len(records)), records, strict=False)
        )
        return rows.with_row_index("line", first_line) if agrees and len(rows) == count else None


def _is_document(source: cdnlab.Source) -> bool:
    return bool(re.match(_ARRAY, source.head) or re.match(_INDENTED, source.head))


def _in_document(
    source: cdnlab.Source, blocks: Iterable[tuple[int, str]]
) -> Iterator[tuple[int, _Record]]:
    """Yield the objects of an array, or those that follow each other, with their first lines."""
    text, line = "", 1
    for _, block in blocks:
        text, place, counted = text + block, 0, 0
        while (place := _BETWEEN_RECORDS.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            line, counted = line + text.count("\n", counted, place), place
            try:
                record, place = _DECODER.raw_decode(text, place)
            except json.JSONDecodeError as error:
                if error.pos < len(text.rstrip()) or len(text) - place > _LONGEST_RECORD:
                    at = line + text.count("\n", place, error.pos)
                    raise source.error(
                        f"not valid JSON: {error.msg}. Export the log again.", at
                    ) from None
                break
            except RecursionError:
                raise source.error(
                    "the JSON is nested too deeply. Is this the right file?", line
                ) from None
            yield line, record if isinstance(record, dict) else {}
        text, line = text[place:], line + text.count("\n", counted, place)
    if text:
        raise source.error("the JSON is cut short. Fetch it again.", line)


def _record(line: str) -> _Record:
    """Return the object that ends a line. It is empty if there is none."""
    start = line.find("{")
    try:
        record: _Record = _DECODER.decode(line[start:]) if start >= 0 else {}
    except (ValueError, RecursionError):
        escaped = re.sub(r"\\\\|\\(?=x)", r"\\\\", line)
        return _record(escaped) if escaped != line else {}
    return record


def _paths(records: Iterable[Mapping[str, Any]], above: _Path = ()) -> Iterator[_Path]:
    for record in records:
        for key, value in record.items():
            if isinstance(value, dict):
                if len(above) + 1 < _DEEPEST_FIELD:
                    yield from _paths([value], (*above, key))
            # Go's servers write each header as a list.
            elif not isinstance(value, list) or (above and "header" in above[-1].lower()):
                yield (*above, key)


def _paths_of(schema: Mapping[str, Any]) -> Iterator[_Path]:
    import polars as pl

    def example(dtype: Any) -> object:
        if isinstance(dtype, pl.Struct):
            return {field.name: example(field.dtype) for field in dtype.fields}
        return [] if isinstance(dtype, pl.List) else ""

    return _paths([{key: example(dtype) for key, dtype in schema.items()}])


def _value(record: Any, path: _Path) -> str | None:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    if isinstance(record, list) and record:
        record = record[0]
    if not isinstance(record, str):
        return str(record).lower() if isinstance(record, bool) else None
    # JSON can spell half of a UTF-16 pair, which is not text.
    text = record if record.isascii() else record.encode(errors="backslashreplace").decode()
    return None if text == "(null)" else text.strip()


def _schema(paths: Iterable[_Path]) -> dict[str, Any]:
    import polars as pl

    below: dict[str, list[_Path]] = {}
    for first, *rest in paths:
        below.setdefault(first, []).extend([tuple(rest)] * bool(rest))
    return {key: pl.Struct(_schema(rest)) if rest else pl.String for key, rest in below.items()}


def _column(path: _Path) -> pl.Expr:
    import polars as pl

    column = pl.col(path[0])
    for key in path[1:]:
        column = column.struct.field(key)
    return column


def _tidied(values: pl.Series) -> pl.Series:
    """Do to a column what `_value` does to one value."""
    import polars as pl

    if not values.str.contains(r"^[\[{(\s]").any() and not values.str.ends_with(" ").any():
        return values
    text = pl.col(values.name)
    first = text.str.json_path_match("$[0]")
    tidy = (
        pl.when(text.str.starts_with('["'))
        .then(first)
        .when(~text.str.contains(r'^(\(null\)$|\{"|\[\]$)'))
        .then(text)
    )
    return values.to_frame().select(tidy.str.strip_chars()).to_series()


def _same(found: str | None, expected: str | None) -> bool:
    try:
        return found == expected or Decimal(found or "") == Decimal(expected or "")
    except InvalidOperation:
        return False
