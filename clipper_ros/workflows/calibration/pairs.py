"""Registers one sensor against another: also a short-sighted one, and with an honest covariance.

A sensor that sees mostly the ground at its feet has the radius, and so the voxel size, of that
patch. At that size the other's rings fall apart, and what stands further off counts for nothing.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import MIN_POINTS
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import invert, nudged, offset, shift_by
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.registration.match import match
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


def restart_scatter(source: PreparedCloud, target: PreparedCloud, found: Registration) -> Array:
    """Return the 6×6 scatter of ICP about a pose, from starts one voxel off along each axis.

    Where only a few scan lines hold a direction, ICP stops at whichever partners it meets first,
    and its own covariance does not show that (Brossard, Bonnabel and Barrau, RA-L 2020).
    """
    voxel = found.evidence["voxel_size"]
    own, other = as_scales(source, "source").view(voxel), as_scales(target, "target").view(voxel)
    # The starts turn about the cloud's centre, by as much as moves its edge one voxel.
    centring, radius = shift_by(own.cloud.centre), min(own.cloud.radius, other.cloud.radius)
    steps = np.r_[np.eye(6), -np.eye(6)] * np.repeat([voxel, voxel / radius], 3)
    starts = nudged(found.T_target_source @ centring, steps) @ invert(centring)
    offsets = offset(np.array([match(own, other, T).T for T in starts]), found.T_target_source)
    return np.asarray(np.transpose(offsets) @ offsets / len(offsets))
