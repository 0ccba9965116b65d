"""Whether the best pose can be trusted, and if not, why."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.landmarks.hypothesis import Hypothesis, motion_gap
from clipper_ros.registration.landmarks.matches import Motion
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.uncertainty import free_direction
from clipper_ros.registration.result import Cause

# The support, in nats, from which a pose is no accident.
MIN_SUPPORT = 5.0
# Two poses tie within this many nats, plus this many times the root of the number of inliers, which
# is how the noise of a sum grows.
TIE, TIE_PER_ROOT = 3.0, 1.5
# A guess settles a tie if it is within this angle of one pose, and no further from that than this
# share of the way to any other.
GUESS_ANGLE, GUESS_SHARE = math.radians(45), 0.4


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
        if _beats_chance(problem, mirror) and not (proper and _ties(mirror, proper[0])):
            detail = "only a mirror image fits; look for a flipped axis or a left-handed frame"
            return Verdict(next(iter(proper), None), Cause.MIRRORED.because(detail), evidence)
    if not proper:
        return Verdict(None, Cause.NO_MATCH.because("no pose fits any pairs"), evidence)

    tied = [each for each in proper if _ties(proper[0], each)]
    if guess is not None and len(tied) > 1:
        tied = _settled(problem, tied, guess)
    best = tied[0]
    evidence |= {"inliers": float(len(best.nodes)), "support": best.support}
    if len(proper) > 1:
        evidence["rival_support"] = next(each.support for each in proper if each is not best)
    return Verdict(best, _objection(problem, tied), evidence)


def _objection(problem: Problem, tied: Sequence[Hypothesis]) -> str:
    best = tied[0]
    if not _beats_chance(problem, best):
        return Cause.NO_MATCH.because(
            f"the best pose has {len(best.nodes)} inliers, no more than chance would give; the "
            "views may share too little, or the tolerances may not suit their noise and units"
        )
    if free := free_direction(problem, best):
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


def _beats_chance(problem: Problem, hypothesis: Hypothesis) -> bool:
    """Chance works by leaving out what does not fit, so a pose that leaves out nothing is safe."""
    landmarks = max(len(np.unique(side)) for side in problem.pairs.T)
    return hypothesis.support >= MIN_SUPPORT or len(hypothesis.nodes) == landmarks


def _ties(best: Hypothesis, other: Hypothesis) -> bool:
    return best.support - other.support < TIE + TIE_PER_ROOT * math.sqrt(len(best.nodes))


def _settled(problem: Problem, tied: Sequence[Hypothesis], guess: Motion) -> list[Hypothesis]:
    """Return the pose nearest to `guess`, followed by those that the guess cannot tell from it."""
    anchors: Array = problem.matches.source[tied[0].nodes]

    def squared(a: Motion, b: Motion) -> float:
        shift, angle = motion_gap(a, b, anchors)
        return shift**2 + (angle * problem.radius) ** 2

    nearest, *others = sorted(tied, key=lambda each: squared(each.motion, guess))
    if motion_gap(nearest.motion, guess, anchors)[1] > GUESS_ANGLE:
        return list(tied)

    def share_of_way(other: Hypothesis) -> float:
        lead = squared(other.motion, guess) - squared(nearest.motion, guess)
        return 0.5 - lead / (2 * squared(other.motion, nearest.motion) + 1e-30)

    return [nearest, *(other for other in others if share_of_way(other) > GUESS_SHARE)]
