"""A scan of a drive, with the pose that the odometry gives it."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Scan:
    """Points in the LiDAR's frame, and `T_odom_lidar`; or no pose, and why there is none.

    The pose includes the `mounting`, `T_body_lidar`, if there is one. `w_first` says how its
    quaternion was read, if that had to be assumed.
    """

    points: Array
    stamp_ns: int | None
    pose: Array | None
    why_no_pose: str = ""
    mounting: Array | None = None
    w_first: bool | None = None
