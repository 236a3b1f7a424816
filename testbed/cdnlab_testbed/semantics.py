"""What RFC 9110 has a server do with a request's conditions and range."""

import math
import re
from collections.abc import Callable, Mapping
from email.utils import formatdate, mktime_tz, parsedate_to_datetime, parsedate_tz
from functools import lru_cache
from http.client import (
    NOT_MODIFIED,
    OK,
    PARTIAL_CONTENT,
    PRECONDITION_FAILED,
    REQUESTED_RANGE_NOT_SATISFIABLE,
)

from cdnlab_testbed.messages import Message

_ONE_RANGE = re.compile(r"bytes=[ \t]*([0-9]{0,30})-([0-9]{0,30})", re.IGNORECASE)
_TAG = re.compile(r'(W/)?("[^"]*")')
_CONDITIONS_AND_RANGE = {
    *("if-match", "if-unmodified-since", "if-none-match", "if-modified-since"),
    "range",
}
_YEAR_2000_S, _TEN_YEARS_S = 946_684_800, 315_360_000


@lru_cache(maxsize=1024)
def http_date(time_s: int) -> str:
    return formatdate(time_s, usegmt=True)


def etag(version: int) -> str:
    return f'"{version}"'


def version_of(response: Message) -> int:
    return int(response.headers["etag"].strip('"'))


def date_of(response: Message) -> float:
    return _time_of(response.headers["date"])


@lru_cache(maxsize=1024)
def _time_of(date: str) -> float:
    return parsedate_to_datetime(date).timestamp()


def oldest_acceptable_s(request: Message) -> float:
    """Return the age from which RFC 9111 has a cache revalidate for this request."""
    if not (directives := request.directives()):
        return 0.0 if "no-cache" in request.listed("pragma") else math.inf
    if "no-cache" in directives:
        return 0.0
    most_s = directives.get("max-age", "")
    return float(most_s) if most_s.isdecimal() else math.inf


def modified_s(version: int) -> int:
    """Return a time of change for a version. A trace has none, so any in the past will do."""
    return _YEAR_2000_S + version % _TEN_YEARS_S


def range_header(span: range) -> str:
    return f"bytes={span.start}-{span.stop - 1}"


def requested_span(request: Message, size_bytes: int) -> range | None:
    """Return the bytes that Range asks for, which are none if it lies beyond the object.

    A server may ignore a Range. This one does if it is malformed or has several parts.
    """
    if "range" not in request.headers or request.method != "GET":
        return None
    if (found := _ONE_RANGE.fullmatch(request.headers["range"])) is None:
        return None
    first, last = found.groups()
    if not first:
        return range(max(0, size_bytes - int(last)), size_bytes) if last else None
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size_bytes) if last else size_bytes)


def respond(
    request: Message,
    version: int,
    size_bytes: int,
    read: Callable[[range], bytes],
    headers: Mapping[str, str],
) -> Message:
    """Answer from one version of an object, whose bytes `read` gives."""
    headers = {**headers, "etag": etag(version)}
    if _CONDITIONS_AND_RANGE.isdisjoint(request.headers):
        return Message(OK, headers, read(range(size_bytes)))
    if status := _unmet_condition(request, version):
        return Message(status, headers)
    span = requested_span(request, size_bytes)
    names = (None, etag(version), http_date(modified_s(version)))
    if span is None or request.headers.get("if-range") not in names:
        return Message(OK, headers, read(range(size_bytes)))
    if not span:
        headers["content-range"] = f"bytes */{size_bytes}"
        return Message(REQUESTED_RANGE_NOT_SATISFIABLE, headers)
    headers["content-range"] = f"bytes {span.start}-{span.stop - 1}/{size_bytes}"
    return Message(PARTIAL_CONTENT, headers, read(span))


def _unmet_condition(request: Message, version: int) -> int | None:
    """Try the conditions in the order of section 13.2.2."""
    headers = request.headers
    if "if-match" in headers:
        if not _names(headers["if-match"], version, weakly=False):
            return PRECONDITION_FAILED
    elif _changed_since(headers.get("if-unmodified-since"), version):
        return PRECONDITION_FAILED
    if "if-none-match" in headers:
        unchanged = _names(headers["if-none-match"], version, weakly=True)
    else:
        unchanged = _changed_since(headers.get("if-modified-since"), version) is False
    return NOT_MODIFIED if unchanged else None


def _names(tags: str, version: int, weakly: bool) -> bool:
    listed = (tag for weak, tag in _TAG.findall(tags) if weakly or not weak)
    return tags == "*" or etag(version) in listed


def _changed_since(date: str | None, version: int) -> bool | None:
    """Return None if there is no valid date."""
    try:
        return modified_s(version) > mktime_tz(parts) if (parts := parsedate_tz(date)) else None
    except (ValueError, OverflowError):
        return None
