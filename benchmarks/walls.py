"""`align` on bare planes at right angles or upright, and how far its confidence can be trusted."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.landmark_scenes import is_right
from benchmarks.wall_scenes import LAYOUTS, LEVELS, wall_scene
from clipper_ros import align
from clipper_ros.invariants import Planes

# Seeds below this are for tests and tuning, so that the benchmark stays unseen.
FIRST_SEED = 100_000
CONFIDENCES = (0, 0.1, 0.5, 0.9, 0.99, math.inf)


class Outcome(NamedTuple):
    """Of one trial. A refused pose may be `right` too; without a pose the `confidence` is NaN."""

    accepted: bool
    right: bool
    confidence: float

    @classmethod
    def of(cls, result, right):
        return cls(result.accepted, bool(right), result.evidence.get("confidence", math.nan))


def print_reliability(outcomes):
    """Print how often the pose is right at each confidence, whether accepted or not."""
    print("| confidence | poses | mean confidence | right |")
    print("|---|---|---|---|")
    for low, high in itertools.pairwise(CONFIDENCES):
        if rows := [each for each in outcomes if low <= each.confidence < high]:
            _, right, confidence = np.mean(rows, axis=0)
            print(f"| {low} to {min(high, 1)} | {len(rows)} | {confidence:.3f} | {right:.3f} |")


def print_walls(seeds):
    """Print the verdicts for each kind of scene, and the reliability of the confidence."""
    outcomes, groups = [], {}
    for seed in seeds:
        walls, scene = wall_scene(seed)
        result = align(scene.source, scene.target, Planes())
        outcome = Outcome.of(result, walls.shared and is_right(result, scene))
        outcomes.append(outcome)
        if outcome.accepted and not outcome.right:
            print(f"seed {seed} is accepted and wrong", flush=True)
        for group in ((walls.layout, walls.levels if walls.shared else "unrelated"), ("all", "")):
            groups.setdefault(group, Counter())[outcome.accepted, outcome.right] += 1

    print("| walls | level planes | trials | accepted and right | accepted and wrong |")
    print("|---|---|---|---|---|")
    for group in (*itertools.product(LAYOUTS, (*LEVELS, "unrelated")), ("all", "")):
        counts = groups.get(group, Counter())
        cells = *group, counts.total(), counts[True, True], counts[True, False]
        print("|", " | ".join(map(str, cells)), "|")
    print()
    print_reliability(outcomes)
