"""A deployment's requests and objects as HTTP has them.

What a cache stores is an *item*: an object of the deployment's trace. With `chunk` that is a slice,
which HTTP knows only as a range of a whole object.
"""

import math
import time
from http.client import NOT_MODIFIED

import cdnlab
from cdnlab_testbed.content import Content, Versions
from cdnlab_testbed.messages import REQUEST, Message
from cdnlab_testbed.semantics import http_date, modified_s, range_header, version_of

LONGEST_LIFETIME_S = 365 * 24 * 3600


class Website:
    """With `real_proxies`, it suits servers that read every header, and refuse some URLs."""

    def __init__(self, deployment: cdnlab.Deployment, real_proxies: bool = False) -> None:
        self._deployment, self._real_proxies = deployment, real_proxies
        self._trace, self._slices = deployment.trace, deployment.slices
        whole = self._trace if self._slices is None else self._slices.whole
        self.content = Content(whole.catalog, by_number=real_proxies)
        self._indices = range(len(self._trace))
        self._versions = Versions(whole)
        self._item_at: dict[tuple[int, int], int] = {}
        self._first_item: dict[int, int] = {}
        if self._slices is not None:
            places = zip(self._slices.object.tolist(), self._slices.offset.tolist(), strict=True)
            for item, (obj, offset) in enumerate(places):
                self._item_at[obj, offset] = item
                self._first_item.setdefault(obj, item)

    def locate(self, item: int) -> tuple[int, range]:
        """Return an item's object, and which bytes of that it has."""
        size_bytes = int(self._trace.catalog.size_bytes[item])
        if self._slices is None:
            return item, range(size_bytes)
        offset = self.offset(item)
        return int(self._slices.object[item]), range(offset, offset + size_bytes)

    def offset(self, item: int) -> int:
        """Return where in its object an item starts."""
        return 0 if self._slices is None else int(self._slices.offset[item])

    def items(self, obj: int, span: range | None = None) -> list[int | None]:
        """Return the items that some bytes lie in. None is a slice that the trace does not have."""
        if self._slices is None:
            return [obj]
        span, chunk_bytes = span or range(self.content.size_bytes(obj)), self._slices.chunk_bytes
        offsets = range(span.start - span.start % chunk_bytes, span.stop, chunk_bytes)
        return [self._item_at.get((obj, offset)) for offset in offsets]

    def body(self, item: int, version: int) -> bytes:
        obj, span = self.locate(item)
        return self.content.body(obj, version, span)

    def version(self, index: int, obj: int) -> int:
        """Return the version that the origin has at a request of the deployment's trace."""
        if self._slices is not None:
            index = int(self._slices.first_row.searchsorted(index, side="right")) - 1
        return self._versions.at(index, obj)

    def lifetime_s(self, obj: int) -> float:
        item = obj if self._slices is None else self._first_item.get(obj)
        ttl_s = self._deployment.ttl_s
        return math.inf if ttl_s is None or item is None else float(ttl_s[item])

    def index_of(self, request: Message) -> int | None:
        """Return a request's place in the trace, if it has one. Raise ValueError for a bad one."""
        if REQUEST not in request.headers:
            return None
        return self._indices.index(int(request.headers[REQUEST]))

    def request_for(self, item: int, headers: dict[str, str]) -> Message:
        """Return a request for a whole item."""
        obj, span = self.locate(item)
        if self._slices is not None:
            headers = {**headers, "range": range_header(span)}
        return Message(method="GET", target=self.content.target(obj), headers=headers)

    def request_at(self, index: int) -> Message:
        """Return a request of the trace, as its client sends it."""
        obj, span = self._asked(index)
        request = Message(method="GET", target=self.content.target(obj))
        request.headers[REQUEST] = str(index)
        if self._slices is not None or len(span) < self.content.size_bytes(obj):
            request.headers["range"] = range_header(span)
        if self._is_conditional(index):
            # The trace says that the client's copy was good, whichever version the cache has.
            request.headers["if-modified-since"] = http_date(int(time.time()))
        if self._trace.cacheable is not None and not self._trace.cacheable[index]:
            request.headers["cache-control"] = "no-store"
        return request

    def answers(self, index: int, response: Message) -> bool:
        """Say whether a response has the very bytes that a request of the trace asks for."""
        if self._is_conditional(index):
            return response.status == NOT_MODIFIED
        obj, span = self._asked(index)
        return response.body == self.content.body(obj, version_of(response), span)

    def describe(self, request: Message, obj: int, version: int) -> dict[str, str]:
        """Return the headers that tell other programs how they may cache an object.

        cdnlab's own hosts have no use for them, and the simulator counts no bytes for them.
        """
        if REQUEST in request.headers and not self._real_proxies:
            return {}
        # A real server's copies expire when it is told that the trace's clock says so.
        lifetime_s = math.inf if self._real_proxies else self.lifetime_s(obj)
        control = f"max-age={int(min(lifetime_s, LONGEST_LIFETIME_S))}"
        if (stale := self._deployment.revalidation) and stale.while_s and lifetime_s < math.inf:
            control += f", stale-while-revalidate={int(min(stale.while_s, LONGEST_LIFETIME_S))}"
        return {
            "accept-ranges": "bytes",
            "last-modified": http_date(modified_s(version)),
            "cache-control": "no-store" if "no-store" in request.directives() else control,
        }

    def _asked(self, index: int) -> tuple[int, range]:
        obj, span = self.locate(int(self._trace.object[index]))
        start, end = self._trace.range_start, self._trace.range_end
        if start is None or end is None or start[index] < 0:
            return obj, span
        return obj, span[int(start[index]) : int(end[index]) + 1]

    def _is_conditional(self, index: int) -> bool:
        status = self._trace.status
        return status is not None and int(status[index]) == NOT_MODIFIED
