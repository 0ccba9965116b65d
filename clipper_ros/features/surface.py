"""A cloud as evenly spaced points with normals, and which of them are the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import Cloud
from clipper_ros.features.grid import Grid
from clipper_ros.features.ground import Ground, find_ground
from clipper_ros.kernels.normals import fit_planes
from clipper_ros.kernels.threads import in_parallel, shares
from clipper_ros.kernels.voxels import average_voxels

# In voxels. Where the first radius holds only one ring, the second may reach the next.
NORMAL_RADIUS, WIDE_RADIUS = 2.5, 5.0
GRID_CELL = 1.5
# Neighbours, the point included, that a plane needs.
MIN_NEIGHBOURS = 4
# Ratios of a neighbourhood's variances below which it is a line, and a plane.
LINEAR_RATIO, FLAT_RATIO = 0.05, 0.1
# A plane takes about as long as so many entries of a matrix.
ENTRIES_A_PLANE = 300


@dataclass(frozen=True, eq=False)
class Surface:
    """One point for each voxel of a cloud, relative to the cloud's centre.

    Attributes:
        voxel_size: in the cloud's unit.
        points, normals: (n, 3) float32. A normal's sign is arbitrary.
        variances: (n, 3) of each neighbourhood, rising: along the normal first.
        flat: (n,) whether the neighbourhood is a plane, so that its normal can be trusted.
        linear: (n,) whether it is a line, such as one ring, whose normal means nothing.
        sparseness: the share of points that are on a line until the wide radius is taken.
        rows: (n,) the caller's row of one raw point in each voxel.
        grid: an index whose positions are those of `points`.
        ground: the dominant plane.
    """

    voxel_size: float
    points: Array
    normals: Array
    variances: Array
    flat: Array
    linear: Array
    sparseness: float
    rows: Array
    grid: Grid
    ground: Ground

    @property
    def shapes(self) -> Array:
        """(n, 7) the normals, the variances and `linear`."""
        return np.column_stack([self.normals, self.variances, self.linear])


def sample_surface(cloud: Cloud, voxel_size: float) -> Surface:
    """Average a cloud into voxels, and fit a plane around each."""
    means, first, _ = average_voxels(cloud.points, voxel_size)
    return fit_surface(means, cloud.rows[first], voxel_size)


def fit_surface(
    points: Array, rows: Array, voxel_size: float, known: Array | None = None
) -> Surface:
    """Return the surface of evenly spaced points.

    `known` has the `Surface.shapes` that need no new fit, and NaN in the other rows.
    """
    grid = Grid(points, GRID_CELL * voxel_size)
    points = points.take(grid.order, axis=0)
    shapes = (
        np.full((len(points), 7), np.nan, np.float32)
        if known is None
        else known.take(grid.order, axis=0)
    )
    sparse = np.flatnonzero(np.isnan(shapes[:, 0]))
    for radius in (NORMAL_RADIUS, WIDE_RADIUS):
        queried = sparse
        fitted = fit_around(grid, points, points.take(queried, axis=0), radius * voxel_size)
        shapes[queried], sparse = np.column_stack(fitted), queried[fitted[2]]
    normals, variances, linear = shapes[:, :3].copy(), shapes[:, 3:6].copy(), shapes[:, 6] > 0
    flat, sparseness = is_flat(variances, linear), len(queried) / len(points)
    ground = find_ground(points, normals, flat, voxel_size)
    return Surface(
        voxel_size,
        points,
        normals,
        variances,
        flat,
        linear,
        sparseness,
        rows[grid.order],
        grid,
        ground,
    )


def is_flat(variances: Array, linear: Array) -> Array:
    """Return which neighbourhoods are planes."""
    return ~linear & (variances[:, 0] < FLAT_RATIO * variances[:, 1])


def fit_around(
    grid: Grid, points: Array, queries: Array, radius: float
) -> tuple[Array, Array, Array]:
    """Return the normals and variances around `queries`, and which neighbourhoods are lines."""

    def fit(rows: slice) -> tuple[Array, Array, Array]:
        ends, found = grid.within(queries[rows], radius)
        return *fit_planes(points, ends, found), np.diff(ends)

    parts = in_parallel(fit, shares(len(queries), ENTRIES_A_PLANE))
    normals, variances, counts = map(np.concatenate, zip(*parts, strict=True))
    linear = (counts < MIN_NEIGHBOURS) | (variances[:, 1] <= LINEAR_RATIO * variances[:, 2])
    return normals, variances, linear
