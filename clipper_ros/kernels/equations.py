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
    matched, points = planes[found[found >= 0]], points[found >= 0]
    parts, shares = [plane_rows(points, matched)], [np.ones(len(points))]
    for axis in np.eye(3) if planes.shape[1] > 7 else ():
        parts.append(plane_rows(points, np.c_[matched[:, :3], np.tile(axis, (len(points), 1))]))
        shares.append(matched[:, 7])
    rows, each = np.array(parts), np.array(shares)
    distances = np.sqrt((each * rows[..., 6] ** 2).sum(axis=0))
    weights, rows = each * robust_weights(distances, matched[:, 6], scale), rows.reshape(-1, 7)
    equations: Array = (rows.T * weights.ravel()) @ rows
    return equations


@kernel(_plane_equations)
def plane_equations(points: F32Matrix, planes: F32Matrix, found: I64Vector, scale: float) -> Array:
    """Return the 7×7 Σ w r rᵀ of `plane_rows`, where point i is matched to `planes[found[i]]`.

    A plane is a point, a normal and how far it is trusted. An eighth number draws the point to the
    plane's own point too, with that share of the weight. A point with `found` of -1 has no plane.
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
    u, v, w = x - planes[j, 0], y - planes[j, 1], z - planes[j, 2]
    distance, hold = u * a + v * b + w * c, np.float64(planes[j, 7]) if planes.shape[1] > 7 else 0.0
    weight = planes[j, 6] / (1 + (distance**2 + hold * (u * u + v * v + w * w)) / scale**2) ** 2
    _add_row(equations, (a, b, c, y * c - z * b, z * a - x * c, x * b - y * a, distance), weight)
    if hold > 0:
        _add_row(equations, (1.0, 0.0, 0.0, 0.0, z, -y, u), weight * hold)
        _add_row(equations, (0.0, 1.0, 0.0, -z, 0.0, x, v), weight * hold)
        _add_row(equations, (0.0, 0.0, 1.0, y, -x, 0.0, w), weight * hold)


@compilable
def _add_row(equations: Array, row: Any, weight: float) -> None:
    for p in range(7):
        for q in range(7):
            equations[p, q] += weight * row[p] * row[q]
