"""Rigid transforms as 4×4 matrices: fit, apply, invert, compare."""

from __future__ import annotations

import math

import numpy as np

from clipper_ros.arrays import Array

_IDENTITY = np.eye(4)


def fit_rigid(source: Array, target: Array, weights: Array | None = None) -> Array:
    """Return the `T_target_source` with the least weighted squared error between matched points."""
    share = np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
    source_centre, target_centre = share @ source, share @ target
    spread = ((target - target_centre).T * share) @ (source - source_centre)
    rotation = fit_rotation(spread)
    return from_parts(rotation, target_centre - rotation @ source_centre)


def fit_rotation(moments: Array) -> Array:
    """Return the rotation that best takes vectors a to vectors b, given Σ b aᵀ."""
    left, _, right = np.linalg.svd(moments)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))  # a rotation, never a reflection
    return np.asarray(left @ right)


def from_parts(rotation: Array, translation: Array) -> Array:
    """Return the transform that turns by `rotation` (3×3), then moves by `translation`."""
    T = _IDENTITY.copy()
    T[:3, :3], T[:3, 3] = rotation, translation
    return T


def apply(T: Array, points: Array) -> Array:
    """Return `points`, (n, 3) or (3,), moved by `T`."""
    moved: Array = points @ T[:3, :3].T + T[:3, 3]
    return moved


def invert(T: Array) -> Array:
    """Return the inverse of a rigid transform."""
    return from_parts(T[:3, :3].T, -T[:3, :3].T @ T[:3, 3])


def pose_gap(Ta: Array, Tb: Array, at: Array | None = None) -> tuple[float, float]:
    """Return how far apart two poses put the point `at` (or the origin), and their angle."""
    gap = (Ta - Tb)[:3]
    shift = gap[:, 3] if at is None else gap[:, :3] @ at + gap[:, 3]
    # ‖Ra - Rb‖ = 2√2 sin(angle / 2), which unlike the trace is precise at small angles.
    chord = math.sqrt((gap[:, :3] ** 2).sum() / 8)
    return math.sqrt(shift @ shift), 2 * math.asin(min(chord, 1.0))


def nudged(T: Array, error: Array) -> Array:
    """Return a pose after a small shift and turn, in the convention of its covariance."""
    return from_parts(rotation_from_vector(error[3:]) @ T[:3, :3], T[:3, 3] + error[:3])


def turned(covariance: Array, T: Array) -> Array:
    """Return a 6×6 covariance along the axes of the frame that `T` leads to."""
    turn = np.kron(np.eye(2), T[:3, :3])
    return np.asarray(turn @ covariance @ turn.T)


def lever(arm: Array) -> Array:
    """Return the matrix that takes a twist to the same twist at a point `arm` further on."""
    matrix = np.eye(6)
    matrix[:3, 3:] = -skew(arm)
    return matrix


def twist(motion: Array, at: Array) -> Array:
    """Return how a motion shifts the point `at`, and its rotation vector."""
    from scipy.spatial.transform import Rotation

    return np.r_[apply(motion, at) - at, Rotation.from_matrix(motion[:3, :3]).as_rotvec()]


def frame_along(axis: Array) -> Array:
    """Return a rotation whose last row points along `axis`."""
    x, y, z = _unit(*axis.tolist())
    a, b, c = _unit(-y, x, 0) if abs(z) < 0.7 else _unit(0, -z, y)
    return np.array([[a, b, c], [y * c - z * b, z * a - x * c, x * b - y * a], [x, y, z]])


def _unit(x: float, y: float, z: float) -> tuple[float, float, float]:
    length = math.hypot(x, y, z) or math.nan
    return x / length, y / length, z / length


def skew(vector: Array) -> Array:
    """Return the matrix that takes b to `vector` × b."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], np.float64)


def rotation_from_vector(vector: Array) -> Array:
    """Return the rotation about `vector` by its length in radians (Rodrigues' formula)."""
    angle = math.sqrt(vector @ vector)
    axis = skew(vector / angle if angle > 0 else vector)
    rotation: Array = np.eye(3) + math.sin(angle) * axis + (1 - math.cos(angle)) * axis @ axis
    return rotation
