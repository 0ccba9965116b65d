"""Whether the best pose can be trusted, and if not, why."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.landmarks.hypothesis import Hypothesis, motion_gap
from clipper_ros.registration.landmarks.matches import DRIFT, GAP, Motion
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.uncertainty import free_direction
from clipper_ros.registration.result import Cause

# The support, in nats, from which a pose is no accident. To it comes FEW / inliers: the noise and
# the share of inliers are fitted too, which flatters a handful.
MIN_SUPPORT, FEW = 2.0, 18.0
# So does a toll for each plane or line, and more for a patch: built scenes are more alike than any
# model of chance has them.
TOLL, PATCH_TOLL = 0.2, 0.4
# Two poses tie within TIE nats, plus a factor times the root of the inliers that they do not share,
# which is how the noise of a sum grows.
TIE, TIE_PER_ROOT = 4.0, 0.75
# Where a rival pairs up this share of the same landmarks in another way, nothing but noise is
# between the two, and the factor is this.
SYMMETRIC, SYMMETRIC_PER_ROOT = 0.9, 3.0
# A guess settles a tie if it is within this angle of one pose, and no further from that than this
# share of the way to any other.
GUESS_ANGLE, GUESS_SHARE = math.radians(45), 0.4
# It also speaks for a pose within that angle and one radius of the scene, by the log of how few
# poses are that near: (θ - sin θ) / π of all rotations, and a fifth of the shifts.
GUESS_SUPPORT = math.log(5 * math.pi / (GUESS_ANGLE - math.sin(GUESS_ANGLE)))


class Verdict(NamedTuple):
    """The best proper `hypothesis`, the `reason` to refuse it (or ""), and the figures."""

    hypothesis: Hypothesis | None
    reason: str
    evidence: dict[str, float]


def judge(problem: Problem, hypotheses: Sequence[Hypothesis], guess: Motion | None) -> Verdict:
    """Choose among `hypotheses`, which come best first, and judge the choice."""
    proper = [each for each in hypotheses if not each.motion.mirrors]
    mirror = next((each for each in hypotheses if each.motion.mirrors), None)
    evidence = {"hypotheses": float(len(hypotheses))}
    if mirror is not None:
        evidence["mirror_support"] = mirror.support
        matched = bool(proper) and _ties(problem, mirror, proper[0])
        if _beats_chance(problem, mirror, None) and not matched:
            detail = "only a mirror image fits; look for a flipped axis or a left-handed frame"
            return Verdict(next(iter(proper), None), Cause.MIRRORED.because(detail), evidence)
    if not proper:
        return Verdict(None, Cause.NO_MATCH.because("no pose fits any pairs"), evidence)

    tied = [each for each in proper if _ties(problem, proper[0], each)]
    if guess is not None and len(tied) > 1:
        tied = _settled(problem, tied, guess)
    best = tied[0]
    evidence |= {"inliers": float(len(best.nodes)), "support": best.support}
    if len(proper) > 1:
        evidence["rival_support"] = next(each.support for each in proper if each is not best)
    return Verdict(best, _objection(problem, tied, guess), evidence)


def _objection(problem: Problem, tied: Sequence[Hypothesis], guess: Motion | None) -> str:
    best = tied[0]
    free = free_direction(problem, best)
    # Where most landmarks match, a free direction is the cause of the low support, too.
    if not (_beats_chance(problem, best, guess) or (free and _share(problem, best) > 0.5)):
        return Cause.NO_MATCH.because(
            f"the best pose has {len(best.nodes)} inliers, no more than chance would give; the "
            "views may share too little, or the tolerances may not suit their noise and units"
        )
    if free:
        return Cause.DEGENERATE.because(
            f"the matched landmarks leave {free} free; add landmarks that lie across it"
        )
    if len(tied) > 1:
        shift, angle = motion_gap(best.motion, tied[1].motion, problem.matches.source[best.nodes])
        return Cause.AMBIGUOUS.because(
            f"a second pose, {shift:.2f} m and {math.degrees(angle):.0f} degrees away, fits as "
            "well; give a rough guess, or landmarks that break the symmetry"
        )
    return ""


def _beats_chance(problem: Problem, hypothesis: Hypothesis, guess: Motion | None) -> bool:
    nodes = hypothesis.nodes
    if _share(problem, hypothesis) == 1:
        return True  # chance works by leaving out what does not fit, and nothing is left out
    freedoms = problem.matches.freedoms[nodes]
    tolls = np.where(freedoms[:, DRIFT] > 0, PATCH_TOLL, TOLL * (freedoms[:, GAP] < 3))
    needed = MIN_SUPPORT + FEW / len(nodes) + float(tolls.sum())
    if guess is not None and _agrees(problem, hypothesis, guess):
        needed -= GUESS_SUPPORT
    return hypothesis.support >= needed


def _share(problem: Problem, hypothesis: Hypothesis) -> float:
    """Return the share of inliers among the landmarks of the view that has more."""
    return len(hypothesis.nodes) / max(len(np.unique(side)) for side in problem.pairs.T)


def _agrees(problem: Problem, hypothesis: Hypothesis, guess: Motion) -> bool:
    shift, angle = motion_gap(hypothesis.motion, guess, problem.matches.source[hypothesis.nodes])
    return angle <= GUESS_ANGLE and shift <= problem.radius


def _ties(problem: Problem, best: Hypothesis, other: Hypothesis) -> bool:
    sides = zip(problem.pairs[best.nodes].T, problem.pairs[other.nodes].T, strict=True)
    same_landmarks = min(np.isin(ours, theirs).mean() for ours, theirs in sides) >= SYMMETRIC
    factor = SYMMETRIC_PER_ROOT if same_landmarks else TIE_PER_ROOT
    disputed = len(np.setdiff1d(best.nodes, other.nodes))
    return best.support - other.support < TIE + factor * math.sqrt(disputed)


def _settled(problem: Problem, tied: Sequence[Hypothesis], guess: Motion) -> list[Hypothesis]:
    """Return the pose nearest to `guess`, followed by those that the guess cannot tell from it."""
    anchors: Array = problem.matches.source[tied[0].nodes]

    def squared(a: Motion, b: Motion) -> float:
        shift, angle = motion_gap(a, b, anchors)
        return shift**2 + (angle * problem.radius) ** 2

    nearest, *others = sorted(tied, key=lambda each: squared(each.motion, guess))
    if not _agrees(problem, nearest, guess):
        return list(tied)

    def share_of_way(other: Hypothesis) -> float:
        lead = squared(other.motion, guess) - squared(nearest.motion, guess)
        return 0.5 - lead / (2 * squared(other.motion, nearest.motion) + 1e-30)

    return [nearest, *(other for other in others if share_of_way(other) > GUESS_SHARE)]
