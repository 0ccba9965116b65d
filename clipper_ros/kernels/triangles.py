"""Triangles of three associations, whose shape a change of scale keeps, summed over one corner."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.score import weight
from clipper_ros.kernels.seam import F32, F32Matrix, inline, kernel


@inline
def _likeness(source: Any, target: Any, falloff: Any, epsilon: Any) -> tuple[Any, Any]:
    """Compare two triangles by each side's share of the perimeter: alike or not, and the score."""
    around_source = source[0] + source[1] + source[2]
    around_target = target[0] + target[1] + target[2]
    unit = np.float32(1) / (around_source * around_target)
    a = (source[0] * around_target - target[0] * around_source) * unit
    b = (source[1] * around_target - target[1] * around_source) * unit
    c = (source[2] * around_target - target[2] * around_source) * unit
    x = np.maximum(np.abs(a), np.maximum(np.abs(b), np.abs(c)))
    return x <= epsilon, weight(x * x * falloff)


def _sum_triangles(
    source_sides: Array,
    target_sides: Array,
    row_legs: Array,
    column_legs: Array,
    falloff: float,
    epsilon: float,
) -> Array:
    sums = np.zeros(source_sides.shape, np.int32)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for k in range(0, len(row_legs), 2):
            source = (source_sides, row_legs[k, :, None], column_legs[k])
            target = (target_sides, row_legs[k + 1, :, None], column_legs[k + 1])
            alike, score = _likeness(source, target, np.float32(falloff), np.float32(epsilon))
            sums += np.where(alike, score, 0).astype(np.int32)
    return sums


@kernel(_sum_triangles)
def sum_triangles(
    source_sides: F32Matrix,
    target_sides: F32Matrix,
    row_legs: F32Matrix,
    column_legs: F32Matrix,
    falloff: F32,
    epsilon: F32,
) -> Array:
    """Return, for each edge (i, j), the sum over apexes k of the weight of the triangle (i, j, k).

    `sides[i, j]` is the length of the edge. Rows 2k and 2k + 1 of the legs hold the distances to
    apex k, in the source and in the target. A length of NaN rules a triangle out.
    """
    sums = np.zeros(source_sides.shape, np.int32)
    for i in range(source_sides.shape[0]):
        for k in range(0, row_legs.shape[0], 2):
            source_leg, target_leg = row_legs[k, i], row_legs[k + 1, i]
            for j in range(source_sides.shape[1]):
                source = (source_sides[i, j], source_leg, column_legs[k, j])
                target = (target_sides[i, j], target_leg, column_legs[k + 1, j])
                alike, score = _likeness(source, target, falloff, epsilon)
                sums[i, j] += np.int32(score) if alike else np.int32(0)
    return sums
