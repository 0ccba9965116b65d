"""A source's first mounting, good to a few centimetres.

It is located in the target's map at several moments, and coarse ICP takes it on from there.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.features.cleaning import valid
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View, map_view
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.graph.ascent import GOLDEN_RATIO
from clipper_ros.kernels.equations import robust_weights
from clipper_ros.maps.index import Index
from clipper_ros.maps.search import locate
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.driving import tracking
from clipper_ros.workflows.calibration.driving.bundle import TRUST
from clipper_ros.workflows.calibration.driving.rig import SKEW, SLICES, MovingRig, Sensor
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample, usual_range
from clipper_ros.workflows.calibration.fusion import TimedPose, agreement, largest_group
from clipper_ros.workflows.calibration.result import LARGEST_RIG

# Points of each sweep in the target's map.
MAPPED = 2500
# An earlier mounting is kept to if this share of the source's raised points meet the map.
STILL_FITS = 0.3
MOMENTS = 16
# Estimates agree within this many ranges and radians. Their sweeps are not deskewed.
AGREE_SHIFT, AGREE_ANGLE = 1 / 16, math.radians(5)
# A group must have so many estimates, and this many times as many as any other.
ENOUGH, LEAD = 3, 3
# Unless one of them was accepted by itself, it must have so many.
PLENTY = 5
ICP_POINTS = 50_000
# In voxels: how far each step looks for a partner.
RADII = (5.0, 5.0, 4.0, 3.0, 3.0, 2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 1.0)
# A direction that the drive leaves free moves as if so many points held it.
DAMPING = 3.0
# In ranges.
VOXEL = 1 / 48


class Initializer:
    """Places sources in the target's map of one run."""

    def __init__(self, path: Spline, run: Sequence[SweepSample]) -> None:
        self.range = usual_range(run)
        self._path, self._run = path, run

    def place(
        self, sweeps: Sequence[SweepSample], guess: Array | None, earlier: TimedPose | None
    ) -> Sensor | str:
        """Return a source within reach of the joint refinement, or why it cannot be."""
        if len(sweeps) < tracking.SHORTEST or self._view is None:
            return Cause.TOO_FEW_POINTS.because(
                "it has almost no usable clouds from the target's time; check the sensor, and put "
                "both on one clock"
            )
        if earlier:
            sensor = Sensor(sweeps, earlier.T, earlier.delay)
            if _coarse_icp(self._path, sensor, self._view) >= STILL_FITS:
                return sensor
        T, why = _locate(self._index, self._path, sweeps, guess)
        if T is None:
            return why
        _coarse_icp(self._path, sensor := Sensor(sweeps, T), self._view)
        return sensor

    @cached_property
    def _points(self) -> Array:
        return MovingRig(self._path, [Sensor(self._run, np.eye(4))], MAPPED).in_world()[0]

    @cached_property
    def _view(self) -> View | None:
        return map_view(self._points, np.zeros(3), rescaled(VOXEL * self.range, 1))

    @cached_property
    def _index(self) -> Index:
        return Index.temporary(lambda take: take(self._points.astype(np.float64)))


def _locate(
    index: Index, path: Spline, sweeps: Sequence[SweepSample], guess: Array | None
) -> tuple[Array | None, str]:
    """Return a rough `T_target_source` on which the moments agree, or why there is none."""
    estimates, accepted, causes = [], [], Counter[str]()
    tolerance = np.repeat([AGREE_SHIFT * usual_range(sweeps), AGREE_ANGLE], 3)
    # Steps of the golden ratio spread any number of moments evenly.
    shares = (0.5 + np.arange(MOMENTS) * GOLDEN_RATIO) % 1
    for sweep in dict.fromkeys(sweeps[int(share * len(sweeps))] for share in shares):
        T_map_target = path.at(np.array([sweep.middle]))[0][0]
        rough = None if guess is None else UncertainPose(T_map_target @ guess)
        found = locate(index, Scales(valid(sweep.points)), rough)
        causes[found.cause] += 1
        estimate = invert(T_map_target) @ found.T_target_source
        if not np.linalg.norm(estimate[:3, 3]) < LARGEST_RIG:
            continue
        estimates.append(estimate)
        accepted.append(found.accepted)
        if group := _leading_group(estimates, accepted, tolerance):
            gaps = [sum(pose_gap(estimates[a], estimates[b])[0] for b in group) for a in group]
            return estimates[group[int(np.argmin(gaps))]], ""
    if causes[""] > 1 or causes[Cause.AMBIGUOUS] > causes.total() / 2:
        return None, Cause.AMBIGUOUS.because(
            "the places at which it fits the target's map give no one mounting; drive where the "
            "scene does not repeat, check that both sensors are on one clock, or give a guess"
        )
    return None, Cause.NO_MATCH.because(
        "it was not found in the target's map; drive past walls and parked cars that both sensors "
        "see in turn, and check that both are on one clock"
    )


def _leading_group(estimates: list[Array], accepted: list[bool], tolerance: Array) -> list[int]:
    """Return the largest group of estimates that agree, if it is clear."""
    agree = agreement([UncertainPose(T) for T in estimates], tolerance)
    group = largest_group(agree)
    others = np.flatnonzero(~agree[group].any(axis=0))
    rival = len(largest_group(agree[np.ix_(others, others)])) if len(others) else 0
    needed = ENOUGH if np.array(accepted)[group].any() else PLENTY
    return group.tolist() if len(group) >= max(needed, LEAD * rival) else []


def _coarse_icp(path: Spline, source: Sensor, world: View) -> float:
    """Move a source onto the target's map. Return the share of its raised points that meet it."""
    rig = MovingRig(path, [source], max(ICP_POINTS // len(source.sweeps), SLICES))
    trust = np.r_[np.repeat(TRUST[:2], 3), TRUST[2]]
    for radius in np.array(RADII) * world.voxel_size:
        points, arms = rig.in_world()
        points -= world.cloud.centre.astype(np.float32)
        found = world.surface.grid.nearest(points, radius)
        rows = np.flatnonzero((found >= 0) & rig.is_on_path[rig.slice_of])
        planes = world.planes[found[rows]]
        normals, errors = planes[:, 3:6], dots(points[rows] - planes[:, :3], planes[:, 3:6])
        by_slices = rig.jacobian()[:, rig.first_unknown :].toarray().reshape(-1, 6, SKEW + 1)
        slopes = np.hstack([normals, np.cross(arms[rows], normals)])
        slopes = np.einsum("ni,nij->nj", slopes, by_slices[rig.slice_of[rows], :, :SKEW])
        weighted = slopes.T * robust_weights(errors, planes[:, 6], radius / 3)
        step = np.zeros(rig.first_unknown + SKEW + 1)
        damped = weighted @ slopes + DAMPING * np.diag(trust**-2)
        step[rig.first_unknown : -1] = -np.linalg.solve(damped, weighted @ errors)
        rig.move(step)
    is_raised = (found < 0) | ~world.surface.ground.members[found]
    return float((found[is_raised] >= 0).mean()) if is_raised.any() else 0.0
