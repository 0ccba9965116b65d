"""A scan of a drive, and how it is placed by its odometry, live or from a recording."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.odometry.deskewing import deskew


@dataclass(frozen=True, eq=False)
class Scan:
    """A `sensor`'s cloud. Once placed, it has points in the LiDAR's frame and `T_odom_lidar`.

    Attributes:
        why_no_pose: why it cannot be used. With neither this nor a pose, there is no odometry.
        mounting: `T_body_lidar`, if the pose includes one.
        w_first: how the pose's quaternion was read, if that had to be assumed.
        frame: the frame id that the cloud came with.
        times: each point's as its driver wrote it, if they were asked for and are not yet applied.
        recorded_ns: when a bag's recorder got it.
    """

    points: Array
    stamp_ns: int | None
    pose: Array | None = None
    why_no_pose: str = ""
    mounting: Array | None = None
    w_first: bool | None = None
    sensor: str = ""
    frame: str = ""
    times: Array | None = None
    recorded_ns: int = 0


@dataclass(frozen=True, eq=False)
class Placement:
    """What an odometry says of one scan. `stamp_ns`, `mounting` and `w_first` go to the `Scan`.

    Attributes:
        body_at: gives `T_odom_body` at a time on the scan's clock, or raises a `LookupError`.
        T_odom_cloud: only if the cloud's own frame says that it is fixed in the world.
    """

    stamp_ns: int | None
    body_at: Callable[[int], Array]
    mounting: Array | None
    w_first: bool | None = None
    T_odom_cloud: Array | None = None

    def place(self, scan: Scan, world_frame: bool = False) -> Scan:
        """Return the scan with its pose: in the LiDAR's frame, and deskewed if timed."""
        pose, points, times = self._lidar_at(self.stamp_ns or 0), scan.points, scan.times
        if self.T_odom_cloud is not None or world_frame:
            T_odom_cloud = np.eye(4) if self.T_odom_cloud is None else self.T_odom_cloud
            # Zeros stand for no return, and would be moved to the world's origin.
            kept = points.any(axis=1)
            points = apply(invert(pose) @ T_odom_cloud, points[kept])
            times = None if times is None else times[kept]
        if times is not None:
            points = deskew(points, times, self.stamp_ns or 0, self._lidar_at)
        scan = replace(scan, points=points, stamp_ns=self.stamp_ns, pose=pose, times=None)
        return replace(scan, mounting=self.mounting, w_first=self.w_first)

    def _lidar_at(self, stamp_ns: int) -> Array:
        body = self.body_at(stamp_ns)
        return body if self.mounting is None else body @ self.mounting
