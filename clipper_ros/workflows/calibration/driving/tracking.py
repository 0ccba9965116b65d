"""The target's own motion, by ICP against its latest sweeps. It is good to a few centimetres."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import valid
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import exponential, fit_rotation, invert, logarithm
from clipper_ros.odometry.local_map import LocalMap
from clipper_ros.registration.match import match
from clipper_ros.registration.register import register
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.evidence import LOW_OVERLAP
from clipper_ros.registration.scans.reasons import WEAK_SHARE
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample, usual_range

# In ranges.
VOXEL = 1 / 48
# The local map holds so many sweeps, and is made anew after so many.
RECENT, REFRESH = 12, 3
# A run is worth a solution from so many sweeps. It coasts over so many that fix no pose.
SHORTEST, COASTING = 8, 2
# After a failed start, so many sweeps are passed over.
PASSED_OVER = 4


def runs(
    sweeps: Sequence[SweepSample], odometry: Spline
) -> Iterator[tuple[list[SweepSample], Spline]]:
    """Yield each run of sweeps that could be followed, with its trajectory."""
    start = 0
    while start + SHORTEST <= len(sweeps):
        poses = _follow(sweeps[start:], odometry)
        if len(poses) >= SHORTEST:
            run = list(sweeps[start : start + len(poses)])
            yield run, Spline(np.array([each.middle for each in run]), np.array(poses))
        start += max(len(poses), PASSED_OVER)


def _follow(sweeps: Sequence[SweepSample], odometry: Spline) -> list[Array]:
    size = rescaled(VOXEL * usual_range(sweeps), 1)
    first, second = (_view(each.points, size) for each in sweeps[:2])
    if not (first and second):
        return []
    # No guess is possible yet, and the run itself will show whether this pose holds.
    step = register(sweeps[1].points, sweeps[0].points).T_target_source
    if not np.isfinite(step).all():
        return []
    times = np.array([each.middle for each in sweeps])
    predictor = _Predictor(odometry.twists(times[:-1], times[1:]), np.diff(times), first)
    velocity = logarithm(step) / (times[1] - times[0])
    poses, recent = [np.eye(4)], LocalMap(RECENT)
    recent.add(sweeps[0].deskewed(velocity), poses[0])
    around, misses = None, 0
    for k, sweep in enumerate(sweeps[1:]):
        velocity = predictor.after(velocity, k)
        predicted = poses[-1] @ exponential(velocity * (times[k + 1] - times[k]))
        if k < REFRESH or k % REFRESH == 0:
            around = recent.view(predicted[:3, 3], size)
        found = _align(_view(sweep.deskewed(velocity), size), around, predicted)
        if (misses := misses + 1 if found is None else 0) > COASTING:
            return poses[:-COASTING]
        poses.append(predicted if found is None else found)
        moved = logarithm(invert(poses[-2]) @ poses[-1])
        velocity = moved / (times[k + 1] - times[k])
        predictor.learn(moved, k)
        recent.add(sweep.deskewed(velocity), poses[-1])
    return poses[: len(poses) - misses]


def _view(points: Array, size: float) -> View | None:
    if screen_clouds(cloud := valid(points)):
        return None
    view = Scales(cloud).view(size)
    return None if screen_views(view) else view


def _align(view: View | None, around: View | None, predicted: Array) -> Array | None:
    if not (view and around):
        return None
    found = match(view, around, predicted, refinement.ROUGH, refine=False)
    is_loose = found.constraint.share < WEAK_SHARE / 2 and not found.is_fixed
    return None if is_loose or found.evidence.overlap < LOW_OVERLAP else found.refined().T


class _Predictor:
    """Changes the LiDAR's velocity as the odometry's changes, by a mounting that it learns."""

    def __init__(self, steps: Array, seconds: Array, first: View) -> None:
        self._steps, self._velocities = steps, steps / seconds[:, None]
        self._reach = first.cloud.radius
        # Until the first turn, the ground says which way is up.
        self._moments = np.outer(first.surface.ground.up, [0, 0, 1]) * first.voxel_size**2

    def after(self, velocity: Array, k: int) -> Array:
        """Return the velocity in step k, given that in the step before."""
        if k == 0:
            return velocity
        change = (self._velocities[k] - self._velocities[k - 1]).reshape(2, 3)
        return np.asarray(velocity + (change @ fit_rotation(self._moments).T).ravel())

    def learn(self, moved: Array, k: int) -> None:
        """Take the LiDAR's motion in step k."""
        own, other = moved.reshape(2, 3), self._steps[k].reshape(2, 3)
        self._moments = self._moments + own.T @ (other * [[1], [self._reach**2]])
