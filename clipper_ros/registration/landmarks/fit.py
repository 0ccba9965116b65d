"""Least squares for landmarks of any kind: a step of the pose, and the noise that is seen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import rotation_from_vector
from clipper_ros.invariants.geometry import projectors
from clipper_ros.registration.landmarks.matches import (
    ANGLE,
    DRIFT,
    GAP,
    Matches,
    Motion,
    Residuals,
    residuals,
    variances,
)

# Residuals are taken to follow Student's t with this many degrees of freedom, as real ones do.
TAIL = 4.0
# The noise seen is kept within these multiples of the nominal variance.
MIN_NOISE, MAX_NOISE = 1e-4, 4.0
# The nominal noise counts as this many residuals where there are none, and fades as they come.
PRIOR_RESIDUALS = 4.0


class Equations(NamedTuple):
    """The normal equations of a shift, a turn about `pivot` and, if free, the log of the scale."""

    information: Array
    gradient: Array
    pivot: Array


def equations(matches: Matches, left: Residuals, weights: Array, scaled: bool) -> Equations:
    """Return the equations for (n, 3) `weights`, the inverse variances of the residuals' parts."""
    middles = matches.target - left.steps / 2
    pivot = middles.mean(axis=0)
    arms = middles - pivot
    jacobian = np.zeros((len(arms), 3, 7))
    jacobian[:, :, :3], jacobian[:, :, 3:6], jacobian[:, :, 6] = np.eye(3), _crossing(arms), arms
    jacobian = jacobian[:, :, : 6 + scaled]

    weights = weights * (matches.freedoms > 0)
    along, across = matches.firm.T * weights[:, GAP]
    weighted = projectors(left.axes, along, across + weights[:, DRIFT]) @ jacobian
    weighted = weighted.reshape(-1, 6 + scaled)
    information = weighted.T @ jacobian.reshape(weighted.shape)
    gradient = left.steps.ravel() @ weighted

    # A turn ω moves an axis a by ω × a.
    pulls = left.axes * weights[:, ANGLE, None]
    information[3:6, 3:6] += weights[:, ANGLE].sum() * np.eye(3) - pulls.T @ left.axes
    gradient[3:6] += left.turns.ravel() @ _crossing(pulls).reshape(-1, 3)
    return Equations(information, gradient, pivot)


def improve(
    matches: Matches, motion: Motion, noise: Array, scaled: bool, *, drift: bool = True
) -> tuple[Motion, Array]:
    """Take one robust Gauss-Newton step, and return the motion and the noise seen before it.

    A partial view biases a centroid. Its `drift` helps to find a pose, but not to polish it.
    """
    left = residuals(matches, motion)
    spread = variances(matches, left.squares, noise)
    misfits = left.squares / spread
    trust = (TAIL + matches.freedoms) / (TAIL + misfits)
    information, gradient, pivot = equations(matches, left, trust / spread * (1, 1, drift), scaled)
    # The damping leaves a direction that nothing fixes as it is.
    damping = 1e-9 * information.diagonal() + 1e-12 * information.max()
    step = np.linalg.solve(information + np.diag(damping), gradient)
    turn = rotation_from_vector(step[3:6])
    growth = float(np.exp(np.clip(step[6], -1, 1))) if scaled else 1.0
    shift = growth * turn @ (motion.shift - pivot) + pivot + step[:3]
    moved = Motion(turn @ motion.rotation, shift, growth * motion.scale)
    return moved, noise_seen(matches, trust * misfits, noise)


def noise_seen(matches: Matches, misfits: Array, noise: Array) -> Array:
    """Return the noise of each kind, from the squares of its residuals over their variances."""
    members = matches.kind == np.arange(len(noise))[:, None]
    spare = spare_freedoms(members @ matches.freedoms)
    prior = PRIOR_RESIDUALS / (1 + spare)
    seen = (noise * (members @ (misfits * (matches.freedoms > 0))) + prior) / (spare + prior)
    seen[:, DRIFT] = 1
    return np.asarray(np.clip(seen, MIN_NOISE, MAX_NOISE))


def spare_freedoms(freedoms: Array) -> Array:
    """Return the (kinds, 3) dimensions of residual that are left once a pose has been fitted.

    Axes pay for the rotation where there are any, and gaps for the rest.
    """
    spare = freedoms - 3.0
    spare[:, GAP] -= 3 * (freedoms[:, ANGLE] == 0)
    return np.maximum(spare, 0)


def _crossing(vectors: Array) -> Array:
    """Return the (n, 3, 3) matrices that take ω to ω × vector."""
    matrices = np.zeros((len(vectors), 3, 3))
    matrices[:, (1, 2, 0), (2, 0, 1)], matrices[:, (2, 0, 1), (1, 2, 0)] = vectors, -vectors
    return matrices
