"""The URL, the versions and the body of each object."""

import bisect
import hashlib
from collections import defaultdict
from urllib.parse import quote, unquote

import numpy as np

import cdnlab

# A prime, so that a body shifted by whole segments or pages no longer matches.
_PATTERN_BYTES = 251
_UNPAIRED = "surrogatepass"


class Content:
    """With `by_number`, an object's URL has its number, even if it has a name."""

    def __init__(self, catalog: cdnlab.Catalog, by_number: bool = False) -> None:
        self.catalog = catalog
        self._names = None if by_number else catalog.names
        self._numbers = {name: obj for obj, name in enumerate(self._names or ())}
        if self._names is not None and len(self._numbers) < len(catalog):
            raise cdnlab.InputError(
                "two objects of the workload have one name, and so one URL. Give each its own."
            )

    def target(self, obj: int) -> str:
        if self._names is None:
            return f"/{obj}"
        return "/" + quote(self._names[obj], safe="", errors=_UNPAIRED)

    def find(self, target: str) -> int | None:
        """Return the object at a URL. A name that is a path may be asked for as that path."""
        try:
            path = unquote(target, errors=_UNPAIRED)
            if self._names is not None:
                return self._numbers.get(path[1:], self._numbers.get(path))
            obj = int(path[1:])
        except ValueError:
            return None
        return obj if 0 <= obj < len(self.catalog.size_bytes) else None

    def size_bytes(self, obj: int) -> int:
        return int(self.catalog.size_bytes[obj])

    def body(self, obj: int, version: int = 0, span: range | None = None) -> bytes:
        """Return a digest of the object's name and version, repeated to its size, or a part."""
        name = f"{self.catalog.name(obj)} {version}".encode(errors=_UNPAIRED)
        pattern = hashlib.shake_128(name).digest(_PATTERN_BYTES)
        span = range(self.size_bytes(obj)) if span is None else span
        shift = span.start % _PATTERN_BYTES
        pattern = pattern[shift:] + pattern[:shift]
        whole, rest = divmod(len(span), _PATTERN_BYTES)
        return pattern * whole + pattern[:rest]


class Versions:
    """Which version of each object the origin has at each request of a trace."""

    def __init__(self, trace: cdnlab.Trace) -> None:
        self._since: dict[int, list[int]] = defaultdict(list)
        self._versions: dict[int, list[int]] = defaultdict(list)
        if trace.version is None:
            return
        given = np.flatnonzero(trace.version >= 0)
        given = given[trace.object[given].argsort(kind="stable")]
        objects, versions = trace.object[given], trace.version[given]
        new = (np.diff(objects, prepend=-1) != 0) | (np.diff(versions, prepend=-1) != 0)
        for request, obj, version in np.column_stack([given, objects, versions])[new].tolist():
            self._since[obj].append(request)
            self._versions[obj].append(version)

    def at(self, request: int, obj: int) -> int:
        """An object has its first known version from the start."""
        if obj not in self._since:
            return 0
        return self._versions[obj][max(0, bisect.bisect_right(self._since[obj], request) - 1)]
