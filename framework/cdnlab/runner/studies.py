"""Runs a study."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import networkx as nx
import numpy as np

from cdnlab.errors import PluginError, blaming
from cdnlab.interfaces.plugin import Configured
from cdnlab.interfaces.study import Claim, Figure, Lab, Study, Table
from cdnlab.model.network import Graph
from cdnlab.model.problem import Problem
from cdnlab.registry import Registry
from cdnlab.runner.loading import load_graph
from cdnlab.runner.placing import place
from cdnlab.runner.progress import Progress
from cdnlab.runner.runner import run_all
from cdnlab.scenario.choice import Choice, Spelling, resolve
from cdnlab.scenario.scenario import Scenario
from cdnlab.scenario.settings import DEFAULT_LINK_DELAY_MS


class StudyLab(Lab):
    def __init__(
        self,
        registry: Registry,
        progress: Progress,
        *,
        full: bool = False,
        seed: int = 1,
        topology: str | None = None,
    ) -> None:
        self._registry, self._progress = registry, progress
        self.full, self.seed, self.topology = full, seed, topology

    def prepare(self, study: object) -> Configured[Study]:
        """Find a study, written as a scenario would write a plugin, and read the topology."""
        plugin = self._resolve("study", study).plugin
        self.graph()
        return plugin

    def findings(self, study: object) -> Iterator[Figure | Table | Claim]:
        plugin = study if isinstance(study, Configured) else self.prepare(study)
        with blaming(str(plugin)):
            for finding in plugin.create().run(self, np.random.default_rng(self.seed)):
                if not isinstance(finding, Figure | Table | Claim):
                    raise PluginError(f"{plugin} must yield a Figure, a Table or a Claim.")
                yield finding

    def graph(self) -> Graph | None:
        return self._graph

    @functools.cached_property
    def _graph(self) -> Graph | None:
        if self.topology is None:
            return None
        choice, rng = self._resolve("topology", self.topology), np.random.default_rng(self.seed)
        whole = load_graph(choice, DEFAULT_LINK_DELAY_MS, rng).graph
        graph = whole.copy()
        graph.remove_nodes_from(whole.nodes - max(nx.connected_components(whole), key=len))
        size = f"{len(graph):,} nodes, {graph.number_of_edges():,} links"
        self._progress.note("Topology", f"{self.topology}: {size} in its largest component")
        return graph

    def place(
        self, problem: Problem, placement: object, seed: int = 0, *, costs: bool = True
    ) -> dict[str, Any]:
        policy = self._resolve("placement", placement).plugin
        placed = place(policy, problem, np.random.default_rng([self.seed, seed]))
        own = {"converged": placed.converged, "steps": placed.steps, **placed.diagnostics}
        return {**(placed.fields() if costs else own), "allocation": placed.held()}

    def run(self, **keys: object) -> list[dict[str, Any]]:
        runs = Scenario({"seed": self.seed}, keys).runs(self._registry)
        return run_all(runs, self._registry, Progress())

    def stage(self, name: str) -> None:
        self._progress.stage(name)

    def _resolve(self, kind: str, written: object) -> Choice[Any]:
        return cast(Choice[Any], resolve(kind, Spelling.parse(written), self._registry, Path()))
