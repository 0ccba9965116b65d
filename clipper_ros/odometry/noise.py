"""The odometry's noise model: how far it can have gone wrong, and how far it likely has.

Before anything is measured, one number bounds it all. A step of length s that turns by φ may be off
by `drift · s` in position and by `drift · (s / range + φ)` in heading, where range is how far the
LiDAR sees there: a metre of a room counts for more than a metre of a street. Errors may add up, as
a bias does, and over a short stretch noise adds more.

What scan matching corrects of a step is that step's real error. The sum of these errors shows a
bias, and their squares show the noise, in each of the six directions apart: an odometry that drifts
in heading may still know on which floor it is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from clipper_ros.arrays import Array, check_within, dots
from clipper_ros.geometry.se3 import invert, lever, offset, pose_gap
from clipper_ros.geometry.uncertain_pose import SIGMAS, UncertainPose, isotropic

# Generous for LiDAR or wheel odometry: 4% of the way, and 2.3° of heading for each range driven.
DEFAULT_DRIFT = 0.04
DRIFTS = (0.001, 1.0)
# A random walk in heading comes on top of the bias, and outweighs it for NOISE² ranges.
NOISE = 3.0
# Rocking to and fro by less than this leaves no error behind, and does not count as turning.
WOBBLE = math.radians(20)
# Metres and radians. A step of no length must not become a constraint of infinite weight.
LEAST_SIGMA = 1e-4
# What two right registrations may differ by, in ranges and in radians.
SHIFT_ERROR, TURN_ERROR = 1 / 32, math.radians(1.5)
# As a factor on `drift`: what scan matching may miss of a step's error.
UNSEEN = 0.1


@dataclass(frozen=True, eq=False)
class Odometer:
    """A reading at one `pose`, from which the bound on the stretch to any other follows at once.

    Attributes:
        noise: the model of this odometry. Readings of another say nothing of this one.
        range: how far the LiDAR sees here.
        origin: where the drive began. Positions p count from it, to stay precise in a map frame.
        facing: the pose at which turning was last counted.
        sums: over the steps so far, Σ s, Σ w, Σ w p and Σ w |p|², with w = s / range + φ; then the
            metres and radians of slack where the odometry jumped. map.db stores them.
    """

    noise: NoiseModel
    pose: Array
    range: float
    origin: Array
    facing: Array
    sums: Array

    @property
    def distance(self) -> float:
        """The metres driven."""
        return float(self.sums[0])

    @property
    def slack(self) -> Array:
        """The metres and radians that jumps have left open."""
        return self.sums[6:]


class _Measured(NamedTuple):
    """Over the `number` of steps so far: the `errors` that were found, and their `covariance`.

    Of the `unchecked` steps there is only their `bound`. `pose` chains what was measured.
    """

    number: int
    pose: Array
    errors: Array = np.zeros(6)
    covariance: Array = np.zeros((6, 6))
    unchecked: int = 0
    bound: Array = np.zeros((6, 6))


class NoiseModel:
    """Of one odometry, whose error is at most `drift` of the way. Poses are `T_odom_lidar`."""

    def __init__(self, drift: float = DEFAULT_DRIFT) -> None:
        check_within("drift", drift, Real, DRIFTS)
        self.drift = drift
        self._measured: WeakKeyDictionary[Odometer, _Measured] = WeakKeyDictionary()

    def step(self, start: Array, end: Array, scene_range: float) -> UncertainPose:
        """Return the step between two poses.

        Its variance grows with its length, so that a graph weighs a stretch alike however finely
        it is cut. After one `scene_range`, the bound on the bias is `SIGMAS` deviations.
        """
        length, turn = pose_gap(start, end)
        covariance = self._covariance(length, length / scene_range + turn, scene_range)
        return UncertainPose(invert(start) @ end, covariance)

    def read(
        self,
        before: Odometer | None,
        pose: Array,
        scene_range: float,
        slack: Array | Sequence[float] = (0, 0),
    ) -> Odometer:
        """Return the reading after the one `before`. A jump between them leaves some `slack`."""
        if before is None:
            return Odometer(self, pose, scene_range, pose[:3, 3], pose, np.zeros(8))
        length, turn = pose_gap(before.pose, pose)[0], pose_gap(before.facing, pose)[1]
        turn, facing = (turn, pose) if turn > WOBBLE else (0.0, before.facing)
        w = length / scene_range + turn + slack[1] / self.drift
        p = (before.pose[:3, 3] + pose[:3, 3]) / 2 - before.origin
        sums = before.sums + np.array([length, w, *(w * p), w * (p @ p), *slack])
        return Odometer(self, pose, scene_range, before.origin, facing, sums)

    def between(self, start: Odometer, end: Odometer) -> UncertainPose:
        """Return all steps between two readings as one, with their noise spread along the way."""
        length, w, *_, metres, radians = np.abs(end.sums - start.sums).tolist()
        T, turn = invert(start.pose) @ end.pose, pose_gap(start.pose, end.pose)[1]
        # Up to one wobble of what was counted here was turned before.
        noise = self._covariance(length, max(length / end.range + turn, w - WOBBLE), end.range)
        carries = lever(np.outer([0.5 - 12**-0.5, 0.5 + 12**-0.5], T[:3, 3]))  # Gauss's points
        spread = carries @ (noise + isotropic(metres, radians)) @ carries.swapaxes(1, 2)
        return UncertainPose(T, spread.mean(axis=0))

    def bound(self, others: Sequence[Odometer], own: Odometer, at: Array) -> tuple[Array, Array]:
        """Return how far the stretch to each of the `others` can misplace a point, and turn it.

        A heading error at p moves `at` by its lever, and Σ w |p - at| ≤ √(Σ w · Σ w |p - at|²).
        """
        sums, x = own.sums - np.array([each.sums for each in others]), at - own.origin
        squares = sums[:, 5] - 2 * dots(sums[:, 2:5], x) + sums[:, 1] * (x @ x)
        # With the noise, the heading's bound is w + NOISE √w; both act on the same levers.
        root = np.sqrt(np.abs(sums[:, 1]))
        turn = self.drift * (root + NOISE)
        along = self.drift * np.abs(sums[:, 0]) + np.abs(sums[:, 6])
        return along + turn * np.sqrt(np.abs(squares)), turn * root

    def learn(
        self,
        before: Odometer | None,
        end: Odometer,
        step: UncertainPose | None,
        *,
        is_fixed: bool = True,
    ) -> None:
        """Take the next reading, with the `step` to it as the scans show it, if they do.

        Unless it `is_fixed`, the scans leave some of it open, which only the bound then holds.
        """
        if before is None:
            self._measured[end] = _Measured(0, end.pose)
            return
        sums, claimed = self._measured[before], self.step(before.pose, end.pose, end.range)
        if step and not is_fixed:
            step = claimed.fused(step)
        sums = sums._replace(number=sums.number + 1, pose=sums.pose @ (step or claimed).T)
        back, slack = lever(end.origin - end.pose[:3, 3]), end.slack - before.slack
        unseen = claimed.covariance + isotropic(*slack)
        if step and not slack.any():
            seen = before.pose @ step
            error, unseen = offset(seen.T, end.pose), seen.covariance
            own = seen.covariance + np.outer(error, error) + UNSEEN**2 * claimed.covariance
            covariance = sums.covariance + back @ own @ back.T
            sums = sums._replace(errors=sums.errors + back @ error, covariance=covariance)
        if not (step and is_fixed) or slack.any():
            sums = sums._replace(
                unchecked=sums.unchecked + 1, bound=sums.bound + back @ unseen @ back.T
            )
        self._measured[end] = sums

    def measured_pose(self, reading: Odometer) -> Array:
        """Return where the chain of the scans' steps puts a reading; without them, the odometry."""
        return self._measured[reading].pose if reading in self._measured else reading.pose

    def predict(self, source: Odometer, target: Odometer) -> UncertainPose:
        """Return the odometry's `T_target_source`, as sure as what was learnt between the two."""
        first, last = sorted(
            (self._measured[source], self._measured[target]), key=lambda m: m.number
        )
        carry = lever(source.pose[:3, 3] - source.origin)
        bias = carry @ (last.errors - first.errors)
        # Errors do not quite add: a turn also turns the shift that comes after it.
        curved = math.hypot(*bias[:3]) * math.hypot(*bias[3:]) / 2
        # A bias adds up faster than noise: n steps can reach n times the sum of their variances.
        unchecked = (last.unchecked - first.unchecked) * (last.bound - first.bound)
        noise = carry @ (last.covariance - first.covariance + unchecked) @ carry.T
        covariance = noise + np.outer(bias, bias) + isotropic(curved, 0)
        return invert(target.pose) @ UncertainPose(source.pose, covariance)

    def _covariance(self, length: float, w: float, scene_range: float) -> Array:
        variances = (self.drift / SIGMAS) ** 2 * np.array([length * scene_range, w])
        return isotropic(*np.sqrt(variances + LEAST_SIGMA**2))
