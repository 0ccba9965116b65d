"""How far a cloud extends along the line through a point, which tells an even wall from a pole."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, kernel

# Cells a side. Lines that are so many cells apart count as one.
_SIDE = 256


def _extents(points: Array, queries: Array) -> Array:
    cells, asked = (
        (np.floor(p[:, :2]).astype(np.int64) % _SIDE) @ (_SIDE, 1) for p in (points, queries)
    )
    order = np.lexsort((points[:, 2], cells))
    first, last = (np.searchsorted(cells[order], asked, side) for side in ("left", "right"))
    heights, own = np.append(points[order, 2], np.float32(0)), queries[:, 2]
    spans = np.maximum(heights[last - 1], own) - np.minimum(heights[first], own)
    return np.where(last > first, spans, np.float32(0))


@kernel(_extents)
def extents(points: F32Matrix, queries: F32Matrix) -> Array:
    """Return how far each query and the points in its unit cell of x and y spread along z."""
    bounds = np.full((_SIDE * _SIDE, 2), np.inf, np.float32)  # the least z, and the least -z
    for i in range(len(points)):
        row, column = np.int64(np.floor(points[i, 0])), np.int64(np.floor(points[i, 1]))
        cell = (row & (_SIDE - 1)) * _SIDE + (column & (_SIDE - 1))
        bounds[cell, 0] = min(bounds[cell, 0], points[i, 2])
        bounds[cell, 1] = min(bounds[cell, 1], -points[i, 2])
    spans = np.empty(len(queries), np.float32)
    for i in range(len(queries)):
        row, column = np.int64(np.floor(queries[i, 0])), np.int64(np.floor(queries[i, 1]))
        cell = (row & (_SIDE - 1)) * _SIDE + (column & (_SIDE - 1))
        spans[i] = -min(bounds[cell, 1], -queries[i, 2]) - min(bounds[cell, 0], queries[i, 2])
    return spans
