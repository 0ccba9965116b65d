"""Loop closure among the rows of `orchard/`, from many starts: `python -m benchmarks.orchard`."""

import multiprocessing
import os

import numpy as np

from benchmarks.closing import close_loops
from benchmarks.data import data_path
from clipper_ros import kernels, read_cloud
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.io.clouds import list_clouds
from clipper_ros.io.tables import read_poses
from clipper_ros.odometry.scan import Scan
from clipper_ros.workflows.loop_closure import LoopCloser

STARTS, SCANS = range(3, 650, 33), 300
# Half the distance between two rows.
RIGHT_METRES = 1.5


def closures(odometry, start):
    """Return how many right and how many false closures a stretch of the drive gives."""
    stretch = slice(start, start + SCANS)
    truth, poses = (
        read_poses(data_path(f"orchard/{name}.tum")).poses[stretch]
        for name in ("reference", odometry)
    )
    clouds = map(read_cloud, list_clouds(data_path("orchard/scans"))[stretch])
    scans = (Scan(cloud, None, T) for cloud, T in zip(clouds, poses, strict=True))
    right = [
        pose_gap(c.T_target_source, invert(truth[c.target]) @ truth[c.source])[0] <= RIGHT_METRES
        for c in close_loops(scans, LoopCloser()).closures
    ]
    return sum(right), len(right) - sum(right)


def main():
    kernels.warm_up(print)
    kernels.threads.thread_count = lambda: 1
    print("| odometry | starts | right closures | false closures |\n|---|---|---|---|")
    with multiprocessing.get_context("fork").Pool(os.cpu_count()) as pool:
        for odometry in ("reference", "odometry_drifting"):
            counts = pool.starmap(closures, [(odometry, start) for start in STARTS], 1)
            right, false = np.sum(counts, axis=0)
            print(f"| {odometry} | {len(counts)} | {right} | {false} |", flush=True)


if __name__ == "__main__":
    main()
