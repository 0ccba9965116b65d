"""What the user says about a recording, and what its odometry says about a scan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from clipper_ros.arrays import Array
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.odometry.deskewing import deskew


@dataclass(frozen=True, eq=False, kw_only=True)
class DriveOptions:
    """The options of `clipper-ros loops` under their own names; docs/cli.md explains them."""

    topic: str | None = None
    odometry: str | None = None
    odom_frame: str | None = None
    mounting: Array | None = None
    w_first: bool | None = None
    time_offset: float = 0.0
    odometry_scale: float = 1.0
    cloud_scale: float = 1.0
    world_frame: bool = False
    deskew: bool = False

    def scaled(self, poses: Array) -> Array:
        """Return one or several of the odometry's poses in metres."""
        poses = poses.copy()
        poses[..., :3, 3] *= self.odometry_scale
        return poses


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a scan was taken.

    Attributes:
        stamp_ns: when, if that is known.
        body_after: gives `T_odom_body` some nanoseconds later, or raises a `LookupError`.
        mounting: `T_body_lidar`, unless the two are one.
        T_odom_cloud: only if the cloud's own frame says that it is fixed in the world.
    """

    stamp_ns: int | None
    body_after: Callable[[int], Array]
    mounting: Array | None
    T_odom_cloud: Array | None = None

    @classmethod
    def on(cls, track: Trajectory, stamp_ns: int, mounting: Array | None) -> Placement:
        """Return the placement by a track on the scan's own clock."""
        return cls(stamp_ns, lambda delay_ns: track.at(stamp_ns + delay_ns), mounting)

    def pose_after(self, delay_ns: int) -> Array:
        """Return `T_odom_lidar` some nanoseconds after the scan's stamp."""
        body = self.body_after(delay_ns)
        return body if self.mounting is None else body @ self.mounting

    def deskewed(self, points: Array, times: Array) -> Array:
        """Return the scan's points as seen at its stamp, given their `times` from the driver."""
        stamp_ns = self.stamp_ns or 0
        return deskew(points, times, stamp_ns, lambda at: self.pose_after(at - stamp_ns))
