"""The points of all sensors during one run, and how they move with each unknown.

The unknowns are a small shift and turn of each knot of the target's path, along the world's axes,
and then `UNKNOWNS` for each sensor: a shift and a turn of its mounting along the target's axes, the
delay of its clock, and the factor on its points' phases.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import lever, nudged
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample
from clipper_ros.workflows.calibration.fusion import DELAY

SKEW, UNKNOWNS = DELAY + 1, DELAY + 2
# A sweep is cut into so many slices of time. Within one, the sensor's velocity is constant.
SLICES = 5


@dataclass(eq=False)
class Sensor:
    """A point of it was seen at its sweep's time, plus the `delay`, plus `skew` times its phase."""

    sweeps: Sequence[SweepSample]
    T_target_sensor: Array
    delay: float = 0.0
    skew: float = field(init=False)

    def __post_init__(self) -> None:
        self.skew = float(self.sweeps[0].is_timed)


class MovingRig:
    """Of each sweep of the `sensors`, `count` points are taken. The first sensor is the target."""

    def __init__(self, path: Spline, sensors: Sequence[Sensor], count: int) -> None:
        self.path, self.sensors = path, sensors
        points, delays, sizes, slices = [], [], [], []
        for number, sensor in enumerate(sensors):
            for sweep in sensor.sweeps:
                for rows in np.array_split(np.argsort(sweep.phases[:count]), SLICES):
                    phase = sweep.phases[rows].mean()
                    points.append(sweep.points[rows])
                    delays.append(sweep.phases[rows] - phase)
                    sizes.append(len(rows))
                    slices.append((number, sweep.time, phase))
        self._points, self._within = np.vstack(points), np.concatenate(delays)
        owners, self._stamps, self._phases = np.array(slices).T
        self._owners = owners.astype(int)
        self.slice_of = np.repeat(np.arange(len(sizes)), sizes)
        self.sensor_of = self._owners[self.slice_of]
        self._place()

    @property
    def first_unknown(self) -> int:
        """Where the sensors' unknowns begin."""
        return 6 * len(self.path.times)

    def in_world(self) -> tuple[Array, Array]:
        """Return the float32 points, and the way to each from its sensor."""
        skews = np.array([sensor.skew for sensor in self.sensors])[self._owners, None]
        state = np.hstack([self._poses[:, :3].reshape(-1, 12), self._velocities * skews])
        state = state.astype(np.float32).take(self.slice_of, axis=0)
        poses = state[:, :12].reshape(-1, 3, 4)
        arms = np.einsum("nij,nj->ni", poses[:, :, :3], self._points)
        arms += self._within[:, None] * (state[:, 12:15] + np.cross(state[:, 15:], arms))
        return arms + poses[:, :, 3], arms

    def jacobian(self) -> Any:
        """Return the sparse matrix from the unknowns to each slice's twist about its sensor."""
        from scipy import sparse

        count, weights = len(self.times), self.path.weights(self.times)[0]
        rows = np.repeat(np.arange(count), np.diff(weights.indptr))
        blocks = self._levers[rows] * weights.data[:, None, None]
        knots = sparse.bsr_matrix(
            (blocks, weights.indices, weights.indptr), (6 * count, self.first_unknown)
        )
        own = np.zeros((count, 6, UNKNOWNS))
        own[:, :3, :3] = own[:, 3:, 3:6] = self._target_poses[:, :3, :3]
        own[:, :, DELAY] = self._velocities
        own[:, :, SKEW] = self._velocities * self._phases[:, None]
        layout = own, self._owners, np.arange(count + 1)
        mountings = sparse.bsr_matrix(layout, (6 * count, UNKNOWNS * len(self.sensors)))
        return sparse.hstack([knots.tocsr(), mountings.tocsr()], "csr")

    def move(self, step: Array) -> None:
        """Change the unknowns."""
        knots, sensors = np.split(step, [self.first_unknown])
        self.path = Spline(self.path.times, nudged(self.path.poses, knots.reshape(-1, 6)))
        for sensor, own in zip(self.sensors, sensors.reshape(-1, UNKNOWNS), strict=True):
            sensor.T_target_sensor = nudged(sensor.T_target_sensor, own[:6])
            sensor.delay += own[DELAY]
            sensor.skew += own[SKEW]
        self._place()

    def _place(self) -> None:
        delays, skews = np.array([(each.delay, each.skew) for each in self.sensors])[self._owners].T
        self.times = self._stamps + delays + skews * self._phases
        self._target_poses, velocities = self.path.at(self.times)
        mountings = np.array([each.T_target_sensor for each in self.sensors])[self._owners]
        self._poses = self._target_poses @ mountings
        self._levers = lever((self._poses - self._target_poses)[:, :3, 3])
        self._velocities = np.einsum("nij,nj->ni", self._levers, velocities)
        # Past its ends, the path is a guess.
        ends = self.path.times[[0, -1]] + np.diff(self.path.times)[[0, -1]] * (-0.3, 0.3)
        self.is_on_path = (self.times >= ends[0]) & (self.times <= ends[1])
