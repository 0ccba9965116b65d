"""How much a pose explains beyond chance, as the log of a Bayes factor.

Each inlier speaks for the pose by how much likelier its residual is for a true pair than for a
chance one. Chance is read off the scene: the target's other landmarks stand in for the partner, so
a wall among many parallel walls says little by its normal, and one of many patches of a floor
little by its height. Against that stand the landmarks left over, and the freedom to choose a pose.
Bare planes have too little to show for so rough a model, and `plane_odds` weighs them instead.
"""

from __future__ import annotations

import math

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.landmarks.fit import TAIL, equations
from clipper_ros.registration.landmarks.layout import MAX_AXES
from clipper_ros.registration.landmarks.matches import (
    ANGLE,
    DRIFT,
    GAP,
    Matches,
    Motion,
    residuals,
    variances,
)
from clipper_ros.registration.landmarks.plane_odds import FORMS, support_of_planes
from clipper_ros.registration.landmarks.problem import Problem

# A Gaussian with this σ in radians is as dense at its peak as a uniform rotation is everywhere.
ANY_TURN = 1.7
# The volume of the unit ball in 0 to 3 dimensions.
BALL = np.array([1, 2, math.pi, 4 * math.pi / 3])
# Chance is estimated from at most this many inliers times stand-ins.
MAX_COMPARISONS, MIN_STAND_INS = 20_000, 8
# Walls at right angles line up in so many ways.
CUBE_TURNS = 24
# The share of that cost which is given back. In full, unrelated sets of lines would come close.
REFUND = 0.7
# Axes are parallel within this many variances.
PARALLEL = 9.0


def support(problem: Problem, nodes: Array, motion: Motion, noise: Array) -> float:
    """Return the log odds, in nats, of `motion` with the inliers `nodes` against chance."""
    inliers = problem.matches.take(nodes)
    total = -_cost_of_choice(problem, inliers, motion, noise)
    against, information = np.zeros(FORMS), np.zeros((FORMS, 3, 3))
    for kind in np.unique(inliers.kind):
        members = inliers.kind == kind
        if inliers.bare[members].any():
            odds, lined_up = support_of_planes(problem, nodes[members], motion, noise)
            against, information = against + odds, information + lined_up
        else:
            total += _support_of_kind(problem, kind, nodes[members], motion, noise)
    refunds = np.maximum(_cost_of_turn(information), _turn_given_by_chance(inliers, noise))
    return total + float((against + refunds).min())


def _support_of_kind(
    problem: Problem, kind: int, nodes: Array, motion: Motion, noise: Array
) -> float:
    """Return the log likelihood ratio of a mixture, in which a share of the landmarks match."""
    of_kind = problem.matches.kind == kind
    partners = np.bincount(problem.pairs[of_kind, 0])
    inliers = problem.matches.take(nodes)
    squares = residuals(inliers, motion).squares
    as_true = _true_densities(inliers, squares, noise).prod(axis=1)
    by_chance = partners[problem.pairs[nodes, 0]] * _chance_density(problem, nodes, motion, noise)
    ratios = as_true / by_chance * problem.likeness[nodes]

    landmarks = np.count_nonzero(partners)
    share = len(nodes) / (landmarks + 1)
    unmatched = (landmarks - len(nodes)) * math.log1p(-share)
    return float(np.log(1 - share + share * ratios).sum() + unmatched)


