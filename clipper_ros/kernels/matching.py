"""Nearest descriptors in both directions, without a matrix of all distances.

BLAS would be as quick, but its threads spin against ours and its sums vary with their number.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, compilable, kernel

# Descriptors are whole numbers so small that float32 sums them exactly, in any order. A key holds
# a squared distance above this many bits and an index in them: the least key is the nearest.
INDEX_BITS = 32
# Within a tile a key has 32 bits, which leaves 24 for the distance.
_TILE_BITS = 7
_TILE = 2**_TILE_BITS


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
    row_keys = np.full(len(rows), np.iinfo(np.int64).max)
    column_keys = np.empty(columns.shape[1], np.int64)
    row_lengths = np.zeros(len(rows), np.float32)
    for i in range(len(rows)):
        for k in range(len(columns)):
            row_lengths[i] += rows[i, k] * rows[i, k]
    tile, dots = np.empty((len(columns), _TILE), np.float32), np.empty((2, _TILE), np.float32)
    lengths, best = np.empty(_TILE, np.float32), np.empty((2, _TILE), np.int32)
    for first in range(0, columns.shape[1], _TILE):  # a tile stays in the first cache
        lengths[:], best[0] = 0, 2**31 - 1
        for k in range(len(columns)):
            for j in range(_TILE):  # the last column is repeated, and loses each tie to itself
                tile[k, j] = columns[k, min(first + j, columns.shape[1] - 1)]
                lengths[j] += tile[k, j] * tile[k, j]
        for i in range(len(rows)):
            if i % 2 == 0:
                _multiply(rows[i], rows[min(i + 1, len(rows) - 1)], tile, dots)
            own, length, least = dots[i % 2], row_lengths[i], np.int32(2**31 - 1)
            for j in range(_TILE):
                squared = np.int32(length + lengths[j] - own[j] - own[j])
                least = min(least, np.int32(np.int32(squared << _TILE_BITS) + np.int32(j)))
                best[1, j] = np.int32(i) if squared < best[0, j] else best[1, j]
                best[0, j] = min(best[0, j], squared)
            key = (np.int64(least >> _TILE_BITS) << INDEX_BITS) + first + (least & (_TILE - 1))
            row_keys[i] = min(row_keys[i], key)
        for j in range(min(_TILE, columns.shape[1] - first)):
            column_keys[first + j] = (np.int64(best[0, j]) << INDEX_BITS) + best[1, j]
    return row_keys, column_keys


@compilable
def _multiply(one: Array, other: Array, tile: Array, out: Array) -> None:
    """Set `out` to two rows times a `tile`, each entry of which is loaded once for both."""
    out[:] = 0
    for k in range(0, len(tile), 4):
        a, b, c, d = one[k], one[k + 1], one[k + 2], one[k + 3]
        e, f, g, h = other[k], other[k + 1], other[k + 2], other[k + 3]
        for j in range(out.shape[1]):
            p, q, r, s = tile[k, j], tile[k + 1, j], tile[k + 2, j], tile[k + 3, j]
            out[0, j] += (a * p + b * q) + (c * r + d * s)
            out[1, j] += (e * p + f * q) + (g * r + h * s)
