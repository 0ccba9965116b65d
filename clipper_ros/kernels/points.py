"""Edge weights between associations of points: two points are as far apart in either view.

An association is one column of `rows` or `columns`: source x y z, target x y z, then the source
and target indices, which float32 holds exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.mirror import needed_columns
from clipper_ros.kernels.score import weight
from clipper_ros.kernels.seam import F32, F32Matrix, F64Matrix, I64Vector, U8Matrix, inline, kernel

# The median of at most this many points is the centre, which strays then cannot move.
CENTRE_SAMPLE = 32


@inline
def length(x: Any, y: Any, z: Any) -> Any:
    """Return the length of the vector (x, y, z)."""
    return np.sqrt(x * x + y * y + z * z)


def _centred_columns(points: Array, rows: Array, out: Array) -> None:
    sample = np.sort(points[rows[:: len(rows) // CENTRE_SAMPLE + 1]], axis=0)
    out[:] = (points[rows] - sample[len(sample) // 2]).T


@kernel(_centred_columns)
def centred_columns(points: F64Matrix, rows: I64Vector, out: F32Matrix) -> None:
    """Write `points[rows].T` about a median, so that float32 holds map coordinates."""
    for axis in range(3):
        sample, count = np.empty(CENTRE_SAMPLE), 0
        for row in rows[:: len(rows) // CENTRE_SAMPLE + 1]:
            place = count
            while place > 0 and sample[place - 1] > points[row, axis]:
                sample[place] = sample[place - 1]
                place -= 1
            sample[place], count = points[row, axis], count + 1
        for k in range(len(rows)):
            out[axis, k] = points[rows[k], axis] - sample[count // 2]


def _weigh_points(
    rows: Array, columns: Array, skip: int, out: Array, falloff: float, epsilon: float
) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        step = rows[:, :, None] - columns[:, None, :]
        x = length(*step[0:3]) - length(*step[3:6])
        edge = (np.abs(x) <= np.float32(epsilon)) & (step[6] != 0) & (step[7] != 0)
        out[:] = np.where(edge, weight(x * x * np.float32(falloff)), 0)


@kernel(_weigh_points)
def weigh_points(
    rows: F32Matrix, columns: F32Matrix, skip: int, out: U8Matrix, falloff: F32, epsilon: F32
) -> None:
    """Set `out[i, j]` to s(‖a - b‖ - ‖a' - b'‖), or to 0 where i and j share a point."""
    c = columns
    gaps, scores = np.empty(c.shape[1], np.float32), np.empty(c.shape[1], np.int32)
    for i in range(rows.shape[1]):
        sx, sy, sz, tx = rows[0, i], rows[1, i], rows[2, i], rows[3, i]
        ty, tz, source, target = rows[4, i], rows[5, i], rows[6, i], rows[7, i]
        needed = needed_columns(skip + i, c.shape[1])
        # Three short loops take half the time of one, whose long chain of steps stalls the core.
        for j in needed:
            x = length(sx - c[0, j], sy - c[1, j], sz - c[2, j])
            gaps[j] = x - length(tx - c[3, j], ty - c[4, j], tz - c[5, j])
        for j in needed:
            edge = (abs(gaps[j]) <= epsilon) & (source != c[6, j]) & (target != c[7, j])
            score = np.int32(weight(gaps[j] * gaps[j] * falloff))
            scores[j] = score if edge else np.int32(0)
        for j in needed:
            out[i, j] = scores[j]
