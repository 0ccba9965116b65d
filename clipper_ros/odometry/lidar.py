"""`LidarOdometry`: scans in, the LiDAR's path out. docs/odometry.md has the method."""

from __future__ import annotations

import statistics
from collections import deque
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import exponential, fit_rotation, from_parts, invert, logarithm
from clipper_ros.geometry.uncertain_pose import UncertainPose, isotropic
from clipper_ros.kernels.threads import on_one_core
from clipper_ros.odometry.prediction import Predictor
from clipper_ros.odometry.scan_matching import Placed, ScanMatcher
from clipper_ros.odometry.sweep import Sweep
from clipper_ros.registration.match import OPEN
from clipper_ros.registration.result import Cause, Judged

# After so many scans in a row that fit nowhere, the local map begins anew.
PATIENCE = 3
# The covariance of the pose at which a session begins.
EXACT = isotropic(1e-4, 1e-5)
# What is usual is read off so many scans.
REMEMBERED = 21
# Seconds between scans that have neither stamps nor times.
PERIOD = 0.1
# A sweep is deskewed again, at most so often, while that moves its points by so many voxels.
DESKEWINGS, SKEWED = 3, 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(Judged):
    """What a `LidarOdometry` knows after a scan.

    Attributes:
        T_odom_lidar: the pose at the scan's stamp. The frame is that of the first scan, or that of
            the other odometry at the first scan.
        covariance: 6×6, of that pose since its session began, as in `Registration.covariance`.
        reason: empty while the scans fix the pose, otherwise `"<cause>: <what was seen>"`.
        session: rises where the way from the scan before is unknown.
        is_placed: false if the pose is a mere extrapolation, which should not go into a map.
        velocity: the linear and the angular one, a second, in the LiDAR's frame.
    """

    T_odom_lidar: Array
    covariance: Array
    reason: str
    session: int
    is_placed: bool
    velocity: Array


