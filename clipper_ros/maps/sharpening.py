"""Corrects the headings with which scans are merged, where the odometry would blur a submap.

Only rotations are corrected. They cause most of the blur, and unlike translations they cannot pull
the scans of a corridor together.
"""

from __future__ import annotations

import math

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import valid
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import from_parts, pose_gap
from clipper_ros.kernels.icp import icp

# In ranges: the voxel size of the ICP, and how far each of its steps looks for a partner.
VOXEL, RADII = 1 / 32, np.array([4, 3, 2, 1.5, 1, 1]) / 32
POINTS = 500
# A smaller correction may be ICP's own error, and a larger one is.
LEAST, MOST = math.radians(1), math.radians(15)


class Sharpener:
    """Aligns scans to the `points` of a submap's middle one."""

    def __init__(self, points: Array, scene_range: float) -> None:
        self._view = View(valid(points), FreeSpace(None), VOXEL * scene_range)
        self._radii = RADII * scene_range

    def corrected(self, points: Array, T: Array) -> Array:
        """Return the pose `T` of a scan in the middle one, turned if it is clearly off."""
        view = self._view
        start = from_parts(T[:3, :3], T[:3, 3] - view.cloud.centre)
        found = icp(*view.surface.grid.index, view.planes, thin(points, POINTS), start, self._radii)
        is_off = LEAST < pose_gap(found, start)[1] < MOST
        return from_parts(found[:3, :3], T[:3, 3]) if is_off else T
