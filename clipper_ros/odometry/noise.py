"""How far odometry can have gone wrong between two keyframes.

One number, `drift`, bounds it all. A step of length s that turns by φ may be off by `drift · s` in
position and by `drift · (s / range + φ)` in heading, where range is how far the LiDAR sees there:
a metre of a room counts for more than a metre of a street. Errors may add up, as a bias does,
and over a short stretch noise adds more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from clipper_ros.arrays import Array, check_within
from clipper_ros.geometry.se3 import pose_gap

# Generous for LiDAR or wheel odometry: 4% of the way, and 2.3° of heading for each range driven.
DEFAULT_DRIFT = 0.04
DRIFTS = (0.001, 1.0)
# A random walk in heading comes on top of the bias, and outweighs it for NOISE² ranges.
NOISE = 3.0
# Rocking to and fro by less than this leaves no error behind, and does not count as turning.
WOBBLE = math.radians(20)
# The bound is taken as this many standard deviations where a covariance is asked for.
SIGMAS = 3.0
# Metres and radians. A step of no length must not become a constraint of infinite weight.
LEAST_SIGMA = 1e-4


@dataclass(frozen=True, eq=False)
class Odometer:
    """Sums over the steps up to a keyframe, from which the bound on any stretch follows at once.

    Attributes:
        origin: where the drive began. Positions p count from it, to stay precise in a map frame.
        facing: the pose at which turning was last counted.
        sums: (..., 8) Σ s, Σ w, Σ w p and Σ w |p|², with w = s / range + φ; then the metres and
            radians of slack where the odometry jumped.
    """

    origin: Array
    facing: Array
    sums: Array

    @classmethod
    def starting_at(cls, pose: Array) -> Odometer:
        """Return the reading of the first keyframe."""
        return cls(pose[:3, 3], pose, np.zeros(8))

    @classmethod
    def stack(cls, readings: Sequence[Odometer]) -> Odometer:
        """Return several readings of one drive as one, which broadcasts."""
        return replace(readings[-1], sums=np.array([reading.sums for reading in readings]))

    @property
    def distance(self) -> Array:
        """The metres driven."""
        return self.sums[..., 0]

    @property
    def slack(self) -> Array:
        """The metres and radians that jumps have left open."""
        return self.sums[..., 6:]

    def loosened(self, slack: tuple[float, float], at: Array, drift: float) -> Odometer:
        """Return the reading after a jump at the position `at`, which leaves that much open."""
        w, p = slack[1] / drift, at - self.origin
        return replace(self, sums=self.sums + np.r_[0, w, w * p, w * (p @ p), slack])

    def after(self, start: Array, end: Array, scene_range: float) -> Odometer:
        """Return the reading after the step between two poses."""
        length, turn = pose_gap(start, end)[0], pose_gap(self.facing, end)[1]
        turn, facing = (turn, end) if turn > WOBBLE else (0.0, self.facing)
        w, p = length / scene_range + turn, (start[:3, 3] + end[:3, 3]) / 2 - self.origin
        return Odometer(self.origin, facing, self.sums + np.r_[length, w, w * p, w * (p @ p), 0, 0])


def check_drift(drift: float) -> None:
    """Raise an `InputError` unless `drift` is a share within `DRIFTS`."""
    check_within("drift", drift, Real, DRIFTS)


def drift_bound(a: Odometer, b: Odometer, at: Array, drift: float) -> tuple[Array, Array]:
    """Return how far the stretch between two readings can misplace the point `at`, and turn it.

    A heading error at p moves `at` by its lever, and Σ w |p - at| ≤ √(Σ w · Σ w |p - at|²).
    """
    sums, x = b.sums - a.sums, at - a.origin
    length, w = sums[..., 0], sums[..., 1]
    squares = sums[..., 5] - 2 * (sums[..., 2:5] * x).sum(axis=-1) + w * (x * x).sum(axis=-1)
    # With the noise, the heading's bound is w + NOISE √w; both act on the same levers.
    root = np.sqrt(np.abs(w))
    turn = drift * (root + NOISE)
    along = drift * np.abs(length) + np.abs(sums[..., 6])
    return along + turn * np.sqrt(np.abs(squares)), turn * root


def step_covariance(start: Array, end: Array, scene_range: float, drift: float) -> Array:
    """Return a 6×6 covariance for the odometry's step between two poses.

    Its variance grows with the step's length, so that a graph weighs a stretch alike however
    finely it is cut. After one `scene_range`, the bound on the bias is `SIGMAS` deviations.
    """
    length, turn = pose_gap(start, end)
    variances = (drift / SIGMAS) ** 2 * np.array(
        [length * scene_range, length / scene_range + turn]
    )
    return np.diag(np.repeat(variances + LEAST_SIGMA**2, 3))


def slack_covariance(slack: Array | tuple[float, float]) -> Array:
    """Return a 6×6 covariance for a step that may be off by some metres and radians."""
    return np.diag(np.repeat(np.square(slack, dtype=np.float64), 3))
