"""Neighbour searches on points that are sorted into the columns of a flat grid.

The grid ignores the third axis. Cells that follow each other along the second are contiguous, so
a search reads a few runs of memory and needs no tree. `points` is (3, n) in the grid's axes;
`frame` holds the grid's lower corner and 1 / cell size; `starts[i, j]` is where cell i, j begins.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32, F32Matrix, F32Vector, I32Matrix, compilable, kernel


@compilable
def _cells(at: Any, radius: Any, corner: Any, scale: Any, count: int) -> tuple[int, int]:
    """Return the first cell and the one past the last that lie within `radius` of `at`."""
    first, last = (at - radius - corner) * scale, (at + radius - corner) * scale + 1
    return int(min(max(0.0, first), count)), int(min(max(0.0, last), count))


def _tree(points: Array) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(points.T)


def _nearest(points: Array, _: Array, __: Array, queries: Array, radius: float) -> Array:
    distances, found = _tree(points).query(queries, distance_upper_bound=radius)
    return np.where(np.isfinite(distances), found, -1)


@kernel(_nearest)
def nearest(
    points: F32Matrix, frame: F32Vector, starts: I32Matrix, queries: F32Matrix, radius: F32
) -> Array:
    """Return the point nearest to each of the (m, 3) `queries`, or -1 if none is in `radius`."""
    found = np.empty(len(queries), np.int64)
    for q in range(len(queries)):
        x, y, z = queries[q, 0], queries[q, 1], queries[q, 2]
        low, high = _cells(y, radius, frame[1], frame[2], starts.shape[1] - 1)
        least, best = radius * radius, np.int64(-1)
        for i in range(*_cells(x, radius, frame[0], frame[2], len(starts))):
            for k in range(np.uint64(starts[i, low]), np.uint64(starts[i, high])):
                dx, dy, dz = points[0, k] - x, points[1, k] - y, points[2, k] - z
                squared = dx * dx + dy * dy + dz * dz
                best = np.int64(k) if squared < least else best
                least = min(least, squared)
        found[q] = best
    return found


def _within(
    points: Array, _: Array, __: Array, queries: Array, radius: float
) -> tuple[Array, Array]:
    lists = _tree(points).query_ball_point(queries, radius, return_sorted=True)
    ends = np.cumsum([0, *map(len, lists)])
    return ends, np.concatenate([[], *lists]).astype(np.int32)


@kernel(_within)
def within(
    points: F32Matrix, frame: F32Vector, starts: I32Matrix, queries: F32Matrix, radius: F32
) -> tuple[Array, Array]:
    """Return `(ends, found)`: `found[ends[q] : ends[q + 1]]` are within `radius` of query q."""
    runs = np.empty((len(queries), 4), np.int64)
    ends, room = np.zeros(len(queries) + 1, np.int64), 1
    for q in range(len(queries)):
        runs[q, 0], runs[q, 1] = _cells(queries[q, 0], radius, frame[0], frame[2], len(starts))
        low, high = _cells(queries[q, 1], radius, frame[1], frame[2], starts.shape[1] - 1)
        runs[q, 2], runs[q, 3] = low, high
        for i in range(runs[q, 0], runs[q, 1]):
            room += starts[i, high] - starts[i, low]
    found, count = np.empty(room, np.int32), np.uint64(0)  # pages never written cost no memory
    for q in range(len(queries)):
        x, y, z = queries[q, 0], queries[q, 1], queries[q, 2]
        for i in range(runs[q, 0], runs[q, 1]):
            for k in range(np.uint64(starts[i, runs[q, 2]]), np.uint64(starts[i, runs[q, 3]])):
                dx, dy, dz = points[0, k] - x, points[1, k] - y, points[2, k] - z
                found[count] = k
                count += np.uint64(dx * dx + dy * dy + dz * dz <= radius * radius)
        ends[q + 1] = count
    return ends, found[: ends[-1]]
