"""Hands one run's deployment to its backend, and checks what comes back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from cdnlab.cdn.misnamed import warn_of_misnamed
from cdnlab.errors import InputError, PluginError, blaming, located
from cdnlab.interfaces.backend import Backend
from cdnlab.interfaces.deployment import Deployment, features_of
from cdnlab.interfaces.plugin import Configured
from cdnlab.model.outcomes import Outcomes, check_outcomes
from cdnlab.model.trace import requests_of
from cdnlab.runner.progress import Progress
from cdnlab.runner.slicing import joined, whole_requests
from cdnlab.runner.stages import Stages
from cdnlab.scenario.scenario import Run
from cdnlab.sim.backend import Sim

_FEATURES = {
    "http": "ranges, conditional requests, uncacheable responses or purges",
    "flow": 'timing = "flow"',
    "online placement": "an online placement",
}


def checked_backend(run: Run, stages: Stages) -> Backend:
    """Make the run's backend, and let it refuse the network before any long step."""
    plugin = run.settings.backend.plugin
    backend, network = plugin.create(), stages.network(run)
    with blaming(str(plugin)), located(str(plugin)):
        backend.check(network)
    return backend


@dataclass(frozen=True)
class Playing:
    plugin: Configured[Backend]
    backend: Backend
    deployment: Deployment
    progress: Progress
    unplayed: int | None = None
    """How many measured requests were cut off, if the backend has a limit."""

    @classmethod
    def prepare(
        cls,
        run: Run,
        backend: Backend,
        stages: Stages,
        progress: Progress,
        folder: Path | None = None,
    ) -> Self:
        plugin = run.settings.backend.plugin
        with blaming(str(plugin)):
            most = backend.most_requests()
            if folder is not None:
                backend.keep_files_in(folder)
        deployment = stages.deployment(run)
        warn_of_misnamed(deployment)
        _require_support(plugin, backend, deployment)
        if any(map(len, deployment.placed)):
            kept = "pinned" if deployment.pin else "left to eviction"
            progress.note("Placement", f"{run.settings.demand} demand; placed objects are {kept}")
        if most is None:
            return cls(plugin, backend, deployment, progress)
        whole = whole_requests(deployment)
        measured = len(whole.trace) - whole.warmup
        if measured > most:
            progress.note(
                "Cut", f"{plugin} plays the first {most:,} of {measured:,} measured requests"
            )
            deployment = _cut(deployment, whole.warmup + most)
        return cls(plugin, backend, deployment, progress, max(0, measured - most))

    def outcomes(self) -> Iterator[Outcomes]:
        """Yield the outcomes of whole requests, as `whole_requests` numbers them."""
        return joined(self._played(), self.deployment) if self.deployment.slices else self._played()

    def _played(self) -> Iterator[Outcomes]:
        """Pass the backend's outcomes on, and see that they cover each measured request once."""
        self.progress.stage("playing requests")
        expected = self.deployment.warmup
        with blaming(str(self.plugin)):
            for outcomes in self.backend.play(self.deployment, self.progress.advance):
                if outcomes.start != expected:
                    break
                expected = outcomes.requests.stop
                if expected > len(self.deployment.trace):
                    break
                if self.plugin.cls is not Sim:
                    check_outcomes(outcomes, len(self.deployment.capacity))
                yield outcomes
            else:
                if expected == len(self.deployment.trace):
                    return
        raise PluginError(f"{self.plugin} did not report each measured request once and in order.")


def _require_support(plugin: Configured[Backend], backend: Backend, deployment: Deployment) -> None:
    for feature in features_of(deployment):
        if feature not in backend.supports:
            what = _FEATURES.get(feature, feature)
            raise InputError(f"{plugin} cannot play a run with {what}. Use backend sim.")


def _cut(deployment: Deployment, requests: int) -> Deployment:
    slices, stop = deployment.slices, requests
    if slices:
        whole = requests_of(slices.whole, slice(requests))
        slices = replace(slices, whole=whole, first_row=slices.first_row[: requests + 1])
        stop = int(slices.first_row[-1])
    return replace(
        deployment,
        trace=requests_of(deployment.trace, slice(stop)),
        client=deployment.client[:stop],
        slices=slices,
        replans=tuple(replan for replan in deployment.replans if replan[0] < stop),
        switches=tuple(each for each in deployment.switches if each.request < stop),
        link_changes=tuple(each for each in deployment.link_changes if each.request < stop),
    )
