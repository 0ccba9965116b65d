"""Refines and scores hypotheses as they come, and keeps the distinct poses among them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.view import View
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.pose import apply, invert, pose_gap
from clipper_ros.registration.scans import refinement, verdict
from clipper_ros.registration.scans.constraint import Constraint
from clipper_ros.registration.scans.evidence import Evidence
from clipper_ros.registration.scans.hypotheses import Hypothesis
from clipper_ros.registration.scans.plans import lookalikes
from clipper_ros.registration.scans.weighing import glance, sensor_offset, weigh_evidence

# Poses within this many voxels and radians of each other are the same answer.
SAME_SHIFT, SAME_ANGLE = 3.0, math.radians(5)
# So many hypotheses are examined from one route, and so many look-alikes of a leader, at most.
EXAMINED = 7
# So many look-alikes are examined however faint, and the others from this share of the best peak.
LOOKALIKES, FAINT = 3, 0.5
# A route goes on while its hypotheses have this share of the support of its best.
SERIOUS_SUPPORT = 0.3
# So many of the best poses are refined in full, if they are within this of the best score.
FINALISTS, CLOSE_SCORE = 3, 8.0
# A score that ends the search.
CLEAR = 5.0
# Beside a clear leader, a pose with this share of its overlap or this much more conflict is out.
OUT_OVERLAP, OUT_CONFLICT = 0.25, 0.1
# Sensors stand still within this many voxels along the weakest motion, and this share of the
# range in all.
STILL, STILL_RANGE = 2.0, 1 / 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A refined hypothesis."""

    T: Array
    evidence: Evidence
    constraint: Constraint
    score: float
    is_final: bool = False


class Contest:
    """The distinct poses examined so far for one pair of views, best first."""

    def __init__(self, source: View, target: View) -> None:
        self.views = source, target
        self.candidates: list[Candidate] = []
        self.mirror: Evidence | None = None
        self.examined = 0
        self._far_only = False

    @property
    def is_clear(self) -> bool:
        """Whether the leader is so good that a longer search is not worth its time."""
        return bool(self.candidates) and self.candidates[0].score > CLEAR

    def examine(self, hypotheses: Iterable[Hypothesis], radii: Sequence[float]) -> None:
        """Enter a route's hypotheses, until the leader is clear and the rest are weak."""
        most = 0.0
        for hypothesis in islice(hypotheses, EXAMINED):
            self.enter(hypothesis.T, radii)
            most = max(most, hypothesis.support)
            is_weak = hypothesis.support < SERIOUS_SUPPORT * most
            if is_weak and self.is_clear and len(self.candidates) > 1:
                break

    def enter(self, T: Array, radii: Sequence[float] = refinement.QUICK) -> None:
        """Refine a pose a little, and score it."""
        self.examined += 1
        T = refinement.refine_quickly(*self.views, T, radii[: len(radii) // 2])
        if self._is_outclassed(T):
            return
        T = refinement.refine_quickly(*self.views, T, radii[len(radii) // 2 :])
        if np.linalg.det(T[:3, :3]) < 0:
            found = self._weigh(T)
            if self.mirror is None or found.score > verdict.score(self.mirror):
                self.mirror = found.evidence
        elif not any(self.same(T, each.T, 1 / 3) for each in self.candidates):
            self._rank([*self.candidates, self._weigh(T)])

    def challenge(self) -> None:
        """Enter the leader's look-alikes, and refine the best poses until they stay the best."""
        challenged: list[Array] = []
        for _ in range(FINALISTS):
            self._finish()
            leader, *others = self.candidates
            second = [each.evidence for each in others[:1]]
            is_hopeless = second and verdict.judge(leader.evidence, second).matches <= 0.5
            if is_hopeless or any(self.same(leader.T, T) for T in challenged):
                return
            challenged.append(leader.T)
            alike = (h for h in lookalikes(*self.views, leader.T) if not self.same(h.T, leader.T))
            for examined, hypothesis in enumerate(islice(alike, EXAMINED)):
                if examined < LOOKALIKES or hypothesis.support > FAINT:
                    self.enter(hypothesis.T)
        self._finish()

    def same(self, Ta: Array, Tb: Array, share: float = 1.0) -> bool:
        """Return whether two poses are within a `share` of what still counts as one answer."""
        shift, angle = self._gap(Ta, Tb)
        return shift < share * SAME_SHIFT * self.views[0].voxel_size and angle < share * SAME_ANGLE

    def distance(self, Ta: Array, Tb: Array) -> float:
        """Return how far two poses put the points of the smaller view apart."""
        shift, angle = self._gap(Ta, Tb)
        return shift + angle * min(view.cloud.radius for view in self.views)

    def finished(self, candidate: Candidate) -> Candidate:
        """Return a candidate refined in full."""
        if candidate.is_final:
            return candidate
        return self._weigh(refinement.refine(*self.views, candidate.T), is_final=True)

    def _is_outclassed(self, T: Array) -> bool:
        if len(self.candidates) < 2 or self._far_only or not self.is_clear:
            return False
        (overlap, conflict), leader = glance(*self.views, T), self.candidates[0].evidence
        is_contradicted = conflict > leader.conflict + OUT_CONFLICT
        return is_contradicted or overlap < OUT_OVERLAP * leader.overlap

    def _finish(self) -> None:
        least = self.candidates[0].score - CLOSE_SCORE
        count = sum(each.score > least for each in self.candidates[:FINALISTS])
        self._rank(in_parallel(self.finished, self.candidates[:count]) + self.candidates[count:])

    def _weigh(self, T: Array, *, is_final: bool = False) -> Candidate:
        evidence, constraint = weigh_evidence(
            *self.views, T, far_only=self._far_only, slide=is_final
        )
        if self._far_only and evidence.baseline < STILL:
            # The near half cannot vote for standing still, but it can against a turn on the spot.
            whole = weigh_evidence(*self.views, T, slide=False)[0]
            evidence = evidence.with_conflicts_of(whole, 1 / 2)
        return Candidate(T, evidence, constraint, verdict.score(evidence), is_final)

    def _rank(self, candidates: list[Candidate]) -> None:
        """Keep the candidates, best first, without those that repeat a better one."""
        kept: list[Candidate] = []
        for candidate in sorted(candidates, key=lambda each: (each.is_final, each.score))[::-1]:
            if not any(self.same(candidate.T, better.T) for better in kept):
                kept.append(candidate)
        self.candidates = sorted(kept, key=lambda each: -each.score)
        if not self._far_only and self._stands_still(self.candidates[0]):
            # What is near a sensor may ride with it, so "no motion" must win without that.
            self._far_only = True
            self._rank([self._weigh(each.T, is_final=each.is_final) for each in self.candidates])

    def _stands_still(self, candidate: Candidate) -> bool:
        source, target = self.views
        if (offset := sensor_offset(source, target, candidate.T)) is None:
            return False
        # In a tunnel the walls still show a move across it, so only the move along it counts.
        free = candidate.constraint.shift
        way = abs(offset @ free) if free @ free > 0.5 else math.hypot(*offset)
        is_near = math.hypot(*offset) < STILL_RANGE * min(source.mid_range, target.mid_range)
        return is_near and bool(way < STILL * source.voxel_size)

    def _gap(self, Ta: Array, Tb: Array) -> tuple[float, float]:
        """Return the shift and angle between two poses, at the centre of the smaller view."""
        source, target = self.views
        smaller_source = source.cloud.radius <= target.cloud.radius
        return pose_gap(Ta, Tb, None if smaller_source else apply(invert(Ta), np.zeros(3)))
