"""Simulated pairs made to fool `register`: `python -m benchmarks.hard_scenes`.

Most of them fix no pose, or have none. What counts is that no wrong pose is accepted.
"""

import argparse
import math
from collections import Counter

import numpy as np

from clipper_ros import register
from clipper_ros import simulation as sim
from clipper_ros.registration.pose import apply, invert, pose_gap

LIDARS = (sim.SPINNING_16, sim.SPINNING_32, sim.SPINNING_64)


def room(length, width, height=3.0):
    """Return the walls and ceiling of an empty room about the origin."""
    sides = [
        sim.Box((0, s * (width / 2 + 0.1), height / 2), (length, 0.2, height)) for s in (1, -1)
    ]
    ends = [sim.Box((s * (length / 2 + 0.1), 0, height / 2), (0.2, width, height)) for s in (1, -1)]
    return (*sides, *ends, sim.Box((0, 0, height + 0.1), (length, width, 0.2)))


def two_views(scenes, rng, reach, lidar=None):
    """Return a scan of each scene, from within `reach` (x, y) of the origin, and their pose."""
    lidar = lidar or LIDARS[rng.integers(len(LIDARS))]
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
    scene, lidar = sim.corridor(rng.uniform(2.5, 8)), LIDARS[rng.integers(len(LIDARS))]
    clouds = [sim.scan(scene, sim.pose(x, 0, 1.6), lidar, rng) for x in (4, 0)]
    return *clouds, sim.pose(4, 0, 0)


def colonnade(rng):
    gap = rng.uniform(3, 8)
    columns = [sim.Box((k * gap, 2.4, 2), (0.6, 1.2, 4)) for k in range(-40, 41)]
    return two_views([sim.Scene((*sim.corridor(6, 4).shapes, *columns))] * 2, rng, (10, 1))


def empty_room(rng):
    return two_views([sim.Scene(room(rng.uniform(10, 30), rng.uniform(6, 9)))] * 2, rng, (4, 2))


def furnished_room(rng):
    spots = np.c_[rng.uniform(-7, 7, 8), rng.choice([-3.5, 3.5], 8), np.full(8, 0.8)]
    things = [
        sim.Box(tuple(spot), (*rng.uniform(0.5, 1.5, 2), 1.6), rng.random()) for spot in spots
    ]
    return two_views([sim.Scene((*room(16, 10), *things))] * 2, rng, (4, 2))


def bare_floor(rng):
    return two_views([sim.bare_floor()] * 2, rng, (5, 5))


def noise(rng):
    return rng.uniform(-20, 20, (20_000, 3)), rng.uniform(-20, 20, (20_000, 3)), None


SCENES = (
    street,
    street_off_the_sensors,
    furnished_room,
    other_street,
    mirrored_street,
    corridor,
    corridor_along_its_middle,
    colonnade,
    empty_room,
    bare_floor,
    noise,
)


def outcome(result, truth):
    """Return "right", "WRONG" or the cause of the refusal."""
    if not result.accepted:
        return result.reason.partition(":")[0]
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
