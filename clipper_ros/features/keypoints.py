"""Keypoints off the ground, and their descriptors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.grid import Grid
from clipper_ros.features.surface import Surface
from clipper_ros.kernels.histograms import count_angles
from clipper_ros.kernels.voxels import average_voxels

# In voxels: how far a descriptor sees, and how far apart keypoints are where there are many.
RADIUS, SPACING = 10.0, 2.0
# Up to this many points off the ground are all keypoints.
FEW_POINTS = 2000
MIN_NEIGHBOURS = 6
# What a voxel of height above the ground counts beside a descriptor of length 1.
HEIGHT_WEIGHT = 0.03
# Keypoints described at once, to bound the memory of their neighbour lists.
BATCH = 8192


@dataclass(frozen=True, eq=False)
class Keypoints:
    """`positions` (n,) in a surface's points, and their (n, d) float32 `descriptors`."""

    positions: Array
    descriptors: Array


def describe(surface: Surface, *, upright: bool) -> Keypoints:
    """Describe a surface around its keypoints' normals or, if `upright`, around the ground's.

    The upright form is the sharper one where both views stand on the same ground.
    """
    voxel = surface.voxel_size
    raised = np.flatnonzero(~surface.ground.members)
    if len(raised) == 0:
        return Keypoints(raised, np.empty((0, 0), np.float32))
    points = surface.points[raised]
    if len(raised) > FEW_POINTS:
        spacing = min(SPACING, (len(raised) / FEW_POINTS) ** 0.5) * voxel
        points = average_voxels(points, spacing)[0]
    grid = Grid(points, RADIUS * voxel / 4)
    points = points[grid.order]
    positions = surface.grid.nearest(points, SPACING * voxel)
    oriented = np.hstack([points, surface.normals[positions]])
    keypoints = oriented.copy()
    if upright:
        keypoints[:, 3:] = surface.ground.up
    batches = np.split(keypoints, range(BATCH, len(keypoints), BATCH))
    counts = np.vstack(
        [
            count_angles(
                batch, oriented, *grid.within(batch, RADIUS * voxel), RADIUS * voxel, upright
            )
            for batch in batches
        ]
    )
    totals = counts.sum(axis=1, keepdims=True)
    # Square roots, so that Euclidean distance is Hellinger's and no full bin rules it.
    descriptors = np.sqrt(counts / totals)
    if upright:
        heights = surface.ground.heights[positions, None] * np.float32(HEIGHT_WEIGHT / voxel)
        descriptors = np.hstack([descriptors, heights])
    supported = totals[:, 0] >= 3 * MIN_NEIGHBOURS - 0.5
    return Keypoints(positions[supported], descriptors[supported])
