"""How far one pose is ahead of another, and what a guess has to say about the two."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.landmarks.hypothesis import Consensus, differ, motion_gap
from clipper_ros.registration.landmarks.matches import Motion
from clipper_ros.registration.landmarks.plane_odds import width
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.slides import Slides

# Two poses tie within TIE nats, plus a factor times the root of the inliers that they do not share,
# which is how the noise of a sum grows.
TIE, TIE_PER_ROOT = 4.0, 0.75
# Where a rival pairs up this share of the same landmarks in another way, nothing but noise is
# between the two, and the factor is this.
SYMMETRIC, SYMMETRIC_PER_ROOT = 0.9, 3.0
# A guess settles a tie if it is within this angle of one pose, and no further from that than this
# share of the way to any other.
GUESS_ANGLE, GUESS_SHARE = math.radians(45), 0.4


def lead(problem: Problem, best: Consensus, other: Consensus) -> float:
    """Return the log odds of `best` against `other`: its lead, discounted for the noise in it."""
    ours, theirs = problem.pairs[best.nodes], problem.pairs[other.nodes]
    disputed = ~np.isin(best.nodes, other.nodes)
    # A mirror image may keep every pair. It draws the noise of each anew all the same.
    if best.motion.mirrors != other.motion.mirrors:
        disputed[:] = True
    if not disputed.any():
        return best.support - other.support
    same = min(np.isin(ours[disputed, side], theirs[:, side]).mean() for side in (0, 1))
    factor = SYMMETRIC_PER_ROOT if same >= SYMMETRIC else TIE_PER_ROOT
    return (best.support - other.support) * TIE / (TIE + factor * math.sqrt(disputed.sum()))


def is_slide(problem: Problem, best: Consensus, other: Consensus, direction: Array) -> bool:
    """Return whether the two poses are the same but for a shift along `direction`."""
    shift = other.motion.shift - direction * ((other.motion.shift - best.motion.shift) @ direction)
    back = Consensus(other.motion._replace(shift=shift), other.nodes, other.noise, other.support)
    return not differ(problem, best, back)


def agrees(problem: Problem, hypothesis: Consensus, guess: Motion) -> bool:
    """Return whether `guess` is near enough to a pose to speak for it."""
    shift, angle = motion_gap(hypothesis.motion, guess, problem.matches.source[hypothesis.nodes])
    return angle <= GUESS_ANGLE and shift <= problem.radius


def nearest(problem: Problem, tied: Sequence[Consensus], guess: Motion) -> Consensus:
    """Return the pose nearest to `guess` if the two agree, or else the first."""
    found = min(tied, key=lambda each: _squared(problem, tied[0], each.motion, guess))
    return found if agrees(problem, found, guess) else tied[0]


def tells_apart(problem: Problem, best: Consensus, other: Consensus, guess: Motion) -> bool:
    """Return whether `guess` is clearly nearer to `best` than to `other`."""
    ours, theirs = (_squared(problem, best, each.motion, guess) for each in (best, other))
    way = _squared(problem, best, best.motion, other.motion)
    return theirs - ours >= (1 - 2 * GUESS_SHARE) * way


def slide_odds(problem: Problem, best: Consensus, slides: Slides, guess: Motion | None) -> float:
    """Return the odds of all `slides` against `best`, less those that `guess` tells from it."""
    if guess is None:
        return float(slides.odds.sum()) + slides.unshared
    middle = problem.matches.source[best.nodes].mean(axis=0)
    reach = float((guess.move(middle) - best.motion.move(middle)) @ slides.direction) / GUESS_SHARE
    left = slides.shifts * (reach - slides.shifts) > 0
    return float(slides.odds[left].sum()) + slides.unshared * min(abs(reach) / width(problem), 1)


def _squared(problem: Problem, at: Consensus, a: Motion, b: Motion) -> float:
    shift, angle = motion_gap(a, b, problem.matches.source[at.nodes])
    return shift**2 + (angle * problem.radius) ** 2
