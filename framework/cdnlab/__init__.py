"""cdnlab compares CDN policies. The names in `__all__` are its whole public interface."""

from typing import TYPE_CHECKING

from cdnlab import _startup  # It must come before NumPy.
from cdnlab.analysis.bound import Relaxation, relax
from cdnlab.api import Experiment, load, run
from cdnlab.errors import InputError, PluginError
from cdnlab.hookspecs import hookimpl
from cdnlab.inputs.source import Source
from cdnlab.interfaces.backend import Backend
from cdnlab.interfaces.copies import Copies
from cdnlab.interfaces.deployment import Deployment
from cdnlab.interfaces.dialect import Dialect
from cdnlab.interfaces.metric import Metric
from cdnlab.interfaces.plugin import Configured
from cdnlab.interfaces.policies import Admission, Eviction, OnlinePlacement, Placement, Redirection
from cdnlab.interfaces.sources import Topology, TopologyReader, Workload, WorkloadReader
from cdnlab.interfaces.study import Claim, Figure, Lab, Study, Table
from cdnlab.interfaces.views import NEVER, CacheView, CdnView, Request, Route
from cdnlab.jit.decorator import compiled
from cdnlab.kit.api import check_plugin
from cdnlab.model.conditions import LinkChange, Loaded, Revalidation, Switch
from cdnlab.model.demand import SparseDemand
from cdnlab.model.memory import require_memory
from cdnlab.model.network import ORIGIN, Network
from cdnlab.model.outcomes import Outcomes, Transfers
from cdnlab.model.problem import Allocation, Problem
from cdnlab.model.slices import Slices
from cdnlab.model.trace import Catalog, Trace
from cdnlab.model.units import Bytes, Count, Seconds, Share
from cdnlab.report.notebook import plot, summarize
from cdnlab.structures.ghosts import Ghosts
from cdnlab.structures.heap import Heap
from cdnlab.structures.queue import Queue
from cdnlab.structures.random import Random
from cdnlab.structures.sketch import FrequencySketch

if TYPE_CHECKING:
    from cdnlab.cdn.live import LiveCdn
    from cdnlab.cdn.live_pushes import Push

__all__ = [
    "NEVER",
    "ORIGIN",
    "Admission",
    "Allocation",
    "Backend",
    "Bytes",
    "CacheView",
    "Catalog",
    "CdnView",
    "Claim",
    "Configured",
    "Copies",
    "Count",
    "Deployment",
    "Dialect",
    "Eviction",
    "Experiment",
    "Figure",
    "FrequencySketch",
    "Ghosts",
    "Heap",
    "InputError",
    "Lab",
    "LinkChange",
    "LiveCdn",
    "Loaded",
    "Metric",
    "Network",
    "OnlinePlacement",
    "Outcomes",
    "Placement",
    "PluginError",
    "Problem",
    "Push",
    "Queue",
    "Random",
    "Redirection",
    "Relaxation",
    "Request",
    "Revalidation",
    "Route",
    "Seconds",
    "Share",
    "Slices",
    "Source",
    "SparseDemand",
    "Study",
    "Switch",
    "Table",
    "Topology",
    "TopologyReader",
    "Trace",
    "Transfers",
    "Workload",
    "WorkloadReader",
    "check_plugin",
    "compiled",
    "hookimpl",
    "load",
    "plot",
    "relax",
    "require_memory",
    "run",
    "summarize",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Only a backend needs these, and they bring in every step of a request."""
        if name not in ("LiveCdn", "Push"):
            raise AttributeError(f"module 'cdnlab' has no attribute {name!r}")
        from cdnlab.cdn import live

        return getattr(live, name)

    def __dir__() -> list[str]:
        return __all__


_startup.end()
