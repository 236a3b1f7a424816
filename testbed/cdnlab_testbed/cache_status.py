"""The Cache-Status header of RFC 9211, by which a client learns what became of its request."""

from collections.abc import Sequence
from functools import lru_cache
from http.client import NOT_MODIFIED
from typing import NamedTuple

from cdnlab_testbed.messages import Message

HEADER = "cache-status"

# Why a cache forwarded a request.
MISS, EXPIRED, ASKED_TO, BYPASS = "uri-miss", "stale", "request", "bypass"

# What `detail` may say.
FAILOVER = "failover"
"""The surrogate could not reach the next, and went to the origin."""
STALE = "stale"
"""It served an expired copy, and revalidates it behind."""


class Step(NamedTuple):
    """What one cache did."""

    cache: str
    forwarded: str = ""
    """Why it did not answer by itself. A hit has no reason."""
    revalidated: bool = False
    """Whether the next stop said that its copy had not changed."""
    stored: bool = False
    collapsed: bool = False
    """Whether it waited for the fetch of another request."""
    detail: str = ""

    @property
    def fetched(self) -> bool:
        """Whether the request went on to another server."""
        return bool(self.forwarded) and not self.collapsed


def steps_of(response: Message) -> tuple[Step, ...]:
    """Return the steps in the order of the route. The header has them the other way round."""
    return tuple(map(_parse, reversed(response.listed(HEADER))))


def header_of(steps: Sequence[Step]) -> str:
    return ", ".join(map(_format, reversed(steps)))


@lru_cache(maxsize=4096)
def _parse(text: str) -> Step:
    cache, *parts = (part.strip() for part in text.split(";"))
    given = dict(part.partition("=")[::2] for part in parts)
    return Step(
        cache,
        given.get("fwd", ""),
        given.get("fwd-status") == str(NOT_MODIFIED),
        "stored" in given,
        "collapsed" in given,
        given.get("detail", ""),
    )


@lru_cache(maxsize=4096)
def _format(step: Step) -> str:
    parts = [step.cache, f"fwd={step.forwarded}" if step.forwarded else "hit"]
    parts += [f"fwd-status={NOT_MODIFIED}"] * step.revalidated
    parts += ["stored"] * step.stored + ["collapsed"] * step.collapsed
    return "; ".join(parts + [f"detail={step.detail}"] * bool(step.detail))
