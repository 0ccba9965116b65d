"""The poses that a map is built on: the scans' own, unless another odometry is just as good."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, is_same, offset, pose_gap
from clipper_ros.odometry.deskewing import straightened
from clipper_ros.odometry.keyframes import has_moved_on
from clipper_ros.odometry.lidar import LidarOdometry, Step
from clipper_ros.odometry.mistakes import STANDS_STILL

# The two odometries are compared over windows of so many ranges, the latest so many.
WINDOW, WINDOWS = 0.5, 15
# In ranges and radians a window: what scan matching itself errs by, as a rule and as a bias.
NOISE, BIAS = 0.008, 0.003
# An odometry that disagrees within its first so many windows was never good.
PROBATION = 5
# A single step that they differ in by so many ranges is a slip.
SLIP = 1 / 16
# While the other odometry has not moved on, scans are matched only every so many nanoseconds.
IDLE_NS = 250_000_000


@dataclass(frozen=True, eq=False)
class Followed:
    """A scan's `points`, deskewed, with its `pose` and the LiDAR odometry's latest `step`."""

    points: ArrayLike
    pose: Array
    step: Step


class _Matched(NamedTuple):
    pose: Array
    step: Step
    other: Array | None
    stamp_ns: int | None


class Follower:
    """Scan matching has errors of its own, which must not spoil a good odometry.

    Attributes:
        unfixed: how many scans have left a direction free, and `why_unfixed` the latest reason.
    """

    def __init__(self) -> None:
        self.odometry, self.unfixed, self.why_unfixed = LidarOdometry(), 0, ""
        self._latest: _Matched | None = None
        self._window: Array | None = None  # both odometries at its start
        self._misfits: deque[Array] = deque(maxlen=WINDOWS)
        self._has_moved = False

    @property
    def stands_still(self) -> bool:
        """Whether the other odometry has never moved, although the scans have."""
        return not (self._has_moved or self.odometry.believes_other)

    @property
    def warning(self) -> str:
        """What is wrong with the other odometry, or ""."""
        return STANDS_STILL if self.stands_still else ""

    def add(
        self, scan: ArrayLike, stamp_ns: int | None, times: ArrayLike | None, other: Array | None
    ) -> Followed:
        """Take what `LidarOdometry.add` does."""
        latest, odometry, told = self._latest, self.odometry, None
        if latest and other is not None and latest.other is not None:
            told = latest.pose @ invert(latest.other) @ other
            self._has_moved |= not is_same(other, latest.other)
            if times is None and self._is_idle(latest, told, stamp_ns):
                return Followed(scan, told, latest.step)
        step = odometry.add(scan, stamp_ns, times, other)
        pose = own = step.T_odom_lidar
        if latest:
            pose = latest.pose @ invert(latest.step.T_odom_lidar) @ own
        if other is not None and self._agree(np.array([own, other])):
            if told is not None and np.dot(pose_gap(pose, told), (1 / odometry.range, 1)) < SLIP:
                pose = told
        elif len(self._misfits) < PROBATION:  # What was taken from it so far is undone.
            pose = own
        if step.is_placed:
            self._latest = _Matched(pose, step, other, stamp_ns)
            self.unfixed += bool(step.reason)
            self.why_unfixed = step.reason or self.why_unfixed
        return Followed(straightened(scan, times, stamp_ns or 0, step.velocity), pose, step)

    def _is_idle(self, latest: _Matched, told: Array, stamp_ns: int | None) -> bool:
        if stamp_ns is None or latest.stamp_ns is None or stamp_ns - latest.stamp_ns >= IDLE_NS:
            return False
        is_trusted = self._has_moved and self.odometry.believes_other
        return is_trusted and not has_moved_on(latest.pose, told, self.odometry.range)

    def _agree(self, poses: Array) -> bool:
        """Return whether the two odometries differ by no more than scan matching errs."""
        scene_range = self.odometry.range
        if not (scene_range and self.odometry.believes_other):
            return False
        start = poses if self._window is None else self._window
        own, other = invert(start) @ poses
        misfit = offset(own, other) / np.repeat([scene_range, 1], 3)
        self._window = start
        if np.linalg.norm(own[:3, 3]) >= WINDOW * scene_range:
            self._misfits.append(misfit)
            self._window = poses
        misfits = np.array(self._misfits or [misfit])
        noise = np.median(np.linalg.norm(misfits, axis=1))
        bias = np.linalg.norm(np.median(misfits, axis=0))
        return bool(noise < NOISE and bias < BIAS + NOISE / len(misfits))
