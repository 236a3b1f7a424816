"""The fields of a request: the names that logs give them, and what their values look like."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import TypeAlias

from cdnlab_plugins.workload.readers import http_fields, locations
from cdnlab_plugins.workload.readers.requests import SIZES

Values: TypeAlias = Sequence[str | None]
"""What a column holds in the first lines."""

# The usual names of each field, the most trusted first, as `plain` writes them.
_USUAL = {
    "object": """object objectid objid objectname objectkey requesturi clientrequesturi requesturl
        url uri csuri csuristem clientrequestpath requestpath urlpath uripath path contentid
        resource item itemid obj key file filename page id""",
    "request": "request requestline",
    "time": """time timestamp edgestarttimestamp timeiso8601 timelocal msec ts datetime timeutc
        times timesec timestamps unixtime epoch eventtime starttime timestart edgeendtimestamp""",
    "date": "date",
    "client": """client clientip cip remoteaddr remoteip remotehost clientid clientaddr
        clientaddress ip ipaddress cdns userid user""",
    "size": "size sizebytes objectsize objsize filesize",
    # In nginx, content_length is that of the request.
    "body": """sccontentlen senthttpcontentlength responsebodysize edgeresponsebodybytes
        bodybytessent bodybytes contentlength bytes length""",
    "sent": "scbytes edgeresponsebytes bytessent responsebytes responsesize",
    "status": """status statuscode scstatus edgeresponsestatus responsestatus httpstatus
        responsecode response""",
    "method": "method requestmethod csmethod clientrequestmethod httpmethod verb",
    "host": "xhostheader clientrequesthost cshost httphost requesthost vhost host domain",
    "query": "query querystring csuriquery args requestquery",
    "ttl": "ttl ttls ttlseconds",
    "pop": """pop xedgelocation edgecolocode edgelocation colo datacenter serverdatacenter
        fastlyserver""",
    "latitude": "latitude lat clientlatitude geolatitude",
    "longitude": "longitude lon lng long clientlongitude geolongitude",
    "country": """country countrycode clientcountry ccountry geocountry geocountrycode
        geoipcountrycode geoip2countrycode countryisocode httpcfipcountry countryname""",
    "range_start": "rangestart scrangestart",
    "range_end": "rangeend scrangeend",
    "range": "range httprange csrange requestrange rangeheader byterange",
    "content_range": "contentrange senthttpcontentrange sccontentrange responsecontentrange",
    "version": """version etag senthttpetag upstreamhttpetag scetag responseetag lastmodified
        senthttplastmodified upstreamhttplastmodified""",
    "cacheable": "cacheable iscacheable",
    "cache_control": """cachecontrol senthttpcachecontrol upstreamhttpcachecontrol sccachecontrol
        responsecachecontrol""",
    "cache_status": """cachestatus upstreamcachestatus cachecachestatus cfcachestatus xcache
        senthttpxcache xcachestatus senthttpxcachestatus senthttpcachestatus cacheresult cachehit
        xedgeresponseresulttype xedgeresulttype hitmiss""",
    "count": "",
    "options": "cdnlaboptions",
}
# These names mean many things, so one is taken only where its values fit.
_LOOSE = {
    "client": """clienthost cliip srcip sourceip xrealip httpxrealip xforwardedfor
        httpxforwardedfor xff uid""",
    "status": "code httpcode httpstatuscode",
    "cache_status": "cache cached hit ishit responsestate handling state result status",
}
NAMES = {field: names.split() for field, names in _USUAL.items()}
_ALL_NAMES = {name for names in NAMES.values() for name in names}
_DEEPEST_KEY = 5
_VAGUE = ("id", "key", "file", "filename", "page", "item", "resource", "path", "request")
TIME_IN_UNIT = re.compile(r"(?:time|timestamp|ts)(ms|us|ns)")
_OF_RESPONSE = ("size", "body", "sent", "version", "cache_control", "cache_status")
_NOT_THE_RESPONSE = re.compile(r"(?i)(^|\.)(req|request|upstream|origin|backend|tls)\.")
_OPTIONAL = tuple(NAMES)[tuple(NAMES).index("country") :]

_NUMBER = r"[-+]?[\d.,]+([eE][-+]?\d+)?\Z"
# What a field's values start with, or else a function that reads them.
_FITS: dict[str, str | Callable[[str], object]] = {
    **dict.fromkeys(("size", "body", "sent", "ttl", "range_start", "range_end"), _NUMBER),
    "time": r"\D*\d",
    "status": r"([0-9]\d\d|0)(\.0)?\Z",
    "method": r"[A-Za-z_-]+\Z",
    "range": r"(?i)bytes|\d*-\d*$",
    "cacheable": r"(?i)(true|false|yes|no|[01tfyn](\.0)?)\Z",
    "cache_status": http_fields.cache_status,
    "country": locations.country,
}
# Whatever a column is called, these values give it away.
_LOOKS_LIKE = {
    "status": r"(20[0-6]|30[1-478]|4[0-5]\d|499|50[0-4])$",
    "time": r"\d{4}-\d\d-\d\d[T ]\d\d:|\[?\d\d/\w{3}/\d{4}:|1\d{9}(\d{3})*(\.\d+)?$",
    "client": locations.ADDRESS,
    "object": r"/|https?://",
    "request": r"[A-Z]+ \S",
}


@functools.lru_cache(maxsize=1 << 14)
def plain(name: str) -> str:
    """Drop the case, spacing and punctuation by which spellings of one name differ."""
    return re.sub(r"[\s_.()@#$-]", "", name.strip().strip("\"'")).lower()


def place_of(wanted: str, names: Sequence[str]) -> int | None:
    """Find a column by its name, in any spelling, and also under other keys."""
    return _places_by_spelling(tuple(names)).get(plain(wanted))


@functools.lru_cache(maxsize=128)
def _places_by_spelling(names: tuple[str, ...]) -> dict[str, int]:
    places: dict[str, int] = {}
    keys = [name.split(".") for name in names]
    for above in range(min(max(map(len, keys), default=0), _DEEPEST_KEY)):
        for place, path in enumerate(keys):
            places.setdefault(plain(".".join(path[above:])), place)
    places.pop("", None)
    return places


def usual_places(names: Sequence[str], values: Sequence[Values] | None = None) -> dict[str, int]:
    """Return the place of each field that has a usual name. `a.b` may also go by `b`.

    Of several such columns, one whose values fit the field comes first.
    """
    whole, last = [plain(name) for name in names], [plain(name.split(".")[-1]) for name in names]
    places: dict[str, int] = {}
    if (
        values is None
        and _ALL_NAMES.isdisjoint(whole + last)
        and not any(map(TIME_IN_UNIT.fullmatch, whole))
    ):
        return places
    for field, usual in NAMES.items():
        found = _named(field, usual, names, whole, last)
        if values is not None:
            loose = _named(field, _LOOSE.get(field, "").split(), names, whole, last)
            found += [place for place in loose if _surely(field, last[place], values[place])]
            found.sort(key=lambda place: -fit(field, values[place]))
            found = [at for at in found if field not in _OPTIONAL or fit(field, values[at]) >= 0]
        if found:
            places[field] = found[0]
    if "status" in places and places["status"] == places.get("cache_status"):
        del places[
            "status" if values and fit("status", values[places["status"]]) < 0 else "cache_status"
        ]
    sizes = {f: fit(f, values[places[f]]) for f in SIZES if f in places} if values else {}
    if 1 in sizes.values():
        places = {field: place for field, place in places.items() if sizes.get(field) != -1}
    if "size" in places and "body" in places and "." in names[places["size"]]:
        del places["size" if "." not in names[places["body"]] else "body"]
    if "request" in places and "object" in places:
        # nginx's $uri is what the request was rewritten to.
        rewritten = (
            last[places["object"]] == "uri"
            and values
            and looks_like("request", values[places["request"]])
        )
        if rewritten or last[places["object"]] == "id":
            del places["object"]
    for place, name in enumerate(whole):
        if TIME_IN_UNIT.fullmatch(name):
            places.setdefault("time", place)
    return places


def _surely(field: str, name: str, values: Values) -> bool:
    """A `result` of 1 or of `pass` need not be a cache's."""
    if field == "cache_status" and not re.search(
        "(?i)cache|hit|miss", " ".join([name, *_given(values)])
    ):
        return False
    return fit(field, values) > 0


