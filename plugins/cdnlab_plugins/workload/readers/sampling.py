"""Chooses a share of a log's objects that also has about that share of its requests."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

import cdnlab
from cdnlab_plugins.workload.readers.numbering import NameTable
from cdnlab_plugins.workload.readers.requests import POSITION, Batch, count_skipped

NOT_SAMPLED = "outside the sample"


class Sample:
    """Counts each object's requests in one pass over the log, and filters a second pass.

    A plain draw mostly misses the few objects that have many of the requests, and now and then
    holds one. Either way its hit ratio is far from the log's.
    """

    def __init__(self, batches: Iterable[Batch], share: float, seed: int) -> None:
        self._objects, self._passed = NameTable(keep_names=False), 0
        counts = np.zeros(0, dtype=np.int64)
        for batch in batches:
            numbers = self._objects.numbers(batch.labels["object"])
            if (needed := numbers.max(initial=-1) + 1) > len(counts):
                counts = np.pad(counts, (0, 2 * needed - len(counts)))
            np.add.at(counts, numbers, 1)
        counts = np.trim_zeros(counts, "b")
        rng = np.random.default_rng(seed)
        order = np.argsort(rng.random(len(counts)) - counts)
        self._chosen = np.zeros(len(counts), dtype=np.bool_)
        _choose(counts, order, share, rng.uniform(0.3, 0.9, len(counts)), self._chosen)

    def apply(self, batch: Batch) -> Batch:
        numbers = self._objects.numbers(batch.labels["object"])
        # A log that is still being written may have new objects by now.
        kept = self._chosen.take(numbers, mode="clip") & (numbers < len(self._chosen))
        rows = np.flatnonzero(kept)
        fields = {field: values[rows] for field, values in batch.fields.items()}
        if "time" not in fields:
            fields[POSITION] = self._passed + rows
        self._passed += len(kept)
        return batch._replace(
            fields=fields,
            labels={field: labels[rows] for field, labels in batch.labels.items()},
            skipped={**batch.skipped, **count_skipped(NOT_SAMPLED, batch.fields["line"][~kept])},
        )


@cdnlab.compiled
def _choose(
    counts: NDArray[np.int64],
    order: NDArray[np.int64],
    share: float,
    due: NDArray[np.float64],
    chosen: NDArray[np.bool_],
) -> None:
    """From the most requested down, take an object once the `due` part of its requests is owed."""
    owed = 0.0
    for obj in order:
        owed += share * counts[obj]
        if owed >= due[obj] * counts[obj]:
            chosen[obj] = True
            owed -= counts[obj]
