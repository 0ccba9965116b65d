"""`DriveCalibrator`: clouds and odometry in, the pose of every sensor and of the target out."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.calibrator import check_names, checked_guesses
from clipper_ros.workflows.calibration.driving.base import UNFOLLOWED, on_base
from clipper_ros.workflows.calibration.driving.hand_eye import MAX_OFFSET, PairedMotions
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample, sample_sweep
from clipper_ros.workflows.calibration.driving.tracking import SHORTEST
from clipper_ros.workflows.calibration.driving.window import Findings, solve_window
from clipper_ros.workflows.calibration.fusion import TimedPose, fuse_windows
from clipper_ros.workflows.calibration.result import (
    LARGEST_RIG,
    BaseMounting,
    Calibration,
    Mounting,
)

# A window has so many of the target's sweeps, and is cut off once so many more have come.
WINDOW, BEYOND = 130, 30
# Seconds between the sweeps that are kept: at least, and while the vehicle hardly moves.
PERIODS = (0.14, 0.9)
# It hardly moves within this many ranges, and radians.
STILL = (1 / 100, math.radians(1))
# The results of so many windows are kept, the latest. That is some 20 minutes.
KEPT = 50
# The odometry's poses are at least this many seconds apart, and at most so many wait for clouds.
ODOMETRY_PERIOD, MAX_POSES = 0.004, 200_000


class DriveCalibrator:
    """Finds the `sources` in the frame of the `target`, and that on the vehicle, from a drive.

    Add the odometry and the clouds in about the order of their stamps, and call `update` often.

    Args:
        guesses: a rough 4×4 `T_target_source` for any of the sources, by name. It settles ties.
        base_height: the metres from the ground up to the frame that the odometry follows.
            It is negative if that frame's z points down.

    Attributes:
        stretches: how many windows of the drive have been solved.
        scene: each sensor's points from one of them, for a picture.
    """

    def __init__(
        self,
        target: str,
        sources: Sequence[str] = (),
        *,
        guesses: Mapping[str, ArrayLike] | None = None,
        base_height: float | None = None,
    ) -> None:
        self._guesses = checked_guesses(target, sources, guesses, least=0)
        is_height = isinstance(base_height, Real) and abs(base_height) < LARGEST_RIG
        if not (base_height is None or is_height):
            raise InputError(f"base_height is {base_height!r}; give metres, such as 0.0")
        self.stretches = 0
        self.scene: dict[str, Array] = {}
        self._target, self._base_height = target, base_height
        self._sweeps: dict[str, list[SweepSample]] = {name: [] for name in (target, *sources)}
        self._latest: dict[str, float] = {}
        self._origin_ns: int | None = None
        self._times: list[float] = []
        self._poses: list[Array] = []
        self._motions: deque[PairedMotions] = deque(maxlen=KEPT)
        self._grounds: deque[Array] = deque([np.empty((0, 4))], KEPT)
        self._shakes: deque[float] = deque(maxlen=KEPT)
        self._views: list[Array] = []
        self._estimates: dict[str, deque[TimedPose]] = {
            name: deque(maxlen=KEPT) for name in sources
        }
        self._refusals: dict[str, str] = {}
        self._why_none = (
            f"{target} has too few usable clouds, or does not move; drive for half a minute"
        )
        self._base: BaseMounting | None = None

    def add_odometry(self, stamp_ns: int, T_odom_base: ArrayLike) -> None:
        """Take a pose of the vehicle's base. One that is not newer than the last is ignored."""
        pose, time = as_transform(T_odom_base, "T_odom_base"), self._seconds(stamp_ns)
        if not self._times or time >= self._times[-1] + ODOMETRY_PERIOD:
            self._times.append(time)
            self._poses.append(pose)
        if len(self._times) > MAX_POSES:
            del self._times[: MAX_POSES // 2], self._poses[: MAX_POSES // 2]

    def add_cloud(
        self, sensor: str, cloud: ArrayLike, stamp_ns: int, times: ArrayLike | None = None
    ) -> None:
        """Take a cloud in its sensor's frame, with each point's time as the driver wrote it."""
        check_names([sensor], list(self._sweeps))
        time, kept = self._seconds(stamp_ns), self._sweeps[sensor]
        if time <= self._latest.get(sensor, -math.inf):
            return
        self._latest[sensor] = time
        if kept and not self._is_due(kept[-1], time):
            return
        sweep = sample_sweep(cloud, times, stamp_ns, time)
        if sweep and (not kept or sweep.middle > kept[-1].middle):
            kept.append(sweep)
        del kept[: -4 * (WINDOW + BEYOND)]  # The target has fallen silent.

    def update(self, *, is_final: bool = False) -> bool:
        """Solve the next window, if it is complete or `is_final`. Return whether there was one."""
        if work := self.take_stretch(is_final=is_final):
            self.record(work())
        return work is not None

    def take_stretch(self, *, is_final: bool = False) -> Callable[[], Findings] | None:
        """Return the slow half of `update`, which any thread may run."""
        own = self._sweeps[self._target]
        if len(own) < (SHORTEST if is_final else WINDOW + BEYOND + 1):
            return None
        end = own[WINDOW].time if len(own) > WINDOW + BEYOND else math.inf
        taken = {name: [s for s in kept if s.time < end] for name, kept in self._sweeps.items()}
        for name, kept in self._sweeps.items():
            del kept[: len(taken[name])]
        odometry = self._take_odometry(taken[self._target])
        if odometry is None:
            return Findings
        earlier = {name: fuse_windows(e)[1] for name, e in self._estimates.items() if e}
        return partial(solve_window, taken, odometry, self._guesses, earlier)

    def record(self, findings: Findings) -> None:
        """Take what a window gave, as the other half of `update`."""
        self.stretches += 1
        self._motions += findings.motions
        self._grounds.append(findings.grounds)
        self._shakes += [findings.shake] * bool(findings.sweeps)
        self._views = max(findings.sweeps, self._views, key=len)
        self._refusals |= findings.refusals
        for name, estimates in findings.estimates.items():
            self._estimates[name] += estimates
        if len(findings.scene) > len(self.scene):
            self.scene = findings.scene
        self._base = None

    def result(self) -> Calibration:
        """Return what the drive so far says."""
        nothing = Cause.TOO_FEW_POINTS.because(self._why_none) if self._why_none else ""
        mountings = {name: self._mounting(name, nothing) for name in self._estimates}
        if nothing:
            refused = BaseMounting(accepted=False, reason=nothing)
            return Calibration(self._target, mountings, refused)
        self._base = self._base or on_base(
            self._motions,
            np.vstack(self._grounds),
            self._base_height,
            self._views,
            float(np.median(self._shakes or [0])),
        )
        return Calibration(self._target, mountings, self._base)

    def _mounting(self, name: str, nothing: str) -> Mounting:
        if self._estimates[name]:
            return fuse_windows(self._estimates[name])[0]
        return Mounting(accepted=False, reason=nothing or self._refusals.get(name, UNFOLLOWED))

    def _seconds(self, stamp_ns: int) -> float:
        self._origin_ns = stamp_ns if self._origin_ns is None else self._origin_ns
        return (stamp_ns - self._origin_ns) / 1e9

    def _is_due(self, last: SweepSample, time: float) -> bool:
        if not PERIODS[0] <= time - last.time < PERIODS[1]:
            return time - last.time >= PERIODS[1]
        before, now = (bisect.bisect(self._times, each) - 1 for each in (last.time, time))
        if before in (-1, now):  # The odometry lags.
            return True
        shift, turn = pose_gap(self._poses[before], self._poses[now])
        return shift >= STILL[0] * last.range or turn >= STILL[1]

    def _take_odometry(self, sweeps: list[SweepSample]) -> Spline | None:
        """Return the odometry around the target's sweeps, and drop the sweeps that it misses."""
        margin, span = 2 * MAX_OFFSET, (sweeps[0].time, sweeps[-1].time)
        first = bisect.bisect(self._times, span[0] - margin)
        last = bisect.bisect(self._times, span[1] + margin)
        times, poses = np.array(self._times[first:last]), np.array(self._poses[first:last])
        done = bisect.bisect(self._times, span[1] - margin)
        del self._times[:done], self._poses[:done]
        ends = (times[0] - PERIODS[0], times[-1] + PERIODS[0]) if len(times) > 1 else (0, -1)
        sweeps[:] = [each for each in sweeps if ends[0] <= each.middle <= ends[1]]
        if len(sweeps) < SHORTEST:
            why = "the odometry does not cover the clouds' time; put both on one clock"
        elif not _moves(poses, sweeps[0].range):
            why = "the vehicle does not move; drive for half a minute, and turn left and right"
        else:
            self._why_none = ""
            return Spline(times, poses)
        self._why_none = self._why_none and why
        return None


def _moves(poses: Array, scene_range: float) -> bool:
    shift, turn = np.max([pose_gap(poses[0], T) for T in poses[:: len(poses) // 64 + 1]], axis=0)
    return bool(shift > 5 * STILL[0] * scene_range or turn > 10 * STILL[1])
