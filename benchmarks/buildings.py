"""Seeded buildings that repeat, and whose contents change from day to day. Lengths are metres."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from clipper_ros.geometry.se3 import apply
from clipper_ros.simulation import Box, Lidar, Scene, pose, scan

LIDARS = (
    Lidar(beams=16, columns=450, elevation_deg=(-15, 15), max_range=30),
    Lidar(beams=32, columns=300, max_range=25),
    Lidar(beams=40, columns=200, elevation_deg=(-7, 52), max_range=30, repeats=False),
)
SLAB = 0.3


@dataclass(frozen=True)
class Building:
    """One storey of it, as often as it has `storeys`.

    Attributes:
        fabric: what every storey has, and what repeats.
        marks: for each storey, what is built only there, and only once.
        slots: a box for each thing that may be there. A storey has a share `full` of them, and
            another day draws a share `change` of them anew.
        route: the corners of a way through it, which ends where it begins.
        height, eye: of a storey, and of the LiDAR above its floor.
    """

    seed: int
    fabric: list
    marks: list
    slots: list
    full: float
    change: float
    route: list
    height: float
    eye: float
    lidar: Lidar

    @property
    def storeys(self):
        return len(self.marks)

    def things(self, storey, day):
        def drawn(day):
            return np.random.default_rng([self.seed, storey, day]).random((len(self.slots), 5))

        rows = np.where(drawn(day)[:, :1] < self.change, drawn(day), drawn(0))
        return [
            Box(
                (x + 0.3 * dx - 0.15, y + 0.3 * dy - 0.15, z),
                (a, b * (0.85 + 0.15 * s), c),
                box.yaw,
            )
            for box, (_, there, dx, dy, s) in zip(self.slots, rows, strict=True)
            for (x, y, z), (a, b, c) in [(box.centre, box.size)]
            if there < self.full
        ]

    def scene(self, storey, day):
        """Return a storey on one day, with its floor at z = 0. Day 0 is that of the map."""
        return Scene((*self.fabric, *self.marks[storey], *self.things(storey, day)))

    def lifted(self, storey):
        return pose(z=storey * (self.height + SLAB))

    def way(self, step):
        """Return poses along the route, which turn at its corners by at most 25 degrees a time."""
        poses, heading = [], None
        for a, b in itertools.pairwise(np.array(self.route, float)):
            yaw, count = np.arctan2(*(b - a)[::-1]), max(int(np.linalg.norm(b - a) / step), 1)
            turn = 0 if heading is None else (yaw - heading + np.pi) % (2 * np.pi) - np.pi
            steps = int(np.ceil(abs(turn) / np.radians(25)))
            poses += [pose(*a, self.eye, yaw=yaw - turn * k / steps) for k in range(steps, 0, -1)]
            poses += [pose(*(a + (b - a) * k / count), self.eye, yaw=yaw) for k in range(count)]
            heading = yaw
        return np.array(poses)

    def cloud(self):
        """Return its map."""
        rng, poses = np.random.default_rng(self.seed), self.way(3.5)
        poses = poses[np.r_[True, np.diff(poses[:, :2, 3], axis=0).any(axis=1)]]
        parts = []
        for storey in range(self.storeys):
            scene = self.scene(storey, 0)
            parts += [
                apply(self.lifted(storey) @ T, scan(scene, T, self.lidar, rng)) for T in poses
            ]
        return np.vstack(parts)


def _shell(length, width, height):
    walls = [Box((length / 2, y, height / 2), (length, 0.2, height)) for y in (0, width)]
    walls += [Box((x, width / 2, height / 2), (0.2, width, height)) for x in (0, length)]
    return [*walls, Box((length / 2, width / 2, height + SLAB / 2), (length, width, SLAB))]


def _solid(x, y, a, b, height, base=0.0, yaw=0.0):
    return Box((x, y, base + height / 2), (a, b, height), yaw)


def _apart(rng, length, count):
    """Return places along a building that are far from each other."""
    return length * (rng.permutation([0.2, 0.5, 0.8])[:count] + rng.uniform(-0.04, 0.04, count))


def car_park(rng):
    """One or two decks of two or three aisles, alike under half a turn but for a stair core."""
    bays, aisles, height = rng.integers(5, 9), rng.integers(2, 4), rng.uniform(2.7, 3.2)
    length, width = 7.5 * bays + 20, 16 * aisles
    fabric = _shell(length, width, height) + [
        _solid(10 + 7.5 * k, 16 * aisle + y, 0.5, 0.5, height)
        for k, aisle, y in itertools.product(range(bays + 1), range(aisles), (4.5, 11.5))
    ]
    slots = [
        _solid(11.25 + 2.5 * k, 16 * aisle + y, 1.8, 4.6, rng.uniform(1.4, 1.8))
        for k, aisle, y in itertools.product(range(3 * bays), range(aisles), (2.6, 13.4))
    ]
    marks = [[_solid(2.5, y, 5, 5, height)] for y in (2.5, width - 2.5)][: rng.integers(1, 3)]
    ends, route = (6.5, length - 6.5), []
    for k in range(aisles):
        route += [(x, 8 + 16 * k) for x in ends[:: (-1) ** k]]
    route += [(route[-1][0], 8), route[0]][: 1 + aisles % 2]
    return fabric, marks, slots, 0.6, rng.choice([0.5, 1.0]), route, height, rng.uniform(1.2, 1.9)


def warehouse(rng):
    """Three or four aisles of racks with pallets on three levels, and an office in one corner."""
    bays, aisles, height = rng.integers(8, 13), rng.integers(3, 5), rng.uniform(6, 8)
    length, width = 2.8 * bays + 20, 5.0 * aisles
    fabric, slots = _shell(length, width, height), []
    for y in np.r_[0.7, 5.0 * np.arange(1, aisles), width - 0.7]:
        fabric += [_solid(10 + 2.8 * k, y, 0.12, 1.1, 5.2) for k in range(bays + 1)]
        fabric += [_solid(length / 2, y, 2.8 * bays, 1.1, 0.12, z) for z in (1.7, 3.4)]
        slots += [
            _solid(11.4 + 2.8 * k, y, 2.2, 1.0, 1.3, z)
            for k, z in itertools.product(range(bays), (0, 1.82, 3.52))
        ]
    ends, route = (7.0, length - 7), []
    for k in range(aisles):
        route += [(x, 2.7 + 4.9 * k) for x in ends[:: (-1) ** k]]
    route += [(route[-1][0], 2.7), route[0]][: 1 + aisles % 2]
    marks = [[_solid(2.5, 3, 5, 6, 3.5)]]
    return fabric, marks, slots, 0.6, rng.choice([0.3, 1.0]), route, height, rng.uniform(0.6, 1.5)


def office(rng):
    """Two or three storeys with the same partitions. Each has its own furniture, and one room."""
    length, width, height = rng.uniform(45, 65), rng.uniform(11, 14), rng.uniform(2.8, 3.2)

    def beside(x, depth, along, tall):
        return _solid(x, rng.choice([depth / 2, width - depth / 2]), along, depth, tall)

    fabric = _shell(length, width, height) + [
        beside(x + rng.uniform(-1, 1), rng.uniform(2, 3.5), rng.uniform(0.2, 1.2), height)
        for x in np.arange(3, length - 2, 3.5)
    ]
    marks = [
        [beside(x, width / 2 - 1.5, 6, height)] for x in _apart(rng, length, rng.integers(2, 4))
    ]
    slots = [
        _solid(
            x,
            width / 2 + side * rng.uniform(2, 4),
            *rng.uniform(0.7, 1.6, 2),
            rng.uniform(0.8, 2),
            0,
            rng.random(),
        )
        for x, side in itertools.product(np.arange(2, length - 1, 2.0), (-1, 1))
    ]
    route = [(2, width / 2), (length - 2, width / 2), (2, width / 2)]
    return (
        fabric,
        marks,
        slots,
        0.3,
        rng.choice([0, 0.2, 1.0]),
        route,
        height,
        rng.uniform(0.5, 1.2),
    )


def corridor(rng):
    """One or two storeys of evenly spaced pilasters. Each has a shaft of its own that juts out."""
    period, width, height = rng.uniform(3, 6), rng.uniform(4.5, 6), rng.uniform(2.8, 3.4)
    length = period * round(rng.uniform(60, 90) / period)
    fabric = _shell(length, width, height) + [
        _solid(x, y, 0.6, 0.9, height)
        for x, y in itertools.product(np.arange(period, length - 1, period), (0, width))
    ]
    marks = [
        [_solid(x, rng.choice([0, width]), 7, width - 1.4, height)]
        for x in _apart(rng, length, rng.integers(1, 3))
    ]
    slots = [
        _solid(x, rng.choice([0.6, width - 0.6]), 1.0, 0.7, rng.uniform(0.9, 1.6))
        for x in np.arange(period / 2, length, period)
    ]
    route = [(2, width / 2), (length - 2, width / 2), (2, width / 2)]
    return fabric, marks, slots, 0.2, 1.0, route, height, rng.uniform(0.4, 1.2)


KINDS = (car_park, warehouse, office, corridor)


def building(seed):
    """Return the building of a seed. The kinds take turns."""
    rng = np.random.default_rng(seed)
    return Building(seed, *KINDS[seed % len(KINDS)](rng), LIDARS[rng.integers(len(LIDARS))])


def rebuilt(own, poses, place):
    """Return another building. It has one more room, beside a drive and far from a place."""
    inner = poses[4:-4]
    T = inner[np.linalg.norm(inner[:, :2, 3] - place[:2, 3], axis=1).argmax()]
    x, y, _ = apply(T, np.array([0, -2.2, 0]))
    room = _solid(x, y, 7, 3, own.height, 0, np.arctan2(T[1, 0], T[0, 0]))
    return replace(own, fabric=[*own.fabric, room])
