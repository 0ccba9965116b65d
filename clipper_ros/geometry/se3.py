"""Rigid transforms as 4×4 matrices. What takes (..., 4, 4) or (..., 3) also takes a stack.

A small motion is six numbers in ROS order: a shift, and a turn about the parent frame's axes.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, dots

_GENERATORS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def from_parts(rotation: Array, translation: Array) -> Array:
    """Return the transform that turns by `rotation` (..., 3, 3), then moves by `translation`."""
    T = np.zeros((*rotation.shape[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = rotation, translation, 1
    return T


def shift_by(offset: Array) -> Array:
    """Return the transform that only moves."""
    return from_parts(np.eye(3), offset)


def apply(T: Array, points: Array) -> Array:
    """Return `points`, (n, 3) or (3,), moved by `T`."""
    moved: Array = points @ T[:3, :3].T + T[:3, 3]
    return moved


def invert(T: Array) -> Array:
    """Return the inverse of (..., 4, 4) transforms."""
    back = T[..., :3, :3].swapaxes(-1, -2)
    return from_parts(back, (-back @ T[..., :3, 3:])[..., 0])


def flattened(T: Array, at: Array, height: float) -> Array:
    """Return a transform that turns only about z, and puts a point below where `T` does."""
    turn = turn_about_z(math.atan2(T[1, 0] - T[0, 1], T[0, 0] + T[1, 1]))
    return from_parts(turn, np.r_[apply(T, at)[:2], height] - turn @ at)


def pose_gap(Ta: Array, Tb: Array, at: Array | None = None) -> tuple[float, float]:
    """Return how far apart two poses put the point `at` (or the origin), and their angle."""
    gap = (Ta - Tb)[:3]
    shift = gap[:, 3] if at is None else gap[:, :3] @ at + gap[:, 3]
    # ‖Ra - Rb‖ = 2√2 sin(angle / 2), which unlike the trace is precise at small angles.
    chord = math.sqrt((gap[:, :3] ** 2).sum() / 8)
    return math.sqrt(shift @ shift), 2 * math.asin(min(chord, 1.0))


def is_same(Ta: Array, Tb: Array) -> bool:
    """Return whether two poses differ by no more than rounding."""
    return bool(np.abs(Ta - Tb).max() < 1e-6)


def nudged(T: Array, error: Array) -> Array:
    """Return (..., 4, 4) poses after a small motion, in the convention of their covariance."""
    turn = rotation_from_vector(error[..., 3:])
    return from_parts(turn @ T[..., :3, :3], T[..., :3, 3] + error[..., :3])


def offset(T: Array, origin: Array) -> Array:
    """Return the (..., 6) motion by which `nudged` takes `origin` to `T`."""
    turn = rotation_vector(T[..., :3, :3] @ origin[..., :3, :3].swapaxes(-1, -2))
    return np.concatenate([T[..., :3, 3] - origin[..., :3, 3], turn], axis=-1)


def interpolate(start: Array, end: Array, share: Array | float) -> Array:
    """Return the (..., 4, 4) poses a `share` of the straight and short way from `start`."""
    return nudged(start, offset(end, start) * np.asarray(share)[..., None])


def logarithm(motions: Array) -> Array:
    """Return the steady linear and angular velocities that make (..., 4, 4) motions in a second."""
    turns, shifts = rotation_vector(motions[..., :3, :3]), motions[..., :3, 3]
    across = np.cross(turns, shifts)
    bend = 1 / 12 + dots(turns, turns)[..., None] / 720
    return np.concatenate([shifts - across / 2 + bend * np.cross(turns, across), turns], axis=-1)


def exponential(twist: Array) -> Array:
    """Undo `logarithm`, for one motion. SciPy's `expm` would set a thread of BLAS spinning."""
    axis, angle = skew(twist[3:]), max(math.hypot(*twist[3:]), 1e-4)
    across = axis @ twist[:3]
    bend = 2 * (math.sin(angle / 2) / angle) ** 2, (angle - math.sin(angle)) / angle**3
    shift = twist[:3] + bend[0] * across + bend[1] * axis @ across
    return from_parts(rotation_from_vector(twist[3:]), shift)


def turned(covariance: Array, T: Array) -> Array:
    """Return a 6×6 covariance along the axes of the frame that `T` leads to."""
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = T[:3, :3]
    return np.asarray(turn @ covariance @ turn.T)


