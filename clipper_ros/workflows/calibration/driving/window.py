"""Solves about half a minute of a drive. Nothing larger than its results is kept afterwards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.geometry.se3 import apply, invert, offset
from clipper_ros.maps.vertical import SUBMAPS
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.driving import tracking
from clipper_ros.workflows.calibration.driving.base import ground_planes
from clipper_ros.workflows.calibration.driving.bundle import adjust
from clipper_ros.workflows.calibration.driving.hand_eye import PairedMotions
from clipper_ros.workflows.calibration.driving.initialization import Initializer
from clipper_ros.workflows.calibration.driving.rig import MovingRig, Sensor
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample
from clipper_ros.workflows.calibration.fusion import TimedPose

# Points of each sweep in the joint refinement.
ADJUSTED = 1200
# A source must have this share of its points on the target's planes, and on any planes this share
# of what the target has.
SHARED, AS_SHARP = 0.05, 0.4
# A picture shows so many points of each sensor, from within so many ranges.
SHOWN, SHOWN_RANGES = 40_000, 1.5


@dataclass(eq=False)
class Findings:
    """What a window shows.

    Attributes:
        motions: of the target, for each run in which it could be followed.
        grounds: (n, 4) the ground's normal and distance, in the target's frame.
        sweeps: the points of a few of the target's.
        shake: the radians by which the base turns to and fro between two sweeps.
        estimates, refusals: by the name of the source.
        scene: each sensor's points from all along the way, in its frame at one moment.
    """

    motions: list[PairedMotions] = field(default_factory=list)
    grounds: Array = field(default_factory=lambda: np.empty((0, 4)))
    sweeps: list[Array] = field(default_factory=list)
    shake: float = 0.0
    estimates: dict[str, list[TimedPose]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    scene: dict[str, Array] = field(default_factory=dict)


def solve_window(
    sweeps: Mapping[str, Sequence[SweepSample]],
    odometry: Spline,
    guesses: Mapping[str, Array],
    earlier: Mapping[str, TimedPose],
) -> Findings:
    """Return what the `sweeps` of each sensor show. The first sensor is the target."""
    target, *sources = sweeps
    own = sweeps[target]
    few = [own[k].points for k in thin(np.arange(len(own)), SUBMAPS)]
    findings = Findings(grounds=ground_planes(own), sweeps=few, shake=_shake(own, odometry))
    for run, path in tracking.runs(sweeps[target]):
        known = {**earlier, **{name: each[-1] for name, each in findings.estimates.items()}}
        during = {
            name: [each for each in sweeps[name] if path.times[0] <= each.middle <= path.times[-1]]
            for name in sources
        }
        initializer = Initializer(path, run)
        sensors = {target: Sensor(run, np.eye(4))}
        for name in sources:
            found = initializer.place(during[name], guesses.get(name), known.get(name))
            if isinstance(found, str):
                findings.refusals[name] = found
            else:
                sensors[name] = found
        rig = MovingRig(path, list(sensors.values()), ADJUSTED)
        _judge(rig, list(sensors), initializer.range, findings)
        if path.times[-2] - path.times[1] >= 1:
            findings.motions.append(PairedMotions.along(rig.path, odometry))
    return findings


def _shake(sweeps: Sequence[SweepSample], odometry: Spline) -> float:
    """Return how much of the odometry's turning a smooth path through the sweeps would miss."""
    knots = np.array([each.middle for each in sweeps])
    between = thin(np.flatnonzero((odometry.times > knots[0]) & (odometry.times < knots[-1])), 2000)
    if len(between) == 0:
        return 0.0
    smooth = Spline(knots, odometry.at(knots)[0]).at(odometry.times[between])[0]
    return float(np.median(np.linalg.norm(offset(smooth, odometry.poses[between])[:, 3:], axis=1)))


def _judge(rig: MovingRig, names: list[str], scene_range: float, findings: Findings) -> None:
    adjusted = adjust(rig, scene_range)
    for k, (name, sensor) in enumerate(zip(names, rig.sensors, strict=True)):
        is_sharp = adjusted.on_planes[k] >= AS_SHARP * adjusted.on_planes[0]
        if k and is_sharp and adjusted.on_shared[k] >= SHARED:
            estimate = TimedPose(sensor.T_target_sensor, adjusted.covariances[k], sensor.delay)
            findings.estimates.setdefault(name, []).append(estimate)
        elif k:
            findings.refusals[name] = Cause.LOW_OVERLAP.because(
                "no one mounting lays its points on the target's surfaces; check that it is fixed "
                "to the rig, and drive past walls that both sensors see in turn"
            )
    if len(names) >= len(findings.scene):
        findings.scene = _scene(rig, names, scene_range)


def _scene(rig: MovingRig, names: list[str], scene_range: float) -> dict[str, Array]:
    points, T_world_target = rig.in_world()[0], rig.path.poses[len(rig.path.poses) // 2]
    is_near = np.linalg.norm(points - T_world_target[:3, 3], axis=1) < SHOWN_RANGES * scene_range
    return {
        name: apply(
            invert(T_world_target @ sensor.T_target_sensor),
            thin(points[is_near & (rig.sensor_of == k)], SHOWN),
        )
        for k, (name, sensor) in enumerate(zip(names, rig.sensors, strict=True))
    }
