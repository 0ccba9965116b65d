"""Calibration on real pairs and on a simulated rig: `python -m benchmarks.calibration`."""

import argparse
import math
from dataclasses import replace

import numpy as np

from benchmarks.pairs import Pair, random_turn, real_pairs
from benchmarks.tables import head, row
from clipper_ros import register
from clipper_ros.geometry.se3 import from_parts, pose_gap, rotation_from_vector
from clipper_ros.simulation import pose, street
from clipper_ros.simulation.rig import LIDARS, Rig
from clipper_ros.workflows.calibration import Calibrator, SceneCollector
from clipper_ros.workflows.calibration.stillness import Standstill

# How far a rough guess is from the truth: what a tape measure and a glance give.
GUESS_SHIFT, GUESS_ANGLE = 0.3, math.radians(10)
MOTIONS = {
    "none": pose(),
    "3 cm along the street": pose(0.03),
    "1 m along the street": pose(1.0),
    "0.3 deg of yaw": pose(yaw=math.radians(0.3)),
}


def error(T, truth):
    """Return millimetres and degrees."""
    shift, angle = pose_gap(T, truth)
    return 1000 * shift, math.degrees(angle)


def rough_guess(truth, rng):
    shift, axis = (each / np.linalg.norm(each) for each in rng.normal(size=(2, 3)))
    rotation = rotation_from_vector(GUESS_ANGLE * axis) @ truth[:3, :3]
    return from_parts(rotation, truth[:3, 3] + GUESS_SHIFT * shift)


def calibrate_pair(pair, guess=None):
    source, target = pair.clouds()
    calibrator = Calibrator("target", ["source"], guesses=guess is not None and {"source": guess})
    return calibrator.add_scene({"source": source, "target": target}).mountings["source"]


def print_header(title, *columns):
    print(f"\n{title}")
    head(*columns)


def print_row(label, outcomes):
    """Print one line on trials, each a mounting and its truth."""
    errors = np.array([error(m.T_target_source, truth) for m, truth in outcomes if m.accepted])
    figures = ["", ""]
    if len(errors):
        figures = ["{:.1f} mm, {:.3f} deg".format(*f(errors, axis=0)) for f in (np.median, np.max)]
    causes = sorted({m.cause for m, _ in outcomes if not m.accepted})
    cells = [label, f"{len(errors)} of {len(outcomes)}", *figures, ", ".join(causes)]
    row(*cells)


def real(trials):
    print_header(
        "Real pairs, one scene each", "", "accepted", "median error", "worst", "refused as"
    )
    rng = np.random.default_rng(0)
    rigs = [pair for pair in real_pairs() if pair.group == "calibration"]
    rigs += [pair for pair in real_pairs(file="field_pairs.json") if pair.data_set == "rig_lily"]
    for entry in (pair.entry for pair in rigs):
        name = entry["source"].removeprefix("scans/").removesuffix(".pcd")
        plain, turned = (
            Pair(entry, np.eye(3)),
            [Pair(entry, random_turn(rng)) for _ in range(trials)],
        )
        print_row(name, [(calibrate_pair(plain), plain.truth)])
        print_row(f"{name}, turned", [(calibrate_pair(pair), pair.truth) for pair in turned])
        if name.startswith("ramlab"):
            guessed = [(calibrate_pair(p, rough_guess(p.truth, rng)), p.truth) for p in turned]
            print_row(f"{name}, turned, with a rough guess", guessed)


def simulated(trials):
    print_header("The simulated rig", "", "accepted", "median error", "worst", "refused as")
    target, *sources = LIDARS
    rows = {}
    for seed in range(trials):
        rig, collector = Rig.from_seed(seed), SceneCollector(LIDARS)
        calibrator = Calibrator(target, sources)
        for clouds in rig.drive(seed, stops=3, clouds_per_stop=10):
            for scene in filter(None, [collector.add(*each) for each in clouds.items()]):
                found = {f"{calibrator.scenes + 1} scenes": calibrator.add_scene(scene).mountings}
                if calibrator.scenes == 1:
                    found["1 scene, register alone"] = unrefined(scene)
                for label, mountings in found.items():
                    for name, mounting in mountings.items():
                        rows.setdefault(f"{name}, {label}", []).append((mounting, rig.truth(name)))
    for label, outcomes in sorted(rows.items()):
        print_row(label.replace("1 scenes", "1 scene"), outcomes)


def unrefined(scene):
    """Return the chain of `register`'s own poses, which shows what the dense refinement gains."""
    left, rear = register(scene["left"], scene["front"]), register(scene["rear"], scene["left"])
    chained = left.T_target_source @ rear.T_target_source
    return {"left": left, "rear": replace(rear if left.accepted else left, T_target_source=chained)}


def stillness(trials):
    print_header("Moves that one sensor notices from two clouds", "motion", *LIDARS)
    for label, motion in MOTIONS.items():
        noticed = np.zeros(len(LIDARS), int)
        for seed in range(trials):
            rig, rng = Rig.from_seed(seed), np.random.default_rng(seed)
            before, after = (rig.clouds(street(seed), T, rng) for T in (pose(), motion))
            noticed += [has_moved(before[name], after[name]) for name in LIDARS]
        print(f"| {label} | {' | '.join(f'{count} of {trials}' for count in noticed)} |")


def has_moved(before, after):
    standstill = Standstill(1)
    standstill.add(before)
    return not standstill.admits(after)


def main():
    parts = {part.__name__: part for part in (real, simulated, stillness)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20, help="turns of a pair, seeds of the rig")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
