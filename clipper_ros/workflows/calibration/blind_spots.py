"""Registers a sensor that sees mostly the ground at its feet.

Its radius, and so the voxel size of its pairs, is that of this patch of ground. At that size the
other sensor's rings fall apart, and the few things that stand further off count for nothing.
"""

from __future__ import annotations

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import MIN_POINTS
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.registration.prepared import PreparedCloud, as_scales
from clipper_ros.registration.register import register
from clipper_ros.registration.result import Registration

# A cloud is short-sighted if the other's radius is this many times its own.
SHORT_SIGHTED = 3.0
# Both are thinned to these shares of the voxel size that suits the wider one, in turn.
SPACINGS = 1 / 3, 1 / 2, 1 / 4


def register_sensors(
    source: PreparedCloud, target: PreparedCloud, guess: Array | None
) -> Registration:
    """Register two sensors. A short-sighted one's pose is first sought at an even density."""
    even = register_evenly(source, target, guess)
    fine = register(source, target, guess=even.T_target_source if even else guess)
    return fine if fine.accepted or not even else even


def register_evenly(
    source: PreparedCloud, target: PreparedCloud, guess: Array | None
) -> Registration | None:
    """Register two clouds at one density, if one is short-sighted and that is accepted."""
    clouds = as_scales(source, "source").cloud, as_scales(target, "target").cloud
    near, far = sorted(clouds, key=lambda cloud: cloud.radius)
    if min(len(near.points), len(far.points)) < MIN_POINTS:
        return None
    if not 0 < SHORT_SIGHTED * near.radius < far.radius:
        return None
    natural = natural_size(far)
    for share in SPACINGS:
        size = share * natural
        own, other = (c.points[average_voxels(c.points, size)[1]] + c.centre for c in clouds)
        if (result := register(own, other, guess=guess)).accepted:
            return result
    return None