def _chance_density(problem: Problem, nodes: Array, motion: Motion, noise: Array) -> Array:
    """Return the density of target landmarks where `motion` puts each source one of `nodes`."""
    first, last = problem.first_rows[problem.matches.kind[nodes[0]] :][:2, 1]
    stride = -(-(last - first) // max(MAX_COMPARISONS // len(nodes), MIN_STAND_INS))
    rows = np.arange(first, last, stride)
    stand_ins = problem.target.landmarks.take(rows)
    inliers = problem.matches.take(nodes[:, None])
    swapped = inliers._replace(target=stand_ins.anchors, target_axes=stand_ins.axes)
    squares = residuals(swapped, motion).squares

    near = _true_densities(swapped, squares, noise)
    loose = _loose_densities(swapped, squares, problem.radius)
    parallel = near[..., ANGLE] * (near[..., GAP] + loose[..., GAP])
    any_way = (swapped.freedoms[..., ANGLE] > 0) * loose[..., ANGLE] * loose[..., GAP]
    densities = (parallel + any_way) * loose[..., DRIFT]
    # The true partner is no stand-in. One at the edge of the scene takes its place.
    edge = _loose_densities(inliers, np.full(3, (2 * problem.radius) ** 2), problem.radius)
    others = rows != problem.pairs[nodes, 1, None]
    return np.asarray(np.where(others, densities, edge.prod(axis=2)).mean(axis=1))


def _true_densities(matches: Matches, squares: Array, noise: Array) -> Array:
    """Return the density of each part of the residual of a true pair; 1 where there is no part."""
    spread, freedoms = variances(matches, squares, noise), matches.freedoms
    tails = (TAIL + freedoms) * np.log1p(squares / (TAIL * spread))
    return np.exp(-0.5 * (freedoms > 0) * (tails + freedoms * np.log(2 * math.pi * spread)))


def _loose_densities(matches: Matches, squares: Array, radius: float) -> Array:
    """Return densities that favour no size of residual, from its limit up to that of the scene.

    A kernel that falls as one over the volume within reach needs no bandwidth. Axes are uniform.
    """
    freedoms, limits = matches.freedoms, matches.limits
    span = np.log(np.maximum((2 * radius) ** 2 / limits, 1)) * freedoms / 2
    volumes = BALL[freedoms.astype(int)] * np.maximum(squares, limits) ** (freedoms / 2)
    densities = 1 / (volumes * (1 + span))
    sphere = np.where(matches.signed, 4 * math.pi, 2 * math.pi)
    densities[..., ANGLE] = np.where(freedoms[..., ANGLE] > 0, 1 / sphere, 1)
    return np.asarray(densities)


def _cost_of_choice(problem: Problem, inliers: Matches, motion: Motion, noise: Array) -> float:
    """Return Occam's factor: the log of how many poses there are that could be told from this."""
    left = residuals(inliers, motion)
    weights = 1 / variances(inliers, left.squares, noise)
    information = equations(inliers, left, weights, problem.scaled).information
    prior = np.array([problem.radius] * 3 + [ANY_TURN] * 3 + [1.0] * problem.scaled)
    gain = np.eye(len(prior)) + information * np.outer(prior, prior)
    return float(np.linalg.slogdet(gain)[1]) / 2


def _turn_given_by_chance(inliers: Matches, noise: Array) -> float:
    """Return the part of Occam's factor that chance has to pay as well.

    Parallel axes count for nothing above, because chance would line them up too. But it would need
    the same rotation for that, or one of few. Patches get no such refund: see the verdict's toll.
    """
    inliers = inliers.take(np.flatnonzero(inliers.freedoms[:, GAP] > 1)[:MAX_AXES])
    axes, spread = inliers.target_axes, (inliers.nominal * noise[inliers.kind])[:, ANGLE]
    parallel = 2 - 2 * np.abs(axes @ axes.T) <= np.minimum(PARALLEL * spread, 1)[:, None]
    weights = (parallel.sum(axis=1) > 1) / spread
    information = weights.sum() * np.eye(3) - (axes.T * weights) @ axes
    return REFUND * float(_cost_of_turn(information))


def _cost_of_turn(information: Array) -> Array:
    """Return what it costs to line axes up so precisely, in any of the ways of a cube."""
    gain = np.linalg.slogdet(np.eye(3) + ANY_TURN**2 * information)[1] / 2
    return np.asarray(np.maximum(gain - math.log(CUBE_TURNS), 0.0))
