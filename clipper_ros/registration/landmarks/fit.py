"""From rough motions to fitted ones, all at once: gather the pairs that fit, refit, and repeat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.geometry.se3 import rotation_from_vector
from clipper_ros.kernels.landmarks import mark_near, measure, one_to_one, sum_equations
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import ANGLE, DRIFT, GAP, Problem

# Residuals are taken to follow Student's t with this many degrees of freedom, as real ones do.
TAIL = 3.0
# The noise seen is kept within these multiples of the nominal variance.
MIN_NOISE, MAX_NOISE = 1e-4, 4.0
# The nominal noise counts as this many residuals where there are none, and fades as they come.
PRIOR_RESIDUALS = 4.0
# A pair is dropped when χ² is this many of its standard deviations above its mean.
GATE = 8.0
# Refits look only at the pairs within this multiple of their limits' squares.
SHORTLIST = 4.0
# A fit has settled when its inliers stay, and its variances change by less than this share.
SETTLED, MAX_ROUNDS = 0.2, 4
# A user's own measure must agree between a pair and this share of a sample of the others.
AGREEMENT, VETTING_SAMPLE = 0.5, 32
# A partial view biases a centroid. Its drift helps to find a pose, but does not fix it.
FIRM = np.array([[1], [1], [0]])
# Patches of one size drift by this share of the nominal, and by the second more for `unlikeness`.
WHOLE_DRIFT, UNLIKE_DRIFT = 0.1, 2.0
# They count where the gaps have this share of their nominal variance.
NOISY = 0.1


class Fits(NamedTuple):
    """Some `motions`, and a list of entries: pair `nodes[e]` goes with motion `owners[e]`.

    Attributes:
        noise: (3, motions, kinds) the variances seen, in multiples of the nominal ones.
        pivots: (motions, 3) the middle of each one's pairs, in the target.
    """

    motions: Motions
    noise: Array
    pivots: Array
    owners: Array
    nodes: Array

    @classmethod
    def of(cls, problem: Problem, motions: Motions, owners: Array, nodes: Array) -> Fits:
        """Return motions with their entries, and the nominal noise."""
        counts = np.maximum(np.bincount(owners, minlength=motions.size), 1)
        sums = [np.bincount(owners, x, motions.size) for x in problem.table[nodes, 6:9].T]
        noise = np.ones((3, motions.size, problem.kinds))
        return cls(motions, noise, np.column_stack(sums) / counts[:, None], owners, nodes)

    def total(self, values: Array | None = None) -> Array:
        """Return the sum for each motion of a value of each entry; by default their count."""
        return np.bincount(self.owners, values, self.motions.size)

    def only(self, entries: Array) -> Fits:
        """Return the same motions with some of their entries."""
        return self._replace(owners=self.owners[entries], nodes=self.nodes[entries])

    def where(self, kept: Array) -> Fits:
        """Return the motions of a mask."""
        entries, noise = kept[self.owners], self.noise[:, kept]
        owners = (np.cumsum(kept) - 1)[self.owners[entries]]
        return Fits(self.motions.take(kept), noise, self.pivots[kept], owners, self.nodes[entries])

    def residuals(self, problem: Problem) -> tuple[Array, Array]:
        """Return what `measure` does, and the (3, entries) variances a dimension of its squares.

        A tilt adds to a gap: over half the drift, and for a bare plane over the way to where it
        was seen. There it is the very tilt that is left between the two normals.
        """
        left = measure(problem.table, self.nodes, self.motions.rows, self.owners)
        spread = problem.nominal.take(self.nodes, axis=1)
        spread *= self.noise.reshape(3, -1).take(self.groups(problem), axis=1)
        spread[GAP] += spread[ANGLE] * left[DRIFT] / 4 + left[ANGLE] * problem.levers[self.nodes]
        return left, spread

    def groups(self, problem: Problem) -> Array:
        """Return a number for each entry's motion and kind."""
        return self.owners * problem.kinds + problem.kind[self.nodes]

    def equations(self, problem: Problem, left: Array, weights: Array) -> tuple[Array, Array]:
        """Return the information and the gradient of shift, turn and, if free, the log of scale."""
        weights = np.ascontiguousarray(weights)
        sums = sum_equations(problem.table, self.nodes, self.pivots, self.owners, left, weights)
        sums, size = sums.reshape(-1, 8, 8), 6 + problem.scaled
        return sums[:, :size, :size], sums[:, :size, 7]


def near(problem: Problem, motions: Motions, limits: Array, among: Array | None = None) -> Fits:
    """Return motions with the pairs, of all or `among` some, that are within (3, n) `limits`."""
    table = problem.table
    if among is not None:
        table, limits = table.take(among, axis=0), limits.take(among, axis=1)
    marks = np.zeros((motions.size, len(table)), np.uint8)
    mark_near(table, limits, motions.rows, marks)
    owners, nodes = np.divmod(np.flatnonzero(marks.view(bool)), len(table))
    return Fits.of(problem, motions, owners, nodes if among is None else among[nodes])


def shortlist(problem: Problem, motions: Motions) -> Fits:
    """Return rough motions with the pairs that a refit could make inliers."""
    return near(problem, motions, problem.limits * [[SHORTLIST], [SHORTLIST], [1.5]])


