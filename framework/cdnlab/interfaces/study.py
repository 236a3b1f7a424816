"""The plugin that reruns a paper's evaluation, and what it finds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cdnlab.interfaces.plugin import Plugin
from cdnlab.model.network import Graph
from cdnlab.model.problem import Problem


@dataclass(frozen=True)
class Figure:
    """A chart and its data. Each series maps to its x values and its y values; NaN is a gap."""

    name: str
    """The stem of its files, such as figure-2a."""
    title: str
    """The chart's heading."""
    x_label: str
    """The name of the x axis, with its unit."""
    y_label: str
    """The same for the y axis."""
    series: Mapping[str, tuple[Sequence[float] | Sequence[str], Sequence[float]]]
    """The x values and the y values, by the name in the legend."""
    style: Literal["line", "step", "scatter", "bar"] = "line"
    """How the series are drawn."""
    log_x: bool = False
    """Whether the x axis is logarithmic."""
    log_y: bool = False
    """Whether the y axis is logarithmic."""
    margins: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """For a series of means, half the width of each one's 95% confidence interval, or NaN."""


@dataclass(frozen=True)
class Table:
    """A table of a study's results."""

    name: str
    """The stem of its file, such as table-1."""
    title: str
    """The table's heading."""
    rows: Sequence[Mapping[str, object]]
    """Each row maps a column's name to its cell."""


@dataclass(frozen=True)
class Claim:
    """What the paper says, whether that held in this run, and the figure that decided it."""

    text: str
    """What the paper says."""
    held: bool
    """Whether this run agreed."""
    measured: str
    """The figure that decided it, in words."""
    inconclusive: bool = False
    """Whether the figure is within the noise, so that another seed could reverse `held`."""


class Lab(ABC):
    """What a study is given to work with."""

    full: bool
    """Whether to use the paper's number of repeats, not a quick few."""
    seed: int
    """For all that the study draws at random."""
    topology: str | None
    """The user's own topology as written, to stand in for the paper's."""

    @abstractmethod
    def graph(self) -> Graph | None:
        """Return the largest component of the user's topology, if one was given."""

    @abstractmethod
    def place(
        self, problem: Problem, placement: object, seed: int = 0, *, costs: bool = True
    ) -> dict[str, Any]:
        """Run a placement, written as in a scenario, and return the fields of `cdnlab place`.

        `allocation` is here a boolean array [site, object]. Without `costs`, it comes with only
        `converged`, `steps` and the diagnostics, which saves time on a large Problem.
        """

    @abstractmethod
    def run(self, **keys: object) -> list[dict[str, Any]]:
        """Run a scenario, and return the rows of `cdnlab run`."""

    @abstractmethod
    def stage(self, name: str) -> None:
        """Tell the user what is being computed."""


class Study(Plugin):
    """Reruns the evaluation of one paper."""

    _kind = "study"

    @abstractmethod
    def run(self, lab: Lab, rng: np.random.Generator) -> Iterator[Figure | Table | Claim]:
        """Yield what is found. Draw all randomness from `rng` and `lab.seed`."""
