"""Closures of a simulated drive at 20 m/s, out and back, with and without deskewing."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.closing import close_loops
from clipper_ros.geometry.se3 import invert
from clipper_ros.io.bags import write_bag
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.simulation import SPINNING_16, block_route, town_block
from clipper_ros.simulation.drive import with_drift
from clipper_ros.simulation.raycast import sweep
from clipper_ros.workflows.loop_closure import LoopCloser

SPEED, SWEEP, SECTORS = 20.0, 0.1, 8
ODOMETRY_EVERY = 2  # sectors, which is 40 Hz
BLOCK = (50.0, 40.0)


def record(path, seed, laps=0.45):
    """Write the drive as a bag. Return the true pose at each cloud's stamp."""
    out = block_route(SPEED * SWEEP / SECTORS, laps, BLOCK)
    out = out[: len(out) // SECTORS * SECTORS + 1]
    truth = np.concatenate([out, out[-2::-1]])
    stamps = 10**18 + np.arange(len(truth)) * round(SWEEP / SECTORS * 1e9)
    odometry = with_drift(truth, yaw=np.radians(0.01), scale=0.005)
    scene, rng = town_block(seed, BLOCK), np.random.default_rng(seed)
    with write_bag(path) as bag:
        for k in range(0, len(truth), ODOMETRY_EVERY):
            bag.odometry("/odom", int(stamps[k]), "odom", "lidar", odometry[k])
            if k % SECTORS == 0 and k + SECTORS < len(truth):
                rows = sweep(scene, truth[k : k + SECTORS], SWEEP, SPINNING_16, rng)
                bag.cloud("/points", int(stamps[k]), "lidar", rows)
    return truth[::SECTORS]


def errors(path, truth, deskew):
    """Return each closure's error in metres, and its position's in sigmas."""
    scans = read_drive(path, DriveOptions(deskew=deskew), Skips())
    found = []
    for closure in close_loops(scans, LoopCloser()).closures:
        expected = invert(truth[closure.target]) @ truth[closure.source]
        error = closure.T_target_source[:3, 3] - expected[:3, 3]
        sigmas = np.sqrt(error @ np.linalg.solve(closure.covariance[:3, :3], error))
        found.append((np.linalg.norm(error), sigmas))
    return np.reshape(found, (-1, 2))


def main():
    results = {False: [], True: []}
    for seed in range(5):
        with tempfile.TemporaryDirectory() as folder:
            truth = record(path := Path(folder, "bag"), seed)
            for deskew, found in results.items():
                found.append(errors(path, truth, deskew))
    print("| deskewing | closures | median error | largest error | in sigmas |")
    print("|---|---|---|---|---|")
    for deskew, found in results.items():
        metres, sigmas = np.vstack(found).T
        figures = f"{np.median(metres):.3f} m | {metres.max():.3f} m | {sigmas.max():.1f}"
        print(f"| {'on' if deskew else 'off'} | {len(metres)} | {figures} |")


if __name__ == "__main__":
    main()
