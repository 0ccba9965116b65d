"""Picks the scans that add something, and measures the scene that they see.

Every length along a drive is a share of the scene's range, so rooms and streets need no tuning.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, dots, quantile, thin
from clipper_ros.features.cleaning import clean
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.odometry.noise import Odometer

# The range is the distance within which this share of a scan lies. A median would be the ground
# around the vehicle, or the vehicle itself.
RANGE_QUANTILE = 0.75
RANGE_SAMPLE = 4096
# A scan is a keyframe once the LiDAR has moved by this many ranges, or turned by this angle.
KEYFRAME_STEP, KEYFRAME_TURN = 1 / 32, math.radians(10)
# In ranges. About half of the voxel size that `register` chooses.
VOXEL = 1 / 80
# Points beyond this many ranges are too far apart to form surfaces.
MAX_RANGES = 8.0
# A scan with fewer points is from a sensor that is covered or starting up.
MIN_POINTS = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class Keyframe:
    """A scan that was kept.

    Attributes:
        id: the scan's number in the input, from 0.
        stamp_ns: its time, if it has one.
        pose: `T_odom_lidar`. Within the search, it is joined up across the odometry's jumps.
        reported: that pose as the odometry gave it, where that is known.
        range: in metres, how far most of its points are.
        odometer: the way up to here.
        step_covariance: 6×6, of the odometry from the keyframe before; zero for the first.
        session: the number of its drive in a map.
    """

    id: int
    stamp_ns: int | None
    pose: Array
    range: float
    odometer: Odometer
    step_covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    reported: Array | None = None
    session: int = 0

    @property
    def key(self) -> tuple[int, int]:
        """What tells it from all others of a map."""
        return self.session, self.id

    @property
    def odometry_pose(self) -> Array:
        """`T_odom_lidar` as the odometry gave it."""
        return self.pose if self.reported is None else self.reported

    @property
    def position(self) -> Array:
        """The LiDAR's, in the odometry's frame."""
        return self.pose[:3, 3]


def has_moved_on(before: Array, pose: Array, scene_range: float) -> bool:
    """Return whether a scan at `pose` would be the next keyframe after one at `before`."""
    distance, angle = pose_gap(before, pose)
    return distance >= KEYFRAME_STEP * scene_range or angle >= KEYFRAME_TURN


def measure_range(points: Array) -> float:
    """Return the range of a scan's valid points."""
    sample = thin(points, RANGE_SAMPLE)
    return quantile(np.sqrt(dots(sample, sample)), RANGE_QUANTILE)


def thin_scan(scan: ArrayLike) -> tuple[Array, float] | None:
    """Return a scan's evenly spaced float32 points and its range, or None if it has too few."""
    cloud = clean(scan, "the scan")
    if len(cloud.points) < MIN_POINTS:
        return None
    points = cloud.points + cloud.centre.astype(np.float32)
    if (scene_range := measure_range(points)) == 0:
        return None
    near = points.compress(dots(points, points) < (MAX_RANGES * scene_range) ** 2, axis=0)
    return average_voxels(near, VOXEL * scene_range)[0], scene_range
