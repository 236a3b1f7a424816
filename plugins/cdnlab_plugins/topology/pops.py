from __future__ import annotations

import functools
import itertools
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import cdnlab
from cdnlab_plugins.topology import table
from cdnlab_plugins.topology.matrix import GAPS
from cdnlab_plugins.topology.reading import Listing, add_note, first_lines, is_number, whole_text

if TYPE_CHECKING:
    import networkx as nx

_AIRPORTS = ("iata", "iata_code", "airport", "airport_code")
_CODES = ("pop", "pop_code", "code", "colo", "site", "node")
_NAMES = ("id", "pop_id", *_CODES, "name", "pop_name", *_AIRPORTS, "label", "city", "location")
"""The first of these columns that tells the POPs apart gives their ids."""
_AXES = {
    "latitude": ("latitude", "lat", "latitude_deg"),
    "longitude": ("longitude", "lon", "lng", "long", "longitude_deg"),
}
_OF_REQUESTS = {"time", "timestamp", "request", "path", "key", "size", "bytes", "client"}
_AIRPORT = r"([A-Za-z]{3})(?:[-\d][\w-]*)?"
_DEGREES = r"([-+]?\d{1,3}(?:[.,]\d*)?(?:[eE][-+]\d\d?)?) ?°? ?([NSEW]?)"
_BARE_ROW = r"[^\W\d][^,;\t|]*(?:[,;\t| ] *-?\d{1,3}\.\d+){2}"


class Pop(NamedTuple):
    line: int | None
    names: list[str]
    """Every name that tells it from the others. The first is its id."""
    attributes: dict[str, Any]


class Pops(cdnlab.TopologyReader):
    """A list of POPs with coordinates or airport codes. Each pair gets a link."""

    name = "pops"

    @classmethod
    def recognises(cls, source: cdnlab.Source) -> bool:
        if _is_json_list(source.head):
            keys = re.findall(r'"([^"]{1,40})"\s*:', source.head[:2000])
            columns, codes = list(map(table.spelt, keys)), []
        elif header := table.find_header(source.head, _is_header, f"{table.DELIMITERS} "):
            # Other formats name such columns in a comment.
            if source.head.split("\n")[header.line - 1].startswith("#"):
                return False
            columns = header.columns
            codes = _first_codes(source, header)
        else:
            return _is_bare_list(first_lines(source, 50))
        if table.Header(0, "", columns).is_of_a_log or _OF_REQUESTS & set(columns):
            return False
        located = _has_coordinates(columns) or bool(set(_AIRPORTS) & set(columns))
        return not table.ends_in(columns) and (located or _are_airports(codes))

    def read(self, source: cdnlab.Source) -> nx.Graph[Any]:
        pops, notes = read_pops(source)
        if len(pops) > table.MOST_POPS:
            raise source.error(
                f"it lists {len(pops):,} POPs, and the limit is {table.MOST_POPS:,}, since each "
                "pair gets a link. Give a part of them."
            )
        listing = Listing(source)
        for pop in pops:
            if "latitude" not in pop.attributes:
                raise source.error(
                    f'the POP "{pop.names[0]}" has neither coordinates nor a known airport code. '
                    "Give its latitude and longitude, in columns of those names.",
                    pop.line,
                )
            listing.add_node(pop.names[0], pop.attributes, pop.line)
        listing.graph.add_edges_from(itertools.combinations(listing.graph, 2))
        mesh = "each pair of POPs is linked along the great circle, and real routes are longer"
        for note in (mesh, *notes):
            add_note(listing.graph, note)
        return listing.graph


def read_pops(source: cdnlab.Source) -> tuple[list[Pop], list[str]]:
    """Return the POPs of a list, and notes on how it was read."""
    rows, header = _rows(source)
    columns = [name for name in _NAMES if name in header.columns]
    distinct = [
        c for c in columns if len({row.get(c) for _, row in rows} - {None, ""}) == len(rows)
    ]
    if not distinct:
        raise source.error(
            "no column gives each POP a name of its own. Add one, such as id or name, and list "
            "each POP once."
        )
    axes = {axis: name for axis in _AXES for name in _AXES[axis] if name in header.columns}
    pops, at_airports = [], 0
    for line, row in rows:
        names = [table.node_name(row[column]) for column in distinct]
        attributes: dict[str, Any] = {key: row.get(key) for key in ("role", "capacity")}
        if is_number(names[0]) and len(names) > 1:
            attributes["label"] = names[1]
        if any(row.get(name, "").lower() not in GAPS for name in axes.values()):
            for axis in _AXES:
                attributes[axis] = _degrees(source, line, axis, row.get(axes.get(axis, ""), ""))
        elif place := _place_by_code(row):
            attributes |= place
            at_airports += 1
        pops.append(Pop(line, names, attributes))
    notes = [f"POPs placed at their airports: {at_airports:,}"] * bool(at_airports)
    return pops, notes + header.notes((*columns, *axes.values(), "role", "capacity"))


