"""`extract_patches`: the planar patches of a raw cloud, by region growing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, dots
from clipper_ros.features.cleaning import Cloud, clean
from clipper_ros.features.surface import NORMAL_RADIUS, Surface, sample_surface
from clipper_ros.features.voxel_size import MAX_VOXELS_PER_POINT, finest_size
from clipper_ros.kernels.normals import fit_planes
from clipper_ros.kernels.regions import grow_regions

# A little finer than for keypoints, so that the side of a car or a pillar is a patch.
VOXELS, VOXELS_PER_RADIUS = 12_000, 76
# A point joins a region within this many voxels of its plane, and this angle of its normal.
PLANE_DISTANCE, MAX_ANGLE = 0.4, math.radians(20)
# A seed or a patch has a variance along its normal below this share of that across its width.
MAX_ROUGHNESS = 0.2
# Smoother than this many voxels is no better a seed; more neighbours are.
SMOOTH = 0.02
# A patch has this many voxels, and is this many wide (σ): one ring of a LiDAR fixes no normal.
MIN_VOXELS, MIN_WIDTH = 6, 0.4
# The largest so many are kept. All-to-all pairs grow with the square of this.
MAX_PATCHES = 150


class Segmentation(NamedTuple):
    """(m, 7) `patches` about a cloud's centre, and the caller's row of a point amid each."""

    patches: Array
    rows: Array


def extract_patches(cloud: ArrayLike) -> Array:
    """Return the planar patches of a cloud as (m, 7) rows for `Patches`, at most 150.

    A row is nx ny nz cx cy cz area, with the normal turned towards the origin, where a scan has
    its sensor. Patches that cover most voxels come first. No direction is taken to be up. Columns
    past z are ignored, as are rows of NaN, infinity or zeros.

    Raises:
        InputError: if `cloud` is not (n, 3) numbers.
    """
    cleaned = clean(cloud)
    patches = segment(cleaned).patches
    patches[:, 3:6] += cleaned.centre
    patches[dots(patches[:, :3], patches[:, 3:6]) > 0, :3] *= -1
    return patches


def segment(cloud: Cloud) -> Segmentation:
    """Return the patches of a cleaned cloud."""
    if len(cloud.points) < MIN_VOXELS or cloud.radius == 0:
        return Segmentation(np.empty((0, 7)), np.empty(0, np.int64))
    limit = min(VOXELS, MAX_VOXELS_PER_POINT * len(cloud.points))
    size = finest_size(cloud, cloud.radius / VOXELS_PER_RADIUS, limit)
    surface = sample_surface(cloud, size)
    members, ends = _regions(surface)

    normals, variances = fit_planes(surface.points, ends, members)
    thin, narrow, wide = variances.T.astype(np.float64)
    counts, points = np.diff(ends), surface.points[members].astype(np.float64)
    centroids = np.add.reduceat(points, ends[:-1]) / counts[:, None]
    # A rectangle of width w has the variance w² / 12. Unlike a count this ignores gaps in the scan.
    areas = 12 * np.sqrt(np.abs(narrow * wide))

    region = np.repeat(np.arange(len(counts)), counts)
    offsets = points - centroids[region]
    central = members[np.lexsort((dots(offsets, offsets), region))[ends[:-1]]]

    planar = np.flatnonzero((thin < MAX_ROUGHNESS * narrow) & (narrow > (MIN_WIDTH * size) ** 2))
    kept = planar[np.argsort(-counts[planar], kind="stable")[:MAX_PATCHES]]
    return Segmentation(np.c_[normals, centroids, areas][kept], surface.rows[central[kept]])


def _regions(surface: Surface) -> tuple[Array, Array]:
    """Return `(members, ends)`: `members[ends[r] : ends[r + 1]]` are the points of region r."""
    size = surface.voxel_size
    ends, found = surface.grid.within(surface.points, NORMAL_RADIUS * size)
    thin, narrow, _ = surface.variances.T
    seeds = np.flatnonzero(~surface.linear & (thin < MAX_ROUGHNESS * narrow))
    # The variance of a fitted normal, so the surest ones grow first.
    doubt = (thin[seeds] + (SMOOTH * size) ** 2) / (narrow[seeds] * np.diff(ends)[seeds])
    seeds = seeds[np.argsort(doubt, kind="stable")]

    surfels = np.hstack([surface.points, surface.normals])
    labels = grow_regions(surfels, ends, found, seeds, PLANE_DISTANCE * size, math.cos(MAX_ANGLE))
    members = np.flatnonzero((labels >= 0) & (np.bincount(labels + 1)[labels + 1] >= MIN_VOXELS))
    members = members[np.argsort(labels[members], kind="stable")]
    counts = np.unique(labels[members], return_counts=True)[1]
    return members.astype(np.int32), np.r_[0, np.cumsum(counts)]
