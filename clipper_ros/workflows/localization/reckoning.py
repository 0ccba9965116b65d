"""Dead reckoning: the step to each scan, by the robot's odometry or else by the scans."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import MIN_POINTS, clean_sample
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import invert, is_same, turned
from clipper_ros.geometry.uncertain_pose import SIGMAS, UncertainPose, isotropic
from clipper_ros.odometry.faults import FaultWatch
from clipper_ros.odometry.following import Followed, Follower
from clipper_ros.odometry.jumps import Jump, JumpWatch
from clipper_ros.odometry.keyframes import measure_range
from clipper_ros.odometry.mistakes import STANDS_STILL, Motion
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.registration.result import Cause

# The scans' own odometry rests once the map has borne out so many steps of the other in a row.
TRUSTED = 3
# It begins again from so many scans.
REPLAYED = 3
# The most that it drifts by, as a share of the way.
OWN_DRIFT = 0.015


class _Taken(NamedTuple):
    points: Array
    stamp_ns: int | None
    other: Array | None


class Reckoning:
    """Matching each scan with the last costs as much as tracking, so it is done only in doubt.

    Attributes:
        scan, range: the latest scan, and the size of the scene.
        step: its pose in the one before; and `pose`, the chain of all steps.
        follows: whether the scans show that it follows on from the one before; None if not asked.
        is_cut: whether the step is unknown.
    """

    def __init__(self, noise: NoiseModel) -> None:
        self.pose, self.step, self.range = np.eye(4), UncertainPose(np.eye(4)), 1.0
        self.follows: bool | None = None
        self.is_cut = False
        self._noise, self._own_noise = noise, NoiseModel(min(noise.drift, OWN_DRIFT))
        self._jumps, self._faults = JumpWatch(), FaultWatch()
        self._own: Follower | None = Follower()
        self._followed: Followed | None = None  # the latest scan that it could place
        self._recent: deque[_Taken] = deque(maxlen=REPLAYED)
        self._told: Array | None = None
        self._other: Array | None = None  # that odometry's latest pose, joined up across jumps
        self._jump: Jump | None = None
        self._rejected: UncertainPose | None = None
        self._seen: Array | None = None  # the step, if the scans or the map have fixed it
        self._before = self._in_map = np.eye(4)  # the chain at the last scan; its pose in the map
        self._number, self._placed_at, self._borne_out = -1, -2, 0
        self._unseen = 0.0  # the metres that the scans have left to the other odometry
        self._has_moved = self._stands_still = self._is_free = False

    @property
    def warning(self) -> str:
        """What is wrong with the odometry, or ""."""
        self._record()
        return STANDS_STILL if self._stands_still else self._faults.warning

    @property
    def is_disputed(self) -> bool:
        """Whether the scans and the odometry give different steps."""
        return self._rejected is not None

    @property
    def is_blind(self) -> bool:
        """Whether the scans leave some of the step free, and no other odometry stands in."""
        is_led = self._told is not None and self._own and self._own.odometry.believes_other
        return self._is_free and not is_led

    @property
    def is_usable(self) -> bool:
        """Whether the scan has points enough."""
        return len(self.scan.cloud.points) >= MIN_POINTS and self.scan.cloud.radius > 0

    def add(
        self, scan: ArrayLike, given: Array | None, stamp_ns: int | None, times: ArrayLike | None
    ) -> None:
        """Take a scan, with the pose that an odometry has `given` it."""
        scales = Scales(clean_sample(scan))
        self._record()
        self.scan = scales
        other = self._mend(scan, given, stamp_ns)
        if other is None or times is not None or self._borne_out < TRUSTED:
            self._own = self._own or self._replayed(list(self._recent))
        else:
            self._own = None
        self._before, self.follows = self.pose, None
        if self._own:
            followed = self._own.add(scan, stamp_ns, times, other)
            self.scan = self.scan if times is None else Scales(clean_sample(followed.points))
        self._number += 1
        if self.is_usable:
            points = self.scan.cloud.points + self.scan.cloud.centre.astype(np.float32)
            self.range = measure_range(points)
            self._recent.append(_Taken(points, stamp_ns, other))
            if self._other is not None:
                self._jumps.remember(points, self._other, self.range)
        self._step_by(followed if self._own else None)

    def doubt(self) -> bool:
        """Ask the scans from now on. Return whether that has given a new `step`."""
        self._borne_out = 0
        if self._own or not self.is_usable:
            return False
        *earlier, (points, stamp_ns, other) = self._recent
        self._own = self._replayed(earlier)
        self._step_by(self._own.add(points, stamp_ns, None, other))
        return True

    def forget_map(self) -> None:
        """The next pose in the map will not follow on from the last."""
        self._placed_at = -2

    def switch(self) -> None:
        """Take the other of two steps that are disputed."""
        assert self._rejected
        self.step, self._rejected = self._rejected, self.step
        self.pose, self._seen = self._before @ self.step.T, self.step.T

    def confirm(self, T_map_lidar: Array) -> None:
        """Take the scan's pose, where the map leaves no doubt of it."""
        if self._placed_at == self._number - 1 and self._told is not None:
            self._seen = invert(self._in_map) @ T_map_lidar
            is_right = self._agrees(self._seen) and self._has_moved
            self._borne_out = self._borne_out + 1 if is_right else 0
        self._in_map, self._placed_at = T_map_lidar, self._number

    def _agrees(self, step: Array) -> bool:
        """Return whether a step is about the one that the odometry has told."""
        poses = np.array([np.eye(4), step if self._told is None else self._told])
        return Motion(poses, step, self.range, np.zeros(3)).fits(poses)

    def _record(self) -> None:
        seen, self._seen = self._seen, None
        if seen is not None and self._told is not None and not self._jump:
            self._faults.see(self._number, self._told, seen, self.range)

    def _mend(self, scan: ArrayLike, given: Array | None, stamp_ns: int | None) -> Array | None:
        """Return the odometry's pose, joined up across its jumps; none if this step is unknown."""
        before, self._other, self._told, self._jump = self._other, None, None, None
        if given is None:
            return None
        self._jump = self._jumps.see(self._number + 1, scan, given, stamp_ns)
        self._other = self._jumps.mending @ given
        if before is not None:
            self._told = invert(before) @ self._other
            self._has_moved |= not is_same(before, self._other)
        if self._jump:
            self._faults.note("jump", self._jump.name())
        return None if self._jump and not self._jump.is_measured else self._other

    def _replayed(self, scans: list[_Taken]) -> Follower:
        own, self._followed = Follower(), None
        for points, stamp_ns, other in scans:
            self._followed = own.add(points, stamp_ns, None, other)
        if self._followed and self._other is not None and self._told is not None:
            last = scans[-1].other  # Scans of no use may have come since.
            if last is not None:
                gap = invert(last) @ self._other @ invert(self._told)
                self._followed = replace(self._followed, pose=self._followed.pose @ gap)
        return own

    def _step_by(self, now: Followed | None) -> None:
        jump, then, self._followed = self._jump, self._followed, now
        slack = np.array(jump.slack if jump and not jump.is_measured else (0, 0))
        self.step = self._noise.step(
            np.eye(4), np.eye(4) if self._told is None else self._told, self.range
        )
        self._rejected, self.is_cut = None, bool(slack[1] >= math.pi)
        self._is_free = bool(now and now.step.cause == Cause.DEGENERATE)
        if now and then and self._own:
            self._stands_still = self._own.stands_still and not self._has_moved
            self.follows = now.step.cause in ("", Cause.DEGENERATE)
            self.is_cut |= now.step.session != then.step.session
            told, self.step = self.step, self._own_step(then, now)
            self._rejected = None if slack.any() or self._agrees(self.step.T) else told
            if not now.step.reason and not self.is_cut:
                slack, self._seen = 0 * slack, self.step.T
        self.step = self.step.widened(isotropic(*slack / SIGMAS))
        self.pose = self._before @ self.step.T

    def _own_step(self, then: Followed, now: Followed) -> UncertainPose:
        noise = self._noise if now.step.reason else self._own_noise
        step = noise.step(then.pose, now.pose, self.range)
        self._unseen = self._unseen + math.hypot(*step.T[:3, 3]) if now.step.reason else 0.0
        if self._told is not None and self._own and self._own.odometry.believes_other:
            # Its error is mostly a bias, which adds up faster than noise.
            return step.widened(step.covariance * self._unseen / self.range)
        before = UncertainPose(then.step.T_odom_lidar, then.step.covariance)
        carried = before @ (invert(before.T) @ now.step.T_odom_lidar)
        variances, axes = np.linalg.eigh(now.step.covariance - carried.covariance)
        return step.widened(turned(axes * np.maximum(variances, 0) @ axes.T, invert(before.T)))
