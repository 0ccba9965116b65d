"""A loop closure as users get it, and the match that it is until it has been confirmed."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert
from clipper_ros.odometry.keyframes import Keyframe


@dataclass(frozen=True, eq=False, kw_only=True)
class Closure:
    """Two scans of one place, and the pose between them.

    Attributes:
        source, target: the later and the earlier scan, counted from 0 in the input.
        source_stamp_ns, target_stamp_ns: their times, if they have any.
        T_target_source: maps points of the source scan into the LiDAR's frame at the target.
        covariance: 6×6, in the convention of `Registration.covariance`.
        T_odom_source, T_odom_target: the LiDAR's poses by odometry. Files do not store them.
    """

    source: int
    target: int
    source_stamp_ns: int | None
    target_stamp_ns: int | None
    T_target_source: Array
    covariance: Array
    T_odom_source: Array | None = None
    T_odom_target: Array | None = None


@dataclass(frozen=True, eq=False)
class Match:
    """A pose between two keyframes that `register` accepted, and that may yet be false.

    One that `is_sure` has a confidence far above what is needed. `by_icp` has the poses of the
    source and the target by the chain of ICP between submaps, if there is one.
    """

    source: Keyframe
    target: Keyframe
    T_target_source: Array
    covariance: Array
    is_sure: bool = True
    by_icp: tuple[Array, Array] | None = None

    @property
    def correction(self) -> Array:
        """The motion that takes the odometry around the source to that around the target."""
        return self.target.pose @ self.T_target_source @ invert(self.source.pose)

    def as_closure(self) -> Closure:
        """Return what users get."""
        return Closure(
            source=self.source.id,
            target=self.target.id,
            source_stamp_ns=self.source.stamp_ns,
            target_stamp_ns=self.target.stamp_ns,
            T_target_source=self.T_target_source,
            covariance=self.covariance,
            T_odom_source=self.source.odometry_pose,
            T_odom_target=self.target.odometry_pose,
        )
