"""Poses over time, and the pose in between two of them."""

from __future__ import annotations

import bisect

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.registration.pose import from_parts, rotation_from_vector

# A pose this near in time is taken as it is, as stamps that went through a float are rounded.
SAME_TIME_NS = 10**6
# Across a longer gap in the odometry, nobody knows where the vehicle was.
MAX_GAP_NS = 2 * 10**9


class Track:
    """One frame's poses in its parent. Given a `capacity`, it keeps at least that many new ones."""

    def __init__(self, capacity: int | None = None) -> None:
        self._capacity = capacity
        self._stamps: list[int] = []
        self._poses: list[Array] = []

    def add(self, stamp_ns: int, pose: Array) -> None:
        """Take a pose, in any order."""
        at = bisect.bisect(self._stamps, stamp_ns)
        self._stamps.insert(at, stamp_ns)
        self._poses.insert(at, pose)
        if self._capacity and len(self._stamps) > 2 * self._capacity:
            del self._stamps[: -self._capacity], self._poses[: -self._capacity]

    def at(self, stamp_ns: int) -> Array:
        """Return the pose at a time, or raise a `LookupError` that says why there is none."""
        stamps = self._stamps
        if not stamps:
            raise LookupError("no odometry has come")
        after = bisect.bisect_left(stamps, stamp_ns - SAME_TIME_NS)
        if after < len(stamps) and stamps[after] <= stamp_ns + SAME_TIME_NS:
            return self._poses[after]
        if after in (0, len(stamps)):
            raise LookupError(
                f"a cloud is stamped {stamp_ns / 1e9:.3f} s, and the odometry runs from "
                f"{stamps[0] / 1e9:.3f} to {stamps[-1] / 1e9:.3f} s; put both on one clock"
            )
        if (gap := stamps[after] - stamps[after - 1]) > MAX_GAP_NS:
            raise LookupError(
                f"the odometry pauses for {gap / 1e9:.1f} s around a cloud; publish it at least "
                f"every {MAX_GAP_NS / 1e9:g} s, or with the clouds' own stamps"
            )
        share = (stamp_ns - stamps[after - 1]) / gap
        return _between(self._poses[after - 1], self._poses[after], share)


def check_sensor_frame(cloud_frame: str, odom_frame: str) -> None:
    """Refuse clouds that the odometry has already moved into its own frame."""
    if cloud_frame and cloud_frame == odom_frame:
        raise InputError(
            f"the clouds are in {odom_frame!r}, the odometry's own frame; use a topic whose clouds "
            "are in the LiDAR's frame"
        )


def _between(start: Array, end: Array, share: float) -> Array:
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_matrix(start[:3, :3].T @ end[:3, :3]).as_rotvec()
    position = start[:3, 3] + share * (end[:3, 3] - start[:3, 3])
    return from_parts(start[:3, :3] @ rotation_from_vector(share * turn), position)
