"""Checks a third party's compiled policies against their own Python, on the start of a run.

The compiler keeps Python's meaning or refuses, as far as it knows. This finds what it does not.
"""

import hashlib
import logging
import operator
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cdnlab.cdn.future import Future
from cdnlab.errors import InputError, PluginError
from cdnlab.interfaces.deployment import Deployment
from cdnlab.interfaces.plugin import Configured, Policy
from cdnlab.jit.engine import CompilerError, using_engine
from cdnlab.jit.marks import is_own
from cdnlab.model.network import ORIGIN
from cdnlab.model.outcomes import Outcomes
from cdnlab.sim.engines import Engine
from cdnlab.sim.forked import SideEffectError, forked
from cdnlab.sim.simulation import Simulation

_log = logging.getLogger("cdnlab")

_PASS_SECONDS = 0.6
_PASS_REQUESTS = 50_000
"""Reading and comparing the paths takes time too, which no timer bounds."""
_STEP_REQUESTS = 500
_TURNOVERS = 5
"""Caches have evicted for a while once they have missed this many times what they hold."""

LIKELY_CAUSES = (
    "Likely causes: a narrow NumPy number that another policy keeps in a shared object, state that "
    "is kept outside the instances, or a fault in cdnlab's compiler."
)

Path = tuple[int, ...]
"""The servers that a request went to."""


@dataclass(frozen=True)
class _Pass:
    paths: list[Path]
    failure: str | None


def check_compiled(deployment: Deployment, future: Future, engine: Engine) -> None:
    """Raise PluginError if policies decide otherwise as plain Python. A success is remembered."""
    policies = [
        p for p in _policies_of(deployment) if engine.is_native(p.cls) and not is_own(p.cls)
    ]
    if not policies or not _is_wanted():
        return
    from cdnlab.jit import cache

    described = ("replay", engine.third_party_digests(), [dict(p.parameters) for p in policies])
    key = hashlib.sha256(repr(described).encode()).hexdigest()
    if cache.load(key):
        return
    names = " and ".join(map(str, policies))
    _log.info("Checking %s against plain Python. Later runs skip this.", names)
    try:
        engine.prepare_for_plain_policies()
    except CompilerError as error:
        _log.warning("%s could not be checked against plain Python: %s.", names, error)
        return
    whole, plain = replace(deployment, warmup=0), {policy.cls for policy in policies}
    paths = _agreed_paths(whole, future, plain, f"{names}: on this run")
    missed = int(whole.size[whole.trace.object[: len(paths)]] @ [len(p) - 1 for p in paths] or 0)
    if paths and missed < _TURNOVERS * int(whole.capacity.sum()):
        small = _with_small_caches(whole, missed // (4 * _TURNOVERS * len(whole.capacity)))
        _agreed_paths(small, future, plain, f"{names}: on this run with smaller caches")
    if paths:
        cache.save(key, True)
    else:
        _log.info("That check could not be made here. To make it, compare with --no-compile.")


def _policies_of(deployment: Deployment) -> list[Configured[Policy]]:
    """Return each distinct policy that acts while requests flow."""
    every = (deployment.redirection, deployment.online, *deployment.admissions)
    return list({id(each): each for each in (*every, *deployment.evictions) if each}.values())


def paths_of(outcomes: Outcomes) -> list[Path]:
    stops, ends = outcomes.visited.tolist(), outcomes.visits.cumsum().tolist()
    rows = zip([0, *ends], ends, outcomes.from_origin.tolist(), strict=False)
    return [(*stops[start:end], *[ORIGIN] * from_origin) for start, end, from_origin in rows]


def _is_wanted() -> bool:
    setting = os.environ.get("CDNLAB_REPLAY", "").strip().lower() or "on"
    if setting not in ("on", "1", "true", "off", "0", "false"):
        raise InputError(f'CDNLAB_REPLAY: "{setting}" is neither "on" nor "off".')
    return setting in ("on", "1", "true")


def _agreed_paths(
    deployment: Deployment, future: Future, classes: Collection[type[Policy]], subject: str
) -> list[Path]:
    """Return the paths of as many requests as there was time to compare."""
    plain = _play(deployment, future, classes, min(len(deployment.trace), _PASS_REQUESTS))
    # Requests overlap, so a failure can lie well beyond the last that was reported.
    stop = min(len(plain.paths) + 20 * _STEP_REQUESTS * bool(plain.failure), len(deployment.trace))
    native = _play(deployment, future, (), stop)
    pairs = enumerate(zip(plain.paths, native.paths, strict=False))
    first = next((number for number, (one, other) in pairs if one != other), None)
    if first is not None:
        # A plain policy that draws unseeded numbers differs from itself too.
        again = _play(deployment, future, classes, len(plain.paths)).paths
        if any(map(operator.ne, again, plain.paths)):
            return []
        one, other = (_describe(deployment, each.paths[first]) for each in (native, plain))
        finding = f"request {first:,} goes to {one} when compiled, but to {other} as plain Python."
    elif plain.failure and not native.failure and len(native.paths) >= stop:
        finding = f"plain Python fails where compiled code goes on: {plain.failure}"
    else:
        return plain.paths[: len(native.paths)]
    raise PluginError(
        f"{subject}, {finding}\n{LIKELY_CAUSES}\nRun with --no-compile or drop @compiled for "
        "Python's result, or set CDNLAB_REPLAY=off to accept the compiled one."
    )


def _play(
    deployment: Deployment, future: Future, interpreted: Collection[type[Policy]], stop: int
) -> _Pass:
    def work() -> Iterator[Any]:
        try:
            with using_engine("compiled"):
                simulation = Simulation(deployment, future, interpreted)
            for outcomes in simulation.chunks(step=_STEP_REQUESTS):
                yield outcomes
                if outcomes.requests.stop >= stop:
                    return
        except PluginError as error:
            if not isinstance(error.__cause__, SideEffectError):
                yield str(error)

    items = forked(work, _PASS_SECONDS) if stop else []
    failure = items.pop() if items and isinstance(items[-1], str) else None
    return _Pass([path for outcomes in items for path in paths_of(outcomes)], failure)


def _with_small_caches(deployment: Deployment, spare: int) -> Deployment:
    """Leave each surrogate what is placed there, and little more."""
    placed = np.zeros_like(deployment.capacity)
    for plan in (deployment.placed, *(plan for _, plan in deployment.replans)):
        for surrogate, objects in enumerate(plan):
            placed[surrogate] = max(placed[surrogate], deployment.size[objects].sum())
    most, share = (
        placed + max(spare, 2 * int(np.median(deployment.size))),
        deployment.online_capacity,
    )
    if share is None:
        return replace(deployment, capacity=np.minimum(deployment.capacity, most))
    small_share, cache = np.minimum(share, most), np.minimum(deployment.capacity - share, most)
    return replace(deployment, capacity=small_share + cache, online_capacity=small_share)


def _describe(deployment: Deployment, path: Path) -> str:
    names = deployment.network.surrogates
    servers = ["the origin" if stop == ORIGIN else f'"{names[stop]}"' for stop in path]
    return " then ".join(servers) or "no server"