def airport_of(name: str) -> dict[str, float] | None:
    """Return where the airport is that a name such as FRA, fra1 or FRA56-P2 starts with."""
    code = re.fullmatch(_AIRPORT, name)
    return _airports().get(code[1].upper()) if code else None


@functools.cache
def _airports() -> dict[str, dict[str, float]]:
    import airportsdata

    # A code such as LON or NYC stands for all the airports of a city.
    found: dict[str, list[Any]] = {
        code: list(city["airports"].values())
        for code, city in airportsdata.load_iata_macs().items()
    }
    found |= {code: [airport] for code, airport in airportsdata.load("IATA").items()}
    return {
        code: {
            "latitude": sum(airport["lat"] for airport in airports) / len(airports),
            "longitude": sum(airport["lon"] for airport in airports) / len(airports),
        }
        for code, airports in found.items()
    }


def _place_by_code(row: dict[str, str]) -> dict[str, float] | None:
    # A column of airports overrules a name that only happens to look like a code.
    codes = [row[name] for name in _AIRPORTS if row.get(name)]
    codes = codes or [row.get(name, "") for name in (*_CODES, "id", "name")]
    return next(filter(None, map(airport_of, codes)), None)


def _degrees(source: cdnlab.Source, line: int | None, axis: str, written: str) -> float:
    found = re.fullmatch(_DEGREES, written.replace("\N{MINUS SIGN}", "-"))
    if not found:
        raise source.error(f'{axis} is "{written}". Give it in degrees, such as -33.95.', line)
    degrees = float(found[1].replace(",", "."))
    return -abs(degrees) if found[2] in ("S", "W") else degrees


def _rows(source: cdnlab.Source) -> tuple[list[tuple[int | None, dict[str, str]]], table.Header]:
    if _is_json_list(source.head):
        items = source.json()
        if not all(isinstance(item, dict) for item in items):
            raise source.error("this must be a list of objects, one for each POP.")
        cells = list(map(_flattened, items))
        columns = list(dict.fromkeys(itertools.chain.from_iterable(cells)))
        return [(None, row) for row in cells], table.Header(0, "", columns)
    if header := table.find_header(source.head, _is_header, f"{table.DELIMITERS} "):
        header.require_once(source, (*_NAMES, *itertools.chain(*_AXES.values())))
        named = [name for name in header.columns if name]
        return list(table.rows_of(source, header, named)), header
    first = first_lines(source, 1)
    delimiter = next((each for each in table.DELIMITERS if each in "".join(first)), " ")
    rows: list[tuple[int | None, dict[str, str]]] = []
    columns = ["name", *_AXES]
    for line, values in table.cells_of(source, whole_text(source), delimiter):
        if len(values) not in (1, 3):
            raise source.error(
                "cannot read this POP. Add a header such as name,latitude,longitude.", line
            )
        if table.spelt(values[0]) not in _NAMES:
            rows.append((line, dict(zip(columns, values, strict=False))))
    return rows, table.Header(0, delimiter, columns)


def _flattened(item: dict[str, Any]) -> dict[str, str]:
    """Bring up the values of inner objects, such as "coordinates"."""
    inner = (value.items() for value in item.values() if isinstance(value, dict))
    return {
        table.spelt(key): str(value)
        for key, value in itertools.chain(*inner, item.items())
        if isinstance(value, str | int | float)
    }


def _is_json_list(head: str) -> bool:
    return bool(re.match(r"\s*\[\s*\{", head))


def _has_coordinates(columns: list[str]) -> bool:
    return all(set(names) & set(columns) for names in _AXES.values())


def _is_header(columns: list[str]) -> bool:
    names = set(_NAMES) & set(columns)
    return len(list(filter(None, columns))) > 1 and (
        _has_coordinates(columns) or bool(names & {*_AIRPORTS, *_CODES})
    )


def _first_codes(source: cdnlab.Source, header: table.Header) -> list[str]:
    place = next((header.columns.index(name) for name in _CODES if name in header.columns), 0)
    rows = [text.split(header.delimiter) for text in source.head.split("\n")[header.line :][:50]]
    return [code for row in rows if (code := "".join(row[place : place + 1]).strip(' "'))]


def _are_airports(codes: list[str]) -> bool:
    """A trace repeats its names, and few of them are airports'."""
    if len(set(codes)) < max(len(codes), 2) or not all(re.fullmatch(_AIRPORT, c) for c in codes):
        return False
    return sum(bool(airport_of(code)) for code in codes) > len(codes) / 2


def _is_bare_list(rows: list[str]) -> bool:
    codes = [row for row in rows if table.spelt(row) not in _NAMES]
    placed = len(rows) > 1 and all(re.fullmatch(_BARE_ROW, row[:200]) for row in rows)
    return placed or (_are_airports(codes) and (codes != rows or all(map(str.isupper, codes))))
