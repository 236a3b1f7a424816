"""The result fields that follow from pushes, failures and the HTTP of a trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cdnlab.analysis.metrics import sum_bytes
from cdnlab.interfaces.deployment import Deployment, needs_http, played_deployment
from cdnlab.model.network import ORIGIN
from cdnlab.model.outcomes import Outcomes, played_outcomes


class Delivery:
    """A plugin's field of the same name takes the place of any of these."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, self._played = deployment, played_deployment(deployment)
        size_bytes = self._played.trace.catalog.size_bytes
        self._pushed_bytes = sum(sum_bytes(size_bytes[new]) for _, new in self._played.moved())
        """By the origin, during the measured requests."""
        self.pushes_unrequested = bool(self._pushed_bytes)
        """Whether a copy was made of an object other than the one just requested."""

    def observe(self, outcomes: Outcomes) -> None:
        if (moved := played_outcomes(outcomes).transfers) is not None:
            self._pushed_bytes += sum_bytes(
                moved.size_bytes, moved.pushed & (moved.source == ORIGIN)
            )
            unrequested = True if moved.requested is None else ~moved.requested
            self.pushes_unrequested |= bool((moved.pushed & unrequested).any())

    def result(self, row: Mapping[str, Any]) -> dict[str, float | None]:
        """`row` has the fields of `Hits`."""
        trace, warmup = self._deployment.trace, self._deployment.warmup
        sent_bytes, from_origin = row["bytes"], row["origin_bytes"] + self._pushed_bytes
        fields = {"byte_offload": 1 - from_origin / sent_bytes if sent_bytes else None}
        failed = row["requests"] - row["local_hits"] - row["peer_hits"] - row["origin_fetches"]
        if self._deployment.link_changes or failed:
            fields["failed_requests"] = failed
        if needs_http(self._played):
            cacheable, purges = trace.cacheable, trace.purges
            fields["uncacheable"] = 0 if cacheable is None else int((~cacheable[warmup:]).sum())
            fields["purges"] = 0 if purges is None else int((purges[:, 0] >= warmup).sum())
        if trace.logged_hit is not None:
            said = np.count_nonzero(trace.logged_hit[warmup:] >= 0)
            hits = np.count_nonzero(trace.logged_hit[warmup:] > 0)
            fields["logged_hit_ratio"] = float(hits / said) if said else None
        return fields