def settle(
    problem: Problem, fits: Fits, gate: Array | float = GATE, rounds: int = MAX_ROUNDS
) -> Fits:
    """Refit motions and noise to those entries that fit, until they stay. Return the inliers.

    The `gate` is one for all entries, or one for each.
    """
    chosen = np.zeros(len(fits.nodes), bool)
    is_inlier = Inliers(problem, fits, gate)
    for _ in range(rounds):
        left, spread = fits.residuals(problem)
        before, previous, chosen = fits, chosen, is_inlier(left, spread)
        fits = improve(problem, fits, left, spread, chosen)
        if (chosen == previous).all() and (np.abs(fits.noise / before.noise - 1) < SETTLED).all():
            break
    return fits.only(chosen)


def polished(problem: Problem, fit: Fits) -> Fits:
    """Return one motion at its most precise. Noisy patches that are whole lend their centroids."""
    shares = WHOLE_DRIFT + UNLIKE_DRIFT * problem.unlikeness(fit.nodes)
    counted = True if fit.noise[GAP].max() >= NOISY else FIRM
    for _ in range(1 + problem.freedoms[ANGLE, fit.nodes].any()):  # points alone need one step
        left, spread = fit.residuals(problem)
        spread[DRIFT] *= shares**2
        fit = improve(problem, fit, left, spread, counted)._replace(noise=fit.noise)
    return fit


class Inliers:
    """Tells which entries fit, one to one, from their residuals."""

    def __init__(self, problem: Problem, fits: Fits, gate: Array | float = GATE) -> None:
        self._owners, self._sides = fits.owners, problem.pairs.take(fits.nodes, axis=1)
        self._limits = problem.limits.take(fits.nodes, axis=1)
        freedoms = problem.freedoms.take(fits.nodes, axis=1)
        self._drifts = freedoms[DRIFT] > 0
        firm = freedoms[GAP] + freedoms[ANGLE]
        self._most = firm + gate * np.sqrt(2 * firm)
        self._costs = -2 * np.log(problem.graph.diagonal[fits.nodes] + 1e-9)
        self._costs[_vetoed(problem, fits) if problem.own_measure else []] = np.inf

    def __call__(self, left: Array, spread: Array) -> Array:
        """Return a mask of the entries."""
        limits, misfits = self._limits, left[:3] / spread
        firm = misfits[GAP] + misfits[ANGLE]
        fit = left[GAP] <= limits[GAP] + limits[ANGLE] * left[DRIFT] / 4
        fit &= (
            (left[ANGLE] <= limits[ANGLE]) & (left[DRIFT] <= limits[DRIFT]) & (firm <= self._most)
        )
        costs = np.where(fit, self._costs + firm + misfits[DRIFT] * self._drifts, np.inf)
        return one_to_one(self._owners, self._sides[0], self._sides[1], costs)


def improve(
    problem: Problem, fits: Fits, left: Array, spread: Array, counted: Array | bool = True
) -> Fits:
    """Take one robust Gauss-Newton step on the `counted` parts of entries, and see their noise."""
    freedoms = problem.freedoms.take(fits.nodes, axis=1) * counted
    misfits = left[:3] / spread
    trust = (TAIL + freedoms) / (TAIL + misfits) * (freedoms > 0)
    steps = solve_damped(*fits.equations(problem, left, trust / spread))
    turns, (motions, pivots) = rotation_from_vector(steps[:, 3:6]), (fits.motions, fits.pivots)
    growth = np.exp(np.clip(steps[:, 6:], -1, 1)) if problem.scaled else np.ones((len(steps), 1))
    shifts = growth * (turns @ (motions.shifts - pivots)[..., None])[..., 0] + pivots + steps[:, :3]
    motions = Motions.of(turns @ motions.rotations, shifts, growth[:, 0] * motions.scales)
    return fits._replace(
        motions=motions, noise=noise_seen(problem, fits, freedoms, trust * misfits)
    )


def noise_seen(problem: Problem, fits: Fits, freedoms: Array, misfits: Array) -> Array:
    """Return the noise, from the squares of the residuals over their variances."""
    groups, noise = fits.groups(problem), fits.noise.reshape(3, -1).copy()
    counts, sums = (
        np.array([np.bincount(groups, part, noise.shape[1]) for part in each[:DRIFT]], float)
        for each in (freedoms, misfits)
    )
    # The pose takes up six dimensions: three of the axes where there are any, and the rest of gaps.
    counts[GAP] -= 3 * (counts[ANGLE] == 0)
    spare = np.maximum(counts - 3, 0)
    prior = PRIOR_RESIDUALS / (1 + spare)
    seen = (noise[:DRIFT] * sums + prior) / (spare + prior)
    noise[:DRIFT] = np.minimum(np.maximum(seen, MIN_NOISE), MAX_NOISE)
    return noise.reshape(fits.noise.shape)


def solve_damped(information: Array, gradient: Array) -> Array:
    """Return the steps of stacked normal equations. A direction that nothing fixes stays."""
    diagonal = information.diagonal(axis1=1, axis2=2)
    damping = 1e-9 * diagonal + 1e-12 * diagonal.max(axis=1, keepdims=True) + 1e-100
    damped = information + damping[:, None] * np.eye(gradient.shape[1])
    return np.asarray(np.linalg.solve(damped, gradient[..., None])[..., 0])


def _vetoed(problem: Problem, fits: Fits) -> Array:
    """Return which entries a user's own measure sets against the best connected of their motion."""
    vetoed = np.zeros(len(fits.nodes), bool)
    for owner in np.unique(fits.owners):
        nodes = fits.nodes[entries := fits.owners == owner]
        sample = thin(nodes, VETTING_SAMPLE)
        agree = (problem.graph.block(sample, nodes) > 0) | (sample[:, None] == nodes)
        core = agree[:, agree.sum(axis=0).argmax()]
        vetoed[entries] = agree[core].mean(axis=0) <= AGREEMENT if core.any() else True
    return vetoed
