"""The search for poses: the densest clique first, then cliques around what is left unexplained."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.search import densest_clique
from clipper_ros.invariants.gravity import MAX_TILT
from clipper_ros.registration.landmarks.cliques import Cliques
from clipper_ros.registration.landmarks.first_poses import first_motions
from clipper_ros.registration.landmarks.hypothesis import Consensus, differ, grow, sharpen
from clipper_ros.registration.landmarks.lookalikes import lookalikes
from clipper_ros.registration.landmarks.matches import Motion
from clipper_ros.registration.landmarks.problem import Problem

# A clique costs a tenth of what its poses do. So a round tries many seeds and follows few.
ROUNDS, SEEDS, FOLLOWED = 5, 32, 5
# The same for seeds that agree with the best pose so far.
SEEDS_BESIDE, FOLLOWED_BESIDE = 8, 3
# Once a pose has this much support or lead, in nats, a round that does not better it is the last.
CLEAR_SUPPORT, CLEAR_LEAD = 30.0, 20.0
# A clique or a part of it must have this share of a clear pose's clique to be worth a fit.
WORTH_A_FIT = 0.5
# So many of the best supported are sharpened, and so many more of those with most inliers.
SHARPENED = 2
LOOKALIKE_ROUNDS = 4


def find_hypotheses(problem: Problem, guess: Motion | None) -> list[Consensus]:
    """Return distinct hypotheses, mirrored ones too, the best supported first.

    Of bare planes, those no better than chance come in the order of their inliers. Their support
    ignores the normals, yet a pose with many is turned right, and a start for a refinement.
    """
    search = _Search(problem)
    if guess is not None:
        search.follow(search.cliques.near(guess))
    search.follow(search.cliques.densest())
    search.try_seeds()
    leader = search.clear_leader()
    if search.cliques.may_hide_more_than(leader.nodes if leader else np.empty(0)):
        search.follow(densest_clique(problem.graph).nodes)
    search.try_lookalikes()
    search.sharpen_leaders()
    if problem.matches.bare.all():
        return sorted(search.found, key=lambda each: (-max(each.support, 0), -len(each.nodes)))
    return search.found


class _Search:
    """The hypotheses `found` so far, best first."""

    def __init__(self, problem: Problem) -> None:
        self.cliques = Cliques(problem)
        self.found: list[Consensus] = []
        self._problem = problem
        self._fewest_worth_a_fit = 0.0

    def clear_leader(self) -> Consensus | None:
        """Return the best hypothesis if it is well beyond chance, or beyond that and all others."""
        best, second = [*(each.support for each in self.found), -np.inf, -np.inf][:2]
        clear = best >= CLEAR_SUPPORT or (best > 0 and CLEAR_LEAD <= best - second < np.inf)
        return self.found[0] if clear else None

    def try_seeds(self) -> None:
        """Follow the cliques of more seeds, until a clear leader has held for a round."""
        for _ in range(ROUNDS):
            leader = self.clear_leader()
            for clique in self.cliques.promising(SEEDS)[:FOLLOWED]:
                self.follow(clique)
            if self.found:
                for clique in self.cliques.beside(self.found[0].nodes, SEEDS_BESIDE)[
                    :FOLLOWED_BESIDE
                ]:
                    self.follow(clique)
            if leader and not differ(self._problem, leader, self.found[0]):
                return

    def try_lookalikes(self) -> None:
        """Add the look-alikes of the best pose and the best mirror image, until both hold."""
        tried = {False: -np.inf, True: -np.inf}  # by handedness, the support that was last tried
        for mirrors in (False, True) * LOOKALIKE_ROUNDS:
            leader = next((each for each in self.found if each.motion.mirrors == mirrors), None)
            if leader is None or leader.support < self.found[0].support - CLEAR_SUPPORT:
                continue
            if leader.support > tried[mirrors] + 1:
                tried[mirrors] = leader.support
                for motion, nodes in lookalikes(self._problem, leader):
                    self.add(grow(self._problem, motion, nodes))

    def sharpen_leaders(self) -> None:
        """Sharpen the most crowded, and the best of each hand, so that none leads by that alone."""
        crowded = sorted(self.found[SHARPENED:], key=lambda each: -len(each.nodes))
        leaders = self.found[:SHARPENED] + crowded[:SHARPENED]
        for mirrors in (False, True):
            hand = [each for each in self.found if each.motion.mirrors == mirrors][:SHARPENED]
            close = [e for e in hand if e.support > self.found[0].support - CLEAR_SUPPORT]
            leaders += [each for each in close if each not in leaders]
        for hypothesis in leaders:
            self.add(sharpen(self._problem, hypothesis))

    def follow(self, clique: Array) -> None:
        """Add the poses that `clique` leads to."""
        problem = self._problem
        if len(clique) < self._fewest_worth_a_fit:
            return
        for motion, rows in first_motions(problem.matches.take(clique), problem.scaled):
            if len(rows) >= self._fewest_worth_a_fit:
                self.add(grown := grow(problem, motion, clique[rows]))
                if grown and grown is self.clear_leader():
                    self._fewest_worth_a_fit = WORTH_A_FIT * min(len(rows), len(grown.nodes))

    def add(self, new: Consensus | None) -> None:
        """Keep `new`, unless a better hypothesis has the same pose."""
        up = self._problem.up
        if new is None or (up is not None and up[1] @ new.motion.rotation @ up[0] < np.cos(MAX_TILT)):
            return
        self.cliques.explain(new.nodes, for_good=new.support >= CLEAR_SUPPORT)
        same = [each for each in self.found if not differ(self._problem, each, new)]
        if all(each.support < new.support for each in same):
            kept = [new, *(each for each in self.found if each not in same)]
            self.found = sorted(kept, key=lambda each: -each.support)
