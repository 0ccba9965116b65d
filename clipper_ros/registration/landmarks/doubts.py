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
    separations,
)

# Where a rival pairs up this share of the same walls in another way, little but noise is between
# the two, and a lead counts for so much of what it would.
SYMMETRIC, SYMMETRIC_LEAD = 0.9, 0.3
# Two origins within this many radii are one viewpoint.
SAME_VIEWPOINT = 0.2
# A landmark holds a direction from this square of a cosine on: 10°.
HOLDS = 0.03
# Slides are tried across the pairs of so many axes that are this sine apart. Those within this
# cosine of a weaker one are the same.
SLIDE_AXES, APART, SAME_SLIDE = 12, 0.3, 0.8


class Doubts(NamedTuple):
    """Terms by name, each with one value for each doubt of its sort.

    Attributes:
        chance: that nothing is shared.
        rivals: that one of the other hypotheses is right.
        slides: that nothing across one of the `directions` is shared.
    """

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
    return Doubts(by_accident(problem, chance, best), rivals, slides, directions)


def by_accident(problem: Problem, chance: Chance, best: Consensus) -> dict[str, Array]:
    """Return the terms that tell a pose from an accident.

    A sensor's own pattern looks the same from anywhere, so a pose without motion proves less.
    """
    walls, freedoms = np.count_nonzero(best.is_wall), problem.freedoms[:, best.nodes]
    travel = problem.transform(best.motion)[:3, 3] / (SAME_VIEWPOINT * problem.radius)
    guess = 0.0
    if problem.guess:  # axes that chance lines up would suit the guess as well
        anywhere = np.zeros((1, 3, 3)) + np.eye(3)
        guess = best.prior - freedoms[ANGLE].any() * by_guess(problem, best.motion, anywhere)[0]
    terms = {
        "one": 1,
        "support": best.support,
        "walls": min(walls, 20),
        "patches": freedoms[DRIFT].any(),
        "bare": problem.levers[best.nodes].any(),
        "at_rest": freedoms[DRIFT].any() * math.exp(-(travel @ travel) / 2),
        "complete": _completeness(int(walls), chance.counts.sum(axis=0).max()),
        "guess": guess,
    }
    return {name: np.array([value], float) for name, value in terms.items()}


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
    apart = separations(problem, best.motion, best.pivot[None], np.array([best.reach]), motions)[0]
    return {
        "lead": lead / (1 + np.sqrt(count)),
        "guess": best.prior - priors,
        # Among noisy landmarks, a pose that is next to the right one is as good.
        "near": min(best.noise[GAP].min(), 1) / np.maximum(apart, 1),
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
    drift = (held[weakest] + 1) / 2 @ best.gains[1]
    terms = {"lead": lead[weakest], "drift": drift, "complete": complete[weakest], "guess": guess}
    is_lone = (held[weakest] & best.is_wall).sum(axis=1) < 2
    return terms | {"lone": 1.0 * is_lone, "several": 1.0 - is_lone}, ways


def _completeness(matched: int, count: int) -> float:
    """Chance works by leaving out what does not fit. So what counts is how little is left out."""
    return -math.log(1.001 - matched / count)
