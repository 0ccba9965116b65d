"""An index of points for radius and nearest-neighbour searches."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.grid import nearest, within

# Cells grow where a wide cloud would need more than this many for each point.
MAX_CELLS_PER_POINT = 32


class Grid:
    """Points sorted into columns. Searches return positions in `order`'s order: `points[order]`.

    A cell of about half the usual search radius is the fastest. `index` is the grid for kernels.
    """

    def __init__(self, points: Array, cell: float) -> None:
        columns = np.ascontiguousarray(points.T)
        corner = columns.min(axis=1)
        extent = columns.max(axis=1) - corner
        area = float(np.prod(np.sort(extent)[1:], dtype=float))
        scale = np.float32(1 / max(cell, (area / (MAX_CELLS_PER_POINT * len(points))) ** 0.5))
        cells = ((columns - corner[:, None]) * scale).astype(np.int64)
        shape = cells.max(axis=1) + 1
        # The ignored axis is the one along which the cloud is thinnest.
        axes = np.argsort(-columns[:, :: len(points) // 256 + 1].std(axis=1), kind="stable")
        first, second = axes[:2]
        keys = cells[first] * (shape[second] + 1) + cells[second]
        self.order = np.argsort(keys, kind="stable")
        counts = np.bincount(keys, minlength=shape[first] * (shape[second] + 1))
        starts = (np.cumsum(counts) - counts).astype(np.int32).reshape(shape[first], -1)
        frame = np.array([corner[first], corner[second], scale, *axes], np.float32)
        self.index = columns[axes].take(self.order, axis=1), frame, starts

    @property
    def columns(self) -> list[Array]:
        """The x, y and z of the sorted points, each contiguous."""
        return [self.index[0][k] for k in np.argsort(self.index[1][3:])]

    def nearest(self, queries: Array, radius: float) -> Array:
        """Return the position of the point nearest to each query, or -1 past `radius`."""
        return nearest(*self.index, _as_queries(queries), radius)

    def within(self, queries: Array, radius: float) -> tuple[Array, Array]:
        """Return `(ends, found)`: `found[ends[q] : ends[q + 1]]` lie within `radius` of query q."""
        return within(*self.index, _as_queries(queries), radius)


def _as_queries(rows: Array) -> Array:
    return np.ascontiguousarray(rows[:, :3], np.float32)
