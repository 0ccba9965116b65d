"""Takes a pose from the accuracy of `register`'s voxels to that of the dense points.

Both clouds are cut into the same small balls. Where a ball holds one plane, the two sensors'
centroids in it must lie on that plane. Each centroid averages the range noise of many points, and
neither rings nor edges bias it as they do the partners of ICP.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import clean
from clipper_ros.features.grid import Grid
from clipper_ros.geometry.se3 import apply, nudged
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.registration.result import Registration

# In voxels. Larger balls bridge the gaps between rings, and follow curved surfaces less well.
RADII = (1.5, 3.0, 6.0)
# The clouds are averaged into this many cells along a radius, and balls stand a radius apart.
CELLS_PER_RADIUS = 4
MAX_BALLS = 6000
MIN_CELLS, MIN_PATCHES = 4, 30
# As shares of the radius: a patch's least deviation across, and its greatest along its normal.
MIN_WIDTH, MAX_THICKNESS = 0.2, 0.06
# Metres by which a centroid errs however many points it has.
MIN_DEVIATION = 0.001
# Weights fall to a quarter at this many standard deviations.
ROBUST_SCALE = 3.0
MEDIAN_TO_DEVIATION = 1.4826
STEPS = 6


@dataclass(frozen=True, eq=False)
class _Moments:
    """Of one cloud in each ball: the count of cells, their centroid and their scatter about it."""

    counts: Array
    centroids: Array
    scatters: Array


def polish(source: Array, target: Array, registration: Registration) -> Array:
    """Return the `T_target_source` of an accepted registration of two finite clouds, refined."""
    T, voxel = registration.T_target_source, registration.evidence["voxel_size"]
    # A driver's fill values would make a sphere of planes, and the vehicle's body some more.
    source, target = (cloud[clean(cloud).rows] for cloud in (source, target))
    # About the source's origin, which is where the registration's covariance turns.
    clouds = [apply(T, source) - T[:3, 3], target - T[:3, 3]]
    centre = np.median(clouds[0][:: len(source) // 1000 + 1], axis=0)
    centred = [np.ascontiguousarray(cloud - centre, np.float32) for cloud in clouds]
    patches = np.vstack([_patches(centred, radius * voxel) for radius in RADII])
    if len(patches) < MIN_PATCHES:
        return T
    patches[:, :3] += centre
    return nudged(T, _solve(patches, np.linalg.inv(registration.covariance)))


def _patches(clouds: list[Array], radius: float) -> Array:
    """Return a row for each flat ball: centroid, normal, the source's offset and its deviation."""
    cells = [average_voxels(cloud, radius / CELLS_PER_RADIUS)[0] for cloud in clouds]
    grids = [Grid(each, radius / 2) for each in cells]
    balls = average_voxels(cells[0], radius)[0]
    for grid in grids:
        balls = balls[grid.nearest(balls, radius / 2) >= 0]
    if len(balls) == 0:
        return np.empty((0, 8))
    balls = thin(balls, MAX_BALLS)
    ours, theirs = (_moments(*side, balls, radius) for side in zip(cells, grids, strict=True))
    # Pooled about each sensor's own centroid, the plane does not depend on the offset sought.
    counts = ours.counts + theirs.counts
    variances, axes = np.linalg.eigh((ours.scatters + theirs.scatters) / counts[:, None, None])
    thickness, width = np.sqrt(np.maximum(variances[:, :2], 0)).T
    normals, gaps = axes[:, :, 0], ours.centroids - theirs.centroids
    offsets = (gaps * normals).sum(axis=1)
    is_flat = (width > MIN_WIDTH * radius) & (thickness < MAX_THICKNESS * radius)
    is_flat &= np.minimum(ours.counts, theirs.counts) >= MIN_CELLS
    # A centroid errs by its noise, and by the normal's error over the way to the other centroid.
    lever = (gaps**2).sum(axis=1) / (MIN_WIDTH * radius) ** 2
    shares = 1 / ours.counts + 1 / theirs.counts + lever / counts
    deviations = np.hypot(thickness * np.sqrt(shares), MIN_DEVIATION)
    return np.column_stack([ours.centroids, normals, offsets, deviations])[is_flat]


def _moments(cells: Array, grid: Grid, balls: Array, radius: float) -> _Moments:
    ends, found = grid.within(balls, radius)
    counts = np.diff(ends)
    members = cells[grid.order[found]].astype(np.float64)
    centroids = np.add.reduceat(members, ends[:-1]) / counts[:, None]
    members -= np.repeat(centroids, counts, axis=0)
    scatters = np.add.reduceat(members[:, :, None] * members[:, None], ends[:-1])
    return _Moments(counts, centroids, scatters)


def _solve(patches: Array, prior: Array) -> Array:
    """Return the small shift and turn that close the offsets, by reweighted least squares.

    The `prior` information holds what the patches leave free, such as a shift that only poles fix.
    """
    centroids, normals, offsets, deviations = np.split(patches, [3, 6, 7], axis=1)
    rows = np.hstack([normals, np.cross(centroids, normals)]) / deviations
    errors, step = (offsets / deviations).ravel(), np.zeros(6)
    for _ in range(STEPS):
        residuals = errors + rows @ step
        scale = max(MEDIAN_TO_DEVIATION * float(np.median(np.abs(residuals))), 1.0)
        weighted = rows.T / (scale * (1 + (residuals / (ROBUST_SCALE * scale)) ** 2)) ** 2
        step = -np.linalg.solve(weighted @ rows + prior, weighted @ errors)
    return step
