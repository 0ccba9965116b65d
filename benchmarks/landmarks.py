"""How often `align` is right: on random scenes, on the Bunny, and on the patches of real scans."""

import argparse
import functools
import math
import time
import timeit
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import real_landmarks
from benchmarks.bunny import bunny_problem
from benchmarks.landmark_scenes import KINDS, Recipe, is_right, landmark_scene
from benchmarks.pairs import real_pairs
from benchmarks.tables import head, row
from benchmarks.walls import FIRST_SEED, print_walls
from clipper_ros import align, associate, extract_patches, register
from clipper_ros.invariants import Patches, Points, ScaledPoints
from clipper_ros.kernels import warm_up

# χ² with six degrees of freedom stays below this in 95% of draws.
REGION_95 = 12.59
NEAR = 10.0

# Other ways to draw the same scene. The last two hold much less to go by, for planes above all.
VARIANTS = {
    "10 m high": Recipe(size=(50, 50, 10)),
    "5 cm of noise, 50 m of travel": Recipe(noise=0.05, travel=50),
    "tilt about the origin": Recipe(tilt_about_origin=True),
    "large patches, long lines": Recipe(areas=(20, 200), drift=1.5, stretch=25),
    "small patches": Recipe(areas=(0.5, 4)),
    "oblique walls upright": Recipe(upright=True),
    "all at right angles": Recipe(right_angled=1),
}


class Tally(NamedTuple):
    """Counts of trials: accepted and right, accepted and wrong, and within the 95% region."""

    right: int
    wrong: int
    covered: int


def pose_error(result, truth):
    """Return the error of a pose as its covariance describes it."""
    found = result.T_target_source
    turn = Rotation.from_matrix(truth[:3, :3] @ found[:3, :3].T).as_rotvec()
    return np.r_[truth[:3, 3] - found[:3, 3], turn]


def scene_trials(kind, seeds, recipe=None, shared=None):
    """Align random scenes with the default settings, all to all."""
    right = wrong = covered = 0
    for seed in seeds:
        scene = landmark_scene(kind, seed, recipe, shared=shared)
        result = align(scene.source, scene.target, KINDS[kind][0]())
        if result.accepted:
            hit = is_right(result, scene)
            error = pose_error(result, scene.T_target_source)
            right, wrong = right + hit, wrong + (not hit)
            covered += error @ np.linalg.solve(result.covariance, error) <= REGION_95
    return Tally(right, wrong, int(covered))


def scale_errors(seeds):
    """Return the relative error of the scale, or infinity for a refusal, at 80% outliers."""
    errors = []
    for seed in seeds:
        scale = np.random.default_rng(seed).uniform(0.5, 4)
        problem = bunny_problem(300, 0.8, seed, scale=scale)
        result = align(problem.source, problem.target, ScaledPoints(), problem.pairs)
        errors.append(abs(result.scale / scale - 1) if result.accepted else math.inf)
    return np.array(errors)


def few_inliers(seeds):
    """Return the mean precision, recall and share of accepted trials at 99% outliers."""
    rows = []
    for seed in seeds:
        problem = bunny_problem(1000, 0.99, seed)
        result = align(problem.source, problem.target, Points(), problem.pairs)
        rows.append((*problem.precision_recall(result.pairs), result.accepted))
    return np.mean(rows, axis=0)


def align_patches(source, target):
    """Register two clouds from their patches, with nothing else to judge by."""
    return align(extract_patches(source), extract_patches(target), Patches())


def real_group(pair):
    """Return the pair's group, with `lidar` split by distance, and the sparse keyframes apart."""
    if pair.group != "lidar":
        return pair.group
    if pair.data_set == "nclt":
        return "sparse keyframes"
    return "lidar under 10 m" if pair.entry["distance_m"] < NEAR else "lidar from 10 m"


def _scenes(trials):
    print("| scene | kind | accepted and right | accepted and wrong | in the 95% region |")
    print("|---|---|---|---|---|")
    runs = [("standard", None, None, trials), ("unrelated", None, 0, trials // 2)]
    runs += [(name, recipe, None, trials // 5) for name, recipe in VARIANTS.items()]
    for name, recipe, shared, count in runs:
        for kind in ("patches", "planes", "lines"):
            right, wrong, covered = scene_trials(kind, range(count), recipe, shared)
            coverage = f"{covered / (right + wrong):.0%}" if right + wrong else ""
            print(f"| {name} | {kind} | {right} of {count} | {wrong} | {coverage} |", flush=True)


def _bunny(trials):
    errors = scale_errors(range(trials))
    precision, recall, accepted = few_inliers(range(trials))
    print("| `align` on the Bunny | |\n|---|---|")
    within = f"{np.sum(errors <= 0.03)} of {trials} accepted and within 3% of the scale"
    print(f"| unknown scale of 0.5 to 4, 80% of 300 pairs wrong | {within} |")
    quality = f"precision {precision:.2f}, recall {recall:.2f}, {accepted:.0%} accepted"
    print(f"| 99% of 1,000 pairs wrong | {quality} |")


def _real(name, method):
    print(f"| {name} | right | accepted and right | accepted and wrong | median CPU ms |")
    print("|---|---|---|---|---|")
    groups = {}
    for pair in real_pairs():
        clouds, start = pair.clouds(), time.process_time()
        result = method(*clouds)
        seconds, right = time.process_time() - start, pair.is_right(result.T_target_source)
        outcome = right, right and result.accepted, result.accepted and not right, seconds
        groups.setdefault(real_group(pair), []).append(outcome)
    for group, rows in groups.items():
        right, accepted, wrong = np.sum(rows, axis=0)[:3].astype(int)
        milliseconds = 1000 * np.median(rows, axis=0)[3]
        print(f"| {group} ({len(rows)}) | {right} | {accepted} | {wrong} | {milliseconds:.0f} |")


def _speed(_):
    head("landmarks", "`associate`, median ms", "`align`", "ratio")
    for kind in ("patches", "planes"):
        rng, seconds = np.random.default_rng(0), []
        for views in real_landmarks.listed("lidar"):
            arguments = real_landmarks.draw(views, "Open3D", kind, "", rng).arguments
            calls = (functools.partial(each, *arguments) for each in (associate, align))
            seconds.append([min(timeit.repeat(call, number=1, repeat=2)) for call in calls])
        pairs, pose = 1000 * np.median(seconds, axis=0)
        row(kind, f"{pairs:.1f}", f"{pose:.1f}", f"{pose / pairs:.1f}")


PARTS = {
    "scenes": _scenes,
    "walls": lambda trials: print_walls(range(FIRST_SEED, FIRST_SEED + 10 * trials)),
    "bunny": _bunny,
    "speed": _speed,
    "patches": lambda _: _real("`register`, patches", lambda *c: register(*c, features="patches")),
    "planes": lambda _: _real("`register`, planes", lambda *c: register(*c, features="planes")),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--trials", type=int, default=100, help="`walls` takes ten times as many")
    arguments = parser.parse_args()
    warm_up(print)
    for name in arguments.only:
        PARTS[name](arguments.trials)
        print(flush=True)


if __name__ == "__main__":
    main()
