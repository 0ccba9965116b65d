"""How well the inliers fix a pose: its covariance, and any direction that they leave free."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import lever
from clipper_ros.invariants.geometry import projectors
from clipper_ros.registration.landmarks.fit import equations, noise_seen
from clipper_ros.registration.landmarks.hypothesis import Consensus
from clipper_ros.registration.landmarks.matches import ANGLE, residuals, variances
from clipper_ros.registration.landmarks.problem import Problem

# A direction needs the support of this much of a landmark that faces it: sin²(13°).
MIN_FACING = 0.05
# Noise alone tilts parallel axes and moves points off their line, and so seems to fix what is free.
# True support must be this many times as strong.
ABOVE_NOISE = 4.0
# Robust weights cost some precision, and the noise is itself an estimate.
INFLATION = 1.3


def covariance(problem: Problem, hypothesis: Consensus) -> Array:
    """Return the 6×6 covariance of the pose between the callers' frames."""
    inliers, motion = problem.matches.take(hypothesis.nodes), hypothesis.motion
    left = residuals(inliers, motion)
    misfits = left.squares / variances(inliers, left.squares, hypothesis.noise)
    spread = variances(inliers, left.squares, noise_seen(inliers, misfits, hypothesis.noise))
    information, _, pivot = equations(inliers, left, (1, 1, 0) / spread, problem.scaled)
    floor = 1e-12 * (information.diagonal() + information.max() * 1e-3)
    at_pivot = INFLATION * np.linalg.inv(information + np.diag(floor))

    # The translation is where the source's origin goes, on an arm from the pivot.
    arm = motion.move(-problem.source.centre) - pivot
    carry = np.column_stack([lever(arm), np.r_[arm, 0, 0, 0]])  # the last is for the scale
    carried = carry[:, : len(at_pivot)] @ at_pivot @ carry[:, : len(at_pivot)].T
    return np.asarray(carried + carried.T) / 2


def free_direction(problem: Problem, hypothesis: Consensus) -> str:
    """Return in words a motion that changes no residual, or "". Centroids do not count."""
    inliers = problem.matches.take(hypothesis.nodes)
    left = residuals(inliers, hypothesis.motion)
    spread = variances(inliers, left.squares, hypothesis.noise)

    facing, directions = np.linalg.eigh(projectors(left.axes, *inliers.firm.T).sum(axis=0))
    tilts = spread[inliers.firm.min(axis=1) == 0, ANGLE].sum()
    if facing[0] < MIN_FACING + ABOVE_NOISE * tilts:
        return f"a shift along {in_words(directions[:, 0])}"

    information = equations(inliers, left, (1, 1, 0) / spread, False).information
    coupling = information[:3, 3:]
    turning = information[3:, 3:] - coupling.T @ np.linalg.solve(information[:3, :3], coupling)
    stiffness, directions = np.linalg.eigh(turning)
    # In units of the noise, noise gives each landmark an arm of about 1.
    if stiffness[0] < ABOVE_NOISE**2 * len(hypothesis.nodes):
        return f"a turn about {in_words(directions[:, 0])}"
    return ""


def in_words(direction: Array) -> str:
    """Return a direction of the target as a reason names it."""
    x, y, z = np.round(direction * np.sign(direction[np.abs(direction).argmax()]), 2) + 0.0
    return f"({x:g}, {y:g}, {z:g}) in the target's frame"
