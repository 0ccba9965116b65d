"""How much a pose depends on where its ICP began.

Where only a few scan lines hold a direction, ICP stops at whichever partners it meets first, and
its own covariance does not show that. Restarts do (Brossard, Bonnabel and Barrau, RA-L 2020).
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.pose import from_parts, rotation_from_vector
from clipper_ros.registration.prepared import PreparedCloud, as_scales
from clipper_ros.registration.register import centred, uncentred
from clipper_ros.registration.result import Registration
from clipper_ros.registration.scans.refinement import refine, refine_quickly
from clipper_ros.workflows.calibration.consensus import offset_from


def restart_scatter(source: PreparedCloud, target: PreparedCloud, found: Registration) -> Array:
    """Return the 6×6 scatter of ICP about a pose, from starts one voxel off along each axis."""
    voxel = found.evidence["voxel_size"]
    own, other = as_scales(source, "source").view(voxel), as_scales(target, "target").view(voxel)
    T, radius = centred(found.T_target_source, own, other), own.cloud.radius
    offsets = []
    for step in np.r_[np.eye(6), -np.eye(6)] * voxel:
        turn = rotation_from_vector(step[3:] / min(radius, other.cloud.radius))
        start = from_parts(turn @ T[:3, :3], T[:3, 3] + step[:3])
        end = refine(own, other, refine_quickly(own, other, start))
        offsets.append(offset_from(uncentred(end, own, other), found.T_target_source))
    return np.asarray(np.transpose(offsets) @ offsets / len(offsets))
