"""Neighbour searches on points that are sorted into the columns of a flat grid.

The grid ignores the third axis. Cells that follow each other along the second are contiguous, so
a search reads a few runs of memory and needs no tree. `points` is (3, n) in the grid's axes;
`frame` holds the grid's lower corner, 1 / cell size, and which of x, y and z each of its axes is;
`starts[i, j]` is where cell i, j begins.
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


@compilable
def _in_axes(frame: Array, point: Any) -> tuple[Any, Any, Any]:
    return point[np.int32(frame[3])], point[np.int32(frame[4])], point[np.int32(frame[5])]


def _tree(points: Array, frame: Array) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(points[np.argsort(frame[3:])].T)


def _nearest(points: Array, frame: Array, _: Array, queries: Array, radius: float) -> Array:
    distances, found = _tree(points, frame).query(queries, distance_upper_bound=radius)
    return np.where(np.isfinite(distances), found, -1)


@compilable
def nearest_to(points: Array, frame: Array, starts: Array, query: Any, radius: Any) -> Any:
    """For kernels: return the point nearest to one query, or -1 if none is in `radius`."""
    x, y, z = _in_axes(frame, query)
    first, last = _cells(x, radius, frame[0], frame[2], len(starts))
    place, cell = (x - frame[0]) * frame[2], np.float32(1) / frame[2]
    own = min(max(int(min(max(place, -1.0), 1e9)), first), last)
    least, best = np.float32(radius * radius), np.int64(-1)
    # Rows are taken outward from the query's own, and each find narrows the circle.
    for n in range(last - first):
        i = own + n if n < last - own else last - 1 - n
        gap = max(np.float32(i) - place, place - np.float32(i + 1), np.float32(0)) * cell
        half = np.sqrt(max(least - gap * gap, np.float32(0)))
        low, high = _cells(y, half, frame[1], frame[2], starts.shape[1] - 1)
        for k in range(np.uint64(starts[i, low]), np.uint64(starts[i, high if half > 0 else low])):
            dx, dy, dz = points[0, k] - x, points[1, k] - y, points[2, k] - z
            squared = dx * dx + dy * dy + dz * dz
            best = np.int64(k) if squared < least else best
            least = min(least, squared)
    return best


@kernel(_nearest)
def nearest(
    points: F32Matrix, frame: F32Vector, starts: I32Matrix, queries: F32Matrix, radius: F32
) -> Array:
    """Return the point nearest to each of the (m, 3) `queries`, or -1 if none is in `radius`."""
    found = np.empty(len(queries), np.int64)
    for q in range(len(queries)):
        query = queries[q, 0], queries[q, 1], queries[q, 2]
        found[q] = nearest_to(points, frame, starts, query, radius)
    return found


def _within(
    points: Array, frame: Array, _: Array, queries: Array, radius: float
) -> tuple[Array, Array]:
    lists = _tree(points, frame).query_ball_point(queries, radius, return_sorted=True)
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
        x, y, _ = _in_axes(frame, queries[q])
        runs[q, 0], runs[q, 1] = _cells(x, radius, frame[0], frame[2], len(starts))
        low, high = _cells(y, radius, frame[1], frame[2], starts.shape[1] - 1)
        runs[q, 2], runs[q, 3] = low, high
        for i in range(runs[q, 0], runs[q, 1]):
            room += starts[i, high] - starts[i, low]
    found, count = np.empty(room, np.int32), np.uint64(0)  # pages never written cost no memory
    for q in range(len(queries)):
        x, y, z = _in_axes(frame, queries[q])
        for i in range(runs[q, 0], runs[q, 1]):
            for k in range(np.uint64(starts[i, runs[q, 2]]), np.uint64(starts[i, runs[q, 3]])):
                dx, dy, dz = points[0, k] - x, points[1, k] - y, points[2, k] - z
                found[count] = k
                count += np.uint64(dx * dx + dy * dy + dz * dz <= radius * radius)
        ends[q + 1] = count
    return ends, found[: ends[-1]]
