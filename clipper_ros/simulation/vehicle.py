"""A vehicle with a front and a rear LiDAR that share no view, and a wheel odometry, on the move."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.simulation.lidar import Lidar
from clipper_ros.simulation.raycast import Scene, sweep
from clipper_ros.simulation.scenes import town_block
from clipper_ros.simulation.views import block_route, pose

LIDAR = Lidar(beams=32, columns=320, elevation_deg=(-20.0, 12.0), azimuth_deg=120.0, max_range=70.0)
# Seconds between the poses of a route, and between those of the odometry.
TICK, ODOMETRY_PERIOD = 0.002, 0.02


def round_the_block(seconds: float = 30.0, speed: float = 6.0) -> Array:
    """Return a base's poses, a `TICK` apart, on `town_block`'s road. In 30 s it turns twice."""
    times = np.arange(0, seconds + 1, TICK)
    driven = 15 + speed * (times + 0.6 * np.sin(times / 3))
    marks = block_route(0.25, (driven[-1] + 1) / 280)
    headings = np.unwrap(np.arctan2(marks[:, 1, 0], marks[:, 0, 0]))
    # A driver takes a few metres to turn the wheel.
    headings = np.convolve(np.pad(headings, 8, "edge"), np.ones(17) / 17, "valid")
    yaws = np.interp(driven, 0.25 * np.arange(len(marks)), headings)
    return flat_route(np.gradient(driven), yaws, marks[60, :2, 3])


def flat_route(steps: Array, yaws: Array, start: Array | tuple[float, float] = (0, 0)) -> Array:
    """Return the poses on the ground after driving `steps` forwards, at the headings `yaws`."""
    poses = np.tile(np.eye(4), (len(yaws), 1, 1))
    ahead = np.column_stack([np.cos(yaws), np.sin(yaws)])
    poses[:, :2, 0], poses[:, :2, 1] = ahead, ahead[:, ::-1] * (-1, 1)
    poses[:, :2, 3] = start + (ahead * steps[:, None]).cumsum(axis=0) - ahead * steps[:, None] / 2
    return poses


def random_mountings(rng: np.random.Generator) -> dict[str, Array]:
    """Return `T_base_sensor` of the two, each up to 0.3 m and 0.15 rad from the drawing."""
    drawn = {"front": pose(2.6, 0, 1.5), "rear": pose(-0.9, 0, 1.3, yaw=np.pi)}
    errors = {name: rng.uniform(-0.15, 0.15, 6) for name in drawn}
    return {
        name: drawn[name] @ pose(*2 * e[:3], roll=e[3], pitch=e[4], yaw=e[5])
        for name, e in errors.items()
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Vehicle:
    """Times are seconds from the start of the `route`.

    Attributes:
        mountings: `T_base_sensor`, by name.
        periods: of each sensor's sweeps, in turn.
        every: one sweep in so many is cast.
        scale, lateness: the odometry's way is so much too long, and its stamps so much too late.
        slips: how often the wheels spin for half a second.
    """

    mountings: dict[str, Array]
    seed: int = 0
    scene: Scene = field(default_factory=town_block)
    route: Array = field(default_factory=round_the_block)
    lidar: Lidar = LIDAR
    periods: tuple[float, ...] = (0.1, 0.096)
    every: int = 1
    scale: float = 1.02
    lateness: float = 0.05
    slips: int = 2

    def truth(self, source: str, target: str = "front") -> Array:
        """Return `T_target_source` between two sensors."""
        return np.linalg.inv(self.mountings[target]) @ self.mountings[source]

    def clouds(self) -> Iterator[tuple[float, str, Array]]:
        """Yield each sweep's time, sensor, and rows of x, y, z and time, in the order of time."""
        streams = map(self._sweeps, range(len(self.mountings)))
        return heapq.merge(*streams, key=lambda each: each[0])

    def odometry(self) -> tuple[Array, Array]:
        """Return the stamps and the (n, 4, 4) poses that the wheels give."""
        rng, true = (
            np.random.default_rng([self.seed, 99]),
            self.route[:: round(ODOMETRY_PERIOD / TICK)],
        )
        steps = np.linalg.solve(true[:-1], true[1:])
        ways = np.hypot(steps[:, 0, 3], steps[:, 1, 3])
        factors = self.scale + rng.normal(0, 0.01, len(steps))
        for start in rng.integers(0, len(steps), self.slips):
            factors[start : start + round(0.5 / ODOMETRY_PERIOD)] *= 1.4
        steps[:, :3, 3] *= factors[:, None]
        poses = [np.eye(4)]
        for step, veer in zip(steps, rng.normal(2e-4, 1e-3, len(steps)) * ways, strict=True):
            poses.append(poses[-1] @ step @ pose(yaw=veer))
        return ODOMETRY_PERIOD * np.arange(len(poses)) + self.lateness, np.array(poses)

    def _sweeps(self, number: int) -> Iterator[tuple[float, str, Array]]:
        name, rng = list(self.mountings)[number], np.random.default_rng([self.seed, number])
        ticks = round(self.periods[number % len(self.periods)] / TICK)
        for start in range(
            int(rng.integers(ticks)), len(self.route) - round(1 / TICK), self.every * ticks
        ):
            poses = self.route[start : start + ticks] @ self.mountings[name]
            rows = sweep(self.scene, poses, ticks * TICK, self.lidar, rng)
            yield start * TICK, name, rows
