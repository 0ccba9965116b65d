"""Simulated pairs made to fool `register`: `python -m benchmarks.hard_scenes`.

Most of them fix no pose, or have none. What counts is that no wrong pose is accepted.
"""

import argparse
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from clipper_ros import register
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.simulation.spoilers import ROOF_AND_MAST, TRAILER, with_solids

LIDARS = (sim.SPINNING_16, sim.SPINNING_32, sim.SPINNING_64)


def any_lidar(rng):
    """Return a common sensor or, as often, one of any pattern, range and noise."""
    if rng.random() < 0.5:
        return LIDARS[rng.integers(len(LIDARS))]
    return sim.Lidar(
        beams=int(rng.choice([16, 32, 48])),
        columns=int(rng.integers(200, 900)),
        elevation_deg=(-rng.uniform(10, 35), rng.uniform(10, 45)),
        azimuth_deg=rng.choice([360, 360, 360, rng.uniform(100, 270)]),
        max_range=rng.uniform(25, 100),
        range_noise=rng.uniform(0.02, 0.12),
        repeats=rng.random() < 0.5,
    )


def room(length, width, height=3.0):
    """Return the walls and ceiling of an empty room about the origin."""
    sides = [
        sim.Box((0, s * (width / 2 + 0.1), height / 2), (length, 0.2, height)) for s in (1, -1)
    ]
    ends = [sim.Box((s * (length / 2 + 0.1), 0, height / 2), (0.2, width, height)) for s in (1, -1)]
    return (*sides, *ends, sim.Box((0, 0, height + 0.1), (length, width, 0.2)))


def two_views(scenes, rng, reach, lidar=None):
    """Return a scan of each scene, from within `reach` (x, y) of the origin, and their pose."""
    lidar = lidar or any_lidar(rng)
    poses = [sim.pose(*rng.uniform(-1, 1, 2) * reach, 1.6, yaw=rng.uniform(-3, 3)) for _ in scenes]
    clouds = [sim.scan(scene, T, lidar, rng) for scene, T in zip(scenes, poses, strict=True)]
    return *clouds, invert(poses[1]) @ poses[0]


def street(rng):
    return two_views([sim.street(rng.integers(1000))] * 2, rng, (8, 2))


def street_off_the_sensors(rng):
    source, target, T = street(rng)
    moves = [sim.pose(*rng.uniform(-15, 15, 3), roll=rng.uniform(-3, 3)) for _ in range(2)]
    return apply(moves[0], source), apply(moves[1], target), moves[1] @ T @ invert(moves[0])


def other_street(rng):
    return *two_views([sim.street(seed) for seed in rng.choice(1000, 2, False)], rng, (8, 2))[
        :2
    ], None


def mirrored_street(rng):
    source, target, _ = street(rng)
    return source * (1, -1, 1), target, None


def corridor(rng):
    return two_views([sim.corridor(rng.uniform(2.5, 8), rng.uniform(2.5, 5))] * 2, rng, (5, 0.5))


def corridor_along_its_middle(rng):
    scene, lidar = sim.corridor(rng.uniform(2.5, 8)), any_lidar(rng)
    clouds = [sim.scan(scene, sim.pose(x, 0, 1.6), lidar, rng) for x in (4, 0)]
    return *clouds, sim.pose(4, 0, 0)


def tunnel_with_a_vehicle(rng):
    """The sensor sees its own roof and mast, a trailer, or both."""
    scene = sim.corridor(rng.uniform(3.5, 12), rng.uniform(3.5, 7))
    lidar, way = any_lidar(rng), rng.uniform(2, 12)
    solids = (ROOF_AND_MAST, TRAILER, ROOF_AND_MAST + TRAILER)[rng.integers(3)]
    poses = sim.pose(way, rng.choice([0, rng.uniform(-0.3, 0.3)]), 1.8), sim.pose(0, 0, 1.8)
    clouds = [with_solids(sim.scan(scene, T, lidar, rng), solids, rng) for T in poses]
    return *clouds, invert(poses[1]) @ poses[0]


