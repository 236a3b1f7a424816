"""The options that every log reader takes."""

import datetime
import functools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeAlias

import cdnlab
from cdnlab_plugins.workload.readers.locations import AddressDatabase

Moment: TypeAlias = str | float | datetime.datetime | datetime.date
Pairs: TypeAlias = str | dict[str, str | int]

PER_SECOND = {"d": 1 / 86_400, "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NEEDS = {
    "name": (),
    "pop": ("pop",),
    "coordinates": ("latitude", "longitude"),
    "country": ("country",),
    "address": ("client",),
}
PLACE_FIELDS = ("client", "pop", "country", "latitude", "longitude")


@dataclass(kw_only=True)
class LogOptions(cdnlab.WorkloadReader):
    """What the steps of reading know of their reader. docs/logs.md explains the options."""

    expected: ClassVar[str]
    """Describes a good line."""

    status: str | int | list[str | int] | None = None
    method: str | list[str] | None = None
    sizes: Literal["largest", "logged"] = "largest"
    query: bool = True
    host: bool = True
    start: Moment | None = None
    end: Moment | None = None
    duration: cdnlab.Seconds | None = None
    time_unit: Literal["d", "s", "ms", "us", "ns"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    map_clients: Literal["name", "pop", "coordinates", "country", "address"] = "name"
    pops: Pairs | None = None
    geoip: Path | None = None
    sample: cdnlab.Share = 1.0
    seed: int | None = None
    member: str | None = None
    dialect: type[cdnlab.Dialect] | None = None
    max_malformed: cdnlab.Share = 0.05

    def __post_init__(self) -> None:
        self.notes: list[str] = []
        self.given: dict[str, str] = {}
        """The column that the user named for each field."""
        self.epoch_s: int | None = None
        """Times are counted from here, since a float cannot hold the nanoseconds since 1970."""
        self._warned: set[str] = set()
        self.has_nanoseconds = False
        self.converted = False
        """Whether `cdnlab convert` wrote the file, which then has its own defaults."""
        self.sampled_before = 1.0
        self.place_columns: dict[str, Any] | None = None
        """If it is a dict, reading fills it with each request's PLACE_FIELDS, as logged."""
        self.statuses = _words(self.status or 200, "status", r"\d{3}|\dXX", "200,206 or 2xx")
        self.methods = _words(self.method or "GET", "method", r"[A-Z_-]+", "GET,HEAD")
        self.pop_nodes = pairs(self.pops, "pops", "FRA:Frankfurt,AMS:Amsterdam")
        for option, value, implied in (
            ("pops", self.pop_nodes, "pop"),
            ("geoip", self.geoip, "address"),
        ):
            if value:
                if self.map_clients not in ("name", implied):
                    raise cdnlab.InputError(
                        f"{option} has no part in map_clients={self.map_clients}. Drop one."
                    )
                self.map_clients = implied  # type: ignore[assignment]
        if self.map_clients == "address" and self.geoip is None:
            raise cdnlab.InputError(
                "map_clients=address needs a database. Add ,geoip=FILE.mmdb to the path."
            )
        if not 0 < self.sample <= 1 or (self.seed or 0) < 0:
            raise cdnlab.InputError("sample must be above 0% and up to 100%, and seed at least 0.")
        if self.seed is not None and self.sample == 1:
            raise cdnlab.InputError("on a log, seed only chooses a sample. Add sample, or drop it.")
        if self.end is not None and self.duration is not None:
            raise cdnlab.InputError("both end and duration are given. Drop one.")
        if self.timezone:
            _check_timezone(self.timezone)

    @functools.cached_property
    def addresses(self) -> AddressDatabase:
        assert self.geoip is not None
        return AddressDatabase(self.geoip)

    def status_codes(self) -> list[int]:
        bounds = [(word.replace("X", "0"), word.replace("X", "9")) for word in self.statuses]
        return [code for low, high in bounds for code in range(int(low), int(high) + 1)]

    def place_fields(self) -> tuple[str, ...]:
        """Return the fields that tell where a client is."""
        return _NEEDS[self.map_clients]

    def take_defaults(self, written: Mapping[str, Any]) -> None:
        """Take the options that a converted log holds, where the user has given none."""
        self.converted, self.sampled_before = True, float(written.get("sample", 1))
        if not 0 < self.sampled_before <= 1 or written.get("map_clients", "name") not in _NEEDS:
            raise ValueError(written)
        self.statuses = self.statuses if self.status else []
        self.methods = self.methods if self.method else []
        if self.map_clients == "name":
            self.map_clients = written.get("map_clients", "name")
        self.pop_nodes = self.pop_nodes or pairs(dict(written.get("pops", {})), "pops", "")

    def warn_once(self, file: cdnlab.Source, message: str) -> None:
        """Warn once, though a thousand rotated files call for the same warning."""
        if message not in self._warned:
            self._warned.add(message)
            file.warn(message)

    def field_hint(self, field: str) -> str:
        """Say how to read a field from elsewhere in the line, if the format allows it."""
        return ""

    def require_fields(self, file: cdnlab.Source, present: Collection[str]) -> None:
        """An option that could have no effect is an error: the user would think it had one."""
        needs = dict.fromkeys(self.place_fields(), f"map_clients={self.map_clients}")
        if self.status is not None and self.statuses:
            needs["status"] = "status"
        if self.method is not None and self.methods:
            needs["method"] = "method"
        for field, option in needs.items():
            if field not in present:
                fix = f", or add ,columns={field}:NAME to the path" * hasattr(self, "columns")
                raise file.error(f"the log has no {field} field. Drop {option}{fix}.")

    def quote(self, file: cdnlab.Source, line: int) -> str:
        """Return a line as it stands in the file."""
        for first, block in file.blocks():
            if line <= first + block.count("\n", 0, -1):
                return block.split("\n")[line - first]
        return ""


def pairs(written: Pairs | None, option: str, example: str) -> dict[str, str]:
    """Read a table, or text such as `a:b,c:d`."""
    if written is None or isinstance(written, Mapping):
        return {key: str(value) for key, value in (written or {}).items()}
    found = [pair.partition(":") for pair in re.split(r",(?=[^,]*:)", written)]
    table = {key.strip(): value.strip() for key, colon, value in found if colon}
    if len(table) < len(found):
        raise cdnlab.InputError(
            f'cannot read {option} "{written}". Write it like {example}, with each name once.'
        )
    return table


def _check_timezone(name: str) -> None:
    import zoneinfo

    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise cdnlab.InputError(
            f'unknown timezone "{name}". Give one such as Europe/Paris.'
        ) from None


def _words(written: object, option: str, pattern: str, example: str) -> list[str]:
    """Read a list of statuses or methods. An empty one stands for all."""
    text = ",".join(map(str, written)) if isinstance(written, list) else str(written)
    words = re.split(r"[\s,+|]+", text.strip().upper())
    if words == ["ALL"]:
        return []
    if "ALL" in words or not all(re.fullmatch(pattern, word, re.ASCII) for word in words):
        raise cdnlab.InputError(f'cannot read {option} "{text}". Write it like {example}, or all.')
    return words
