"""The target's own motion, in the runs of sweeps that a `LidarOdometry` can follow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.odometry.lidar import LidarOdometry
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample

# A run is worth a solution from so many sweeps. It coasts for so many seconds that fix no pose.
SHORTEST, COASTING = 8, 1.0
# After a failed start, so many sweeps are passed over.
PASSED_OVER = 4
# Stamps lie far from zero, so that no point's time is taken for one.
EPOCH_NS = 10**15


def runs(sweeps: Sequence[SweepSample]) -> Iterator[tuple[list[SweepSample], Spline]]:
    """Yield each run of sweeps that could be followed, with its trajectory."""
    start = 0
    while start + SHORTEST <= len(sweeps):
        poses = _follow(sweeps[start:])
        if len(poses) >= SHORTEST:
            run = list(sweeps[start : start + len(poses)])
            yield run, Spline(np.array([each.middle for each in run]), np.array(poses))
        start += max(len(poses), PASSED_OVER)


def _follow(sweeps: Sequence[SweepSample]) -> list[Array]:
    """Return the poses amid the first sweeps, up to where the scans no longer fix them."""
    odometry, poses, fixed = LidarOdometry(), [], 0
    for sweep in sweeps:
        times = sweep.phases - sweep.phases.mean() if sweep.is_timed else None
        step = odometry.add(sweep.points, EPOCH_NS + round(sweep.middle * 1e9), times)
        poses.append(step.T_odom_lidar)
        if not step.reason:
            fixed = len(poses)
        elif step.session or not fixed or sweep.middle > sweeps[fixed - 1].middle + COASTING:
            break
    return poses[:fixed]
