"""Tables whose columns have types."""

from __future__ import annotations

import contextlib
import io
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import cdnlab
from cdnlab_plugins.workload.readers.columns import SAMPLED_ROWS, ColumnReader
from cdnlab_plugins.workload.readers.requests import SIZES

if TYPE_CHECKING:
    import polars as pl

_ROWS_PER_BATCH = 1 << 20
_LARGEST_PARQUET = 1 << 32


class _TypedReader(ColumnReader):
    expected = "A usable row has an object, and any size as a whole number of bytes."

    @abstractmethod
    def fields(self, file: cdnlab.Source) -> pl.DataFrame:
        """Return the columns that hold fields, each under the field's name."""

    def rows(self, file: cdnlab.Source) -> Iterator[pl.DataFrame]:
        table = self.fields(file)
        for start in range(0, len(table), _ROWS_PER_BATCH):
            batch = table.slice(start, _ROWS_PER_BATCH)
            rows = batch.with_columns(self._as_field(file, column) for column in batch)
            yield self.dated(file, rows.with_row_index("line", start + 1))

    def quote(self, file: cdnlab.Source, line: int) -> str:
        row = self.fields(file).slice(line - 1, 1)
        return ",".join(str(self._as_field(file, column).cast(str)[0]) for column in row)

    def _as_field(self, file: cdnlab.Source, column: pl.Series) -> pl.Series:
        import polars as pl

        if column.dtype == pl.Duration:
            column = column.dt.total_microseconds() / 1e6
            if column.name == "time" and self.time_unit not in (None, "s"):
                raise file.error("the time column has a unit of its own. Drop time_unit.")
        if column.dtype.is_float():
            column = column.fill_nan(None)
        if column.name == "time" and (column.dtype.is_numeric() or column.dtype == pl.Datetime):
            return column
        if (
            column.name in (*SIZES, "status", "range_start", "range_end")
            and column.dtype.is_signed_integer()
        ):
            return column
        if column.dtype == pl.Time:
            return column.dt.to_string("%H:%M:%S%.f")
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            raise file.error(
                f"the {column.name} column holds {column.dtype}. Give it text or numbers."
            ) from None


class Parquet(_TypedReader):
    """A Parquet file, with columns named as in CSV."""

    name = "parquet"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return source.head.startswith("PAR1") and not source.head[4:12].isprintable()

    @classmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        if cls.recognises(source):
            import polars as pl

            with contextlib.suppress(
                pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError
            ):
                yield cls._scan(source).collect_schema().names()

    @staticmethod
    def _scan(file: cdnlab.Source) -> pl.LazyFrame:
        import polars as pl

        if file.is_plain():
            return pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
        # Parquet is read from its end, which an archive cannot seek.
        content = io.BytesIO()
        with file.open() as stream:
            while content.write(stream.read(1 << 24)):
                if content.tell() > _LARGEST_PARQUET:
                    raise file.error("it is larger than 4 GB. Split it into a folder of files.")
        return pl.scan_parquet(content.getvalue())

    def fields(self, file: cdnlab.Source) -> pl.DataFrame:
        import polars as pl

        if not file.head:
            return pl.DataFrame()
        try:
            table = self._scan(file)
            sample = table.head(SAMPLED_ROWS).collect()
            places = self.places(file, sample.columns, list(map(_texts, sample)))
            return table.select(**{field: pl.nth(at) for field, at in places.items()}).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise file.error(
                f"this Parquet file is cut short or damaged ({cause}). Fetch it again."
            ) from None


class Table(_TypedReader):
    """A Polars or pandas table given to cdnlab.run, with columns named as in CSV."""

    name = "table"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        return hasattr(source.data, "columns")

    @classmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        if cls.recognises(source):
            yield list(map(str, source.data.columns))  # type: ignore[attr-defined]

    def fields(self, file: cdnlab.Source) -> pl.DataFrame:
        import polars as pl

        table: Any = file.data
        if table is None:
            raise file.error("a file is not a table in memory. Drop format=table.")
        if isinstance(table, pl.DataFrame):
            places = self.places(file, table.columns, list(map(_texts, table.head(SAMPLED_ROWS))))
            return table.select(**{field: pl.nth(at) for field, at in places.items()})
        if table.index.dtype.kind in "mM" and table.index.name is None:
            table = table.rename_axis("time")
        if any(table.index.names) and not set(table.index.names) & set(table.columns):
            table = table.reset_index()
        values = [
            _texts(_from_pandas(table.iloc[:SAMPLED_ROWS, at])) for at in range(table.shape[1])
        ]
        places = self.places(file, list(map(str, table.columns)), values)
        return pl.DataFrame(
            {field: _from_pandas(table.iloc[:, at]) for field, at in places.items()}
        )


def _texts(column: pl.Series) -> list[str | None]:
    import polars as pl

    if column.dtype == pl.Duration:
        column = column.dt.total_seconds()
    return [None if value is None or value != value else str(value) for value in column]


def _from_pandas(column: Any) -> pl.Series:
    """Polars' own conversion needs pyarrow for all but plain numbers."""
    import polars as pl

    if getattr(column.dtype, "tz", None) is not None:
        return _from_pandas(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM":
        return pl.Series(column.dt.as_unit("us").to_numpy())
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return pl.Series(column.to_numpy())
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if absent else str(value) for value, absent in values], dtype=pl.String)
