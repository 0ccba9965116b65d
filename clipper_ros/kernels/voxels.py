"""One pass over a raw cloud to clean it, and one to average it into voxels."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32, F32Matrix, F64Matrix, F64Vector, inline, kernel

# A voxel's three indices share one 64-bit key, so each has this many bits.
KEY_BITS = 21
_HALF = 2 ** (KEY_BITS - 1)


def _keep_near(points: Array, centre: Array, reach: float) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore"):
        rows = np.flatnonzero((np.abs(points - centre) <= reach).all(axis=1) & points.any(axis=1))
    return (points[rows] - centre).astype(np.float32), rows


@kernel(_keep_near)
def keep_near(points: F64Matrix, centre: F64Vector, reach: float) -> tuple[Array, Array]:
    """Return the points within `reach` of `centre`, relative to it, and their rows.

    NaN and infinity fail that test, and (0, 0, 0), which drivers send for no return, is dropped.
    """
    kept, rows = np.empty((len(points), 3), np.float32), np.empty(len(points), np.int64)
    count = 0
    for i in range(len(points)):
        x, y, z = points[i, 0] - centre[0], points[i, 1] - centre[1], points[i, 2] - centre[2]
        kept[count, 0], kept[count, 1], kept[count, 2], rows[count] = x, y, z, i
        measured = (points[i, 0] != 0) | (points[i, 1] != 0) | (points[i, 2] != 0)
        count += measured & (abs(x) <= reach) & (abs(y) <= reach) & (abs(z) <= reach)
    return kept[:count], rows[:count]


@inline
def _key(x: Any, y: Any, z: Any) -> Any:
    """Return the key of the voxel at (x, y, z), in units of voxels."""
    key = (np.int64(np.floor(x)) + _HALF) << KEY_BITS
    key = (key + np.int64(np.floor(y)) + _HALF) << KEY_BITS
    return key + np.int64(np.floor(z)) + _HALF


def _average_voxels(points: Array, size: float) -> tuple[Array, Array, Array]:
    keys = _key(*(points.T * (np.float32(1) / np.float32(size))))
    _, first, voxel = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    counts = np.bincount(voxel)
    means = np.array([np.bincount(voxel, column) / counts for column in points.T]).T
    return np.ascontiguousarray(means[order], np.float32), first[order], counts[order]


@kernel(_average_voxels)
def average_voxels(points: F32Matrix, size: F32) -> tuple[Array, Array, Array]:
    """Return each voxel's mean, first point and count of points, in the order they were met."""
    bits = int(np.log2(len(points) + 1)) + 2
    table = np.zeros(1 << bits, np.int32)  # open addressing: 1 + a voxel's number, 0 where free
    keys, first = np.empty(len(points), np.int64), np.empty(len(points), np.int64)
    sums = np.empty((len(points), 4))
    count, voxel, scale = 0, 0, np.float32(1) / size
    for i in range(len(points)):
        key = _key(points[i, 0] * scale, points[i, 1] * scale, points[i, 2] * scale)
        if count == 0 or key != keys[voxel]:  # along a ring, most points share the last voxel
            slot = ((key * 0x2545F4914F6CDD1D) >> (64 - bits)) & (len(table) - 1)
            while table[slot] and keys[table[slot] - 1] != key:
                slot = (slot + 1) & (len(table) - 1)
            if table[slot] == 0:
                keys[count], first[count] = key, i
                sums[count, 0] = sums[count, 1] = sums[count, 2] = sums[count, 3] = 0
                count += 1
                table[slot] = count
            voxel = table[slot] - 1
        for axis in range(3):
            sums[voxel, axis] += points[i, axis]
        sums[voxel, 3] += 1
    means, counts = np.empty((count, 3), np.float32), np.empty(count, np.int64)
    for voxel in range(count):
        counts[voxel] = sums[voxel, 3]
        for axis in range(3):
            means[voxel, axis] = sums[voxel, axis] / sums[voxel, 3]
    return means, first[:count].copy(), counts
