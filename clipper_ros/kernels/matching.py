"""Nearest descriptors in both directions, without a matrix of all distances.

Descriptors are whole numbers, and so small that every squared distance fits 16 bits. The sums may
then wrap around on their way and still be exact, and a vector holds twice as many as of float32.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import I16Matrix, compilable, kernel

# A key holds a squared distance above this many bits and an index in them: the least is nearest.
INDEX_BITS = 32
# The greatest squared distance, and the most rows and columns of one call.
MOST = 2**16 - 1
_BLOCK = 128


def _nearest_both_ways(rows: Array, columns: Array) -> tuple[Array, Array]:
    rows, columns = rows.astype(np.float32), columns.astype(np.float32)
    row_keys = np.empty(len(rows), np.int64)
    column_keys = np.full(columns.shape[1], np.iinfo(np.int64).max)
    lengths = (columns**2).sum(axis=0)
    for first in range(0, len(rows), _BLOCK):
        block = rows[first : first + _BLOCK]
        squared = (block**2).sum(axis=1)[:, None] + lengths - 2 * (block @ columns)
        across, down = squared.min(axis=1).astype(np.int64), squared.min(axis=0).astype(np.int64)
        row_keys[first : first + _BLOCK] = (across << INDEX_BITS) + squared.argmin(axis=1)
        column_keys = np.minimum(column_keys, (down << INDEX_BITS) + first + squared.argmin(axis=0))
    return row_keys, column_keys


@kernel(_nearest_both_ways)
def nearest_both_ways(rows: I16Matrix, columns: I16Matrix) -> tuple[Array, Array]:
    """Return the least key for each of `rows` (n, d) and of `columns` (d, m); 4 divides d."""
    count = columns.shape[1]
    row_keys, lengths = np.empty(len(rows), np.int64), np.zeros(count, np.uint16)
    for k in range(len(columns)):
        for j in range(count):
            lengths[j] += columns[k, j] * columns[k, j]
    dots, numbers = np.empty((2, count), np.uint16), np.arange(count).astype(np.uint16)
    best, nearest = np.full(count, MOST, np.uint16), np.zeros(count, np.uint16)
    for i in range(len(rows)):
        if i % 2 == 0:
            _multiply(rows[i], rows[min(i + 1, len(rows) - 1)], columns, dots)
        squared, length = dots[i % 2], 0
        least = first = np.uint16(MOST)
        for k in range(len(columns)):
            length += rows[i, k] * rows[i, k]
        for j in range(count):
            squared[j] = length + lengths[j] - 2 * squared[j]
            least = min(least, squared[j])
        for j in range(count):  # with masks, since no instruction stores 16 bits on a condition
            closer = MOST * (squared[j] < best[j])
            nearest[j] = (i & closer) | (nearest[j] & ~closer)
            best[j] = min(best[j], squared[j])
        for j in range(count):
            first = min(first, np.uint16(numbers[j] | (MOST * (squared[j] != least))))
        row_keys[i] = (np.int64(least) << INDEX_BITS) + first
    return row_keys, (best.astype(np.int64) << INDEX_BITS) + nearest


@compilable
def _multiply(one: Array, other: Array, columns: Array, out: Array) -> None:
    """Set `out` to two rows times the `columns`, each entry of which is loaded once for both."""
    out[:] = 0
    for k in range(0, len(columns), 4):
        a, b, c, d = one[k], one[k + 1], one[k + 2], one[k + 3]
        e, f, g, h = other[k], other[k + 1], other[k + 2], other[k + 3]
        for j in range(out.shape[1]):
            p, q, r, s = columns[k, j], columns[k + 1, j], columns[k + 2, j], columns[k + 3, j]
            out[0, j] += (a * p + b * q) + (c * r + d * s)
            out[1, j] += (e * p + f * q) + (g * r + h * s)
