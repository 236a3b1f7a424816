from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import cdnlab
from cdnlab_plugins.workload.readers.base import RowReader, lines_of

if TYPE_CHECKING:
    import polars as pl

# The two fields after the URL are asked for, so that a line cut inside its URL does not match.
_LINE = (
    r"(?:^|\s)(?P<time>[0-9]+\.[0-9]+) +-?[0-9]+ (?P<client>\S+) "
    r"(?P<cache_status>[A-Z_]+)/(?P<status>[0-9]{1,3}) "
    r"(?P<sent>[0-9]+) (?P<method>\S+) (?P<object>\S.*?) +\S+ +[A-Z_-]+/"
)
_RESULT = r"/[0-9]{1,3} [0-9]"
"""A part of every line that is quick to look for."""


class Squid(RowReader):
    """Squid's native access log."""

    name = "squid"
    expected = (
        "A usable line reads: 1706702400.123 45 HOST TCP_MISS/200 SIZE GET URL - "
        "HIER_DIRECT/SERVER TYPE."
    )

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        lines = source.head.split("\n") if re.search(_RESULT, source.head) else []
        return any(re.search(_LINE, line[:4000]) for line in lines if re.search(_RESULT, line))

    def rows(self, file: cdnlab.Source) -> Iterator[pl.DataFrame]:
        import polars as pl

        for first_line, block in file.blocks():
            fields = pl.col("text").str.extract_groups(_LINE).struct.unnest()
            rows = lines_of(first_line, block).select("line", fields)
            if rows["object"].str.ends_with("?").any() and self.query:
                self.warn_once(
                    file,
                    "Squid has cut the queries off its URLs, so objects that differ only there "
                    "count as one, and hit too often. Log with `strip_query_terms off`, or add "
                    ",query=false to the path if queries do not matter.",
                )
            yield rows
