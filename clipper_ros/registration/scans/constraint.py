"""The motion that the surfaces which two views share resist least."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import lever, skew

# A turn that is less than this share of the motion is noise, and would only blur a slide.
SLIGHT_TURN = 0.2


@dataclass(frozen=True, eq=False)
class Constraint:
    """The least eigenvalue of the point-to-plane information, and its eigenvector.

    Attributes:
        voxels: how many voxels squarely facing that motion would resist it as much.
        share: the same, as a share of all voxels on shared surfaces.
        shift, turn: the motion along the target's axes, together of length 1.
        slope: 3×4. A point p moves by `slope @ (p, 1)`, which is typically of length 1.
        shares, motions: (6,) and (6, 6) the same of all six, as `se3.nudged` takes them at 0.
    """

    voxels: float
    share: float
    shift: Array
    turn: Array
    slope: Array
    shares: Array
    motions: Array

    @property
    def is_shift(self) -> bool:
        """Whether the motion is more a shift than a turn."""
        return bool(self.shift @ self.shift >= self.turn @ self.turn)

    def name(self) -> str:
        """Return the motion in words."""
        name, axis = ("a shift along", self.shift) if self.is_shift else ("a turn about", self.turn)
        axis = axis / np.linalg.norm(axis) * np.sign(axis[np.abs(axis).argmax()])
        x, y, z = axis.round(2) + 0.0
        return f"{name} ({x:.2f}, {y:.2f}, {z:.2f})"


def weakest_constraint(
    points: Array, normals: Array, partners: Array, weights: Array
) -> Constraint:
    """Return the constraint of (3, n) `points`, with their own `normals` and the `partners`.

    Each point brings the product of its two views' rows, so that noise in the normals, which
    would pass for structure in a square, averages out.
    """
    if len(weights) < 6:
        along_x = np.eye(3)[0]
        slope = np.c_[np.zeros((3, 3)), along_x]
        return Constraint(0.0, 0.0, along_x, np.zeros(3), slope, np.zeros(6), np.eye(6))
    total = float(weights.sum())
    centre = points @ weights / total
    arms = points - centre[:, None]
    spread = (arms * weights) @ arms.T / total
    # Turns are scaled to move the points as far as shifts do. A corridor's roll is no weak motion.
    inertia, axes = np.linalg.eigh(np.trace(spread) * (1 + 1e-3) * np.eye(3) - spread)
    scale = np.eye(6)
    scale[3:, 3:] = axes / np.sqrt(inertia) @ axes.T
    information = scale @ ((_rows(arms, normals) * weights) @ _rows(arms, partners).T) @ scale
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    voxels, (shift, turn) = max(float(values[0]), 0.0), vectors[:, 0].copy().reshape(2, 3)
    size = math.hypot(*turn)
    rate = scale[3:, 3:] @ turn * (size > SLIGHT_TURN)
    slope = np.column_stack([skew(rate), shift - skew(rate) @ centre])
    turn = rate * (size / max(math.hypot(*rate), 1e-12))
    vectors[3:] *= np.linalg.norm(vectors[3:], axis=0) > SLIGHT_TURN
    motions = (lever(-centre) @ scale @ vectors).T
    return Constraint(voxels, voxels / total, shift, turn, slope, values / total, motions)


def _rows(arms: Array, normals: Array) -> Array:
    (x, y, z), (a, b, c) = arms, normals
    return np.array([a, b, c, y * c - z * b, z * a - x * c, x * b - y * a])
