"""The ways in which the best pose could be wrong, each as terms that the verdict weighs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.registration.landmarks.chance import Chance
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import ANGLE, DRIFT, GAP, Problem
from clipper_ros.registration.landmarks.scoring import (
    ANY_SHIFT,
    Consensus,
    by_guess,
)

# Where a rival pairs up this share of the same walls in another way, little but noise is between
# the two, and a lead counts for so much of what it would.
SYMMETRIC, SYMMETRIC_LEAD = 0.9, 0.3
# A rival is near within this many times the tolerance of a pose, where the gaps have this share of
# their nominal variance.
NEAR, COARSE = 8, 0.25
# The first so much of a lead may be noise, and has a weight of its own.
SLIGHT = 1.5
# Two origins within this many radii are one viewpoint.
SAME_VIEWPOINT = 0.2
# Axes within this cosine have one direction. More walls than these prove no more by their number.
PARALLEL, MOST_WALLS = 0.9, 30
# From this log of the walls that are left over, something fits near any guess.
PLENTY = 2.5
# Two patches are half of a twin at this share of the nominal drift, or this log of their sizes.
TWIN_DRIFT, TWIN_SIZE = 0.7, 0.15
# A landmark holds a direction from this square of a cosine on: 10°.
HOLDS = 0.03
# Slides are tried across the pairs of so many axes that are this sine apart. Those within this
# cosine of a weaker one are the same.
SLIDE_AXES, APART, SAME_SLIDE = 12, 0.3, 0.8


class Doubts(NamedTuple):
    """Terms by name, each with one value for each doubt of its sort.

    Attributes:
        kind: what was matched: "patches" among others, or nothing but "planes", or else "points".
        chance: that nothing is shared.
        rivals: that one of the other hypotheses is right.
        slides: that nothing across one of the `directions` is shared.
    """

    kind: str
    chance: dict[str, Array]
    rivals: dict[str, Array]
    slides: dict[str, Array]
    directions: Array


def doubts_about(
    problem: Problem, chance: Chance, best: Consensus, others: Sequence[Consensus]
) -> Doubts:
    """Return all that could be true in place of `best`."""
    slides, directions = _slides(problem, chance, best)
    rivals = _rivals(problem, chance, best, others) if others else {}
    return Doubts(
        kind_of(problem, best), by_accident(problem, chance, best), rivals, slides, directions
    )


def kind_of(problem: Problem, best: Consensus) -> str:
    """Return `Doubts.kind`."""
    if problem.freedoms[DRIFT, best.nodes].any():
        return "patches"
    return "planes" if problem.levers[best.nodes].all() else "points"


def by_accident(problem: Problem, chance: Chance, best: Consensus) -> dict[str, Array]:
    """Return the terms that tell a pose from an accident.

    Accidents match what is plentiful and parallel, amid the scene. They lay one view's middle on
    the other's, and a sensor's own pattern on itself, and leave much over all the same.
    """
    walls, counts = int(best.is_wall.sum()), chance.counts.sum(axis=0)
    axes = problem.table[best.nodes[best.is_wall], 9:12]
    parallel = np.count_nonzero(np.abs(axes @ thin(axes, MOST_WALLS).T) > PARALLEL, axis=1)
    shifts = np.array(
        [best.motion.shifts[0], problem.transform(best.motion)[:3, 3] / SAME_VIEWPOINT]
    )
    concentric, at_rest = math.log1p(counts.min() - walls) * np.exp(
        -dots(shifts, shifts) / problem.radius**2 / 2
    )
    turn, left_over = 0.0, math.log1p(counts.max() - walls)
    if problem.guess:
        turn = by_guess(problem, best.motion, np.eye(3)[None])[0]
    terms = {
        "one": 1,
        "support": best.support,
        "directions": min((1 / np.maximum(parallel, 1)).sum(), MOST_WALLS),
        "breadth": _breadth(problem, best),
        "bulk": chance.bulks[best.nodes] @ best.is_wall,
        "twins": _twins(problem, best),
        "left_over": left_over,
        "concentric": concentric,
        "at_rest": at_rest,
        "complete": _completeness(walls, counts.max()),
        "guessed": (problem.guess is not None) * min(left_over / PLENTY, 1),
        "guess_turn": max(turn, 0),
        "guess_shift": max(best.prior, 0) - max(turn, 0),
    }
    return {name: np.array([value], float) for name, value in terms.items()}


def _breadth(problem: Problem, best: Consensus) -> float:
    """Return the sum of the matched walls' distances from the scene's middle, in radii."""
    anchors = problem.table[thin(best.nodes[best.is_wall], MOST_WALLS), 6:9]
    return float(np.minimum(np.sqrt(dots(anchors, anchors)) / problem.radius, 2).sum())


def _twins(problem: Problem, best: Consensus) -> float:
    """Return about how many patches both views see whole: of one size, and in one place."""
    if not (is_patch := problem.freedoms[DRIFT, best.nodes] > 0).any():
        return 0.0
    nodes, drifts = best.nodes[is_patch], best.fit.residuals(problem)[0][DRIFT, is_patch]
    misfits = drifts / (TWIN_DRIFT**2 * problem.nominal[DRIFT, nodes])
    return float((1 / (1 + misfits + (problem.unlikeness(nodes) / TWIN_SIZE) ** 2)).sum())


def _rivals(
    problem: Problem, chance: Chance, best: Consensus, others: Sequence[Consensus]
) -> dict[str, Array]:
    """A lead is a sum over the pairs that two poses do not share, so its noise is as their root."""
    owners = np.arange(len(others)).repeat([len(each.nodes) for each in others])
    nodes = np.concatenate([each.nodes for each in others])

    def have(names: Array) -> Array:
        table = np.zeros((len(others), names.max() + 1), bool)
        table[owners, names[nodes]] = True
        return table[:, names[best.nodes]]

    supports, priors, mirrors = np.array([(e.support, e.prior, e.mirrors) for e in others]).T
    # A mirror image may keep every pair. It draws the noise of each anew all the same.
    disputed = ~have(np.arange(problem.graph.size)) | (mirrors[:, None] > 0)
    count = disputed.sum(axis=1)
    reused = (disputed & have(chance.walls[0]) & have(chance.walls[1])).sum(axis=1)
    is_symmetric = (reused >= SYMMETRIC * count) & (count > 0) & (supports > 0.5 * best.support)
    lead = (best.support - supports) * np.where(is_symmetric & (mirrors == 0), SYMMETRIC_LEAD, 1)
    motions = Motions.joined(*(each.motion for each in others))
    apart = best.separations(problem, motions)
    lead, guess = lead / (1 + np.sqrt(count)), best.prior - priors
    return {
        "lead": lead,
        "slight": np.tanh((lead + guess / 2) / SLIGHT),
        "guess": guess,
        # Among noisy landmarks, a pose that is next to the right one is as good.
        "near": min(best.noise[GAP].min() / COARSE, 1) ** 4
        * np.log(NEAR / np.clip(apart, 1, NEAR)),
        "mirror": mirrors,
    }


def _slides(problem: Problem, chance: Chance, best: Consensus) -> tuple[dict[str, Array], Array]:
    """Surfaces that lie along a direction say nothing about it, however many they are.

    So the pose must also beat itself without those that face it, and with that shift left open.
    """
    freedoms, kinds = problem.freedoms[GAP, best.nodes], problem.kind[best.nodes]
    if (freedoms == 3).any():
        return {}, np.empty((0, 3))
    left, spread = best.fit.residuals(problem)
    axes = left[6:9].T
    some = thin(axes[best.is_wall], SLIDE_AXES)
    ways = np.vstack([np.cross(some[:, None], some).reshape(-1, 3), some])
    lengths = np.sqrt(dots(ways, ways))
    ways = ways[lengths > APART] / lengths[lengths > APART, None]
    along = (ways @ axes.T) ** 2
    facing = np.where(freedoms == 1, along, 1 - along)
    held = facing > np.maximum(problem.limits[ANGLE, best.nodes], HOLDS)

    stiffness = (facing * held) @ (best.is_wall / spread[GAP])
    lead = held @ best.gains[0] - np.log1p(stiffness * (ANY_SHIFT * problem.radius) ** 2) / 2
    complete = np.zeros(len(ways))
    for kind in set(kinds.tolist()):
        walls = best.is_wall & (kinds == kind)
        matched, lost = walls.sum(), (held & walls).sum(axis=1)
        lead += chance.priors[kind][matched] - chance.priors[kind][matched - lost]
        complete = np.maximum(
            complete, (lost > 0) * _completeness(matched, chance.counts[kind].max())
        )

    weakest: list[int] = []
    rest = lead.copy()
    while len(weakest) < 3 and np.isfinite(rest).any():
        weakest.append(int(rest.argmin()))
        rest[np.abs(ways @ ways[weakest[-1]]) > SAME_SLIDE] = np.inf
    ways, guess = ways[weakest], np.zeros(len(weakest))
    if problem.guess:
        motions = best.motion.take([0] * len(ways))
        guess = best.prior - by_guess(problem, motions, ways[:, None] * ways[..., None])
    is_lone = (held[weakest] & best.is_wall).sum(axis=1) < 2
    # One bare plane may be a floor that is laid on a ceiling, however well all others match.
    is_bare = not problem.freedoms[DRIFT, best.nodes].any()
    terms = {
        "lone": 1.0 * is_lone,
        "several": 1.0 - is_lone,
        "lone_lead": lead[weakest] * is_lone,
        "lead": lead[weakest] * ~is_lone,
        "drift": (held[weakest] + 1) / 2 @ best.gains[1],
        "breadth": _breadth(problem, best) * ~(is_lone & is_bare),
        "complete": complete[weakest],
        "guess": guess,
    }
    return terms, ways


def _completeness(matched: int, count: int) -> float:
    """Chance works by leaving out what does not fit. So what counts is how little is left out."""
    return -math.log(1.001 - matched / count)