def lever(arm: Array) -> Array:
    """Return the matrix that takes a small motion to the same at a point (..., 3) further on."""
    matrix = np.tile(np.eye(6), (*arm.shape[:-1], 1, 1))
    matrix[..., :3, 3:] = -skew(arm)
    return matrix


def adjoint(T: Array) -> Array:
    """Return the matrix that takes a twist about a frame's origin to one in its parent."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = T[:3, :3]
    matrix[:3, 3:] = skew(T[:3, 3]) @ T[:3, :3]
    return matrix


def skew(vector: Array) -> Array:
    """Return the matrix that takes b to `vector` × b, for (..., 3)."""
    return np.asarray(vector @ _GENERATORS).reshape(*vector.shape[:-1], 3, 3)


def rotation_from_vector(vector: Array) -> Array:
    """Return the rotation about (..., 3) `vector` by its length in radians (Rodrigues' formula)."""
    angle = np.sqrt(dots(vector, vector), dtype=np.float64)[..., None, None]
    axis = skew(vector) / np.where(angle > 0, angle, 1)
    return np.asarray(np.eye(3) + np.sin(angle) * axis + (1 - np.cos(angle)) * axis @ axis)


def rotation_vector(rotation: Array) -> Array:
    """Undo `rotation_from_vector`."""
    from scipy.spatial.transform import Rotation

    vectors = Rotation.from_matrix(np.array(rotation).reshape(-1, 3, 3)).as_rotvec()
    return np.asarray(vectors).reshape(rotation.shape[:-1])


def turn_about_z(angle: float) -> Array:
    """Return the rotation by a heading."""
    return rotation_from_vector(np.array([0, 0, angle]))


def from_euler(values: ArrayLike) -> Array:
    """Return the transform of x, y, z, roll, pitch and yaw, about the fixed axes as in URDF."""
    from scipy.spatial.transform import Rotation

    shift, angles = np.reshape(values, (2, 3))
    return from_parts(Rotation.from_euler("xyz", angles).as_matrix(), shift)


def to_euler(T: Array) -> tuple[float, ...]:
    """Undo `from_euler`. Pitched straight up or down, roll is yaw, and is given as 0."""
    (xx, xy, xz, x), (yx, yy, yz, y), (zx, _, _, z) = T[:3].tolist()
    level = math.hypot(xx, yx)
    yaw = math.atan2(yx, xx) if level > 1e-9 else math.atan2(-xy, yy)
    cos, sin = math.cos(yaw), math.sin(yaw)
    return (
        x,
        y,
        z,
        math.atan2(sin * xz - cos * yz, cos * yy - sin * xy),
        math.atan2(-zx, level),
        yaw,
    )


def from_quaternion(values: ArrayLike) -> Array:
    """Return the transforms of (..., 7) x, y, z, qx, qy, qz and qw."""
    from scipy.spatial.transform import Rotation

    rows = np.array(values, np.float64)
    return from_parts(Rotation.from_quat(rows[..., 3:]).as_matrix(), rows[..., :3])


def to_quaternion(T: Array) -> Array:
    """Undo `from_quaternion`."""
    from scipy.spatial.transform import Rotation

    quaternions = Rotation.from_matrix(np.array(T[..., :3, :3])).as_quat()
    return np.concatenate([T[..., :3, 3], quaternions], axis=-1)


def fit_rigid(source: Array, target: Array, weights: Array | None = None) -> Array:
    """Return the `T_target_source` with the least weighted squared error between matched points."""
    share = np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
    source_centre, target_centre = share @ source, share @ target
    spread = ((target - target_centre).T * share) @ (source - source_centre)
    rotation = fit_rotation(spread)
    return from_parts(rotation, target_centre - rotation @ source_centre)


def fit_rotation(moments: Array) -> Array:
    """Return the rotation that best takes vectors a to vectors b, given (..., 3, 3) Σ b aᵀ."""
    left, _, right = np.linalg.svd(moments)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]  # never a reflection
    return np.asarray(left @ right)


def frame_along(axis: Array) -> Array:
    """Return a rotation whose last row points along `axis`."""
    x, y, z = _unit(*axis.tolist())
    a, b, c = _unit(-y, x, 0) if abs(z) < 0.7 else _unit(0, -z, y)
    return np.array([[a, b, c], [y * c - z * b, z * a - x * c, x * b - y * a], [x, y, z]])


def _unit(x: float, y: float, z: float) -> tuple[float, float, float]:
    length = math.hypot(x, y, z) or math.nan
    return x / length, y / length, z / length
