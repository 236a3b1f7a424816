"""The `replan_every` key."""

from typing import NamedTuple

import numpy as np

from cdnlab.errors import InputError
from cdnlab.model.arrays import Floats
from cdnlab.model.trace import time_slack_s
from cdnlab.model.units import parse_count, parse_milliseconds

MOST_REPLANS = 10_000


class Period(NamedTuple):
    """A number of requests, or of seconds of the trace's time."""

    length: float
    in_seconds: bool

    @classmethod
    def parse(cls, written: object) -> "Period | None":
        if written == "never":
            return None
        counts = str(written).strip().rstrip("kM").replace("e", "").replace("_", "")
        in_seconds = not counts.replace(".", "").isdigit()
        length = parse_milliseconds(written) / 1000 if in_seconds else parse_count(written)
        if length == 0:
            raise InputError('it is 0. Give a number of requests, a duration or "never".')
        return cls(length, in_seconds)

    def bounds(self, time_s: Floats, warmup: int) -> list[int]:
        """Cut the measured requests into periods, and drop the empty ones."""
        clock = time_s[warmup:] if self.in_seconds else np.arange(len(time_s) - warmup)
        slack = time_slack_s(time_s) if self.in_seconds else 0
        period = np.floor((clock - clock[0] + slack) / self.length)
        starts = warmup + 1 + np.flatnonzero(np.diff(period))
        if len(starts) > MOST_REPLANS:
            raise InputError(
                f"replan_every makes {len(starts):,} replans, and the limit is {MOST_REPLANS:,}. "
                "Give a longer period."
            )
        return [warmup, *starts.tolist(), len(time_s)]
