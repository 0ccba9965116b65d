"""Chooses the voxel size, the one length from which all others in a registration follow."""

from __future__ import annotations

import math

from clipper_ros.errors import InputError
from clipper_ros.features.cleaning import Cloud
from clipper_ros.kernels.voxels import average_voxels

# Sizes are steps of one ladder, so that a prepared cloud meets few of them.
STEPS_PER_DOUBLING = 4
# Enough voxels for a street or a room to be recognisable, and few enough to be quick.
VOXELS = 8000
# With more voxels than this share of the points, a voxel is smaller than the point spacing.
MAX_VOXELS_PER_POINT = 0.5
# A LiDAR's rings lie a fixed angle apart, so the gap between them grows with the cloud's radius.
VOXELS_PER_RADIUS = 64
# The larger cloud of a pair, such as a map, forces a coarser size only past these.
MAX_VOXELS, MAX_VOXELS_PER_POINT_OF_LARGER, MAX_VOXELS_PER_RADIUS = 400_000, 0.9, 16_384


def natural_size(cloud: Cloud) -> float:
    """Return the voxel size that suits a cloud by itself."""
    limit = min(VOXELS, MAX_VOXELS_PER_POINT * len(cloud.points))
    return finest_size(cloud, cloud.radius / VOXELS_PER_RADIUS, limit)


def shared_size(natural: float, large: Cloud) -> float:
    """Return the size for a pair: the `natural` one of the cloud of smaller radius, if it can."""
    limit = min(MAX_VOXELS, MAX_VOXELS_PER_POINT_OF_LARGER * len(large.points))
    return finest_size(large, max(natural, large.radius / MAX_VOXELS_PER_RADIUS), limit)


def check_size(size: float, clouds: list[Cloud]) -> float:
    """Return a size that the caller chose, unless it is too fine for one of the clouds."""
    for cloud in clouds:
        too_many = len(cloud.points) > MAX_VOXELS and _count(cloud, size) > MAX_VOXELS
        if too_many or size < cloud.radius / MAX_VOXELS_PER_RADIUS:
            raise InputError(
                f"a voxel_size of {size:g} is past the limit of {MAX_VOXELS:,} voxels in a cloud, "
                f"or of {MAX_VOXELS_PER_RADIUS:,} across its radius; raise it, or leave it out"
            )
    return float(size)


def finest_size(cloud: Cloud, least: float, limit: float) -> float:
    """Return the first step of the ladder from about `least` up with at most `limit` voxels."""
    step = round(math.log2(least) * STEPS_PER_DOUBLING)
    while (count := _count(cloud, _size(step))) > max(limit, 8):
        # The count falls no faster than the square of the size on surfaces.
        step += math.ceil(math.log2(count / max(limit, 8)) / 2 * STEPS_PER_DOUBLING)
    return _size(step)


def rescaled(size: float, factor: float) -> float:
    """Return the step of the ladder that is nearest to `factor` times `size`."""
    return _size(round(math.log2(size * factor) * STEPS_PER_DOUBLING))


def _count(cloud: Cloud, size: float) -> int:
    return len(average_voxels(cloud.points, size)[0])


def _size(step: int) -> float:
    return math.pow(2, step / STEPS_PER_DOUBLING)
