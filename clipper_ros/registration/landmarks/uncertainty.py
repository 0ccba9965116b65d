"""How well the inliers fix a pose: its covariance, and any direction that they leave free."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import lever
from clipper_ros.registration.landmarks.fit import FIRM, Fits, noise_seen
from clipper_ros.registration.landmarks.problem import ANGLE, Problem

# A direction needs the support of this much of a landmark that faces it: sin²(13°).
MIN_FACING = 0.05
# Noise alone tilts parallel axes and moves points off their line, and so seems to fix what is free.
# True support must be this many times as strong.
ABOVE_NOISE = 4.0
# Robust weights cost some precision, and the noise is itself an estimate.
INFLATION = 1.3


def covariance(problem: Problem, fit: Fits) -> Array:
    """Return the 6×6 covariance of one pose between the callers' frames."""
    left, spread = fit.residuals(problem)
    noise = noise_seen(problem, fit, problem.freedoms[:, fit.nodes], left[:3] / spread)
    spread = fit._replace(noise=noise).residuals(problem)[1]
    (information,), _ = fit.equations(problem, left, FIRM / spread)
    floor = 1e-12 * (information.diagonal() + information.max() * 1e-3)
    at_pivot = INFLATION * np.linalg.inv(information + np.diag(floor))

    # The translation is where the source's origin goes, on an arm from the pivot.
    (arm,) = fit.motions.move(-problem.source.centre) - fit.pivots
    carry = np.column_stack([lever(arm), [*arm, 0, 0, 0]])  # the last is for the scale
    carried = carry[:, : len(at_pivot)] @ at_pivot @ carry[:, : len(at_pivot)].T
    return np.asarray(carried + carried.T) / 2


def free_direction(problem: Problem, fit: Fits) -> str:
    """Return in words a motion that changes no residual of one pose, or ""."""
    left, spread = fit.residuals(problem)
    (counts,), _ = fit.equations(problem, left, np.ones(len(fit.nodes)) * [[1], [0], [0]])
    facing, directions = np.linalg.eigh(counts[:3, :3])
    tilts = spread[ANGLE, problem.table[fit.nodes, 12:14].min(axis=1) == 0].sum()
    if facing[0] < MIN_FACING + ABOVE_NOISE * tilts:
        return f"a shift along {in_words(directions[:, 0])}"

    (information,), _ = fit.equations(problem, left, FIRM / spread)
    coupling = information[:3, 3:6]
    turning = information[3:6, 3:6] - coupling.T @ np.linalg.solve(information[:3, :3], coupling)
    stiffness, directions = np.linalg.eigh(turning)
    # In units of the noise, noise gives each landmark an arm of about 1.
    if stiffness[0] < ABOVE_NOISE**2 * len(fit.nodes):
        return f"a turn about {in_words(directions[:, 0])}"
    return ""


def in_words(direction: Array) -> str:
    """Return a direction of the target as a reason names it."""
    x, y, z = np.round(direction * np.sign(direction[np.abs(direction).argmax()]), 2) + 0.0
    return f"({x:g}, {y:g}, {z:g}) in the target's frame"
