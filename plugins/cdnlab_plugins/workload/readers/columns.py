"""Finds which column of a table holds which field of a request."""

from __future__ import annotations

import difflib
import json
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import cdnlab
from cdnlab_plugins.workload.readers import fields
from cdnlab_plugins.workload.readers.base import RowReader
from cdnlab_plugins.workload.readers.fields import NAMES, Values, place_of, plain
from cdnlab_plugins.workload.readers.options import PLACE_FIELDS, Pairs, pairs
from cdnlab_plugins.workload.readers.requests import SIZES

if TYPE_CHECKING:
    import polars as pl

SAMPLED_ROWS = 200
_ESSENTIAL = ("time", "client", "object", "size")
_STAND_INS = {"body": "size", "sent": "size", "date": "time", "request": "object"}
_STAND_INS |= dict.fromkeys(("pop", "latitude", "country"), "client")
_COMPACT_TIME = r"^([01]\d|2[0-3])([0-5]\d)([0-5]\d)$"
_DURATION = r"(?i)request|response|upstream|taken|elapsed|first|total|duration|ttfb"


@dataclass(kw_only=True)
class ColumnReader(RowReader):
    """A format whose fields have names."""

    columns: Pairs | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.given = pairs(self.columns, "columns", "object:key,size:bytes")
        self._unread: dict[str, Values] = {}
        self._given_unit = self.time_unit
        for field in self.given:
            if field not in NAMES:
                raise cdnlab.InputError(
                    f'columns: unknown field "{field}". Choose from: {", ".join(NAMES)}.'
                )

    @classmethod
    @abstractmethod
    def headers(cls, source: cdnlab.Source) -> Iterator[Sequence[str]]:
        """Yield the names of the columns: of each line that could be the header."""

    @classmethod
    def dialects_of(
        cls, source: cdnlab.Source, known: Sequence[type[cdnlab.Dialect]]
    ) -> list[type[cdnlab.Dialect]]:
        headers = list(cls.headers(source))
        marked = [dialect for dialect in known if any(has_marks(dialect, h) for h in headers)]
        return marked + super().dialects_of(source, known)

    def places(
        self,
        file: cdnlab.Source,
        names: Sequence[str],
        values: Sequence[Values],
        line: int | None = None,
        wary: bool = True,
    ) -> dict[str, int]:
        """Return the place of each field. If `wary`, a name that looks misspelt is an error."""
        given = {field: self._place(file, names, field, line) for field in self.given}
        places = fields.usual_places(names, values)
        for chosen in (self._declared(names, values), given):
            places = {
                f: at for f, at in places.items() if f not in chosen and at not in chosen.values()
            }
            places |= {field: place for field, place in chosen.items() if place is not None}
        if "size" in given:
            places = {f: at for f, at in places.items() if f in given or f not in SIZES}
            if (
                "body" not in given
                and "size" in places
                and plain(names[places["size"]]) in NAMES["body"]
            ):
                places["body"] = places.pop("size")
        if "options" in places:
            self._take_options(file, values[places.pop("options")])
        if self.map_clients in ("name", "address"):
            self._settle_host(file, names, places)
        needed = (
            PLACE_FIELDS if self.place_columns is not None else ("client", *self.place_fields())
        )
        places = {f: at for f, at in places.items() if f in needed or f not in PLACE_FIELDS}

        spelt = list(map(plain, names))
        for place in places.values():
            if spelt[place] and spelt.count(spelt[place]) > 1 and place not in given.values():
                raise file.error(f'two columns are named "{spelt[place]}". Rename one.', line)
        self._unread = {
            name: values[at]
            for at, name in enumerate(names)
            if spelt[at] and at not in places.values() and not name.startswith("cdnlab_")
        }
        if "object" not in places and "request" not in places:
            raise file.error(
                f"no column is known to name the object, among {', '.join(names)[:200]}. Add "
                f",columns={self._with('object', self._likely('object') or 'NAME')} to the path.",
                line,
            )
        if self.dialect is None and not self.converted:
            self._check_unread(file, places, line, wary)
        if renamed := [
            f"{names[at]} as {f}" for f, at in places.items() if spelt[at] not in (plain(f), "")
        ]:
            self.notes.append(f"read {', '.join(renamed)}")
        # Each file's own header counts, not that of the first in the folder.
        unit = fields.TIME_IN_UNIT.fullmatch(spelt[places["time"]]) if "time" in places else None
        self.time_unit = self._given_unit or (unit and unit[1])  # type: ignore[assignment]
        for column in self.tested_columns():
            if (tested := place_of(column, names)) is not None:
                places[f"column {column}"] = tested
        return places

    def field_hint(self, field: str) -> str:
        name = self._likely(field)
        where = f'"{name}"' if name else "another column"
        columns = self._with(field, name or "NAME")
        return f"If the {field} is in {where}, add ,columns={columns} to the path."

    def dated(self, file: cdnlab.Source, rows: pl.DataFrame) -> pl.DataFrame:
        """Join a `date` column to a `time` that is only the time of day."""
        import polars as pl

        if "date" not in rows.columns:
            return rows
        date = (
            pl.col("date")
            .cast(pl.String)
            .str.replace(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$", "$1-$2-$3")
        )
        if "time" not in rows.columns:
            numbers = rows.select(date.cast(pl.Float64, strict=False)).to_series()
            if self.time_unit is None and (numbers < 1e8).any():
                raise file.error(
                    "the date column holds plain numbers. Write dates as 2024-01-31T12:00:00Z or, "
                    "if they count days as a spreadsheet does, add ,time_unit=d to the path.",
                    rows["line"].filter(numbers < 1e8)[0],
                )
            return rows.with_columns(time=pl.col("date") if self.time_unit else date)
        if rows["date"].head(1).cast(pl.String).str.contains(r"^\d{8}$").any():
            digits = rows["time"].cast(pl.String).str.zfill(6)
            if digits.str.contains(_COMPACT_TIME).all():
                rows = rows.with_columns(digits.str.replace(_COMPACT_TIME, "$1:$2:$3"))
        if rows["time"].dtype != pl.String:
            return rows
        # Neighbours mostly share their date and time, so only the first of each run is joined.
        runs = rows.select(pl.struct("date", "time").rle()).to_series().struct.unnest()
        time = pl.col("time")
        of_day = time.str.contains(r"^[0-9]{1,2}:[0-9]{2}")
        joined = pl.when(of_day).then(date + " " + self.time_of_day(time)).otherwise(time)
        times = runs["value"].struct.unnest().select(joined).to_series()
        return rows.with_columns(time=times.gather(_run_of_each_row(runs["len"])))

    def time_of_day(self, time: pl.Expr) -> pl.Expr:
        return time

    def _declared(self, names: Sequence[str], values: Sequence[Values]) -> dict[str, int | None]:
        """Return the places that the dialect gives, of the columns that this file has."""
        places: dict[str, int | None] = {}
        for field, written in (self.dialect.columns if self.dialect else {}).items():
            if field not in NAMES:
                raise cdnlab.InputError(
                    f'the dialect has the unknown field "{field}". Choose from: {", ".join(NAMES)}.'
                )
            found = [at for name in written.split("|") if (at := place_of(name, names)) is not None]
            filled = [place for place in found if fields.fit(field, values[place])]
            if found or not written:
                places[field] = (filled or found)[0] if written else None
        return places

    def _take_options(self, file: cdnlab.Source, values: Values) -> None:
        """A converted log holds the options that give its original's requests."""
        try:
            self.take_defaults(json.loads(next(filter(None, values), "{}")))
        except (ValueError, TypeError, AttributeError):
            raise file.error("its cdnlab_options cannot be read. Convert the log again.") from None

    def _place(
        self, file: cdnlab.Source, names: Sequence[str], field: str, line: int | None
    ) -> int | None:
        wanted, spelt = self.given[field], list(map(plain, names))
        if not wanted:
            return None
        if wanted in names:
            return names.index(wanted)
        if plain(wanted) in spelt:
            return spelt.index(plain(wanted))
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise file.error(
            f'there is no column "{wanted}" for {field}. Give a number up to {len(names)} or one '
            f"of: {', '.join(names)[:300]}.",
            line,
        )

    def _settle_host(
        self, file: cdnlab.Source, names: Sequence[str], places: dict[str, int]
    ) -> None:
        """The common log format calls the client `host`, and others the server."""
        if "client" in places or "host" not in places or self.given.keys() & {"host", "client"}:
            return
        if plain(names[places["host"]]) == "host" and self.dialect is None:
            places["client"] = places.pop("host")
            if not {"logname", "ident", "rfc931"} & set(map(plain, names)):
                self.warn_once(
                    file,
                    'the column "host" was read as the client. If it names the server, add '
                    f",columns={self._with('host', 'host')} to the path; if not, add "
                    f",columns={self._with('client', 'host')} instead.",
                )

    def _check_unread(
        self, file: cdnlab.Source, places: dict[str, int], line: int | None, wary: bool
    ) -> None:
        """Refuse a doubtful header: a misspelt size column would silently make every size 1."""
        found = {*places, *self.given, *(_STAND_INS.get(field) for field in places)}
        missing = [field for field in _ESSENTIAL if field not in found]
        absent = [field for field in (*missing, "ttl", "status", "method") if field not in found]
        for name, values in self._unread.items():
            meant = [field for field in absent if re.search(rf"(?i){field}(?<![a-z]ttl)", name)]
            meant = meant or difflib.get_close_matches(plain(name), missing, cutoff=0.7)
            meant = [field for field in meant if _could_be(field, name, values)]
            seen = [f for f in absent if f in ("status", "time") and fields.looks_like(f, values)]
            for field in (meant or seen)[:1]:
                doubt = (
                    f'unknown column "{name}". If it is meant as "{field}", add '
                    f",columns={self._with(field, name)} to the path; if not, add "
                    f",columns={self._with(field, '')} instead."
                )
                if wary and meant and field in (*missing, "ttl"):
                    raise file.error(doubt, line)
                self.warn_once(file, doubt)
        unread = list(self._unread)
        listed = ", ".join(unread[:8]) + f" and {len(unread) - 8} more" * (len(unread) > 8)
        if unread and missing:
            self.warn_once(
                file, f"there is no {' or '.join(missing)} column, and {listed} is unread."
            )
        if unread and wary:
            self.notes.append(f"did not read the columns {listed}")

    def _likely(self, field: str) -> str | None:
        """Return an unread column whose values look like the field's, and vary."""
        unread = self._unread.items()
        return next((n for n, v in unread if fields.looks_like(field, v) and len(set(v)) > 1), None)

    def _with(self, field: str, column: str) -> str:
        """Write `columns` with one more field, so that a hint loses none of the others."""
        return ",".join(f"{key}:{name}" for key, name in (self.given | {field: column}).items())


def has_marks(dialect: type[cdnlab.Dialect], names: Sequence[str]) -> bool:
    return bool(dialect.marks) and all(
        any(place_of(name, names) is not None for name in mark.split("|")) for mark in dialect.marks
    )


def _could_be(field: str, name: str, values: Values) -> bool:
    """A hint must not lead to a column that holds something else, as `request_time` does."""
    if field == "time" and re.search(_DURATION, name):
        return fields.looks_like(field, values)
    return fields.fit(field, values) >= 0


def _run_of_each_row(lengths: pl.Series) -> pl.Series:
    import polars as pl

    return pl.Series(np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths.to_numpy()))