def _named(
    field: str, usual: list[str], names: Sequence[str], whole: list[str], last: list[str]
) -> list[int]:
    found = [
        (name, place)
        for spelt in (whole, last)
        for name in usual
        if name in spelt and (spelt is whole or name != "version")
        for place in range(len(names))
        if spelt[place] == name
        and not (field in _OF_RESPONSE and spelt is last and _NOT_THE_RESPONSE.search(names[place]))
    ]
    return [place for _, place in sorted(found, key=lambda match: match[0] in _VAGUE)]


def is_log(names: Sequence[str]) -> bool:
    """Say whether these are a log's columns. Lists of nodes and links have an `id` too."""
    places = usual_places(names)
    place = places.get("object", places.get("request"))
    if place is None:
        return False
    telling = places.keys() & {"time", "date", "size", "body", "sent", "status", "client", "method"}
    return bool(telling) or len(names) == 1 or plain(names[place].split(".")[-1]) not in _VAGUE


def fit(field: str, values: Values) -> int:
    """Return 1 if most values could be the field's, -1 if they could not, and 0 for no values."""
    given = _given(values)
    if not given:
        return 0
    rule = _FITS.get(field, str)
    fits = re.compile(rule).match if isinstance(rule, str) else rule
    return 1 if 2 * sum(bool(fits(value)) for value in given) >= len(given) else -1


def looks_like(field: str, values: Values) -> bool:
    given = _given(values)
    if field not in _LOOKS_LIKE or not given or (field == "status" and "200" not in given):
        return False
    return sum(bool(re.match(_LOOKS_LIKE[field], value)) for value in given) >= 0.9 * len(given)


def _given(values: Values) -> list[str]:
    return [value[:200] for value in values if value and value != "-"]
