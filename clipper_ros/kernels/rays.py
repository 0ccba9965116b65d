"""The direction and the range of points from a sensor, as bins of a range image."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, F32Vector, I32Vector, inline, kernel

# A bin is one degree each way. Rows begin straight up.
ROWS, COLUMNS = 181, 360


@inline
def _degrees(y: Any, x: Any) -> Any:
    """Return the angle of (x, y), from 0 to 360 and within 0.001. Unlike `arctan2` it vectorises.

    The polynomial is no. 4.4.47 of Abramowitz and Stegun.
    """
    t = (np.abs(y) - np.abs(x)) / (np.abs(y) + np.abs(x) + np.float32(1e-30))
    s = t * t
    tail = np.float32(10.321319) + s * (np.float32(-4.8777616) + s * np.float32(1.1937633))
    angle = np.float32(45) + t * (np.float32(57.288102) + s * (np.float32(-18.924767) + s * tail))
    angle = np.float32(90) + np.copysign(np.float32(90) - angle, -x)
    return np.float32(180) + np.copysign(np.float32(180) - angle, -y)


@inline
def _ray(x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    level = x * x + y * y
    row = np.int32(np.minimum(np.abs(_degrees(np.sqrt(level), z)), np.float32(ROWS - 1)))
    column = np.int32(np.minimum(np.abs(_degrees(y, x)), np.float32(COLUMNS - 1)))
    return row * COLUMNS + column, np.sqrt(level + z * z)


@kernel(lambda points, sensor: _ray(*(points - sensor).T))
def rays(points: F32Matrix, sensor: F32Vector) -> tuple[Array, Array]:
    """Return the bin and the range of each of the finite (n, 3) points."""
    bins, ranges = np.empty(len(points), np.int32), np.empty(len(points), np.float32)
    flat, x, y, z = points.ravel(), sensor[0], sensor[1], sensor[2]
    for i in range(len(points)):
        bins[i], ranges[i] = _ray(flat[3 * i] - x, flat[3 * i + 1] - y, flat[3 * i + 2] - z)
    return bins, ranges


def _range_image(bins: Array, ranges: Array) -> Array:
    image = np.full(ROWS * COLUMNS, np.inf, np.float32)
    np.minimum.at(image, bins, ranges)
    return image


@kernel(_range_image)
def range_image(bins: I32Vector, ranges: F32Vector) -> Array:
    """Return the least range in each bin, or infinity."""
    image = np.full(ROWS * COLUMNS, np.inf, np.float32)
    for i in range(len(bins)):
        image[bins[i]] = min(image[bins[i]], ranges[i])
    return image