def open_road(rng):
    """There is nothing but a barrier or a wall on either side."""
    sides = rng.uniform(3, 12, 2) * (1, -1)
    walls = [sim.Box((0, y, 0), (1000, 0.3, rng.uniform(1.6, 8))) for y in sides]
    return two_views([sim.Scene(tuple(walls))] * 2, rng, (10, 1))


def standstill(rng):
    scene = sim.street(rng.integers(1000)) if rng.random() < 0.5 else furnished(rng)
    return two_views([scene] * 2, rng, (0.05, 0.05))


def two_sensors_on_a_rig(rng):
    scene = sim.street(rng.integers(1000)) if rng.random() < 0.5 else furnished(rng)
    first = sim.pose(*rng.uniform(-2, 2, 2), 1.8, yaw=rng.uniform(-3, 3))
    tilts = dict(zip(("roll", "pitch", "yaw"), rng.uniform(-1, 1, 3) * (0.2, 0.2, 3), strict=True))
    truth = sim.pose(*rng.uniform(-1, 1, 3) * (1.2, 0.8, 0.4), **tilts)
    return *(sim.scan(scene, T, any_lidar(rng), rng) for T in (first @ truth, first)), truth


def colonnade(rng):
    gap = rng.uniform(3, 8)
    columns = [sim.Box((k * gap, 2.4, 2), (0.6, 1.2, 4)) for k in range(-40, 41)]
    return two_views([sim.Scene((*sim.corridor(6, 4).shapes, *columns))] * 2, rng, (10, 1))


def rows(rng):
    along, across, size = rng.uniform(3, 6), rng.uniform(3, 6), rng.uniform(0.3, 1.5, 2)
    spots = [(along * i, across * (j + 0.5)) for i in range(-12, 13) for j in range(-12, 12)]
    scene = sim.Scene(tuple(sim.Box((x, y, 1.2), (*size, 2.4)) for x, y in spots))
    lidar = replace(any_lidar(rng), beams=16, columns=500, max_range=25)
    return two_views([scene] * 2, rng, (8, 0.5), lidar)


def empty_room(rng):
    return two_views([sim.Scene(room(rng.uniform(10, 30), rng.uniform(6, 9)))] * 2, rng, (4, 2))


def furnished(rng):
    spots = np.c_[rng.uniform(-7, 7, 8), rng.choice([-3.5, 3.5], 8), np.full(8, 0.8)]
    things = [
        sim.Box(tuple(spot), (*rng.uniform(0.5, 1.5, 2), 1.6), rng.random()) for spot in spots
    ]
    return sim.Scene((*room(16, 10), *things))


def furnished_room(rng):
    return two_views([furnished(rng)] * 2, rng, (4, 2))


def bare_floor(rng):
    return two_views([sim.bare_floor()] * 2, rng, (5, 5))


def noise(rng):
    return rng.uniform(-20, 20, (20_000, 3)), rng.uniform(-20, 20, (20_000, 3)), None


SCENES = (
    street,
    street_off_the_sensors,
    furnished_room,
    standstill,
    two_sensors_on_a_rig,
    other_street,
    mirrored_street,
    corridor,
    corridor_along_its_middle,
    tunnel_with_a_vehicle,
    open_road,
    colonnade,
    rows,
    empty_room,
    bare_floor,
    noise,
)


def outcome(result, truth):
    """Return "right", "WRONG" or the cause of the refusal."""
    if not result.accepted:
        return result.cause
    shift, angle = (math.inf, 0) if truth is None else pose_gap(result.T_target_source, truth)
    return "right" if shift < 0.3 and angle < math.radians(1) else "WRONG"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    trials = parser.parse_args().trials
    print("| scene | outcomes |\n|---|---|")
    for scene in SCENES:
        pairs = (scene(np.random.default_rng(seed)) for seed in range(trials))
        counts = Counter(outcome(register(source, target), T) for source, target, T in pairs)
        listed = ", ".join(f"{count} {name}" for name, count in counts.most_common())
        print(f"| {scene.__name__.replace('_', ' ')} | {listed} |", flush=True)


if __name__ == "__main__":
    main()
