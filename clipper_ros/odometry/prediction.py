"""Where the LiDAR is likely to be at its next scan: by its own velocity, or by another odometry."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import (
    exponential,
    from_parts,
    invert,
    logarithm,
    offset,
    pose_gap,
    rotation_from_vector,
)
from clipper_ros.geometry.uncertain_pose import UncertainPose, isotropic

# Over so many ranges of driving the other odometry's scale and bias are learnt, and it is judged.
LEARNING, JUDGING = 30.0, 0.5
# They begin as right, with the weight of so many ranges.
PRIOR = 0.25
# It is not believed while it misses this share of the motion, or of so many ranges.
DISBELIEF, LEAST_MOTION = 0.5, 1 / 50
# A step of it may be off by this share of itself, on top of what it has missed so far.
LEAST_ERROR = 0.02
# A step that is this many times the last, and more than so many ranges, is a jump.
SUDDEN, LEAST_JUMP = 3.0, 1 / 8
# Unseen, the velocity changes from scan to scan by this share: of itself, and of so many ranges.
UNSTEADY, UNSTEADY_RANGES = 0.2, 1 / 10
# A period that differs from the last by this factor is uneven.
UNEVEN = 1.3
# The speed is the median of so many steps.
RECENT = 3


class Predictor:
    """Works with steps: the pose of each scan in the one before.

    Attributes:
        velocity: the twist a second in the latest step, in the LiDAR's frame.
        scale: takes the other odometry's lengths to the scans'.
        bias: the rotation vector that it misses in a metre.
        is_believed: whether it has lately moved as the scans did.
    """

    def __init__(self) -> None:
        self.velocity, self.scale, self.bias = np.zeros(6), 1.0, np.zeros(3)
        self._seconds = 0.0
        self._other: Array | None = None  # its pose at the latest scan that was placed
        self._sums = np.zeros(5)  # its way, the scans' way along it, and the turn that it missed
        self._missed = self._moved = self._way = 0.0  # the last is that of its latest step
        self._unseen = 0
        self._shifts: deque[Array] = deque(maxlen=RECENT)  # of the latest steps, if they were even
        self.is_believed, self._keeps_step = True, False

    def guesses(self, seconds: float, other: Array | None) -> list[Array]:
        """Return the likely steps, the likeliest first. `other` is that odometry's present pose."""
        steady = self._steady(seconds)
        told = [] if (step := self._told(other)) is None else [step]
        return [*told, *steady, np.eye(4)] if self.is_believed else [*steady, *told, np.eye(4)]

    def blind(self, seconds: float, other: Array | None, scene_range: float) -> UncertainPose:
        """Return the step for what the scans do not show.

        Its error is mostly a bias, so the variance of n such steps grows faster than n.
        """
        steady, told = self._steady(seconds)[0], self._told(other)
        length, turn = pose_gap(steady, np.eye(4))
        way, angle = pose_gap(steady if told is None else told, np.eye(4))
        is_jump = self._seconds and way > max(
            SUDDEN * length, SUDDEN * self._way, LEAST_JUMP * scene_range
        )
        if told is not None and self.is_believed and not is_jump:
            share = LEAST_ERROR + self._missed / (self._moved + LEAST_MOTION * scene_range)
            share *= math.sqrt(2 * self._unseen + 1)
            return UncertainPose(told, isotropic(share * way, share * (angle + way / scene_range)))
        growth = UNSTEADY * (self._unseen + 1)
        metres = growth * (length + UNSTEADY_RANGES * scene_range)
        return UncertainPose(steady, isotropic(metres, growth * turn + metres / scene_range))

    def learn(
        self, step: Array, seconds: float, other: Array | None, scene_range: float, *, is_seen: bool
    ) -> None:
        """Take a step. It `is_seen` if the scans have fixed all of it."""
        told = self._told(other)
        if is_seen and len(steady := self._steady(seconds)) > 1:
            first, second = (_size(invert(each) @ step, scene_range) for each in steady)
            self._keeps_step ^= second < first
        if told is not None and is_seen and not self._unseen:  # Else it makes up for those too.
            assert self._other is not None and other is not None
            self._compare(step, told, invert(self._other) @ other, scene_range)
        self._way = 0.0 if told is None else math.hypot(*told[:3, 3])
        self._unseen = 0 if is_seen else self._unseen + 1
        if not _is_even(seconds / (self._seconds or seconds)):
            self._shifts.clear()
        twist = logarithm(step)
        self._shifts.append(twist[:3])
        self.velocity, self._seconds, self._other = twist / seconds, seconds, other

    def begin(self, other: Array | None) -> None:
        """Take the other odometry's pose at a scan that has no step before it."""
        self._other = other

    def _steady(self, seconds: float) -> list[Array]:
        """Return the steps at the same velocity and, if that is another, the same step again.

        Scans that were picked by distance keep their step. What served better last time is first.
        """
        shifts = np.array(self._shifts)
        # One slip along a row must not become the velocity.
        shift = (
            np.median(shifts, axis=0)
            if len(shifts) == RECENT
            else self.velocity[:3] * self._seconds
        )
        twist = np.r_[shift, self.velocity[3:] * self._seconds]
        ratio = seconds / (self._seconds or seconds)
        if _is_even(ratio):
            return [exponential(twist * ratio)]
        # A turn seldom goes on through a gap.
        timed = exponential(twist * np.repeat([ratio, min(ratio, UNEVEN)], 3))
        same = exponential(twist)
        return [same, timed] if self._keeps_step else [timed, same]

    def _told(self, other: Array | None) -> Array | None:
        if other is None or self._other is None:
            return None
        step = invert(self._other) @ other
        turn = rotation_from_vector(self.bias * math.hypot(*step[:3, 3]))
        return from_parts(turn @ step[:3, :3], self.scale * step[:3, 3])

    def _compare(self, step: Array, told: Array, raw: Array, scene_range: float) -> None:
        moved, missed = (_size(each, scene_range) for each in (step, invert(told) @ step))
        kept = math.exp(-moved / (JUDGING * scene_range))
        # One jump must not outweigh all else, nor the noise of a long standstill.
        least = LEAST_MOTION * scene_range
        capped = min(missed, moved + least) if moved > least / 10 else 0
        self._moved, self._missed = kept * self._moved + moved, kept * self._missed + capped
        self.is_believed = self._missed < DISBELIEF * (self._moved + least)
        if missed < DISBELIEF * moved and (way := math.hypot(*raw[:3, 3])):
            seen = np.r_[way, step[:3, 3] @ raw[:3, 3] / way, offset(step, raw)[3:]]
            self._sums = math.exp(-way / (LEARNING * scene_range)) * self._sums + seen
            prior = PRIOR * scene_range
            self.scale = float((self._sums[1] + prior) / (self._sums[0] + prior))
            self.bias = self._sums[2:] / (self._sums[0] + scene_range)


def _is_even(ratio: float) -> bool:
    """Return whether a period of this many times the last counts as the same."""
    return 1 / UNEVEN < ratio < UNEVEN


def _size(motion: Array, scene_range: float) -> float:
    """Return about how far a motion takes the points of a scan."""
    shift, turn = pose_gap(motion, np.eye(4))
    return shift + turn * scene_range / 2
