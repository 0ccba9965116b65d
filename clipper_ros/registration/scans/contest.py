"""Refines and scores hypotheses as they come, and finds the best and its strongest rival."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.view import View
from clipper_ros.registration.pose import apply, invert, pose_gap
from clipper_ros.registration.scans import evidence, refinement
from clipper_ros.registration.scans.evidence import Evidence, weigh_evidence
from clipper_ros.registration.scans.hypotheses import Hypothesis
from clipper_ros.registration.scans.lookalikes import lookalikes
from clipper_ros.registration.scans.verdict import fits_as_well, is_clear, objection

# Poses within this many voxels and radians of each other are the same answer.
SAME_SHIFT, SAME_ANGLE = 3.0, math.radians(5)
# From one source of hypotheses: as many are examined even if the first is clear, and at most.
MIN_EXAMINED, MAX_EXAMINED = 3, 12
# The search goes on while hypotheses have this share of the support of a clear leader.
SERIOUS_SUPPORT = 0.3
# Beside the leader, as many are refined in full if they have this share of its score.
FINALISTS, CLOSE_SCORE = 3, 0.6
# A quick look may miss the thresholds by this factor and still pass a closer one.
SLACK = 1.5
# Views that agree this well are all planes, as the sides of a box are.
BOX_AGREEMENT = 0.75
# A guess settles a tie for a pose that is this many times nearer to it than any other.
GUESS_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A refined hypothesis."""

    T: Array
    support: int
    evidence: Evidence


class Contest:
    """The distinct poses examined so far for one pair of views."""

    def __init__(self, source: View, target: View) -> None:
        self._views = source, target
        self.candidates: list[Candidate] = []
        self.mirror: Evidence | None = None

    def examine(self, hypotheses: Iterable[Hypothesis]) -> bool:
        """Enter hypotheses until one is clearly right, and return whether one is."""
        for examined, hypothesis in enumerate(islice(hypotheses, MAX_EXAMINED), start=1):
            self.enter(hypothesis)
            if examined >= MIN_EXAMINED and self.candidates:
                leader = max(self.candidates, key=_score)
                weak = hypothesis.support < SERIOUS_SUPPORT * leader.support
                if weak and is_clear(leader.evidence):
                    break
        return any(is_clear(candidate.evidence) for candidate in self.candidates)

    def enter(self, hypothesis: Hypothesis, radii: Sequence[float] = refinement.QUICK) -> None:
        """Refine a hypothesis a little, and score it."""
        T = refinement.refine_quickly(*self._views, hypothesis.T, radii)
        found = weigh_evidence(*self._views, T, evidence.FEW)
        if np.linalg.det(T[:3, :3]) > 0:
            self.candidates.append(Candidate(T, hypothesis.support, found))
        elif self.mirror is None or found.score > self.mirror.score:
            self.mirror = found

    def challenge(self) -> None:
        """Enter the look-alikes of the leader, if it has a chance of being accepted."""
        leader = max(self.candidates, key=_score)
        if not objection(leader.evidence, slack=SLACK):
            box = leader.evidence.agreement >= BOX_AGREEMENT
            for T in lookalikes(*self._views, leader.T, box=box):
                self.enter(Hypothesis(T, 0))
            if leader.evidence.variety < 1:  # rings that cross can hold it short of the true pose
                self.enter(Hypothesis(leader.T, leader.support), refinement.WIDE)

    def decide(self, guess: Array | None) -> tuple[Candidate, list[Candidate]]:
        """Return the best pose and its rivals: the other poses, less those a guess rules out."""
        leader, *others = self._distinct(self.candidates)
        close = [other for other in others if _threatens(other.evidence, leader.evidence)]
        if guess is not None:
            close.sort(key=lambda candidate: self._distance(candidate.T, guess))
        close = close[:FINALISTS]
        finalists = self._distinct([self._finish(candidate) for candidate in (leader, *close)])
        rest = [
            c for c in others if c not in close and not any(self._same(c, f) for f in finalists)
        ]
        best, *rivals = finalists + rest
        if guess is None:
            return best, rivals
        tied = [c for c in finalists if c is best or fits_as_well(c.evidence, best.evidence)]
        chosen = min(tied, key=lambda candidate: self._distance(candidate.T, guess))
        reach = GUESS_RATIO * self._distance(chosen.T, guess)
        near = [c for c in finalists + rest if self._distance(c.T, guess) <= reach]
        return chosen, [candidate for candidate in near if candidate is not chosen]

    def _finish(self, candidate: Candidate) -> Candidate:
        T = refinement.refine(*self._views, candidate.T)
        return Candidate(T, candidate.support, weigh_evidence(*self._views, T))

    def _distinct(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the candidates, best first, without those that repeat a better one."""
        kept: list[Candidate] = []
        for candidate in sorted(candidates, key=_score, reverse=True):
            if not any(self._same(candidate, better) for better in kept):
                kept.append(candidate)
        return kept

    def _gap(self, Ta: Array, Tb: Array) -> tuple[float, float]:
        """Return the shift and angle between two poses, at the centre of the smaller view."""
        source, target = self._views
        smaller_source = source.cloud.radius <= target.cloud.radius
        return pose_gap(Ta, Tb, None if smaller_source else apply(invert(Ta), np.zeros(3)))

    def _same(self, a: Candidate, b: Candidate) -> bool:
        shift, angle = self._gap(a.T, b.T)
        return shift < SAME_SHIFT * self._views[0].voxel_size and angle < SAME_ANGLE

    def _distance(self, Ta: Array, Tb: Array) -> float:
        shift, angle = self._gap(Ta, Tb)
        return shift + angle * min(view.cloud.radius for view in self._views)


def _score(candidate: Candidate) -> float:
    return candidate.evidence.score


def _threatens(rival: Evidence, leader: Evidence) -> bool:
    """Return whether a closer look could make `rival` the winner, or a tie."""
    if objection(leader, slack=SLACK):
        return False
    return rival.score > CLOSE_SCORE * leader.score or fits_as_well(rival, leader)
