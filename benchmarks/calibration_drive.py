"""Calibration from a drive: simulated, and on KITTI's scans cut into two sensors."""

import argparse
import math
import multiprocessing
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.data import data_path
from benchmarks.tables import head, row
from benchmarks.verdict.drives import KITTI
from clipper_ros import warm_up
from clipper_ros.geometry.se3 import apply, invert, nudged, offset, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.io.tables import read_poses
from clipper_ros.kernels import threads
from clipper_ros.simulation import bare_floor, pose, street, town_block
from clipper_ros.simulation.vehicle import (
    TICK,
    Vehicle,
    flat_route,
    random_mountings,
    round_the_block,
)
from clipper_ros.workflows.calibration import DriveCalibrator
from clipper_ros.workflows.calibration.checking import check

START_NS = 10**18
# Of chi-square: the 95% regions of six directions, and of seven.
REGIONS = {6: 12.59, 7: 14.07}
SECTOR = math.radians(75)
# The first scan and the one past the last. The first six played a part in development.
WINDOWS = (
    *((0, 100), (60, 300), (300, 440), (130, 260), (350, 456), (200, 330)),
    *((30, 150), (90, 200), (170, 400), (260, 370), (320, 420), (0, 456)),
)


def calibrate(odometry, clouds, **options):
    """Return the `Calibration` of front and rear, and the seconds that it took to work out."""
    calibrator, seconds = DriveCalibrator("front", ["rear"], **options), 0.0
    for stamp, T in zip(*odometry, strict=True):
        calibrator.add_odometry(START_NS + round(stamp * 1e9), T)
    for stamp, name, rows in clouds:
        began, times = time.perf_counter(), rows[:, 3] if rows.shape[1] > 3 else None
        calibrator.add_cloud(name, rows[:, :3], START_NS + round(stamp * 1e9), times)
        calibrator.update()
        seconds += time.perf_counter() - began
    began = time.perf_counter()
    while calibrator.update(is_final=True):
        pass
    return calibrator.result(), seconds + time.perf_counter() - began


def error_of(T, truth):
    return offset(truth, T) if np.isfinite(T).all() else np.full(6, np.nan)


def vehicle(seed, **changes):
    mountings = random_mountings(np.random.default_rng(seed))
    return replace(Vehicle(mountings=mountings, seed=seed, scene=town_block(seed)), **changes)


def _simulated(seed):
    """The stored calibration is the truth but for an error such as a calibration has."""
    truth, rng = vehicle(seed), np.random.default_rng(seed)
    found = calibrate(truth.odometry(), truth.clouds(), base_height=0.0)[0]
    rear, base = found.mountings["rear"], found.base
    own, based = (
        error_of(rear.T_target_source, truth.truth("rear")),
        error_of(base.T_base_target, truth.mountings["front"]),
    )
    stored = nudged(truth.truth("rear"), rng.normal(0, np.repeat([0.005, math.radians(0.02)], 3)))
    axis = rng.normal(size=3)
    turned = nudged(stored, np.r_[0, 0, 0, axis * math.radians(0.5) / np.linalg.norm(axis)])
    new = UncertainPose(rear.T_target_source, rear.covariance)
    verdicts = [check(UncertainPose(T), new).state for T in (stored, turned)]
    return [
        rear.accepted,
        1000 * np.linalg.norm(own[:3]),
        math.degrees(np.linalg.norm(own[3:])),
        own @ np.linalg.solve(rear.covariance, own) < REGIONS[6],
        base.accepted,
        1000 * np.abs(based[:2]).max(),
        math.degrees(np.linalg.norm(based[3:])),
        based @ np.linalg.solve(base.covariance, based) < REGIONS[6],
        1000 * abs(base.time_offset + truth.lateness),
        verdicts[0] == "holds",
        verdicts[1] == "moved",
    ]


def on_all_cores(function, jobs):
    with multiprocessing.get_context("fork").Pool(os.cpu_count(), _one_thread) as pool:
        return pool.map(function, jobs, 1)


def _one_thread():
    threads.thread_count = lambda: 1


def simulated(arguments):
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.trials)
    found = np.array(on_all_cores(_simulated, seeds), float).T
    print("\n| | accepted | median and worst error, mm | in degrees | in the 95% region |")
    print("|---" * 5 + "|")
    for name, (accepted, shift, turn, inside) in (("rear", found[:4]), ("base", found[4:8])):
        errors = (
            f"{np.median(shift):.1f}, {shift.max():.1f} | {np.median(turn):.3f}, {turn.max():.3f}"
        )
        print(f"| {name} | {accepted.sum():.0f} of {len(seeds)} | {errors} | {inside.sum():.0f} |")
    head("time offset: median and worst error, ms", "unchanged: holds", "turned by 0.5°: moved")
    offsets = f"{np.median(found[8]):.1f}, {found[8].max():.1f}"
    row(offsets, *(f"{count.sum():.0f} of {len(seeds)}" for count in found[9:]))


