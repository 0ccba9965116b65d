"""Notices where an odometry jumps or restarts, and joins its two sides up again."""

from __future__ import annotations

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.registration.register import register
from clipper_ros.registration.result import Cause

# A step is doubted if it is past these, in ranges and radians, and this many times the recent ones.
LEAST_SHIFT, LEAST_TURN, SUDDEN = 1 / 16, math.radians(30), 3.0
RECENT_STEPS = 10
# The scans bear a step out if they differ from it by less than this share of it, or of the least.
AGREEMENT = 0.5
# Past this share of a range, or of half a turn, a step is no guess for them.
LEAP = 0.5
# After this many jumps in a row the odometry is wrong altogether, and its steps are left alone.
MAX_IN_A_ROW = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Jump:
    """A step of the odometry that the LiDAR did not make.

    Attributes:
        scan: the number of the first scan after it.
        size: the metres and radians of that step.
        slack: the metres and radians by which the step that replaces it may be off.
        is_measured: whether the scans gave that step.
        is_restart: whether the odometry went back to its origin.
    """

    scan: int
    size: tuple[float, float]
    slack: tuple[float, float]
    is_measured: bool
    is_restart: bool

    def name(self) -> str:
        """Return what has happened."""
        return (
            f"the odometry {'restarts' if self.is_restart else 'jumps'} at scan {self.scan}, by "
            f"{self.size[0]:.1f} m and {math.degrees(self.size[1]):.0f} degrees"
        )

    def describe(self) -> str:
        """Return a warning for a map."""
        way = "the step is taken from the scans" if self.is_measured else "the step is unknown"
        return f"{self.name()}; {way}, and its edge is loose"


@dataclass(frozen=True, eq=False)
class _Step:
    motion: Array
    length: float
    turn: float
    seconds: float


class JumpWatch:
    """Costs nothing until a step is sudden, and then one registration.

    Attributes:
        mending: takes the odometry's present poses to the frame that it had at first.
    """

    def __init__(self) -> None:
        self.mending = np.eye(4)
        self._last: tuple[Array, int | None] | None = None
        self._view: tuple[Array, Array, float] | None = None
        self._recent: deque[_Step] = deque(maxlen=RECENT_STEPS)
        self._top_speed = 0.0
        self._in_a_row = 0

    def remember(self, points: Array, pose: Array, scene_range: float) -> None:
        """Take a recent scan with its mended pose, against which a sudden step is tried."""
        self._view = points, pose, scene_range

    def see(self, number: int, scan: ArrayLike, pose: Array, stamp_ns: int | None) -> Jump | None:
        """Take the next scan with the odometry's pose. Return the jump before it, if any."""
        here, jump = self.mending @ pose, None
        if self._last is not None:
            before, then = self._last
            seconds = math.nan if stamp_ns is None or then is None else (stamp_ns - then) / 1e9
            step = _Step(invert(before) @ here, *pose_gap(before, here), seconds)
            if self._in_a_row < MAX_IN_A_ROW and (found := self._examine(number, scan, pose, step)):
                jump, here = found
                self.mending = here @ invert(pose)
            self._in_a_row = self._in_a_row + 1 if jump else 0
            self._keep(_Step(invert(before) @ here, *pose_gap(before, here), seconds), step, jump)
        self._last = here, stamp_ns
        return jump

    def _keep(self, mended: _Step, reported: _Step, jump: Jump | None) -> None:
        if self._in_a_row == MAX_IN_A_ROW:
            self._recent.append(reported)
        elif not jump or jump.is_measured:
            self._recent.append(mended)
            if mended.seconds > 0:
                self._top_speed = max(self._top_speed, mended.length / mended.seconds)

    def _examine(
        self, number: int, scan: ArrayLike, pose: Array, step: _Step
    ) -> tuple[Jump, Array] | None:
        """Return the jump in a step, and the mended pose after it."""
        if self._view is None or self._last is None:
            return None
        points, seen_from, scene_range = self._view
        least, before, here = LEAST_SHIFT * scene_range, self._last[0], self.mending @ pose
        lengths = [each.length for each in self._recent] or [least]  # The first has no measure.
        longest = max(least, SUDDEN * max(lengths))
        sharpest = max([LEAST_TURN, *(SUDDEN * each.turn for each in self._recent)])
        if step.length <= longest and step.turn <= sharpest:
            return None
        is_restart = bool(np.linalg.norm(pose[:3, 3]) < min(step.length, scene_range) / 4)
        usual = statistics.median([each.seconds for each in self._recent] or [math.nan])
        reach = SUDDEN * self._top_speed * step.seconds
        if step.seconds > SUDDEN * usual and step.length <= reach and not is_restart:
            return None  # It is the scans that have a gap.
        # Where the scene repeats, a guess would bear out any leap.
        is_leap = step.length > LEAP * scene_range or step.turn > LEAP * math.pi
        found = register(scan, points, guess=None if is_leap else invert(seen_from) @ here)
        if found.accepted:
            measured = seen_from @ found.T_target_source
            shift, turn = pose_gap(measured, here)
            if max(shift / max(step.length, least), turn / max(step.turn, LEAST_TURN)) < AGREEMENT:
                return None
            here, slack = measured, (least, LEAST_SHIFT)
        elif not self._recent or found.cause == Cause.PLANAR_SCAN:
            return None
        elif step.seconds <= SUDDEN * usual:  # The LiDAR can only have gone on as it did.
            here, slack = before @ self._recent[-1].motion, (longest, sharpest)
        else:
            slack = step.length + max(scene_range, reach), math.pi
        jump = Jump(
            scan=number,
            size=(step.length, step.turn),
            slack=slack,
            is_measured=found.accepted,
            is_restart=is_restart,
        )
        return jump, here
