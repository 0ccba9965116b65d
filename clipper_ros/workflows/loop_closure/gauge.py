"""Learns from the drive how good its odometry is, and so how sure its predictions are.

Each submap is aligned to the one before by ICP. What ICP corrects is that step's error. The sum of
these errors shows a bias, and their squares show the noise, in each of the six directions apart:
an odometry that drifts in heading may still know on which floor it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, invert, lever, offset, turned
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import SIGMAS, slack_covariance, step_covariance
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.pcm import SHIFT_ERROR, TURN_ERROR

# As a factor on `drift`: what ICP may miss of a step's error.
UNSEEN = 0.1
# A match is expected within this many standard deviations, over all six directions.
EXPECTED = 4.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """Where the odometry puts one keyframe in another, and the 6×6 covariance of that.

    Both follow the conventions of `Registration`.
    """

    T_target_source: Array
    covariance: Array

    def doubt(self, reach: float) -> float:
        """Return how far off points within `reach` of the source may be."""
        shift, turn = np.sqrt(self.covariance.diagonal().reshape(2, 3).sum(axis=1))
        return float(SIGMAS * (shift + turn * reach))

    def expects(self, T_target_source: Array) -> bool:
        """Return whether the odometry's errors can explain a pose."""
        error = offset(T_target_source, self.T_target_source)
        return bool(error @ np.linalg.solve(self.covariance, error) <= EXPECTED**2)


class _Sums(NamedTuple):
    """Over the steps so far: the `errors` that ICP found, and the `covariance` around them.

    Of the steps that it could not check, there is their `bound` by `drift`, and how many `steps`.
    """

    errors: Array
    covariance: Array
    bound: Array
    steps: int


class Gauge:
    """Sums of the odometry's errors and of their covariances, up to each submap's keyframe."""

    def __init__(self, drift: float) -> None:
        self._drift = drift
        self._sums: WeakKeyDictionary[Keyframe, _Sums] = WeakKeyDictionary()
        self._poses: WeakKeyDictionary[Keyframe, Array] = WeakKeyDictionary()

    def pose_by_icp(self, keyframe: Keyframe) -> Array:
        """Return where the chain of ICP's steps, and the odometry's between, puts a keyframe."""
        return self._poses[keyframe]

    def add(self, keyframe: Keyframe, before: Keyframe | None, step: Match | None) -> None:
        """Take the next keyframe, with ICP's `step` to it from the one `before`, if any."""
        if before is None:
            self._sums[keyframe] = _Sums(np.zeros(6), np.zeros((6, 6)), np.zeros((6, 6)), 0)
            self._poses[keyframe] = keyframe.pose
            return
        motion = step.T_target_source if step else invert(before.pose) @ keyframe.pose
        self._poses[keyframe] = self._poses[before] @ motion
        bound = step_covariance(before.pose, keyframe.pose, keyframe.range, self._drift)
        sums, back = self._sums[before], lever(keyframe.odometer.origin - keyframe.position)
        slack = keyframe.odometer.slack - before.odometer.slack
        if step is None or slack.any():
            bound += slack_covariance(slack)
            sums = sums._replace(bound=sums.bound + back @ bound @ back.T, steps=sums.steps + 1)
        else:
            error = offset(step.correction @ keyframe.pose, keyframe.pose)
            own = turned(step.covariance, before.pose) + np.outer(error, error) + UNSEEN**2 * bound
            covariance = sums.covariance + back @ own @ back.T
            sums = sums._replace(errors=sums.errors + back @ error, covariance=covariance)
        self._sums[keyframe] = sums

    def predict(self, source: Keyframe, target: Keyframe, via: Match | None = None) -> Prediction:
        """Return the pose between two keyframes by odometry, or by odometry `via` a closure."""
        correction = np.eye(4) if via is None else via.correction
        here = apply(correction, source.position)
        covariance = self._stretch(target, source if via is None else via.target, here)
        if via is not None:
            carry = lever(source.position - via.source.position)
            own = carry @ turned(via.covariance, invert(correction) @ via.target.pose) @ carry.T
            covariance += turned(
                own + self._stretch(via.source, source, source.position), correction
            )
        floor = np.repeat([SHIFT_ERROR * source.range, TURN_ERROR], 3) / SIGMAS
        T_target_odom = invert(target.pose)
        covariance = turned(covariance, T_target_odom) + np.diag(floor**2)
        return Prediction(T_target_odom @ correction @ source.pose, covariance)

    def _stretch(self, a: Keyframe, b: Keyframe, at: Array) -> Array:
        """Return the covariance of how the way between two keyframes moves the point `at`."""
        first, last = (self._sums[each] for each in sorted((a, b), key=lambda each: each.id))
        carry = lever(at - a.odometer.origin)
        bias = carry @ (last.errors - first.errors)
        # Errors do not quite add: a turn also turns the shift that comes after it.
        curved = math.hypot(*bias[:3]) * math.hypot(*bias[3:]) / 2
        # A bias adds up faster than noise: n steps can reach n times the sum of their variances.
        unchecked = (last.steps - first.steps) * (last.bound - first.bound)
        noise = carry @ (last.covariance - first.covariance + unchecked) @ carry.T
        return np.asarray(noise + np.outer(bias, bias) + np.diag(np.repeat([curved**2, 0], 3)))
