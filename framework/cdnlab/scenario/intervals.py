"""When something starts and ends in a run, as outages and link events write it."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from cdnlab.errors import InputError, located
from cdnlab.model.arrays import Floats
from cdnlab.model.trace import time_slack_s
from cdnlab.model.units import parse_milliseconds, parse_share


class Moment(NamedTuple):
    """A share of the requests, or else seconds from the first one."""

    share: Fraction | None
    seconds: float = 0.0

    @classmethod
    def parse(cls, written: object) -> "Moment":
        if str(written).strip().endswith("%"):
            return cls(parse_share(written))
        return cls(None, parse_milliseconds(written) / 1000)

    def request(self, time_s: Floats) -> int:
        """Return the first request that is not earlier."""
        if self.share is not None:
            return math.floor(self.share * len(time_s))
        return int(time_s.searchsorted(time_s[0] + self.seconds - time_slack_s(time_s)))


def entries_of(written: object) -> Sequence[object]:
    """Read a table or a list of them. As text, semicolons separate them."""
    if isinstance(written, str):
        return [] if written.strip() == "none" else [e for e in written.split(";") if e.strip()]
    return written if isinstance(written, list | tuple) else [written]


def interval_of(given: Mapping[str, object], what: str) -> tuple[Moment, Moment]:
    """Return the start and the end. With no end given, it lasts."""
    with located("start"):
        start = Moment.parse(given["start"])
    with located("end"):
        end = Moment.parse(given.get("end", "100%"))
    alike = (start.share is None) == (end.share is None)
    if alike and (end.share or end.seconds) <= (start.share or start.seconds):
        raise InputError(f"{what} starts at {given['start']}. Give it a later end.")
    return start, end
