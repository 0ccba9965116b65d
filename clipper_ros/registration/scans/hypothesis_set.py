"""Refines and scores hypotheses as they come, and keeps the distinct poses among them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.features.view import View
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.scans import refinement, verdict
from clipper_ros.registration.scans.birds_eye import lookalikes
from clipper_ros.registration.scans.constraint import Constraint
from clipper_ros.registration.scans.evidence import STILL, Evidence, Hypothesis
from clipper_ros.registration.scans.scoring import count_evidence, glance

# Poses within this many voxels and radians of each other are the same answer.
SAME_SHIFT, SAME_ANGLE = 3.0, math.radians(5)
# So many hypotheses are examined from one route, and so many look-alikes of a leader, at most.
EXAMINED = 7
# So many look-alikes are examined however faint, and the others from this share of the best peak.
LOOKALIKES, FAINT = 3, 0.5
# So many of the best poses are refined in full, if they are within this of the best score.
FINALISTS, CLOSE_SCORE = 3, 8.0
# A score that ends the search.
CLEAR = 5.0
# Beside a clear leader, a pose with this share of its overlap or this much more conflict is out.
OUT_OVERLAP, OUT_CONFLICT = 0.25, 0.1
# While the leader is below this score, a pose is put off if at a glance its overlap is less than
# this much plus this share of its conflict. Such poses never win, and only matter as rivals.
HOPEFUL, LEAST_OVERLAP, OVERLAP_PER_CONFLICT = -7.0, 0.04, 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A refined hypothesis."""

    T: Array
    evidence: Evidence
    constraint: Constraint
    score: float
    is_final: bool = False


