"""What the central placements share: take the best (object, site) pair that fits, and repeat."""

from __future__ import annotations

import numpy as np

import cdnlab
from cdnlab_plugins.placement.basics import NOWHERE, TOLERANCE, Floats, exceeds


def beats(score: float, held: bool, rival_score: float, rival_held: bool) -> bool:
    """Say whether a pair displaces a rival with a lower number. On a tie, being held wins."""
    if exceeds(score, rival_score):
        return True
    return held and not rival_held and score > 0 and not exceeds(rival_score, score)


@cdnlab.compiled
class Tournament:
    """Keeps the best of all objects at hand while their scores change."""

    def __init__(self, objects: int) -> None:
        self.leaves = 1 << max(objects - 1, 0).bit_length()
        self.held = np.zeros(self.leaves, dtype=np.bool_)
        # Node n has the children 2n and 2n + 1. It holds the winner among the objects below it,
        # and the winner's score.
        self.winner = np.arange(-self.leaves, self.leaves, dtype=np.int32)
        self.score = np.zeros(2 * self.leaves)
        for node in range(self.leaves - 1, 0, -1):
            self.winner[node] = self.winner[2 * node]

    def best(self) -> int:
        return int(self.winner[1])

    def best_score(self) -> float:
        return float(self.score[1])

    def enter(self, obj: int, score: float, held: bool) -> None:
        winners, scores = self.winner, self.score
        node = self.leaves + obj
        scores[node], self.held[obj] = score, held
        while node > 1:
            rival, rival_score = winners[node ^ 1], scores[node ^ 1]
            node >>= 1
            if exceeds(max(score, rival_score), min(score, rival_score)):
                # Nearly every match is clear, and is then settled without a branch to mispredict.
                obj += (rival - obj) * (rival_score > score)
                score = max(score, rival_score)
                winners[node], scores[node] = obj, score
            else:
                self.match(node)
                obj, score = winners[node], scores[node]

    def match(self, node: int) -> None:
        """Decide between the winners of a node's two children."""
        winners, scores, low, high = self.winner, self.score, 2 * node, 2 * node + 1
        upset = beats(scores[high], self.held[winners[high]], scores[low], self.held[winners[low]])
        child = high if upset else low
        winners[node], scores[node] = winners[child], scores[child]


@cdnlab.compiled
class Greedy:
    """The loop, and the space that is left. A subclass gives the scores."""

    def __init__(self, problem: cdnlab.Problem) -> None:
        self.sites, self.objects = problem.holds.shape
        self.size = problem.size
        self.free = problem.capacity.copy()
        # [object, site]. If nothing is held, the first row stands for all.
        self.held = problem.holds.T[: None if problem.holds.any() else 1].copy()
        self.best_site = np.full(self.objects, NOWHERE)
        self.tournament = Tournament(self.objects)
        self.steps = 0

    def scores_of(self, obj: int) -> Floats:
        """Return the score of placing `obj` at each site: 0 where it is present."""
        raise NotImplementedError

    def run(self) -> None:
        _fill(self)

    def fill(self) -> None:
        for obj in range(self.objects):
            self.rank(obj)
        while self.tournament.best_score() > 0:
            obj = self.tournament.best()
            if self.size[obj] <= self.free[self.best_site[obj]]:
                self.put(obj, self.best_site[obj])
            self.rank(obj)

    def put(self, obj: int, site: int) -> None:
        self.free[site] -= self.size[obj]
        self.steps += 1

    def rank(self, obj: int) -> None:
        """Enter the object's best pair in the tournament."""
        site, score = self.best_pair(obj)
        self.best_site[obj] = site
        held = site != NOWHERE and self.held[obj if len(self.held) > 1 else 0, site]
        self.tournament.enter(obj, score, held)

    def best_pair(self, obj: int) -> tuple[int, float]:
        """Return the object's best site among those with space, and its score."""
        scores, free, size = self.scores_of(obj), self.free, self.size[obj]
        held = self.held[obj if len(self.held) > 1 else 0]
        best, best_score, best_held = NOWHERE, 0.0, False
        contending = 0.0
        for site in range(len(scores)):
            # Nearly every site fails this first test, which is far quicker than the others.
            if scores[site] <= contending:
                continue
            if size <= free[site] and beats(scores[site], held[site], best_score, best_held):
                best, best_score, best_held = site, scores[site], held[site]
                contending = best_score * (1 - 2 * TOLERANCE)
        return best, best_score


@cdnlab.compiled
def _fill(greedy: Greedy) -> None:
    greedy.fill()
