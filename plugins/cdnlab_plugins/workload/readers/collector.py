"""From the batches of a log's files to a Trace."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import cdnlab
from cdnlab_plugins.workload.readers import locations
from cdnlab_plugins.workload.readers.catalog import catalog_of
from cdnlab_plugins.workload.readers.losses import Losses
from cdnlab_plugins.workload.readers.numbering import Names, NameTable, Numbers
from cdnlab_plugins.workload.readers.options import LogOptions, Moment
from cdnlab_plugins.workload.readers.requests import (
    ABSENT,
    MALFORMED,
    POSITION,
    SIZES,
    Batch,
    Fields,
    Requests,
    count_skipped,
)

_MOST_REQUESTS = 200_000_000
_LARGE_LOG = 1000
_OUT_OF_RANGE = "outside the time range"
# CloudFront's FRA56-P2 and Fastly's cache-fra19120 start with the code of an airport.
_AIRPORT = r"(?:cache-)?([A-Za-z]{3})(?:[-\d].*)?"


class Collector:
    """Takes the batches of each file, and merges the files by time."""

    def __init__(self, source: cdnlab.Source, reader: LogOptions) -> None:
        self._source = source
        self._reader = reader
        self._notes = reader.notes
        self._kept: list[tuple[cdnlab.Source, Fields]] = []
        self._losses = Losses(source, reader)
        self._requests = self._files = 0
        self._names: dict[str, NameTable] = {}
        self._has_range = (reader.start, reader.end, reader.duration) != (None, None, None)
        self._has_times: bool | None = None
        self._rearranged = False

    def add(self, file: cdnlab.Source, batches: Iterable[Batch]) -> None:
        losses, kept = self._losses, Requests()
        lines_before, malformed_before = losses.lines, losses.count(MALFORMED)
        for batch in batches:
            losses.add(file, batch)
            if requests := len(batch.fields["line"]):
                self._require_times(file, batch)
                kept.extend(self._numbered(batch))
            self._requests += requests
            if self._requests > _MOST_REQUESTS:
                raise self._source.error(
                    f"it has more requests than the limit of {_MOST_REQUESTS:,}. Give a part of "
                    "it, or add ,sample=10% to the path."
                )
        self._files += 1
        if kept:
            self._kept.append((file, kept.fields()))
        # Among long files, a stranger would stay under the share that may be malformed.
        malformed = losses.count(MALFORMED) - malformed_before
        stranger = 0 < malformed == losses.lines - lines_before and file is not self._source
        if stranger and self._reader.max_malformed < 1:
            raise file.error(
                f"no line is in the format {self._reader.name}. Give a glob that leaves this file "
                "out (in an archive, ,member=GLOB), or add ,max_malformed=100% to the path."
            )

    def trace(self) -> cdnlab.Trace:
        reader = self._reader
        self._cut_to_range()
        self._losses.judge(bool(self._kept))
        if self._files > 1:
            self._notes += [f"merged {self._files:,} files", *self._losses.first_files()]
        requests = self._merged()
        names, purges = self._objects(requests)
        time_s = self._times(requests)
        catalog = catalog_of(self._source, reader, requests, names)
        clients = self._clients(requests)
        self._doubt(requests, catalog, clients["clients"])
        if reader.place_columns is not None:
            for label in sorted(label for label in requests if label.startswith("logged ")):
                values, numbers = self._finish(label, requests)
                reader.place_columns[label.split()[1]] = values.column().gather(numbers)
        return cdnlab.Trace(
            catalog=catalog,
            time_s=time_s,
            object=requests["object"],
            skipped=self._losses.by_reason(),
            notes=list(dict.fromkeys(self._notes)),
            purges=purges,
            sample_share=reader.sample * reader.sampled_before,
            **clients,
            **_http_columns(requests, len(catalog)),
        )

    def _numbered(self, batch: Batch) -> Fields:
        fields = dict(batch.fields)
        for field, labels in batch.labels.items():
            if field not in self._names:
                # Two objects must never be taken for one. Two clients in a million logs may be.
                self._names[field] = NameTable(hashes=2 if field == "object" else 1)
            fields[field] = self._names[field].numbers(labels)
        if not self._has_range:
            del fields["line"]
        return fields

    def _require_times(self, file: cdnlab.Source, batch: Batch) -> None:
        if self._has_times is None:
            self._has_times = "time" in batch.fields
        if self._has_times != ("time" in batch.fields):
            raise file.error(
                "some requests have a time field and some have none, so they cannot be put in "
                "order. Give only the part with times."
            )

    def _cut_to_range(self) -> None:
        reader = self._reader
        if not self._kept or not self._has_range:
            return
        if not self._has_times:
            raise self._source.error("the log has no times. Drop start, end and duration.")
        first = min(requests["time"].min() for _, requests in self._kept)
        start = first if reader.start is None else self._moment("start", reader.start)
        end = np.inf if reader.end is None else self._moment("end", reader.end)
        if reader.duration is not None:
            end = start + reader.duration
        whole, self._kept, self._rearranged = self._kept, [], True
        for file, requests in whole:
            inside = (start <= requests["time"]) & (requests["time"] < end)
            self._losses.skip(file, count_skipped(_OUT_OF_RANGE, requests.pop("line")[~inside]))
            if inside.any():
                self._kept.append((file, _taken(requests, inside)))

    def _moment(self, option: str, written: Moment) -> float:
        import polars as pl

        from cdnlab_plugins.workload.readers.times import TimeParser

        parser = TimeParser(cdnlab.Source(f"{self._source.name}, {option}"), self._reader)
        seconds = parser.seconds(pl.Series([str(written)]), pl.Series([None], dtype=pl.Int64))[0]
        if seconds is None:
            raise self._source.error(
                f'cannot read {option} "{written}". Write it like 2024-01-31T12:00:00Z, or as a '
                "number as the log writes its times."
            )
        return float(seconds)

    def _merged(self) -> Fields:
        """Put the requests in time order. Those of one instant stay as they were written."""
        parts = [requests for _, requests in self._kept]
        self._kept.clear()
        if not self._has_times:
            if len(parts) > 1:
                self._source.warn("the files have no times, so they follow in order of name.")
            return _joined(parts)
        if len(parts) == 1 and _never_falls(parts[0]["time"]):
            return parts[0]
        self._rearranged = True
        for part in parts:
            if not _never_falls(part["time"]) and _never_falls(part["time"][::-1]):
                self._notes.append("read from the end, as the newest request is first")
                _taken(part, slice(None, None, -1))
        # Rotation numbers files from the newest, so their names do not give their order.
        parts.sort(key=lambda part: (part["time"].min(), part["time"].max()))
        requests = _joined(parts)
        if _never_falls(requests["time"]):
            return requests
        self._notes.append("sorted by time")
        return _taken(requests, np.argsort(requests["time"], kind="stable"))

    def _objects(self, requests: Fields) -> tuple[Names, NDArray[np.int64] | None]:
        """Number the objects, and take the purges out from among the requests."""
        if "purge" not in requests:
            names, requests["object"] = self._finish("object", requests)
            return names, None
        is_purge, objects = requests.pop("purge") == 1, requests["object"]
        if is_purge.all():
            raise self._source.error("it has purges and no request. Add GET to method.")
        self._rearranged = True
        _taken(requests, ~is_purge)
        names, requests["object"] = self._finish("object", requests)
        renumbered = np.full(objects.max() + 1, ABSENT)
        renumbered[objects[~is_purge]] = requests["object"]
        places = np.flatnonzero(is_purge)
        purges = np.column_stack([places - np.arange(len(places)), renumbered[objects[places]]])
        if len(idle := purges[purges[:, 1] == ABSENT]):
            self._notes.append(f"left out {len(idle):,} purges of objects that nobody requests")
        purges = purges[purges[:, 1] != ABSENT]
        return names, purges if len(purges) else None

    def _times(self, requests: Fields) -> NDArray[np.float64]:
        if not self._has_times:
            self._notes.append("no times, so one request a second")
            if POSITION in requests:
                return np.asarray(requests[POSITION] - requests[POSITION][0], dtype=np.float64)
            return np.arange(len(requests["object"]), dtype=np.float64)
        time_s, reader = requests["time"], self._reader
        # A Unix time in a float holds nothing but rounding error below the microsecond.
        digits = 6 if time_s[0] + (reader.epoch_s or 0) > 1e8 else 12
        time_s -= time_s[0]
        if reader.has_nanoseconds:
            gaps = np.diff(time_s)
            digits = 9 if ((gaps > 0) & (gaps < 1e-6)).any() else digits
        return time_s if reader.converted else time_s.round(digits, out=time_s)

    def _finish(self, field: str, requests: Fields) -> tuple[Names, Numbers]:
        """Return a field's names, and each request's number. An absent one is the empty name."""
        table, numbers = self._names[field], requests[field]
        if absent := bool(numbers.min() == ABSENT):
            import polars as pl

            numbers[numbers == ABSENT] = table.numbers(pl.Series([""]))[0]
            if field == "client":
                self._notes.append("took the requests of files with no client field for one client")
        return table.finish(numbers, self._rearranged or absent)

    def _clients(self, requests: Fields) -> dict[str, Any]:
        """Return the fields of a Trace that tell of its clients."""
        if "client" not in requests:
            return {"clients": []}
        names, client = self._finish("client", requests)
        by = self._reader.map_clients
        if by == "name":
            names, client = _without_ports(names, client)
        clients = names[:]
        fields: dict[str, Any] = {"client": client, "clients": clients}
        if by == "pop":
            fields["client_nodes"] = [self._nodes(pop) for pop in clients]
        elif by == "country":
            countries = [place for code in clients if (place := locations.country(code))]
            fields["client_nodes"] = [place[:2] for place in countries]
            fields["client_coordinates"] = np.array([place[2:] for place in countries])
        elif by != "name":
            places = [name.split(",") for name in clients]
            fields["client_coordinates"] = np.array(places, dtype=np.float64)
        return fields

    def _nodes(self, pop: str) -> list[str]:
        airport = re.fullmatch(_AIRPORT, pop)
        names = [pop, airport[1]] if airport else [pop]
        given = {key.casefold(): node for key, node in self._reader.pop_nodes.items()}
        return [given[name.casefold()] for name in names if name.casefold() in given][:1] or names

    def _doubt(self, requests: Fields, catalog: cdnlab.Catalog, clients: list[str]) -> None:
        """Warn of a result that is more likely to come from a wrong column than from a real log."""
        reader, count = self._reader, len(requests["object"])
        if count < _LARGE_LOG or reader.converted:
            return
        doubts = {}
        if len(clients) == 1 and reader.map_clients == "name":
            doubts["client"] = (
                f'all {count:,} requests come from one client, "{clients[0][:60]}", and so from '
                "one client group. It may be a proxy."
            )
        if len(catalog) == count and not (reader.dialect and "count" in reader.dialect.columns):
            doubts["object"] = (
                f'each of the {count:,} objects, such as "{catalog.name(0)[:80]}", is requested '
                "once, so nothing can hit."
            )
            if "?" in catalog.name(0):
                doubts["object"] += (
                    " If queries do not tell objects apart, add ,query=false to the path."
                )
        # A trace for counting objects gives each a size of 1 on purpose.
        unit_sizes = "size" in requests and requests["size"][:_LARGE_LOG].min() == 1
        if requests.keys() & SIZES and catalog.size_bytes.max() == 1 and not unit_sizes:
            doubts["size"] = "every size is 0 or 1."
        for field, doubt in doubts.items():
            if field not in reader.given:
                self._source.warn(f"{doubt} {reader.field_hint(field)}".strip())


def _http_columns(requests: Fields, objects: int) -> dict[str, Any]:
    """Return the optional columns of a Trace, but only those that say something."""
    columns: dict[str, Any] = {}
    if "range_start" in requests and requests["range_start"].max() != ABSENT:
        columns |= {field: requests[field] for field in ("range_start", "range_end")}
    if "status" in requests:
        status = np.where(requests["status"] == ABSENT, 200, requests["status"])
        columns |= {"status": status} if (status != 200).any() else {}
    if "cacheable" in requests and not requests["cacheable"].all():
        columns["cacheable"] = requests["cacheable"] != 0
    if "logged_hit" in requests and requests["logged_hit"].max() != ABSENT:
        columns["logged_hit"] = requests["logged_hit"]
    if "version" in requests:
        version, highest = requests["version"], np.full(objects, ABSENT, dtype=np.int32)
        np.maximum.at(highest, requests["object"], version)
        if ((version != ABSENT) & (version != highest[requests["object"]])).any():
            columns["version"] = version
    return columns


def _without_ports(names: Names, client: Numbers) -> tuple[Names, Numbers]:
    """A client is its address, whatever its port and whichever proxies it passed."""
    import polars as pl

    written = names.column()
    if not written.str.contains(r"[.\]][0-9]*:[0-9]+$|,").any():
        return names, client
    parts = written.str.extract_groups(locations.ADDRESS).struct.unnest()
    table = NameTable()
    numbers = table.numbers(parts.select(pl.coalesce(pl.all(), written)).to_series())
    return table.finish(numbers[client], rearranged=False)


def _never_falls(times: NDArray[np.float64]) -> bool:
    return bool((times[:-1] <= times[1:]).all())


def _taken(requests: Fields, which: NDArray[Any] | slice) -> Fields:
    """Replace one field at a time, so that the requests are never in memory twice."""
    for field in requests:
        requests[field] = requests[field][which]
    return requests


def _joined(parts: list[Fields]) -> Fields:
    if len(parts) == 1:
        return parts[0]
    whole = Requests()
    for part in parts:
        whole.extend(part)
        part.clear()
    return whole.fields()
