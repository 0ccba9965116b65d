"""Time and memory of `register` as clouds grow: `python -m benchmarks.scaling`."""

import dataclasses
import multiprocessing
import re
import time
from pathlib import Path

import numpy as np

from clipper_ros import register
from clipper_ros import simulation as sim

USUAL_POINTS = 120_000


def resident(field):
    """Return a memory figure of this process in MB, as Linux reports it."""
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(times):
    """Return the seconds, and the MB beyond the input, for clouds `times` the usual size."""
    lidar = dataclasses.replace(sim.SPINNING_64, repeats=False)
    rng = np.random.default_rng(0)
    *scans, _ = sim.street_pair(0, lidar)
    register(*(scan[::20] for scan in scans))
    clouds = [np.resize(scan.astype(np.float32), (times * USUAL_POINTS, 3)) for scan in scans]
    for cloud in clouds:
        cloud += 0.02 * rng.standard_normal(cloud.shape, np.float32)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before, seconds = resident("VmRSS"), []
    for _ in range(3):
        started = time.perf_counter()
        accepted = register(*clouds).accepted
        seconds.append(time.perf_counter() - started)
    return min(seconds), resident("VmHWM") - before, accepted


def main():
    print("| points a cloud | accepted | ms | ratio | MB beyond the input | ratio |")
    print("|---|---|---|---|---|---|")
    usual = None
    for times in (1, 10, 167):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, memory, accepted = pool.apply(measure, (times,))
        usual = usual or (seconds, memory)
        print(
            f"| {times * USUAL_POINTS:,} | {accepted} | {seconds * 1e3:.0f} "
            f"| {seconds / usual[0]:.1f} | {memory:.0f} | {memory / usual[1]:.1f} |"
        )


if __name__ == "__main__":
    main()
