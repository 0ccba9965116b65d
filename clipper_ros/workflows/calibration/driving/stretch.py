"""Solves about half a minute of a drive. Nothing larger than its results is kept afterwards."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.view import View, map_view
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.maps.index import Index
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.driving import tracking
from clipper_ros.workflows.calibration.driving.approach import approach
from clipper_ros.workflows.calibration.driving.bundle import adjust
from clipper_ros.workflows.calibration.driving.hand_eye import Motions
from clipper_ros.workflows.calibration.driving.height import ground_planes
from clipper_ros.workflows.calibration.driving.placing import place
from clipper_ros.workflows.calibration.driving.rig import Rig, Sensor
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import Sweep

# Points of each sweep in the target's map, and in the joint refinement.
MAPPED, ADJUSTED = 2500, 1200
# An earlier mounting is kept to if this share of the source's raised points meet the map.
STILL_FITS = 0.3
# A source must have this share of its points on the target's planes, and on any planes this share
# of what the target has.
SHARED, AS_SHARP = 0.05, 0.4
# A picture shows so many points of each sensor, from within so many ranges.
SHOWN, SHOWN_RANGES = 40_000, 1.5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A source's mounting and the `delay` of its clock, with their 7×7 covariance."""

    T_target_source: Array
    delay: float
    covariance: Array


@dataclass(eq=False)
class Findings:
    """What a stretch shows.

    Attributes:
        motions: of the target, for each run in which it could be followed.
        grounds: (n, 4) the ground's normal and distance, in the target's frame.
        estimates, refusals: by the name of the source.
        scene: each sensor's points from all along the way, in its frame at one moment.
    """

    motions: list[Motions] = field(default_factory=list)
    grounds: Array = field(default_factory=lambda: np.empty((0, 4)))
    estimates: dict[str, list[Estimate]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    scene: dict[str, Array] = field(default_factory=dict)


def solve_stretch(
    sweeps: Mapping[str, Sequence[Sweep]],
    odometry: Spline,
    guesses: Mapping[str, Array],
    earlier: Mapping[str, Estimate],
) -> Findings:
    """Return what the `sweeps` of each sensor show. The first sensor is the target."""
    target, *sources = sweeps
    findings = Findings(grounds=ground_planes(sweeps[target]))
    for run, path in tracking.runs(sweeps[target], odometry):
        known = {**earlier, **{name: each[-1] for name, each in findings.estimates.items()}}
        during = {
            name: [each for each in sweeps[name] if path.times[0] <= each.middle <= path.times[-1]]
            for name in sources
        }
        placer = _Placer(path, run)
        sensors = {target: _sensor(run, np.eye(4))}
        for name in sources:
            found = placer.place(during[name], guesses.get(name), known.get(name))
            if isinstance(found, str):
                findings.refusals[name] = found
            else:
                sensors[name] = found
        rig = Rig(path, list(sensors.values()), ADJUSTED)
        _judge(rig, list(sensors), placer.range, findings)
        if path.times[-2] - path.times[1] >= 1:
            findings.motions.append(Motions.along(rig.path, odometry))
    return findings


def _sensor(sweeps: Sequence[Sweep], T: Array, delay: float = 0.0) -> Sensor:
    return Sensor(sweeps, T, delay, skew=float(sweeps[0].is_timed))


class _Placer:
    """The target's map of one run."""

    def __init__(self, path: Spline, run: Sequence[Sweep]) -> None:
        self.range = float(np.median([each.range for each in run]))
        self._path, self._run = path, run

    def place(
        self, sweeps: Sequence[Sweep], guess: Array | None, earlier: Estimate | None
    ) -> Sensor | str:
        """Return a source within reach of the joint refinement, or why it cannot be."""
        if len(sweeps) < tracking.SHORTEST or self._view is None:
            return Cause.TOO_FEW_POINTS.because(
                "it has almost no usable clouds from the target's time; check the sensor, and put "
                "both on one clock"
            )
        if earlier:
            sensor = _sensor(sweeps, earlier.T_target_source, earlier.delay)
            if approach(self._path, sensor, self._view) >= STILL_FITS:
                return sensor
        T, why = place(self._index, self._path, sweeps, guess)
        if T is None:
            return why
        approach(self._path, sensor := _sensor(sweeps, T), self._view)
        return sensor

    @functools.cached_property
    def _points(self) -> Array:
        return Rig(self._path, [_sensor(self._run, np.eye(4))], MAPPED).in_world()[0]

    @functools.cached_property
    def _view(self) -> View | None:
        return map_view(self._points, np.zeros(3), rescaled(tracking.VOXEL * self.range, 1))

    @functools.cached_property
    def _index(self) -> Index:
        return Index.temporary(lambda take: take(self._points.astype(np.float64)))


def _judge(rig: Rig, names: list[str], scene_range: float, findings: Findings) -> None:
    adjusted = adjust(rig, scene_range)
    for k, (name, sensor) in enumerate(zip(names, rig.sensors, strict=True)):
        is_sharp = adjusted.on_planes[k] >= AS_SHARP * adjusted.on_planes[0]
        if k and is_sharp and adjusted.on_shared[k] >= SHARED:
            estimate = Estimate(sensor.T_target_sensor, sensor.delay, adjusted.covariances[k])
            findings.estimates.setdefault(name, []).append(estimate)
        elif k:
            findings.refusals[name] = Cause.LOW_OVERLAP.because(
                "no one mounting lays its points on the target's surfaces; check that it is fixed "
                "to the rig, and drive past walls that both sensors see in turn"
            )
    if len(names) >= len(findings.scene):
        findings.scene = _scene(rig, names, scene_range)


def _scene(rig: Rig, names: list[str], scene_range: float) -> dict[str, Array]:
    points, T_world_target = rig.in_world()[0], rig.path.poses[len(rig.path.poses) // 2]
    is_near = np.linalg.norm(points - T_world_target[:3, 3], axis=1) < SHOWN_RANGES * scene_range
    return {
        name: apply(
            invert(T_world_target @ sensor.T_target_sensor),
            thin(points[is_near & (rig.sensor_of == k)], SHOWN),
        )
        for k, (name, sensor) in enumerate(zip(names, rig.sensors, strict=True))
    }
