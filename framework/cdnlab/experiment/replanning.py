"""Runs placement again and again over the measured requests."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cdnlab.errors import InputError
from cdnlab.experiment.placing import Placed
from cdnlab.model.arrays import Floats, Indices, Integers
from cdnlab.model.plans import packed
from cdnlab.model.problem import Problem
from cdnlab.model.units import parse_count, parse_milliseconds

MOST_REPLANS = 10_000


@dataclass(frozen=True)
class Period:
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
        period = np.floor((clock - clock[0]) / self.length)
        starts = warmup + 1 + np.flatnonzero(np.diff(period))
        if len(starts) > MOST_REPLANS:
            raise InputError(
                f"replan_every makes {len(starts):,} replans, and the limit is {MOST_REPLANS:,}. "
                "Give a longer period."
            )
        return [warmup, *starts.tolist(), len(time_s)]


def replans(
    bounds: list[int],
    first: tuple[Integers, Placed],
    pose: Callable[[slice, slice], tuple[Integers, Problem]],
    place: Callable[[Problem], Placed],
) -> Iterator[tuple[int, tuple[Indices, ...]]]:
    """Yield each later plan, after the request that it precedes.

    `pose` takes the periods before and after that request. It and `first` give the catalog's
    number of each of a Problem's objects.
    """
    known, placed = first
    peering = placed.peering
    for start, now, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        held = [known[objects] for objects in placed.objects]
        known, problem = pose(slice(start, now), slice(now, stop))
        if any(map(len, held)):
            problem = replace(problem, holds=np.array([np.isin(known, each) for each in held]))
        problem = problem if peering is None else problem.with_peering(peering)
        placed = place(problem)
        if (
            placed.peering is not None
            and (problem.with_peering(placed.peering).source_cost != problem.source_cost).any()
        ):
            raise InputError(
                "placement ends a peering when it plans again, but the network is fixed once "
                "requests flow. Drop replan_every, or have the policy keep its peerings."
            )
        yield now, packed(known[objects] for objects in placed.objects)
