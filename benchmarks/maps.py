"""One sparse scan against a map merged from `nclt/`: `python -m benchmarks.maps`.

The scan is never part of its map. It is turned about its sensor; the map is in UTM-like
coordinates, so its rays are unknown.
"""

import argparse
import functools
import math

import numpy as np

from benchmarks.data import data_path
from benchmarks.pairs import load, random_turn
from clipper_ros import register
from clipper_ros.io.tables import read_poses
from clipper_ros.registration.pose import apply, from_parts, pose_gap

WORLD_OFFSET = from_parts(np.eye(3), np.array([277_000.0, 4_686_000.0, 270.0]))


@functools.cache
def poses():
    return WORLD_OFFSET @ read_poses(data_path("nclt/reference.tum")).poses


def scan(index):
    return load(f"nclt/scans/{index:04d}.pcd")


def merged(indices):
    return np.vstack([apply(poses()[index], scan(index)) for index in indices])


def around(index, count, step):
    """Return `count` keyframes, `step` apart, that have `index` between two of them."""
    indices = index + step * (np.arange(count) - count // 2) + step // 2
    return indices[(indices >= 0) & (indices < len(poses()))]


def distances(index):
    return np.linalg.norm(poses()[:, :3, 3] - poses()[index, :3, 3], axis=1)


def same_pass(count):
    for index in np.linspace(40, len(poses()) - 41, count).astype(int):
        yield index, around(index, 20, 4)


def other_pass(count):
    """The map is of the earlier pass, which was driven in reverse."""
    revisits = [i for i in range(200, len(poses())) if distances(i)[: i - 100].min() < 5]
    for index in revisits[:: max(len(revisits) // count, 1)][:count]:
        yield index, around(distances(index)[: index - 100].argmin(), 20, 2)


def other_place(count):
    rng = np.random.default_rng(0)
    for index in np.linspace(40, len(poses()) - 41, count).astype(int):
        yield index, around(rng.choice(np.flatnonzero(distances(index) > 130)), 20, 4)


def trial(index, keyframes, rng):
    """Return the result, and whether its pose is within 2 m and 5°."""
    turn = random_turn(rng)
    result = register(scan(index) @ turn.T, merged(keyframes))
    shift, angle = pose_gap(
        result.T_target_source, poses()[index] @ from_parts(turn.T, np.zeros(3))
    )
    return result, shift < 2 and angle < math.radians(5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    trials, rng = parser.parse_args().trials, np.random.default_rng(0)
    print("| map of 20 keyframes | trials | accepted, right | accepted, wrong | median ms |")
    print("|---|---|---|---|---|")
    for cases in (same_pass, other_pass, other_place):
        results = [trial(index, keyframes, rng) for index, keyframes in cases(trials)]
        right = sum(result.accepted and is_right for result, is_right in results)
        wrong = sum(result.accepted and not is_right for result, is_right in results)
        median = np.median([sum(result.timings.values()) for result, _ in results]) * 1e3
        name = cases.__name__.replace("_", " ")
        print(f"| {name} | {len(results)} | {right} | {wrong} | {median:.0f} |", flush=True)


if __name__ == "__main__":
    main()
