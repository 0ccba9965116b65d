"""Casts a LiDAR's rays into a scene."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.simulation.lidar import Lidar
from clipper_ros.simulation.shapes import Shape, first_hits


@dataclass(frozen=True)
class Scene:
    """Solids that stand on the endless ground z = 0."""

    shapes: tuple[Shape, ...] = ()


def scan(
    scene: Scene,
    T_world_sensor: Array,
    lidar: Lidar,
    rng: np.random.Generator,
    *,
    organised: bool = False,
) -> Array:
    """Return one frame as (n, 3) float32 points in the sensor's frame.

    Rays with no return are left out, or stay as rows of NaN if `organised`.
    """
    rays = lidar.rays(rng)
    origin, rotation = T_world_sensor[:3, 3], T_world_sensor[:3, :3]
    ranges = _ranges(scene, origin, rays @ rotation.T, lidar.max_range)
    returned = ranges <= lidar.max_range
    ranges = np.where(returned, ranges + rng.normal(0, lidar.range_noise, len(rays)), np.nan)
    points: Array = (rays * ranges[:, None]).astype(np.float32)
    return points if organised else points[returned]


def sweep(
    scene: Scene, poses: Array, seconds: float, lidar: Lidar, rng: np.random.Generator
) -> Array:
    """Return one frame of a moving sensor as rows of x, y, z and the time from its start.

    Each of `poses` sees one sector of azimuth, in turn, and keeps the points in its own frame.
    """
    rays = lidar.rays(rng)
    sectors = np.arange(len(rays)) % lidar.columns * len(poses) // lidar.columns
    turned = np.einsum("nij,nj->ni", poses[sectors, :3, :3], rays)
    ranges = _ranges(scene, poses[sectors, :3, 3], turned, lidar.max_range)
    returned = ranges <= lidar.max_range
    ranges = ranges[returned] + rng.normal(0, lidar.range_noise, returned.sum())
    times = sectors[returned] * (seconds / len(poses))
    return np.column_stack([rays[returned] * ranges[:, None], times]).astype(np.float32)


def _ranges(scene: Scene, origin: Array, rays: Array, max_range: float) -> Array:
    """There is one `origin`, or one for each ray."""
    origins, middle = np.broadcast_to(origin, rays.shape), origin.reshape(-1, 3).mean(axis=0)
    way = float(np.linalg.norm(origin - middle, axis=-1).max())
    with np.errstate(divide="ignore", invalid="ignore"):
        ranges = np.where(rays[:, 2] * origins[:, 2] < 0, -origins[:, 2] / rays[:, 2], np.inf)
    for shape in scene.shapes:
        offset, reach = shape.centre - middle, shape.reach + way
        distance = math.hypot(*offset)
        if distance - reach > max_range:
            continue
        # Only the rays inside the cone around the shape's bounding ball can meet it.
        tangent = math.sqrt(distance**2 - reach**2) if distance > reach else -np.inf
        if len(near := np.flatnonzero((rays @ offset >= tangent) & (ranges > distance - reach))):
            ranges[near] = np.minimum(ranges[near], first_hits(shape, origins[near], rays[near]))
    return ranges
