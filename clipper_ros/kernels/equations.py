"""The normal equations of point-to-plane ICP."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, I64Vector, compilable, kernel


def plane_rows(points: Array, planes: Array) -> Array:
    """Return (n, 7): how a shift and a turn change each point's distance to its plane, then it."""
    normals = planes[:, 3:6].astype(np.float64)
    distances = ((points.astype(np.float64) - planes[:, :3]) * normals).sum(axis=1)
    return np.c_[normals, np.cross(points, normals), distances]


def robust_weights(distances: Array, trust: Array, scale: float) -> Array:
    """Return Geman and McClure's weights, which fall to a quarter at a distance of `scale`."""
    weights: Array = trust / (1 + (distances / scale) ** 2) ** 2
    return weights


def _plane_equations(points: Array, planes: Array, found: Array, scale: float) -> Array:
    matched = planes[found[found >= 0]]
    rows = plane_rows(points[found >= 0], matched)
    equations: Array = (rows.T * robust_weights(rows[:, 6], matched[:, 6], scale)) @ rows
    return equations


@kernel(_plane_equations)
def plane_equations(points: F32Matrix, planes: F32Matrix, found: I64Vector, scale: float) -> Array:
    """Return the 7×7 Σ w r rᵀ of `plane_rows`, where point i is matched to `planes[found[i]]`.

    A plane is a point, a normal and how far it is trusted. A point with `found` of -1 has none.
    """
    equations = np.zeros((7, 7))
    for i in range(len(points)):
        if found[i] >= 0:
            add_point(
                equations, (points[i, 0], points[i, 1], points[i, 2]), planes, found[i], scale
            )
    return equations


@compilable
def add_point(equations: Array, point: Any, planes: Array, j: int, scale: float) -> None:
    """For kernels: add the term of one point, which is matched to `planes[j]`."""
    x, y, z = np.float64(point[0]), np.float64(point[1]), np.float64(point[2])
    a, b, c = np.float64(planes[j, 3]), np.float64(planes[j, 4]), np.float64(planes[j, 5])
    distance = (x - planes[j, 0]) * a + (y - planes[j, 1]) * b + (z - planes[j, 2]) * c
    weight = planes[j, 6] / (1 + (distance / scale) ** 2) ** 2
    row = (a, b, c, y * c - z * b, z * a - x * c, x * b - y * a, distance)
    for p in range(7):
        for q in range(7):
            equations[p, q] += weight * row[p] * row[q]
