"""What the policies share whose ranks change too often to be kept in order."""

from abc import abstractmethod
from typing import Annotated, TypeAlias

import numpy as np
from annotated_types import Ge

import cdnlab

Samples: TypeAlias = Annotated[cdnlab.Count, Ge(1)]


@cdnlab.compiled
class Sampling(cdnlab.Eviction):
    """Evict the lowest in rank of some objects drawn at random, or of all if there are no more."""

    def __init__(self, cache: cdnlab.CacheView, samples: int) -> None:
        self.cache = cache
        self.samples = samples
        self.random = cdnlab.Random(cache.seed)
        self.held = 0
        # The cached slots lie side by side here, so that a draw never comes up empty.
        self.members = np.zeros(cache.slots, dtype=np.int32).data
        self.position = np.zeros(cache.slots, dtype=np.int32).data
        self.drawn = np.zeros(min(samples, cache.slots), dtype=np.int32).data

    @abstractmethod
    def rank(self, slot: int) -> float:
        """Return what the object is worth now."""

    def on_insert(self, slot: int) -> None:
        self.members[self.held], self.position[slot] = slot, self.held
        self.held += 1

    def on_remove(self, slot: int) -> None:
        self.held -= 1
        last, gap = self.members[self.held], self.position[slot]
        self.members[gap], self.position[last] = last, gap

    def victim(self) -> int:
        count = min(self.samples, self.held)
        # In a loop of their own, the draws' waits for memory overlap.
        for draw in range(count):
            self.drawn[draw] = self.random.below(self.held) if self.held > count else draw
        for draw in range(count):
            self.drawn[draw] = self.members[self.drawn[draw]]
        lowest, lowest_rank = -1, 0.0
        for draw in range(count):
            rank = self.rank(self.drawn[draw])
            if draw == 0 or rank < lowest_rank:
                lowest, lowest_rank = self.drawn[draw], rank
        return lowest
