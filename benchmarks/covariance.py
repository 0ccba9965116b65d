"""How often the truth lies in the 95% region of `register`: `python -m benchmarks.covariance`."""

import argparse

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from benchmarks.hard_scenes import furnished_room, street, street_off_the_sensors
from clipper_ros import register


def error(result, truth):
    """Return the pose's error in the covariance's order and frame."""
    T = result.T_target_source
    turn = Rotation.from_matrix(truth[:3, :3] @ T[:3, :3].T).as_rotvec()
    return np.r_[truth[:3, 3] - T[:3, 3], turn]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    print("| scene | accepted | in the 95% region | median error, mm and ° | stated, mm and ° |")
    print("|---|---|---|---|---|")
    for scene in (street, street_off_the_sensors, furnished_room):
        rows = []
        for seed in range(1000, 1000 + trials):
            source, target, truth = scene(np.random.default_rng(seed))
            if (result := register(source, target)).accepted:
                off = error(result, truth)
                inside = off @ np.linalg.solve(result.covariance, off) <= chi2.ppf(0.95, 6)
                squares = np.r_[off**2, result.covariance.diagonal()].reshape(4, 3).sum(axis=1)
                rows.append((inside, *np.sqrt(squares) * np.tile([1e3, 180 / np.pi], 2)))
        shift, turn, stated_shift, stated_turn = np.median(rows, axis=0)[1:]
        print(
            f"| {scene.__name__.replace('_', ' ')} | {len(rows)} | {np.mean(rows, axis=0)[0]:.0%} "
            f"| {shift:.1f}, {turn:.3f} | {stated_shift:.1f}, {stated_turn:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
