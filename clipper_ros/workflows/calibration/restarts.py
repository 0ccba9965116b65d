"""How much a pose depends on where its ICP began.

Where only a few scan lines hold a direction, ICP stops at whichever partners it meets first, and
its own covariance does not show that. Restarts do (Brossard, Bonnabel and Barrau, RA-L 2020).
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import (
    invert,
    nudged,
    offset,
    shift_by,
)
from clipper_ros.registration.match import match
from clipper_ros.registration.prepared import PreparedCloud, as_scales
from clipper_ros.registration.result import Registration


def restart_scatter(source: PreparedCloud, target: PreparedCloud, found: Registration) -> Array:
    """Return the 6×6 scatter of ICP about a pose, from starts one voxel off along each axis."""
    voxel = found.evidence["voxel_size"]
    own, other = as_scales(source, "source").view(voxel), as_scales(target, "target").view(voxel)
    # The starts turn about the cloud's centre, by as much as moves its edge one voxel.
    centring, radius = shift_by(own.cloud.centre), min(own.cloud.radius, other.cloud.radius)
    steps = np.r_[np.eye(6), -np.eye(6)] * np.repeat([voxel, voxel / radius], 3)
    starts = nudged(found.T_target_source @ centring, steps) @ invert(centring)
    offsets = offset(np.array([match(own, other, T).T for T in starts]), found.T_target_source)
    return np.asarray(np.transpose(offsets) @ offsets / len(offsets))
