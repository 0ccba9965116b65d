"""How much each fitted motion explains beyond chance, as the log of a Bayes factor.

Each matched wall speaks for it by how much likelier its gap is for a true pair than for a chance
one. Against that stand the walls left over, and the freedom to choose a pose.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.kernels.landmarks import one_to_one
from clipper_ros.registration.landmarks.chance import Chance
from clipper_ros.registration.landmarks.fit import TAIL, Fits
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import ANGLE, DRIFT, GAP, Problem

# Gaussians with these σ are as dense at their peaks as a uniform rotation is, in radians, and a
# shift across the scene, in radii.
ANY_TURN, ANY_SHIFT = 1.7, 1.6
# What two verticals and a guess are typically off by: radians, radians and radii.
UP_TILT, GUESS_TURN, GUESS_SHIFT = 0.07, math.radians(10), 0.06
# Landmarks are not independent, so against a guess their support counts for this share.
TRUST = 0.5
# Poses that differ by more than these radians are never the same.
SAME_TURN = 0.7
# The degrees of freedom of those two errors of a guess, which follow Student's t.
GUESS_TAIL = 4.0
# The odds that its shift is off by about these radii instead, and that it is of no use at all.
ROUGH_GUESS, ROUGH_SHIFT, WRONG_GUESS = 0.1, 0.7, 0.01
# Surfaces are seen again more often than their number suggests. Each match gains these nats.
SURFACE_CREDIT = 0.5
# An angle counts for this share of what it says against the nominal noise, and gains this at most.
ANGLE_WEIGHT, MAX_ANGLE_GAIN = 0.7, 0.7
# So does the drift of a centroid. These are the odds that two patches of one wall are the same.
DRIFT_WEIGHT, DRIFT_ODDS = 0.7, 0.3
# Bare planes tell poses apart from so many variances of their gaps, and at most so many limits.
REACH, MAX_REACH = 25.0, 3.0
# Points of one surface are often close by chance. So of two fits of one pose, the one with more
# points must score this much for each of them.
POINT_TOLL = 1.8
# The log of the peak of Student's t in 0 to 3 dimensions.
PEAKS = np.array(
    [
        math.lgamma((TAIL + d) / 2) - math.lgamma(TAIL / 2) - d / 2 * math.log(math.pi * TAIL)
        for d in range(4)
    ]
)


@dataclass(frozen=True, eq=False)
class Consensus:
    """One motion with its inliers.

    Attributes:
        support: the log odds, in nats, that it is no accident.
        prior: the log of how much likelier a guess makes it.
        gains: (2, inliers) what each brings to that by its gap, and by its drift.
        is_wall: which of them speak for their wall.
        reach: the square of the shift within which another motion is the same.
        points: how many of the inliers are points.
    """

    motion: Motions
    noise: Array
    pivot: Array
    nodes: Array
    gains: Array
    is_wall: Array
    support: float
    prior: float
    reach: float
    points: int
    mirrors: bool

    @property
    def score(self) -> float:
        """By which hypotheses are ranked."""
        return TRUST * self.support + self.prior

    @property
    def fit(self) -> Fits:
        """It alone, as the functions for many take it."""
        owners = np.zeros(len(self.nodes), np.int64)
        return Fits(self.motion, self.noise[:, None], self.pivot[None], owners, self.nodes)

    def separations(self, problem: Problem, others: Motions) -> Array:
        """Return how far other motions are from it. Up to 1 they are the same."""
        return separations(problem, self.motion, self.pivot[None], np.array([self.reach]), others)[
            0
        ]


def scored(problem: Problem, chance: Chance, fits: Fits) -> list[Consensus]:
    """Return those of some settled motions that differ, the best first."""
    fits = fits.where((fits.total() > 0) & problem.are_upright(fits.motions))
    if not len(nodes := fits.nodes):
        return []
    left, spread = fits.residuals(problem)
    freedoms, groups = problem.freedoms.take(nodes, axis=1), fits.groups(problem)
    gains, is_wall = _gains(problem, chance, fits, log_density(left[:3], spread, freedoms))
    matched = np.bincount(groups, is_wall, fits.noise[0].size).astype(int)
    supports = fits.total(gains.sum(axis=0))
    supports += sum(table[matched[k :: problem.kinds]] for k, table in enumerate(chance.priors))
    supports -= _cost_of_choice(problem, fits, left, is_wall * (freedoms > 0) / spread)
    priors, mirrors = by_guess(problem, fits.motions), fits.motions.mirror

    # Bare planes have wide limits, for their tilt's sake, and are told apart by the noise seen.
    limits = problem.limits[GAP, nodes]
    seen = REACH * problem.nominal[GAP, nodes] * fits.noise[GAP].ravel()[groups]
    limits = np.where(problem.levers[nodes] > 0, np.minimum(MAX_REACH * limits, seen), limits)
    reaches, points = fits.total(limits) / fits.total(), fits.total(freedoms[GAP] == 3)
    ends = np.searchsorted(fits.owners, np.arange(len(supports) + 1))

    def one(h: int) -> Consensus:
        own = slice(ends[h], ends[h + 1])
        fit = fits.motions.take(h), fits.noise[:, h], fits.pivots[h], nodes[own]
        figures = float(supports[h]), float(priors[h]), float(reaches[h]), int(points[h])
        return Consensus(*fit, gains[:, own], is_wall[own], *figures, bool(mirrors[h]))

    scores = TRUST * supports + priors
    return [one(h) for h in distinct(problem, fits.motions, fits.pivots, reaches, scores, points)]


def _gains(problem: Problem, chance: Chance, fits: Fits, densities: Array) -> tuple[Array, Array]:
    """Return `Consensus.gains` and `is_wall` of all entries, from their log densities if true."""
    nodes = fits.nodes
    freedoms, gaps = problem.freedoms.take(nodes, axis=1), densities[GAP] - chance.gaps[nodes]
    sources, targets = chance.walls.take(nodes, axis=1)
    is_wall = one_to_one(fits.owners, sources, targets, -gaps)
    typical = (np.log(2 * math.pi * problem.nominal[ANGLE, nodes]) + 1) * (freedoms[ANGLE] > 0)
    gaps += ANGLE_WEIGHT * np.minimum(densities[ANGLE] + typical, MAX_ANGLE_GAIN)
    gaps += SURFACE_CREDIT * (freedoms[GAP] == 1)
    drifts = np.log1p(DRIFT_ODDS * np.exp(densities[DRIFT]) / chance.drifts[nodes])
    drifts *= DRIFT_WEIGHT * chance.shares[nodes] * (freedoms[DRIFT] > 0)
    return np.array([gaps * is_wall, drifts]), is_wall


def distinct(
    problem: Problem, motions: Motions, pivots: Array, reaches: Array, scores: Array, points: Array
) -> Array:
    """Return the motions that no better one is the same as, the best first."""
    order = np.argsort(POINT_TOLL * points - scores, kind="stable")
    if len(order) < 2:
        return order
    motions = motions.take(order)
    same = separations(problem, motions, pivots[order], reaches[order], motions) <= 1
    order = order[~np.triu(same, 1).any(axis=0)]
    return np.asarray(order[np.argsort(-scores[order], kind="stable")])


def separations(
    problem: Problem, own: Motions, pivots: Array, reaches: Array, others: Motions
) -> Array:
    """Return (own, others): how far motions are apart. Up to 1 they are the same."""
    moved = others.scales[:, None, None] * others.rotations @ own.undo(pivots).T
    steps = (moved + others.shifts[..., None] - pivots.T).transpose(2, 0, 1)
    turns = own.angles(others) + np.abs(np.log(others.scales / own.scales[:, None]))
    most_turn = np.minimum(
        2 * np.sqrt(reaches) / problem.radius, min(np.sqrt(problem.limits[ANGLE].max()), SAME_TURN)
    )
    return np.asarray(
        np.maximum(np.sqrt(dots(steps, steps) / reaches[:, None]), turns / most_turn[:, None])
    )


def log_density(squares: Array, variances: Array, freedoms: Array) -> Array:
    """Return the log of Student's t; 0 where a residual has no dimension."""
    tails = (TAIL + freedoms) * np.log1p(squares / (TAIL * variances)) * (freedoms > 0)
    return np.asarray(PEAKS[freedoms.astype(int)] - (tails + freedoms * np.log(variances)) / 2)


