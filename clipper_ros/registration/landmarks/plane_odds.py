"""What pairs of bare planes say against chance, which builds upright and at right angles too.

A normal that chance would line up as well says nothing, and leaves a plane only its offset to show.
Chance comes in four forms: normals point anywhere; they share a horizon, as those of upright walls
do; they are parallel; or whole planes repeat, as pieces of a floor do. A pose must beat them all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.registration.landmarks.fit import TAIL
from clipper_ros.registration.landmarks.layout import MAX_AXES
from clipper_ros.registration.landmarks.matches import GAP, Motion, residuals, variances
from clipper_ros.registration.landmarks.problem import Problem

# Two directions or offsets are the same within this many variances.
SAME = 16.0
FORMS = 4


class Chance(NamedTuple):
    """What each form of chance offers in place of some planes of one kind."""

    densities: Array  # (FORMS, n) partners a metre of offset
    repeats: Array  # (n,) the density of the gaps to other planes that could be the partner
    information: (
        Array  # (FORMS, 3, 3) about the rotation, which chance needs to line the normals up
    )


def support_of_planes(
    problem: Problem, nodes: Array, motion: Motion, noise: Array
) -> tuple[Array, Array]:
    """Return the log odds of the pairs `nodes` against each form of chance, and its information.

    Any count of shared planes is as likely as another, and so is any way to pair up that many.
    """
    inliers = problem.matches.take(nodes)
    squares = residuals(inliers, motion).squares
    chance = by_chance(problem, nodes, noise)
    as_true = gap_density(squares[:, GAP], variances(inliers, squares, noise)[:, GAP])
    # Planes that repeat can be paired in any order, and on average half of the others are free.
    ratios = (as_true + chance.repeats / 2) / chance.densities
    steps = odds_of_one_more(problem, inliers.kind[0], np.arange(len(nodes)))
    # A pair that says little may as well be left out.
    odds = np.log(ratios + 1 / steps[-1]).sum(axis=1) + np.log(steps).sum()
    return odds - math.log(min(problem.counts[inliers.kind[0]]) + 1), chance.information


def odds_of_one_more(problem: Problem, kind: int, matched: Array) -> Array:
    """Return the prior odds that a further plane has a partner, once so many are `matched`."""
    sources, targets = problem.counts[kind]
    # Those that are taken are no partners, which matters as far as the pairs are all-to-all.
    filled = min(np.count_nonzero(problem.matches.kind == kind) / (sources * targets), 1)
    return np.asarray((matched + 1) / (sources - matched) / (1 - filled * matched / targets))


def gap_density(squares: Array, variance: Array) -> Array:
    """Return the density of a true pair's gap: Student's t."""
    peak = math.gamma((TAIL + 1) / 2) / math.gamma(TAIL / 2) / np.sqrt(math.pi * TAIL * variance)
    return np.asarray(peak * (1 + squares / (TAIL * variance)) ** (-(TAIL + 1) / 2))


def width(problem: Problem) -> float:
    """Return the range of offsets in the target. Half of them are within its radius."""
    return 4 * max(problem.target.radius, math.sqrt(problem.matches.limits[:, GAP].min()))


def by_chance(problem: Problem, nodes: Array, noise: Array) -> Chance:
    """Return what chance offers for the pairs `nodes`, from the target's other planes."""
    kind = problem.matches.kind[nodes[0]]
    gap_variance, variance, _ = problem.matches.nominal[nodes[0]] * noise[kind]
    window = min(SAME * variance, 1)
    first, last = problem.first_rows[kind : kind + 2, 1]
    rows, back = np.unique(problem.pairs[nodes, 1], return_inverse=True)
    stand_ins = thin(np.arange(first, last), MAX_AXES)
    each = (last - first) / len(stand_ins)
    anchors, axes = problem.target.landmarks.anchors, problem.target.landmarks.axes

    anywhere = np.full(len(rows), (last - first) * window / 2)
    heights = (axes[rows] @ problem.poles.T) ** 2
    on_horizon = heights <= window
    crowds = each * np.count_nonzero((axes[stand_ins] @ problem.poles.T) ** 2 <= window, axis=0)
    upright = anywhere + (on_horizon * crowds).max(axis=1) * 2 * math.sqrt(window) / math.pi

    cos = axes[rows] @ axes[stand_ins].T
    fellows = (1 - cos**2 <= window) & (rows[:, None] != stand_ins)
    offsets = (anchors * axes).sum(axis=1)
    apart = np.abs(offsets[rows, None] - np.sign(cos) * offsets[stand_ins])
    # A lone floor has no fellow, but chance would lay it across the walls all the same.
    square = fellows.any(axis=1) | (1 - heights.max(axis=1) <= window)
    # Even offsets are a third of their range apart. The scene's range counts as one such sample.
    whole, count = width(problem), fellows.sum(axis=1)
    ranges = (whole + 3 * (fellows * np.minimum(apart, whole)).sum(axis=1)) / (1 + count)
    repeats = each * (fellows * gap_density(apart**2, gap_variance)).sum(axis=1)
    parallel = upright / whole + (square + each * count) / ranges
    repeated = (parallel + repeats) / 2

    normals = axes[rows]
    tilts = np.cross(normals, problem.poles[crowds.argmax()])
    tilts *= on_horizon[:, crowds.argmax(), None]
    held = square.sum() * np.eye(3) - normals[square].T @ normals[square]
    held += tilts[~square].T @ tilts[~square]
    information = [np.zeros((3, 3)), tilts.T @ tilts, held, held]
    densities = np.array([anywhere / whole, upright / whole, parallel, repeated])[:, back]
    partners = np.bincount(problem.pairs[:, 0])[problem.pairs[nodes, 0]]
    densities *= partners / (last - first) / problem.likeness[nodes]
    others = (partners - 1) / (last - first)
    return Chance(densities, repeats[back] * others, np.array(information) / variance)
