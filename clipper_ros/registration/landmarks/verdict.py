"""Whether the best pose can be trusted, and if not, why."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.registration.landmarks.hypothesis import Consensus, motion_gap
from clipper_ros.registration.landmarks.matches import DRIFT, GAP, Motion
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.rivals import (
    GUESS_ANGLE,
    TIE,
    agrees,
    is_slide,
    lead,
    nearest,
    slide_odds,
    tells_apart,
)
from clipper_ros.registration.landmarks.slides import slides
from clipper_ros.registration.landmarks.uncertainty import free_direction, in_words
from clipper_ros.registration.result import Cause

# The support, in nats, from which a pose is no accident. To it comes FEW / inliers: the noise and
# the share of inliers are fitted too, which flatters a handful.
MIN_SUPPORT, FEW = 2.0, 18.0
# So does a toll for each plane or line, and more for a patch: built scenes are more alike than any
# model of chance has them.
TOLL, PATCH_TOLL = 0.2, 0.4
# The odds that all the slides along a direction may have together against an accepted pose.
MAX_SLIDE_ODDS = 0.01
# A guess speaks for a pose within its angle and one radius of the scene, by the log of how few
# poses are that near: (θ - sin θ) / π of all rotations, and a fifth of the shifts.
GUESS_SUPPORT = math.log(5 * math.pi / (GUESS_ANGLE - math.sin(GUESS_ANGLE)))


class Decision(NamedTuple):
    """The best proper `hypothesis`, the `reason` to refuse it (or ""), and the figures."""

    hypothesis: Consensus | None
    reason: str
    evidence: dict[str, float]


def judge(problem: Problem, hypotheses: Sequence[Consensus], guess: Motion | None) -> Decision:
    """Choose among `hypotheses`, and judge the choice."""
    hypotheses = sorted(hypotheses, key=lambda each: -each.support)
    proper = [each for each in hypotheses if not each.motion.mirrors]
    mirror = next((each for each in hypotheses if each.motion.mirrors), None)
    evidence = {"hypotheses": float(len(hypotheses))}
    if mirror is not None:
        evidence["mirror_support"] = mirror.support
        ahead = lead(problem, mirror, proper[0]) if proper else math.inf
        if _over_chance(problem, mirror, None) >= MIN_SUPPORT and ahead >= TIE:
            detail = "only a mirror image fits; look for a flipped axis or a left-handed frame"
            if proper:
                evidence["confidence"] = _confidence([ahead])
            return Decision(next(iter(proper), None), Cause.MIRRORED.because(detail), evidence)
    if not proper:
        return Decision(None, Cause.NO_MATCH.because("no pose fits any pairs"), evidence)

    best = proper[0]
    if guess is not None:
        best = nearest(problem, [e for e in proper if lead(problem, proper[0], e) < TIE], guess)
    rivals = [each for each in proper if each is not best]
    evidence |= {"inliers": float(len(best.nodes)), "support": best.support}
    if rivals:
        evidence["rival_support"] = rivals[0].support
    doubts = _doubts(problem, best, rivals, guess)
    evidence["confidence"] = _confidence([doubt.log_odds for doubt in doubts])
    return Decision(best, next((doubt.reason for doubt in doubts if doubt.reason), ""), evidence)


class _Doubt(NamedTuple):
    """One way to be wrong: its `log_odds` against the pose, and a `reason` if that is too much."""

    log_odds: float
    reason: str


def _confidence(log_odds: Sequence[float]) -> float:
    """Return the probability of a pose, given the log odds of all else against it."""
    return float(np.exp(-np.logaddexp.reduce([0.0, *log_odds])))


def _doubts(
    problem: Problem, best: Consensus, rivals: Sequence[Consensus], guess: Motion | None
) -> list[_Doubt]:
    """Return the doubts about `best`, in the order in which their reasons are given."""
    free, margin = free_direction(problem, best), _over_chance(problem, best, guess)
    # Where most landmarks match, a free direction is the cause of the low support, too.
    explained = margin >= MIN_SUPPORT or (free and _share(problem, best) > 0.5)
    reason = Cause.NO_MATCH.because(
        f"the best pose has {len(best.nodes)} inliers, no more than chance would give; the "
        "views may share too little, or the tolerances may not suit their noise and units"
    )
    chance = _Doubt(-margin, "" if explained else reason)
    if free:
        detail = f"the matched landmarks leave {free} free; add landmarks that lie across it"
        return [chance, _Doubt(math.inf, Cause.DEGENERATE.because(detail))]

    if guess is not None and agrees(problem, best, guess):
        rivals = [each for each in rivals if not tells_apart(problem, best, each, guess)]
    else:
        guess = None
    slid = []
    for each in slides(problem, best):
        if each.enclosed:  # the supports know nothing of that, so the slides have the last word
            rivals = [
                rival for rival in rivals if not is_slide(problem, best, rival, each.direction)
            ]
        odds = slide_odds(problem, best, each, guess)
        reason = Cause.AMBIGUOUS.because(
            f"too few planes fix the shift along {in_words(each.direction)}; give a rough guess, "
            "more planes across it, or those known to be shared as a kind of their own"
        )
        slid.append(_Doubt(math.log(odds + 1e-300), reason if odds > MAX_SLIDE_ODDS else ""))
    return [chance, *(_rival(problem, best, each) for each in rivals), *slid]


def _rival(problem: Problem, best: Consensus, rival: Consensus) -> _Doubt:
    ahead = lead(problem, best, rival)
    if ahead >= TIE:
        return _Doubt(-ahead, "")
    shift, angle = motion_gap(best.motion, rival.motion, problem.matches.source[best.nodes])
    reason = Cause.AMBIGUOUS.because(
        f"a second pose, {shift:.2f} m and {math.degrees(angle):.0f} degrees away, fits as "
        "well; give a rough guess, or landmarks that break the symmetry"
    )
    return _Doubt(-ahead, reason)


def _over_chance(problem: Problem, hypothesis: Consensus, guess: Motion | None) -> float:
    """Return the log odds that a pose is no accident."""
    nodes = hypothesis.nodes
    if _share(problem, hypothesis) == 1:
        return math.inf  # chance works by leaving out what does not fit, and nothing is left out
    freedoms = problem.matches.freedoms[nodes]
    tolls = np.where(freedoms[:, DRIFT] > 0, PATCH_TOLL, TOLL * (freedoms[:, GAP] < 3))
    margin = hypothesis.support - FEW / len(nodes) - float(tolls.sum())
    return margin + GUESS_SUPPORT * (guess is not None and agrees(problem, hypothesis, guess))


def _share(problem: Problem, hypothesis: Consensus) -> float:
    """Return the share of inliers among the landmarks of the view that has more."""
    return float(len(hypothesis.nodes) / problem.counts.sum(axis=0).max())