class LidarOdometry:
    """Follows a LiDAR by its scans alone, or with the help of any other odometry."""

    def __init__(self) -> None:
        self._matcher, self._predictor = ScanMatcher(), Predictor()
        self._pose = UncertainPose(np.eye(4))  # amid the latest sweep that was placed
        self._time = self._now = 0.0  # of that pose, and of the latest scan
        self._stamp_ns: int | None = None
        self._first: Sweep | None = None  # until there is a velocity to deskew it by
        self._bodies: deque[float] = deque(maxlen=REMEMBERED)
        self._session = self._misses = 0

    @property
    def range(self) -> float:
        """The metres within which most of the latest scans' points lie; 0 before the first."""
        return self._matcher.range

    @property
    def scale(self) -> float:
        """The factor that takes the other odometry's lengths to metres, as far as it is learnt."""
        return self._predictor.scale

    @property
    def believes_other(self) -> bool:
        """Whether the other odometry has lately moved as the scans did."""
        return self._predictor.is_believed

    def add(
        self,
        scan: ArrayLike,
        stamp_ns: int | None = None,
        times: ArrayLike | None = None,
        T_odom_lidar: ArrayLike | None = None,
    ) -> Step:
        """Take the next scan, in the LiDAR's frame.

        Args:
            scan: (n, 3) points, as for `register`.
            stamp_ns: its time. Without one, scans are taken to come evenly.
            times: (n,) each point's, as the driver wrote it. The scan is then deskewed.
            T_odom_lidar: the pose by any other odometry. It predicts, and it stands in where the
                scene leaves a direction free.

        Raises:
            InputError: if an argument is malformed. The scan is then not counted.
        """
        if not (stamp_ns is None or isinstance(stamp_ns, Integral)):
            raise InputError(f"stamp_ns is {stamp_ns!r}; give whole nanoseconds, or None")
        other = None if T_odom_lidar is None else as_transform(T_odom_lidar, "T_odom_lidar")
        sweep = Sweep(scan, stamp_ns or 0, times, statistics.median(self._bodies or [1.0]))
        self._bodies.append(sweep.body_share)
        self._advance(stamp_ns, sweep)
        with on_one_core():  # it runs beside a whole robot
            return (self._follow if self._matcher.has_map else self._begin)(sweep, other)

    def _advance(self, stamp_ns: int | None, sweep: Sweep) -> None:
        """Set the clock. Where stamps are missing or do not rise, a period is assumed."""
        latest, self._stamp_ns = self._stamp_ns, stamp_ns
        seconds = 0.0 if stamp_ns is None or latest is None else (stamp_ns - latest) / 1e9
        self._now += seconds if seconds > 0 else sweep.duration or PERIOD

    def _begin(self, sweep: Sweep, other: Array | None) -> Step:
        """Take a scan that has no map to be matched with."""
        self._settle(UncertainPose(np.eye(4) if other is None else other, EXACT), sweep)
        if not sweep.refusal:
            self._matcher.begin(sweep.points(), self._pose.T)
            self._predictor.begin(other)
            self._first = sweep
        is_placed = not sweep.refusal or other is not None
        return self._step(self._pose, sweep, sweep.refusal, is_placed=is_placed)

    def _follow(self, sweep: Sweep, other: Array | None) -> Step:
        seconds = max(self._now + sweep.middle - self._time, 1e-3)
        predictor, matcher = self._predictor, self._matcher
        blind = predictor.blind(seconds, other, matcher.range)
        is_led = other is not None and predictor.is_believed
        if sweep.refusal or not (placed := self._match(sweep, seconds, other, is_led)):
            return self._miss(blind, sweep, seconds, other if is_led else None)
        step, why = invert(self._pose.T) @ placed.pose, ""
        if placed.free or (is_led and len(placed.weak)):
            opened = placed.pose.widened((OPEN * matcher.range) ** 2 * placed.weak.T @ placed.weak)
            fused = blind.fused(invert(self._pose.T) @ opened, isotropic(matcher.range, 1))
            # Else ICP has left the scan near its guess, or has found something after all.
            step = fused if is_led or placed.is_still else replace(fused, T=step.T)
        if placed.free:
            way = "taken from the other odometry" if is_led else "unknown; give an odometry too"
            why = Cause.DEGENERATE.because(f"the scene leaves {placed.free} free, so that is {way}")
        predictor.learn(step.T, seconds, other, matcher.range, is_seen=not len(placed.weak))
        self._settle(self._pose @ step, sweep)
        self._misses = 0
        matcher.keep(placed, self._pose.T)
        return self._step(self._pose, sweep, why, is_placed=True)

    def _match(
        self, sweep: Sweep, seconds: float, other: Array | None, is_led: bool
    ) -> Placed | None:
        """Return the pose amid a sweep, once that is deskewed by the velocity that it gives."""
        matcher, velocity = self._matcher, self._predictor.velocity
        start, first = self._pose, self._first
        guesses = [start.T @ each for each in self._predictor.guesses(seconds, other)]
        placed = matcher.find(sweep.points(velocity), guesses, is_led=is_led)
        for _ in range(DESKEWINGS if sweep.duration else 0):
            if not placed or placed.free:
                break
            step = invert(self._pose.T) @ placed.pose.T
            used, velocity = velocity, logarithm(step) / seconds
            shift, turn = np.linalg.norm((velocity - used).reshape(2, 3), axis=1)
            if (shift + turn * matcher.range) * sweep.duration / 2 < SKEWED * matcher.voxel_size:
                break
            if first:  # Only now is there a velocity for it. Its stamp's pose stays.
                self._pose = start @ exponential(velocity * first.middle)
                matcher.begin(first.points(velocity), self._pose.T)
            placed = matcher.refine(sweep.points(velocity), self._pose.T @ step, is_led=is_led)
        return placed

    def _miss(
        self, blind: UncertainPose, sweep: Sweep, seconds: float, other: Array | None
    ) -> Step:
        """Take a scan that is of no use, or fits nowhere. `other` is a pose that is believed."""
        predicted = self._pose @ blind
        why = sweep.refusal or Cause.NO_MATCH.because("the scan fits nowhere among the latest ones")
        self._misses += not sweep.refusal
        is_lost = self._misses >= PATIENCE
        if other is not None:
            self._predictor.learn(blind.T, seconds, other, self._matcher.range, is_seen=False)
        elif is_lost:
            self._session, self._predictor = self._session + 1, Predictor()
            predicted, why = UncertainPose(predicted.T, EXACT), f"{why}, so a new session begins"
        if is_placed := is_lost or other is not None:
            self._settle(predicted, sweep)
        if is_lost:
            self._matcher.begin(sweep.points(self._predictor.velocity), self._pose.T)
            self._first, self._misses = sweep if other is None else None, 0
        return self._step(predicted, sweep, why, is_placed=is_placed)

    def _settle(self, pose: UncertainPose, sweep: Sweep) -> None:
        T = from_parts(fit_rotation(pose.T[:3, :3]), pose.T[:3, 3])  # rounding would add up
        self._pose, self._time, self._first = replace(pose, T=T), self._now + sweep.middle, None

    def _step(self, middle: UncertainPose, sweep: Sweep, reason: str, *, is_placed: bool) -> Step:
        velocity = self._predictor.velocity
        return Step(
            T_odom_lidar=middle.T @ exponential(-velocity * sweep.middle),
            covariance=middle.covariance.copy(),
            reason=reason,
            session=self._session,
            is_placed=is_placed,
            velocity=velocity.copy(),
        )
