"""The shape of each point's neighbourhood, from the eigenvalues of its covariance."""

from __future__ import annotations

import math

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, I32Vector, I64Vector, compilable, kernel


def _fit_planes(points: Array, ends: Array, found: Array) -> tuple[Array, Array]:
    counts = np.diff(ends)
    if len(counts) == 0:
        return np.empty((0, 3), np.float32), np.empty((0, 3), np.float32)
    neighbours = points[found].astype(np.float64)
    offsets = neighbours - np.repeat(neighbours[ends[:-1]], counts, axis=0)
    mean = np.add.reduceat(offsets, ends[:-1]) / counts[:, None]
    second = np.add.reduceat(offsets[:, :, None] * offsets[:, None], ends[:-1])
    covariance = second / counts[:, None, None] - mean[:, :, None] * mean[:, None]
    variances, axes = np.linalg.eigh(covariance)
    return axes[:, :, 0].astype(np.float32), np.maximum(variances, 0).astype(np.float32)


@compilable
def _eigenvalues(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float
) -> tuple[float, float, float]:
    """Return those of a symmetric 3×3 matrix in rising order, by the trigonometric formula."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-60
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3
    largest = mean + 2 * spread * math.cos(angle)
    least = mean + 2 * spread * math.cos(angle + 2 * math.pi / 3)
    return least, 3 * mean - least - largest, largest


@compilable
def _null_vector(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float
) -> tuple[float, float, float]:
    """Return the unit vector that a singular symmetric matrix takes to 0: a column of cofactors."""
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    d, e, f = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    x, y, z = (a, d, e) if a >= b and a >= c else (d, b, f) if b >= c else (e, f, c)
    length = math.sqrt(x * x + y * y + z * z)
    return (x / length, y / length, z / length) if length > 0 else (0.0, 0.0, 1.0)


@kernel(_fit_planes)
def fit_planes(points: F32Matrix, ends: I64Vector, found: I32Vector) -> tuple[Array, Array]:
    """Return the normal, of either sign, and the three rising variances of each neighbourhood."""
    normals = np.empty((len(ends) - 1, 3), np.float32)
    variances = np.empty((len(ends) - 1, 3), np.float32)
    for i in range(len(ends) - 1):
        first, count = found[ends[i]], ends[i + 1] - ends[i]
        mx = my = mz = xx = yy = zz = xy = xz = yz = 0.0
        for k in range(ends[i], ends[i + 1]):
            j = np.uint32(found[k])
            x, y = (
                np.float64(points[j, 0]) - points[first, 0],
                np.float64(points[j, 1]) - points[first, 1],
            )
            z = np.float64(points[j, 2]) - points[first, 2]
            mx, my, mz = mx + x, my + y, mz + z
            xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
            xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
        mx, my, mz = mx / count, my / count, mz / count
        xx, yy, zz = xx / count - mx * mx, yy / count - my * my, zz / count - mz * mz
        xy, xz, yz = xy / count - mx * my, xz / count - mx * mz, yz / count - my * mz
        values = _eigenvalues(xx, yy, zz, xy, xz, yz)
        normal = _null_vector(xx - values[0], yy - values[0], zz - values[0], xy, xz, yz)
        for axis in range(3):
            normals[i, axis], variances[i, axis] = normal[axis], max(values[axis], 0.0)
    return normals, variances
