"""Seeded scenes: two that fix a pose and two that cannot. All lengths are in metres."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clipper_ros.simulation.raycast import Scene
from clipper_ros.simulation.shapes import Box, Cylinder, Shape, Sphere

BLOCK_SIZE = (90.0, 60.0)
"""The sides of the rectangle that the road around the town block follows."""

ROAD_HALF_WIDTH = 3.5
"""Nothing stands nearer than this to a road's centre line."""


def street(seed: int = 0, length: float = 120.0) -> Scene:
    """Return a street along x, centred on the origin, with houses, trees, poles and cars."""
    rng = np.random.default_rng(seed)
    sides = [_roadside(rng, (0, 0), heading, length) for heading in (0, np.pi)]
    return Scene(tuple(shape for side in sides for shape in side))


def town_block(seed: int = 0, size: tuple[float, float] = BLOCK_SIZE) -> Scene:
    """Return four streets that form a loop around the origin; `block_route` drives it."""
    rng = np.random.default_rng(seed)
    shapes: list[Shape] = []
    for turn in range(4):
        heading = turn * np.pi / 2
        length, across = size[turn % 2], size[1 - turn % 2]
        middle = (across / 2 * np.sin(heading), -across / 2 * np.cos(heading))
        # The inner side stops short of the crossing roads; the outer one wraps the corners.
        shapes += _roadside(rng, middle, heading, length - 16)
        shapes += _roadside(rng, middle, heading + np.pi, length + 12)
    return Scene(tuple(shapes))


def bare_floor() -> Scene:
    """Return the ground alone, which leaves x, y and yaw free."""
    return Scene()


def corridor(width: float = 4.0, height: float = 3.0) -> Scene:
    """Return an even corridor along x, longer than any LiDAR's range, which leaves x free."""
    length, wall = 1000.0, 0.2
    left = Box((0, (width + wall) / 2, height / 2), (length, wall, height))
    right = Box((0, -(width + wall) / 2, height / 2), (length, wall, height))
    ceiling = Box((0, 0, height + wall / 2), (length, width + 2 * wall, wall))
    return Scene((left, right, ceiling))


def _roadside(
    rng: np.random.Generator, middle: tuple[float, float], heading: float, length: float
) -> Iterator[Shape]:
    """Yield what stands on the left of a road that passes `middle` at `heading`."""
    cos, sin = np.cos(heading), np.sin(heading)
    for shape in (*_houses(rng, length), *_furniture(rng, length)):
        x, y, z = shape.centre
        centre = (middle[0] + cos * x - sin * y, middle[1] + sin * x + cos * y, z)
        if isinstance(shape, Box):
            yield Box(centre, shape.size, shape.yaw + heading)
        else:
            yield replace(shape, centre=centre)


def _houses(rng: np.random.Generator, length: float) -> Iterator[Box]:
    start = -length / 2
    while start + (width := rng.uniform(6, 15)) < length / 2:
        front, depth, height = rng.uniform(8, 13), rng.uniform(6, 11), rng.uniform(4, 13)
        x, yaw = start + width / 2, rng.choice([0, rng.uniform(-0.35, 0.35)])
        yield Box((x, front + depth / 2, height / 2), (width, depth, height), yaw)
        if rng.random() < 0.6:
            porch = (rng.uniform(1.5, 4), rng.uniform(2, 3.5), rng.uniform(2.2, 4))
            yield Box((x + rng.uniform(-0.3, 0.3) * width, front, porch[2] / 2), porch, yaw)
        start += width + rng.uniform(1, 6)


def _furniture(rng: np.random.Generator, length: float) -> Iterator[Shape]:
    x = -length / 2
    while (x := x + rng.uniform(3.5, 9)) < length / 2 - 2:
        make = (_car, _tree, _pole, _cabinet)[rng.choice(4, p=[0.3, 0.3, 0.25, 0.15])]
        yield from make(rng, x, ROAD_HALF_WIDTH + rng.uniform(1.2, 2.8))


def _car(rng: np.random.Generator, x: float, y: float) -> list[Shape]:
    length, yaw = rng.uniform(3.6, 5), rng.normal(0, 0.04)
    return [
        Box((x, y, 0.6), (length, 1.8, 0.7), yaw),
        Box((x - 0.2, y, 1.25), (length * 0.55, 1.6, 0.6), yaw),
    ]


def _tree(rng: np.random.Generator, x: float, y: float) -> list[Shape]:
    height = rng.uniform(4.2, 6)
    lobes = rng.uniform(-0.8, 0.8, (3, 3))
    crown = [Sphere((x + a, y + b, height + c), rng.uniform(0.9, 1.6)) for a, b, c in lobes]
    return [Cylinder((x, y, height / 2), rng.uniform(0.15, 0.35), height), *crown]


def _pole(rng: np.random.Generator, x: float, y: float) -> list[Shape]:
    height = rng.uniform(3, 8)
    sign = Box((x, y, height - 0.4), (0.1, 0.8, 0.8), rng.uniform(0, np.pi))
    return [Cylinder((x, y, height / 2), rng.uniform(0.06, 0.14), height), sign]


def _cabinet(rng: np.random.Generator, x: float, y: float) -> list[Shape]:
    size = (rng.uniform(0.6, 2), rng.uniform(0.5, 1.2), rng.uniform(1, 2.4))
    return [Box((x, y, size[2] / 2), size, rng.uniform(0, np.pi))]