class HypothesisSet:
    """The distinct poses examined so far for one pair of views, best first."""

    def __init__(self, source: View, target: View) -> None:
        self.views = source, target
        self.radius = min(source.cloud.radius, target.cloud.radius)
        self.candidates: list[Candidate] = []
        self.mirror: Evidence | None = None
        self.examined = 0
        self._far_only = False
        self._put_off: list[Array] = []

    @property
    def is_clear(self) -> bool:
        """Whether the leader is so good that a longer search is not worth its time."""
        return bool(self.candidates) and self.candidates[0].score > CLEAR

    def examine(self, hypotheses: Iterable[Hypothesis], radii: Sequence[float]) -> None:
        """Enter a route's hypotheses, until the leader is clear and has a rival."""
        waiting = (each.T for each in islice(hypotheses, EXAMINED))
        for T in waiting:
            is_hard = len(self.candidates) > 1 and not self.is_clear  # then all will be needed
            self.enter_all([T, *waiting] if is_hard else [T], radii)
            if self.is_clear and len(self.candidates) > 1:
                break

    def enter(self, T: Array, radii: Sequence[float] = refinement.QUICK) -> None:
        """Refine a pose a little, and score it."""
        self.enter_all([T], radii)

    def enter_all(self, poses: Sequence[Array], radii: Sequence[float] = refinement.QUICK) -> None:
        """Enter several poses, on several cores."""
        self.examined += len(poses)
        tried = in_parallel(lambda T: self._tried(T, radii), poses)
        self._put_off += [each for each in tried if isinstance(each, np.ndarray)]
        self._admit(each for each in tried if isinstance(each, Candidate))

    def challenge(self) -> None:
        """Refine the best poses in full, and enter the leader's look-alikes if it has a chance."""
        self._finish()
        leader, *others = self.candidates
        if not others or verdict.judge(leader.evidence, [others[0].evidence]).matches > 0.5:
            alike = (h for h in lookalikes(*self.views, leader.T) if not self.same(h.T, leader.T))
            ranked = enumerate(islice(alike, EXAMINED))
            self.enter_all([h.T for rank, h in ranked if rank < LOOKALIKES or h.support > FAINT])
            self._finish()

    def same(self, Ta: Array, Tb: Array, share: float = 1.0) -> bool:
        """Return whether two poses are within a `share` of what still counts as one answer."""
        return bool(self._are_same(Ta[None], Tb[None], share)[0, 0])

    def distance(self, Ta: Array, Tb: Array) -> float:
        """Return how far two poses put the points of the smaller view apart."""
        shift, angle = self._gaps(Ta[None], Tb[None])
        return float((shift + angle * self.radius).item())

    def finished(self, candidate: Candidate) -> Candidate:
        """Return a candidate refined in full."""
        if candidate.is_final:
            return candidate
        return self._weigh(refinement.refine(*self.views, candidate.T), is_final=True)

    def overlap(self, candidate: Candidate) -> float:
        """Return a candidate's overlap of the whole views, even if only their far halves count."""
        if not self._far_only:
            return candidate.evidence.overlap
        return count_evidence(*self.views, candidate.T, slide=False)[0].overlap

    def _admit(self, candidates: Iterable[Candidate]) -> None:
        proper: list[Candidate] = []
        for found in candidates:
            if np.linalg.det(found.T[:3, :3]) < 0:
                if self.mirror is None or found.score > verdict.score(self.mirror):
                    self.mirror = found.evidence
            elif not self._is_among(found.T, proper):
                proper.append(found)
        if proper:
            self._rank([*self.candidates, *proper])

    def _tried(self, T: Array, radii: Sequence[float]) -> Candidate | Array | None:
        """Return what a pose is refined to: unscored if it can wait, None if it is not needed."""
        T = refinement.refine_quickly(*self.views, T, radii[: len(radii) // 2])
        if self._is_outclassed(T):
            return None
        T = refinement.refine_quickly(*self.views, T, radii[len(radii) // 2 :])
        if self._is_among(T, self.candidates):
            return None
        return T if self._can_wait(T) else self._weigh(T)

    def _can_wait(self, T: Array) -> bool:
        if len(self.candidates) < 2 or self._far_only or self.candidates[0].score > HOPEFUL:
            return False
        overlap, conflict = glance(*self.views, T)
        return overlap < LEAST_OVERLAP + OVERLAP_PER_CONFLICT * conflict

    def _is_among(self, T: Array, known: Sequence[Candidate]) -> bool:
        return bool(known and self._are_same(T[None], np.array([k.T for k in known]), 1 / 3).any())

    def _is_outclassed(self, T: Array) -> bool:
        if len(self.candidates) < 2 or self._far_only or not self.is_clear:
            return False
        (overlap, conflict), leader = glance(*self.views, T), self.candidates[0].evidence
        is_contradicted = conflict > leader.conflict + OUT_CONFLICT
        return is_contradicted or overlap < OUT_OVERLAP * leader.overlap

    def _finish(self) -> None:
        if self.candidates[0].score <= HOPEFUL:
            self._rank([self.finished(self.candidates[0]), *self.candidates[1:]])
            if self.candidates[0].score <= HOPEFUL and self.candidates[0].is_final:
                return
        waiting, self._put_off = self._put_off, []
        self._admit(in_parallel(self._weigh, waiting))
        least = self.candidates[0].score - CLOSE_SCORE
        count = sum(each.score > least for each in self.candidates[:FINALISTS])
        self._rank(in_parallel(self.finished, self.candidates[:count]) + self.candidates[count:])

    def _weigh(self, T: Array, *, is_final: bool = False) -> Candidate:
        evidence, constraint = count_evidence(
            *self.views, T, far_only=self._far_only, slide=is_final
        )
        if self._far_only and evidence.baseline < STILL:
            # The near half cannot vote for standing still, but it can against a turn on the spot.
            whole = count_evidence(*self.views, T, slide=False)[0]
            evidence = evidence.with_conflicts_of(whole, 1 / 2)
        return Candidate(T, evidence, constraint, verdict.score(evidence), is_final)

    def _rank(self, candidates: list[Candidate]) -> None:
        """Keep the candidates, best first, without those that repeat a better one."""
        ranked = sorted(candidates, key=lambda each: (each.is_final, each.score))[::-1]
        poses, kept = np.array([each.T for each in ranked]), np.ones(len(ranked), bool)
        for worse, better in np.argwhere(self._are_same(poses, poses, 1.0)).tolist():
            kept[worse] &= better >= worse or not kept[better]
        self.candidates = sorted(compress(ranked, kept), key=lambda each: -each.score)
        if not self._far_only and self.candidates[0].evidence.baseline < STILL:
            # What is near a sensor may ride with it, so "no motion" must win without that.
            self._far_only = True
            self._rank([self._weigh(each.T, is_final=each.is_final) for each in self.candidates])

    def _are_same(self, Ta: Array, Tb: Array, share: float) -> Array:
        shift, angle = self._gaps(Ta, Tb)
        is_near = shift < share * SAME_SHIFT * self.views[0].voxel_size
        return np.asarray(is_near & (angle < share * SAME_ANGLE))

    def _gaps(self, Ta: Array, Tb: Array) -> tuple[Array, Array]:
        """Return the shifts and angles between two stacks, at the smaller view's centre."""
        source, target = self.views
        gaps = Ta[:, None, :3] - Tb[:, :3]
        turns, shifts = gaps[..., :3], gaps[..., 3]
        if source.cloud.radius > target.cloud.radius:
            centres = -np.einsum("aji,aj->ai", Ta[:, :3, :3], Ta[:, :3, 3])
            shifts = shifts + np.einsum("abij,aj->abi", turns, centres)
        chords = np.sqrt(np.einsum("abij,abij->ab", turns, turns) / 8)
        return np.sqrt(dots(shifts, shifts)), 2 * np.arcsin(np.minimum(chords, 1))
