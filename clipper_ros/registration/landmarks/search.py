"""The search for poses: the densest clique first, then cliques around what is left unexplained."""

from __future__ import annotations

from clipper_ros.arrays import Array
from clipper_ros.registration.landmarks.cliques import Cliques
from clipper_ros.registration.landmarks.first_poses import first_motions
from clipper_ros.registration.landmarks.hypothesis import Hypothesis, differ, grow, sharpen
from clipper_ros.registration.landmarks.matches import Motion
from clipper_ros.registration.landmarks.problem import Problem

# A clique costs a tenth of what its poses do. So a round tries many seeds and follows few.
ROUNDS, SEEDS, FOLLOWED = 5, 32, 5
# Once a pose has this much support, in nats, a round that does not better it is the last.
CLEAR_SUPPORT = 20.0
# A clique or a part of it must have this share of a clear pose's clique to be worth a fit.
WORTH_A_FIT = 0.5
# Enough for the 24 turns of a cube and their mirror images.
MAX_HYPOTHESES = 48
# So many of the best supported are sharpened, and so many more of those with most inliers.
SHARPENED = 2


def find_hypotheses(problem: Problem, guess: Motion | None) -> list[Hypothesis]:
    """Return distinct hypotheses, mirrored ones too, the best supported first."""
    search = _Search(problem)
    cliques = search.cliques
    if guess is not None:
        search.follow(cliques.near(guess))
    search.follow(cliques.densest())
    for _ in range(ROUNDS):
        leader = search.clear_leader()
        for clique in cliques.promising(SEEDS)[:FOLLOWED]:
            search.follow(clique)
        if search.found:
            for clique in cliques.beside(search.found[0].nodes, SEEDS // 4)[: FOLLOWED // 2]:
                search.follow(clique)
        if leader and not differ(problem, leader.motion, search.found[0].motion, leader.nodes):
            break
    crowded = sorted(search.found[SHARPENED:], key=lambda each: -len(each.nodes))
    for hypothesis in search.found[:SHARPENED] + crowded[:SHARPENED]:
        search.add(sharpen(problem, hypothesis))
    return search.found


class _Search:
    """The hypotheses `found` so far, best first."""

    def __init__(self, problem: Problem) -> None:
        self.cliques = Cliques(problem)
        self.found: list[Hypothesis] = []
        self._problem = problem
        self._least = 0.0

    def clear_leader(self) -> Hypothesis | None:
        """Return the best hypothesis if it is well beyond chance."""
        return next((best for best in self.found[:1] if best.support >= CLEAR_SUPPORT), None)

    def follow(self, clique: Array) -> None:
        """Add the poses that `clique` leads to."""
        problem = self._problem
        if len(clique) < self._least:
            return
        for motion, rows in first_motions(problem.matches.take(clique), problem.scaled):
            if len(rows) < self._least:
                continue
            if grown := grow(problem, motion, clique[rows]):
                self.add(grown)
                if grown is self.clear_leader():
                    self._least = WORTH_A_FIT * min(len(rows), len(grown.nodes))

    def add(self, new: Hypothesis) -> None:
        """Keep `new`, unless a better hypothesis has the same pose."""
        self.cliques.retire(new.nodes)
        same = [h for h in self.found if not differ(self._problem, h.motion, new.motion, h.nodes)]
        if all(each.support < new.support for each in same):
            kept = [new, *(each for each in self.found if each not in same)]
            self.found = sorted(kept, key=lambda each: -each.support)[:MAX_HYPOTHESES]
