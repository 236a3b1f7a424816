from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import cdnlab
from cdnlab_plugins.workload.readers.base import lines_of
from cdnlab_plugins.workload.readers.columns import SAMPLED_ROWS, ColumnReader
from cdnlab_plugins.workload.readers.regular import split_regular

if TYPE_CHECKING:
    import polars as pl

# A pattern that starts with its # is found far more quickly than one that starts with ^.
_DIRECTIVE = rb"#(?<![^\n]#)(?i:Fields):(.*)\n?"
_QUOTED_OR_BARE = r'"(?:[^"]|"")*"|\S+'


class W3c(ColumnReader):
    """The W3C extended format of CloudFront and IIS, whose #Fields line may come again."""

    name = "w3c"
    expected = "A usable line has one value for each name of the #Fields line above it."

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return bool(re.search(r"(?im)^#Fields:.*\b(cs-|c-ip|time)", source.head))

    @classmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        if directive := re.search(r"(?im)^#Fields:(.*)", source.head):
            yield directive[1].split()

    def time_of_day(self, time: pl.Expr) -> pl.Expr:
        """The format's times are in UTC, whatever `timezone` says of others."""
        return time.str.replace(r"^(\d+:[\d:.]+)$", "${1}Z")

    def rows(self, file: cdnlab.Source) -> Iterator[pl.DataFrame]:
        import polars as pl

        known: dict[str, dict[str, int]] = {}
        for directive, first_line, block in _sections(file):
            names, places = directive.split(), known.get(directive)
            # CloudFront puts spaces between its names and tabs between its values.
            delimiter = "\t" if b"\t" in block else " "
            if places is None:
                start = block[: block.find(b"\n", 1 << 16) + 1 or None]
                if (sample := _split(first_line, start, delimiter)).is_empty():
                    continue
                if not names:
                    lines = _split(first_line, block, delimiter)
                    yield lines.select("line", object=pl.lit(None, pl.String), broken=True)
                    continue
                every = sample.head(SAMPLED_ROWS).select(
                    _value(at).alias(str(at)) for at in range(len(names))
                )
                values = [column.to_list() for column in every]
                places = known[directive] = self.places(file, names, values, wary=False)
            has_comment = b"#" in block and (block.startswith(b"#") or b"\n#" in block)
            plain = b'"' not in block and not has_comment
            rows = (
                split_regular(block, first_line, delimiter, len(names), places) if plain else None
            )
            if rows is None:
                fields = pl.col("fields")
                surplus = fields.list.slice(len(names)).list.join("").str.strip_chars() != ""
                rows = _split(first_line, block, delimiter).select(
                    "line",
                    **{field: _value(place) for field, place in places.items()},
                    broken=(fields.list.len() < len(names)) | surplus,
                )
            yield self.dated(file, rows)


def _sections(file: cdnlab.Source) -> Iterator[tuple[str, int, bytes]]:
    """Yield the lines that stand under one #Fields line, with its names and the first's number."""
    directive = ""
    for line, block in file.utf8_blocks():
        start = 0
        for found in re.finditer(_DIRECTIVE, block) if b"#" in block else ():
            yield directive, line, block[start : found.start()]
            line += block.count(b"\n", start, found.end())
            directive, start = found[1].decode(), found.end()
        yield directive, line, block[start:]


def _split(first_line: int, block: bytes, delimiter: str) -> pl.DataFrame:
    import polars as pl

    text = pl.col("text")
    lines = lines_of(first_line, block.decode(), trim=False).filter(
        ~text.str.contains(r"^\s*(#|$)")
    )
    fields = text.str.split("\t") if delimiter == "\t" else text.str.extract_all(_QUOTED_OR_BARE)
    return lines.select("line", fields=fields)


def _value(place: int) -> pl.Expr:
    import polars as pl

    value = pl.col("fields").list.get(place, null_on_oob=True)
    return value.str.strip_chars().str.replace(r'^"(.*)"$', "$1")
