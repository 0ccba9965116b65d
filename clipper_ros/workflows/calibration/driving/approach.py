"""Takes a source's rough mounting and clock to a few centimetres, by ICP in the target's map."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import dots
from clipper_ros.features.view import View
from clipper_ros.kernels.equations import robust_weights
from clipper_ros.workflows.calibration.driving.bundle import TRUST
from clipper_ros.workflows.calibration.driving.rig import SKEW, SLICES, Rig, Sensor
from clipper_ros.workflows.calibration.driving.spline import Spline

POINTS = 50_000
# In voxels: how far each step looks for a partner.
RADII = (5.0, 5.0, 4.0, 3.0, 3.0, 2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 1.0)
# A direction that the drive leaves free moves as if so many points held it.
DAMPING = 3.0


def approach(path: Spline, source: Sensor, world: View) -> float:
    """Move a source onto the target's map. Return the share of its raised points that meet it."""
    rig = Rig(path, [source], max(POINTS // len(source.sweeps), SLICES))
    trust = np.r_[np.repeat(TRUST[:2], 3), TRUST[2]]
    for radius in np.array(RADII) * world.voxel_size:
        points, arms = rig.in_world()
        points -= world.cloud.centre.astype(np.float32)
        found = world.surface.grid.nearest(points, radius)
        rows = np.flatnonzero((found >= 0) & rig.is_on_path[rig.slice_of])
        planes = world.planes[found[rows]]
        normals, errors = planes[:, 3:6], dots(points[rows] - planes[:, :3], planes[:, 3:6])
        by_slices = rig.jacobian()[:, rig.first_unknown :].toarray().reshape(-1, 6, SKEW + 1)
        slopes = np.hstack([normals, np.cross(arms[rows], normals)])
        slopes = np.einsum("ni,nij->nj", slopes, by_slices[rig.slice_of[rows], :, :SKEW])
        weighted = slopes.T * robust_weights(errors, planes[:, 6], radius / 3)
        step = np.zeros(rig.first_unknown + SKEW + 1)
        damped = weighted @ slopes + DAMPING * np.diag(trust**-2)
        step[rig.first_unknown : -1] = -np.linalg.solve(damped, weighted @ errors)
        rig.move(step)
    is_raised = (found < 0) | ~world.surface.ground.members[found]
    return float((found[is_raised] >= 0).mean()) if is_raised.any() else 0.0
