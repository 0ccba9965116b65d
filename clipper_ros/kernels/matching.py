"""Nearest descriptors in both directions, without a matrix of all distances.

BLAS would be as quick, but its threads spin against ours and its sums vary with their number.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, kernel

# Descriptors are whole numbers so small that float32 sums them exactly, in any order. A key holds
# a squared distance above this many bits and an index in them: the least key is the nearest.
INDEX_BITS = 32
_TILE = 128


def _nearest_both_ways(rows: Array, columns: Array) -> tuple[Array, Array]:
    row_keys = np.empty(len(rows), np.int64)
    column_keys = np.full(columns.shape[1], np.iinfo(np.int64).max)
    lengths = (columns**2).sum(axis=0)
    for first in range(0, len(rows), _TILE):
        block = rows[first : first + _TILE]
        squared = (block**2).sum(axis=1)[:, None] + lengths - 2 * (block @ columns)
        across, down = squared.min(axis=1).astype(np.int64), squared.min(axis=0).astype(np.int64)
        row_keys[first : first + _TILE] = (across << INDEX_BITS) + squared.argmin(axis=1)
        column_keys = np.minimum(column_keys, (down << INDEX_BITS) + first + squared.argmin(axis=0))
    return row_keys, column_keys


@kernel(_nearest_both_ways)
def nearest_both_ways(rows: F32Matrix, columns: F32Matrix) -> tuple[Array, Array]:
    """Return the least key for each of `rows` (n, d) and of `columns` (d, m); 4 divides d."""
    count = columns.shape[1]
    row_keys = np.empty(len(rows), np.int64)
    column_keys = np.full(count, np.iinfo(np.int64).max)
    lengths, dots = np.zeros(count, np.float32), np.empty(count, np.float32)
    for k in range(len(columns)):
        for j in range(count):
            lengths[j] += columns[k, j] * columns[k, j]
    for i in range(len(rows)):
        dots[:] = 0
        length = np.float32(0)
        for k in range(0, len(columns), 4):
            a, b, c, d = rows[i, k], rows[i, k + 1], rows[i, k + 2], rows[i, k + 3]
            length += a * a + b * b + c * c + d * d
            p, q, r, s = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
            for j in range(count):
                dots[j] += (a * p[j] + b * q[j]) + (c * r[j] + d * s[j])
        least: Any = np.iinfo(np.int64).max
        for j in range(count):
            key = np.int64(length + lengths[j] - dots[j] - dots[j]) << INDEX_BITS
            least = min(least, key + j)
            column_keys[j] = min(column_keys[j], key + i)
        row_keys[i] = least
    return row_keys, column_keys
