"""The `outages` key: which surrogates fail, and when."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from cdnlab.errors import InputError, abridge, located
from cdnlab.inputs.values import table
from cdnlab.model.arrays import Floats
from cdnlab.model.conditions import Switch
from cdnlab.model.trace import Trace
from cdnlab.scenario.choice import pairs_of, spell
from cdnlab.scenario.intervals import Moment, entries_of, interval_of
from cdnlab.scenario.overrides import matching

_log = logging.getLogger("cdnlab")


class Outage(NamedTuple):
    surrogates: str
    start: Moment
    end: Moment


def parse_outages(written: object) -> tuple[Outage, ...]:
    return tuple(map(_parse, entries_of(written)))


def _parse(written: object) -> Outage:
    given = table(pairs_of(written), "an outage", ("surrogates", "start", "end"))
    if not {"surrogates", "start"} <= given.keys():
        raise InputError('an outage needs surrogates and start, as in "surrogates=DE,start=60%".')
    return Outage(spell(given["surrogates"]), *interval_of(given, "an outage"))


def switches(
    outages: Sequence[Outage], surrogates: Sequence[str], time_s: Floats
) -> tuple[Switch, ...]:
    """Return each failure and return in order. Outages of a surrogate that overlap are one."""
    spans: dict[int, list[list[int]]] = {}
    for outage in sorted(outages, key=lambda outage: outage.start.request(time_s)):
        start, end = outage.start.request(time_s), outage.end.request(time_s)
        if end < start:
            raise InputError(f"outages: that of {outage.surrogates} ends before it starts here.")
        if start == len(time_s):
            _log.warning(
                "the outage of %s never happens: the trace ends after %.6g s.",
                *(outage.surrogates, time_s[-1] - time_s[0]),
            )
        with located("outages"):
            failing = matching(outage.surrogates, surrogates)
        for name in failing:
            own = spans.setdefault(surrogates.index(name), [])
            if own and start <= own[-1][1]:
                own[-1][1] = max(own[-1][1], end)
            else:
                own.append([start, end])
    changes = (
        Switch(request, surrogate, up)
        for surrogate, own in spans.items()
        for span in own
        for request, up in zip(span, (False, True), strict=True)
    )
    return tuple(sorted(change for change in changes if change.request < len(time_s)))


def describe(changes: Sequence[Switch], surrogates: Sequence[str], trace: Trace) -> str:
    return abridge(
        [
            f"{surrogates[change.surrogate]} {'returns' if change.up else 'fails'} at "
            f"{trace.time_s[change.request] - trace.time_s[0]:,.1f} s"
            for change in changes
        ],
        8,
    )
