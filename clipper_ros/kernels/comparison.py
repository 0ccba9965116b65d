"""Compares points of one view, under a pose, with their nearest partners in another."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.grid import nearest, nearest_to
from clipper_ros.kernels.icp import moved
from clipper_ros.kernels.seam import (
    F32,
    F32Matrix,
    F32Vector,
    F64Matrix,
    I8Vector,
    I32Matrix,
    I64Vector,
    U8Matrix,
    compilable,
    kernel,
)

# The bits of a point's kind.
GROUND, FLAT, LINEAR = 1, 2, 4
# Two surfaces are alike, and fit tightly, within this many voxels and this cosine of the normals.
ALIKE_DEPTH, ALIKE_COSINE, TIGHT_DEPTH, TIGHT_COSINE = 0.3, 0.9, 0.1, 0.96
# The rows of the marks. `Evidence` explains most. A point is `shared` if it lies on a like surface
# with a normal, `apart` if it has no partner within a voxel, and `behind` if the two sensors see
# its surface from opposite sides.
MARKS = (
    "any",
    "close",
    "hit",
    "exact",
    "alike",
    "tight",
    "near",
    "on",
    "shared",
    "apart",
    "behind",
)
_COUNT = len(MARKS)


@compilable
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compilable
def _marks(own: Any, partner: Any, is_found: Any, sensors: Array, voxel: Any) -> Any:
    """Return the `MARKS`. Each side is a position, a normal and a kind."""
    (point, normal, kind), (anchor, facing, other_kind) = own, partner
    step = point[0] - anchor[0], point[1] - anchor[1], point[2] - anchor[2]
    distance, depth = np.sqrt(_dot(step, step)) / voxel, np.abs(_dot(step, facing)) / voxel
    cosine, offset = np.abs(_dot(normal, facing)), _dot(point, facing)
    close = is_found & (distance < 1.5) & (other_kind & GROUND == 0)
    touches, parallel = is_found & (distance < 1), cosine > ALIKE_COSINE
    sides = (offset - _dot(sensors[0], facing)) * (offset - _dot(sensors[1], facing))
    return (
        kind >= 0,
        close,
        close & touches,
        close & (distance < 0.5),
        close & parallel & (depth < ALIKE_DEPTH),
        close & (cosine > TIGHT_COSINE) & (depth < TIGHT_DEPTH),
        is_found,
        is_found & (depth < 2 * TIGHT_DEPTH),
        touches & parallel & ((kind | other_kind) & LINEAR == 0),
        ~touches,
        close & parallel & (kind & other_kind & FLAT != 0) & (sides < -voxel * voxel),
    )


def _compare(*arguments: Any) -> tuple[Array, Array]:
    points, frame, starts, planes, kinds, own, own_kinds, T, sensors, voxel = arguments
    point, normal = (
        np.array(moved(T, own[:, k], own[:, k + 1], own[:, k + 2], w)) for k, w in ((0, 1), (3, 0))
    )
    found = nearest.plain(points, frame, starts, point.T, 2 * voxel)
    anchor, facing = np.split(planes[np.maximum(found, 0), :6].T, 2)
    partner = anchor, facing, kinds[np.maximum(found, 0)]
    marks = _marks((point, normal, own_kinds), partner, found >= 0, sensors, voxel)
    normal[:, _dot(normal, facing) < 0] *= -1
    return np.vstack([point, normal, facing]).T.copy(), np.array(marks, np.uint8)


@kernel(_compare)
def compare(
    points: F32Matrix,
    frame: F32Vector,
    starts: I32Matrix,
    planes: F32Matrix,
    kinds: I8Vector,
    own: F32Matrix,
    own_kinds: I8Vector,
    T: F64Matrix,
    sensors: F64Matrix,
    voxel: F32,
) -> tuple[Array, Array]:
    """Move `own` rows of position and normal by `T` among the `planes` of a grid.

    Return (n, 9), of each position, its normal and its partner's of like sign; and the marks.
    """
    table, marks = np.empty((len(own), 9), np.float32), np.empty((_COUNT, len(own)), np.uint8)
    for i in range(len(own)):
        point = moved(T, own[i, 0], own[i, 1], own[i, 2], 1.0)
        normal = moved(T, own[i, 3], own[i, 4], own[i, 5], 0.0)
        found = nearest_to(points, frame, starts, point, np.float32(2) * voxel)
        j = max(found, 0)
        facing = planes[j, 3], planes[j, 4], planes[j, 5]
        partner = (planes[j, 0], planes[j, 1], planes[j, 2]), facing, kinds[j]
        row = _marks((point, normal, own_kinds[i]), partner, found >= 0, sensors, voxel)
        for k in range(_COUNT):
            marks[k, i] = row[k]
        sign = -1 if _dot(normal, facing) < 0 else 1
        for k in range(3):
            table[i, k], table[i, 3 + k], table[i, 6 + k] = point[k], sign * normal[k], facing[k]
    return table, marks


def _tally(marks: Array, groups: Array, count: int) -> Array:
    return np.array([np.bincount(groups, row, count) for row in marks], np.int32)


@kernel(_tally)
def tally(marks: U8Matrix, groups: I64Vector, count: int) -> Array:
    """Return the sum of each row of `marks` within each of `count` groups of its columns."""
    sums = np.zeros((len(marks), count), np.int32)
    for i in range(len(groups)):
        for k in range(len(marks)):
            sums[k, groups[i]] += marks[k, i]
    return sums
