"""Where the sensor stands: single poses, a pair of views of a street, a drive round a block."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import from_euler
from clipper_ros.simulation.lidar import SPINNING_32, Lidar
from clipper_ros.simulation.raycast import scan
from clipper_ros.simulation.scenes import BLOCK_SIZE, street

SENSOR_HEIGHT = 1.8
"""Metres above the ground, as on a car's roof."""

CORNER_RADIUS = 6.0
"""Of the turns of `block_route`, in metres."""


def pose(
    x: float = 0.0,
    y: float = 0.0,
    z: float = 0.0,
    *,
    roll: float = 0.0,
    pitch: float = 0.0,
    yaw: float = 0.0,
) -> Array:
    """Return the 4×4 transform of a position and of angles about fixed axes, in radians."""
    return from_euler([x, y, z, roll, pitch, yaw])


def street_pair(seed: int = 0, lidar: Lidar = SPINNING_32) -> tuple[Array, Array, Array]:
    """Return `source`, `target` and `T_target_source` of two views 5 to 9 m apart."""
    rng = np.random.default_rng(seed)
    scene = street(seed)
    roll, pitch = rng.uniform(-0.04, 0.04, 2)
    x, y, yaw = rng.uniform(2, 5.5), rng.uniform(0.5, 2), rng.uniform(1, 2 * np.pi - 1)
    T_world_source = pose(x, y, SENSOR_HEIGHT, roll=roll, pitch=pitch, yaw=yaw)
    T_world_target = pose(-3, -1, SENSOR_HEIGHT)
    source = scan(scene, T_world_source, lidar, rng)
    target = scan(scene, T_world_target, lidar, rng)
    return source, target, np.linalg.inv(T_world_target) @ T_world_source


def block_route(
    step: float = 2.0, laps: float = 1.2, size: tuple[float, float] = BLOCK_SIZE
) -> Array:
    """Return (n, 4, 4) `T_world_sensor`, one every `step` metres anticlockwise round the block."""
    straights = np.array([*size, *size]) - 2 * CORNER_RADIUS
    starts = np.cumsum([0, *(straights + CORNER_RADIUS * np.pi / 2)])
    poses = []
    for driven in np.arange(0, laps * starts[-1], step) % starts[-1]:
        side = int(np.searchsorted(starts, driven, side="right")) - 1
        along, straight = driven - starts[side], straights[side]
        turned = max(along - straight, 0) / CORNER_RADIUS
        x = min(along, straight) - straight / 2 + CORNER_RADIUS * np.sin(turned)
        y = CORNER_RADIUS * (1 - np.cos(turned)) - size[1 - side % 2] / 2
        poses.append(pose(yaw=side * np.pi / 2) @ pose(x, y, SENSOR_HEIGHT, yaw=turned))
    return np.array(poses)