def _real(window):
    first, last, name = window
    rng, scans = np.random.default_rng(first), np.arange(first, last)
    odometry = read_poses(data_path(f"kitti00_drive/{name}.tum")).poses
    stamps = np.loadtxt(data_path(KITTI.trajectory))[scans, 0]

    def any_pose(tilt):
        roll, pitch = rng.uniform(-tilt, tilt, 2)
        return pose(*rng.uniform(-1.5, 1.5, 3), roll=roll, pitch=pitch, yaw=rng.uniform(-3, 3))

    front, rear, base = any_pose(0.5), any_pose(0.5), any_pose(0.03)  # each in the LiDAR's frame

    def clouds():
        for stamp, k in zip(stamps, scans, strict=True):
            azimuths = np.abs(np.arctan2(*(points := KITTI.scan(k))[:, 1::-1].T))
            yield stamp, "front", apply(invert(front), points[azimuths < SECTOR])
            yield stamp, "rear", apply(invert(rear), points[azimuths > math.pi - SECTOR])

    found = calibrate((stamps, odometry[scans] @ base), clouds())[0]
    own = error_of(found.mountings["rear"].T_target_source, invert(front) @ rear)
    based = error_of(found.base.T_base_target, invert(base) @ front)
    sigmas = [
        (np.abs(error) / np.sqrt(each.covariance.diagonal())).max()
        for error, each in [(own, found.mountings["rear"]), (based, found.base)]
    ]
    return [
        f"{first} to {last}",
        f"`{name}`",
        found.mountings["rear"].cause or "accepted",
        f"{np.linalg.norm(own[:3]):.3f}, {math.degrees(np.linalg.norm(own[3:])):.2f}",
        f"{sigmas[0]:.1f}",
        found.base.cause or "accepted",
        f"{np.abs(based[:2]).max():.3f}, {math.degrees(np.linalg.norm(based[3:])):.2f}",
        f"{sigmas[1]:.1f}",
        " ".join(found.base.unobservable),
    ]


def real(_):
    head("scans", "odometry", "rear", "m, deg", "sigmas", "base", "m, deg", "sigmas", "open")
    jobs = [(*each, ("reference", "odometry")[k % 2]) for k, each in enumerate(WINDOWS)]
    for cells in on_all_cores(_real, jobs):
        row(*cells)


def _poor(name):
    ticks = np.arange(round(21 / TICK)) * TICK
    drives = {
        "straight": {
            "scene": street(3, 220),
            "route": flat_route(0 * ticks + 6 * TICK, 0 * ticks, (-60, 0)),
        },
        "on the spot": {"scene": street(3), "route": flat_route(0 * ticks, 0.5 * ticks)},
        "bare field": {"scene": bare_floor(), "route": round_the_block(20)},
    }
    truth = vehicle(3, **drives[name])
    found = calibrate(truth.odometry(), truth.clouds())[0]
    rear, base = found.mountings["rear"], found.base
    shift, turn = pose_gap(rear.T_target_source, truth.truth("rear"))
    accepted = f"accepted, {1000 * shift:.0f} mm and {math.degrees(turn):.2f}° off"
    return name, rear.cause or accepted, base.cause or "accepted", " ".join(base.unobservable)


def poor(_):
    head("drive", "rear", "base", "unobservable")
    for cells in on_all_cores(_poor, ["straight", "on the spot", "bare field"]):
        row(*cells)


def _length(seconds):
    truth = vehicle(0, route=round_the_block(seconds))
    found, took = calibrate(truth.odometry(), truth.clouds())
    peak = next(line for line in Path("/proc/self/status").read_text().split("\n") if "HWM" in line)
    shift = pose_gap(found.mountings["rear"].T_target_source, truth.truth("rear"))[0]
    return f"| {seconds} | {took:.0f} | {int(peak.split()[1]) // 1024} | {1000 * shift:.1f} |"


def length(_):
    print("\n| lasts, s | takes, s | peak MB | rear's error, mm |\n|---|---|---|---|")
    for seconds in (30, 300):
        with multiprocessing.get_context("spawn").Pool(1, warm_up) as pool:
            print(pool.apply(_length, [seconds]), flush=True)


def main():
    parts = {each.__name__: each for each in (simulated, real, poor, length)}
    parser = argparse.ArgumentParser("python -m benchmarks.calibration_drive", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=200)
    arguments = parser.parse_args()
    warm_up()
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
