"""`register` on the real pairs, beside KISS-Matcher with GICP: `python -m benchmarks.scans`.

The peer runs where `kiss-matcher` and `small_gicp` are installed.
"""

import argparse
import importlib.util
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from benchmarks.pairs import real_pairs
from benchmarks.tables import head
from clipper_ros import kernels, register
from clipper_ros.geometry.se3 import from_parts

PEER_VOXEL = 0.5
# BLAS threads spin for a while after a cloud is turned, and the peer's after it has run.
REST_SECONDS = 0.15
PEER_STAGES = ("processing", "extraction", "matching", "rejection", "solver")


class Outcome(NamedTuple):
    right: bool
    confidence: float
    seconds: float
    stages: dict


def ours(pair, clouds):
    started = time.perf_counter()
    result = register(*clouds)
    seconds = time.perf_counter() - started
    return Outcome(pair.is_right(result.T_target_source), result.accepted, seconds, result.timings)


def peer(pair, clouds):
    """KISS-Matcher's pose after GICP. Its time is its own stage timers, without the GICP."""
    import kiss_matcher
    import small_gicp

    source, target = clouds
    matcher = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(PEER_VOXEL))
    found = matcher.estimate(source, target)
    # A stage that did not run reports -1.
    stages = {name: max(getattr(matcher, f"get_{name}_time")(), 0) for name in PEER_STAGES}
    T = from_parts(np.array(found.rotation), np.ravel(found.translation))
    if found.valid and np.isfinite(T).all():
        clouds = target.astype(float), source.astype(float)
        T = small_gicp.align(*clouds, T, max_correspondence_distance=2.0).T_target_source
    inliers = matcher.get_num_final_inliers() if found.valid else 0
    return Outcome(pair.is_right(T), inliers, sum(stages.values()), stages)


def at_best_threshold(outcomes):
    """Accept above the inlier count of the best wrong pose, which no user could know."""
    bar = max((outcome.confidence for outcome in outcomes if not outcome.right), default=0)
    return [outcome._replace(confidence=outcome.confidence > bar) for outcome in outcomes]


def rows_by_set(pairs):
    rows = defaultdict(list)
    for index, pair in enumerate(pairs):
        if pair.group == "lidar":
            rows[pair.data_set].append(index)
    for group in ("lidar", "calibration", "rgbd", "unrelated"):
        rows[f"**all {group}**"] = [i for i, pair in enumerate(pairs) if pair.group == group]
    return rows


def cells(outcomes):
    right = sum(outcome.right for outcome in outcomes)
    kept = sum(outcome.right and outcome.confidence for outcome in outcomes)
    wrong = sum(outcome.confidence and not outcome.right for outcome in outcomes)
    return f"{right} | {kept} | {wrong} | {np.median([o.seconds for o in outcomes]) * 1e3:.0f}"


def report(pairs, methods):
    heads = " | ".join(f"{name}: right | accepted | wrongly | median ms" for name in methods)
    head("set", "pairs", *heads.split(" | "), "ratio of the times")
    sets = rows_by_set(pairs)
    for name, rows in sets.items():
        figures = " | ".join(cells([found[row] for row in rows]) for found in methods.values())
        medians = [np.median([found[row].seconds for row in rows]) for found in methods.values()]
        print(f"| {name} | {len(rows)} | {figures} | {medians[0] / medians[-1]:.2f} |")
    stages = list(max((outcome.stages for outcome in methods["ours"]), key=len))
    print(f"\n| our median ms | {' | '.join(stages)} |\n|---|" + "---|" * len(stages))
    for name in ("**all lidar**", "**all unrelated**"):
        times = [[methods["ours"][row].stages.get(s, 0) for s in stages] for row in sets[name]]
        print(f"| {name} | {' | '.join(f'{t * 1e3:.1f}' for t in np.median(times, axis=0))} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the turns given to the sources")
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    kernels.warm_up(print)
    pairs = real_pairs(arguments.seed)
    ours(pairs[0], pairs[0].clouds())
    functions = {"ours": ours}
    if not all(map(importlib.util.find_spec, ("kiss_matcher", "small_gicp"))):
        print("No peer: `pip install kiss-matcher small_gicp` adds it.")
    elif not arguments.no_peer:
        functions["KISS-Matcher"] = peer
    methods = defaultdict(list)
    for pair in pairs:  # in turn, so that both meet the same state of the machine
        clouds = pair.clouds()
        for name, function in functions.items():
            time.sleep(REST_SECONDS)
            methods[name].append(function(pair, clouds))
    if "KISS-Matcher" in methods:
        methods["KISS-Matcher"] = at_best_threshold(methods["KISS-Matcher"])
    report(pairs, methods)


if __name__ == "__main__":
    main()