def by_guess(problem: Problem, motions: Motions, free: Array | None = None) -> Array:
    """Return the log of how much likelier the guess makes each motion.

    The guess may be at its best amid the scene, or at the origin of either view. `free` projects,
    for each motion, onto the shifts that are left open.
    """
    if not (guess := problem.guess):
        return np.zeros(motions.size)
    turns = _peaked(motions.angles(guess)[:, 0] ** 2, GUESS_TURN, ANY_TURN, 3)
    places = np.array([np.zeros(3), -problem.source.centre, guess.undo(-problem.target.centre)[0]])
    steps, dimensions = np.array([motions.move(place) - guess.move(place) for place in places]), 3
    if free is not None:
        steps, dimensions = steps - (free @ steps[..., None])[..., 0], 3 - round(free[0].trace())
    squares = dots(steps, steps) / problem.radius**2
    good, rough = (
        _peaked(squares, each, ANY_SHIFT, dimensions) for each in (GUESS_SHIFT, ROUGH_SHIFT)
    )
    shifts = np.logaddexp.reduce(
        np.logaddexp(good, rough + math.log(ROUGH_GUESS)), axis=0
    ) - math.log(len(places))
    return np.asarray(np.logaddexp(turns + shifts, math.log(WRONG_GUESS)))


def _peaked(squares: Array, sigma: float, uniform: float, dimensions: int) -> Array:
    falls = (GUESS_TAIL + dimensions) / 2 * np.log1p(squares / (GUESS_TAIL * sigma**2))
    return np.asarray(dimensions * math.log(uniform / sigma) - falls)


def _cost_of_choice(problem: Problem, fits: Fits, left: Array, weights: Array) -> Array:
    """Return Occam's factor: the log of how many poses there are that could be told from each.

    What the axes fix is free, since they earn nothing by being parallel.
    """
    root = np.diag([ANY_SHIFT * problem.radius] * 3 + [ANY_TURN] * 3 + [1.0] * problem.scaled)
    if problem.up is not None:
        root[3:6, 3:6] = UP_TILT * np.eye(3) + ANY_TURN * np.outer(problem.up[1], problem.up[1])
    parts = weights * [[1], [1], [0]], weights * [[0], [1], [0]]
    information = np.array([fits.equations(problem, left, part)[0] for part in parts])
    whole, axes = np.linalg.slogdet(np.eye(len(root)) + root @ information @ root)[1]
    return np.asarray(whole - axes) / 2
