"""Locating, tracking and merging on the real drives."""

import argparse
import functools
import itertools
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.data import data_path
from benchmarks.pairs import load, random_turn
from benchmarks.tables import head
from benchmarks.verdict.drives import KITTI, NCLT, ORCHARD, kitti_folder
from benchmarks.verdict.trials import FILES, listed
from clipper_ros import read_map, warm_up
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap
from clipper_ros.io.clouds.writers import write_cloud
from clipper_ros.io.tables import read_poses, write_tum
from clipper_ros.kernels import threads
from clipper_ros.simulation import pose
from clipper_ros.workflows.localization import Localizer

REVISIT, OTHERS = np.arange(455, 635), np.r_[0:440, 660:1141]
STRANGERS = 1000
# In the orchard, so many scans in a row are kept out of the map, of every four times as many.
HELD_OUT = 5


def drifting(drive):
    return read_poses(data_path(f"{drive.name}/odometry_drifting.tum")).poses


def plain_map(folder, drive, scans):
    if not (path := folder / f"{drive.name}.pcd").exists():
        write_cloud(path, lambda: (apply(drive.poses[k], drive.scan(k)) for k in scans))
    return path


def command(*words):
    line = [sys.executable, "-m", "clipper_ros.cli", *map(str, words)]
    return subprocess.run(line, capture_output=True, text=True)


def stored_map(folder, drive, scans, poses):
    """Return the map.db that `loops` makes of some scans."""
    if not (path := folder / "map.db").exists():
        (folder / "scans").mkdir(parents=True)
        for k in scans:
            (folder / "scans" / drive.path(k).name).symlink_to(drive.path(k))
        stamps = np.loadtxt(data_path(drive.trajectory))[scans, 0]
        write_tum(folder / "odometry.tum", stamps, poses[scans])
        done = command(
            "loops", folder / "scans", "--odometry", folder / "odometry.tum", "--out", folder
        )
        done.check_returncode()
    return path


def trial(site, scan, truth, tolerance, seed):
    """Return whether a turned scan is accepted, whether it is right, and the CPU seconds."""
    turn = random_turn(np.random.default_rng(seed))
    scan, began = scan @ turn.T, time.process_time()
    found = site.locate(scan)
    seconds, T = time.process_time() - began, found.T_target_source @ from_parts(turn, np.zeros(3))
    shift, angle = pose_gap(T, truth) if truth is not None and found.accepted else (np.inf, 0)
    return found.accepted, shift < tolerance and angle < np.radians(5), seconds


def row(name, trials):
    accepted, right, seconds = np.array(trials).T
    counts = f"{len(trials)} | {right.sum():.0f} | {(accepted - right).sum():.0f}"
    print(f"| {name} | {counts} | {np.median(seconds):.2f} |", flush=True)


def table():
    head("scans", "count", "accepted and right", "and wrong", "median CPU s")


def revisit(site, scans=REVISIT, truths=NCLT.poses):
    return [trial(site, NCLT.scan(k), truths[k], NCLT.tolerance_m, k) for k in scans]


def locate(folder):
    table()
    row("NCLT's revisit, in a plain cloud", revisit(read_map(plain_map(folder, NCLT, OTHERS))))
    site = read_map(stored_map(folder / "others", NCLT, OTHERS, NCLT.poses))
    # Scan matching moves the map off the reference, so the truth goes by the nearest scan in it.
    moves = read_poses(folder / "others/corrected.tum").poses @ invert(NCLT.poses[OTHERS])
    truths = {k: moves[NCLT.distances(k)[OTHERS].argmin()] @ NCLT.poses[k] for k in REVISIT}
    row("the same, in a map.db", revisit(site, truths=truths))


_site = functools.cache(read_map)


def _stranger(job):
    path, name, seed = job
    if isinstance(name, str):
        return trial(_site(path), load(name), None, 0, seed)
    drive, k, is_mapped = name
    truth = drive.poses[k] if is_mapped else None
    return trial(_site(path), drive.scan(k), truth, drive.tolerance_m, seed)


def strangers(folder):
    names = {each[side] for file in FILES for each in listed(file) for side in ("source", "target")}
    scans = sorted(name for name in names if "nclt" not in name)
    scans += [(KITTI, k, False) for k in range(0, len(KITTI.poses), 3) if kitti_folder().exists()]
    rest = np.linspace(0, len(ORCHARD.poses) - 1, STRANGERS - len(scans)).astype(int)
    is_out = np.arange(len(ORCHARD.poses)) // HELD_OUT % 4 == 0
    groups = {
        "from elsewhere, in NCLT's cloud": (
            plain_map(folder, NCLT, OTHERS),
            scans + [(ORCHARD, k, False) for k in rest],
        ),
        "the orchard's, in a cloud of its others": (
            plain_map(folder, ORCHARD, np.flatnonzero(~is_out)),
            [(ORCHARD, k, True) for k in np.flatnonzero(is_out)],
        ),
    }
    table()
    threads.thread_count = lambda: 1
    for name, (path, group) in groups.items():
        read_map(path)
        with multiprocessing.get_context("fork").Pool(os.cpu_count()) as pool:
            row(name, pool.map(_stranger, [(path, each, k) for k, each in enumerate(group)], 4))


def follow(site, drive, scans, odometry, hint=None):
    """Return each scan's error in metres, NaN where there is no pose, and the seconds it took."""
    localizer, errors, seconds = Localizer(site), [], []
    if hint is not None:
        localizer.hint(hint)
    for k, T in zip(scans, odometry, strict=True):
        scan, began = drive.scan(k), time.perf_counter()
        found = localizer.add(scan, T).T_map_lidar
        seconds.append(time.perf_counter() - began)
        errors.append(np.nan if found is None else pose_gap(found, drive.poses[k])[0])
    return np.array(errors), np.array(seconds)


def driven(drive, scans):
    return np.linalg.norm(np.diff(drive.poses[scans, :3, 3], axis=0), axis=1).sum()


def track(folder):
    site, odometry = read_map(plain_map(folder, NCLT, OTHERS)), drifting(NCLT)
    errors = follow(site, NCLT, REVISIT, odometry[REVISIT])[0]
    first = int(np.isfinite(errors).argmax())
    print("\n| | |\n|---|---|")
    print(f"| way driven until it tracks | {driven(NCLT, REVISIT[: first + 1]):.1f} m |")
    print(f"| scans within 0.5 m from then on | {(errors[first:] <= 0.5).mean():.1%} |")
    print(f"| largest error | {np.nanmax(errors):.2f} m |")
    claims, ways = [], []
    for start in range(465, 500, 5):
        end = next(k for k in REVISIT[start < REVISIT] if NCLT.distances(start)[k] >= 100)
        before, after = np.arange(start - 9, start + 1), np.arange(end, end + 20)
        carried = odometry[start] @ invert(odometry[end]) @ odometry[after]
        errors = follow(site, NCLT, [*before, *after], [*odometry[before], *carried])[0][10:]
        claims.append(np.count_nonzero(errors > 2))
        ways.append(driven(NCLT, after[: np.flatnonzero(errors < 0.5)[0] + 1]))
    print(f"| carried off 100 m, {len(ways)} times: most scans with a wrong pose | {max(claims)} |")
    print(f"| longest way until it tracks again | {max(ways):.1f} m |")
    if kitti_folder().exists():
        scans = np.arange(1, len(KITTI.poses), 2)
        site = read_map(plain_map(folder, KITTI, scans - 1))
        errors, seconds = follow(site, KITTI, scans, KITTI.poses[scans])
        tracked = np.flatnonzero(np.isfinite(errors))
        print(f"| KITTI: scans tracked | {len(tracked)} of {len(scans)} |")
        print(f"| KITTI: largest error | {np.nanmax(errors):.2f} m |")
        print(f"| KITTI: scans a second | {1 / seconds[tracked[1:]].mean():.1f} |")


def guided(folder):
    """Off NCLT's map, and with an exact hint in a map of every second scan of the orchard."""
    (cut := folder / "cut").mkdir(parents=True, exist_ok=True)
    site, odometry = read_map(plain_map(cut, NCLT, np.r_[0:290, 405:440])), drifting(NCLT)
    localizer, states, errors = Localizer(site, coast=5.0), [], []
    for k in REVISIT:
        states.append((fix := localizer.add(NCLT.scan(k), odometry[k])).state)
        if fix.state == "coasting":
            error = pose_gap(fix.T_map_lidar, NCLT.poses[k])[0]
            errors.append((error, error / np.sqrt(fix.covariance[:3, :3].trace())))
    runs = [f"{len(list(run))} {state}" for state, run in itertools.groupby(states)]
    print("\n| | |\n|---|---|")
    print(f"| NCLT with a gap in its map, `coast=5`: the scans in turn | {', '.join(runs)} |")
    print("| largest error while coasting | {:.2f} m, {:.1f} sigmas |".format(*np.max(errors, 0)))
    site = read_map(plain_map(cut, ORCHARD, np.arange(0, len(ORCHARD.poses), 2)))
    odometry, errors = drifting(ORCHARD), []
    for start in range(41, 860, 90):
        scans = np.arange(start, start + 80, 2)
        errors.append(follow(site, ORCHARD, scans, odometry[scans], ORCHARD.poses[start])[0])
    tracked = f"{np.isfinite(errors).sum()} of {np.size(errors)}"
    print(f"| the orchard, from {len(errors)} exact hints: scans tracked | {tracked} |")
    print(f"| median and largest error | {np.nanmedian(errors):.2f}, {np.nanmax(errors):.2f} m |")


def _measure(path):
    began = time.perf_counter()
    site = read_map(path)
    opening, trials = time.perf_counter() - began, revisit(site, REVISIT[::4])
    peak = next(line for line in Path("/proc/self/status").read_text().split("\n") if "HWM" in line)
    _, right, seconds = np.array(trials).T
    return opening, f"{right.sum():.0f} of {len(right)}", np.median(seconds), int(peak.split()[1])


def size(folder):
    """Beside NCLT's map stand nine other places: copies that are mirrored or stretched."""

    def tenfold():
        for copy in range(10):
            stretch = np.diag(
                [1 + 0.07 * (copy // 2), (-1) ** copy * (1 - 0.05 * (copy // 2)), 1, 1]
            )
            T = pose(900 * (copy % 3), 700 * (copy // 3), yaw=0.4 * copy) @ stretch
            yield from (apply(T @ NCLT.poses[k], NCLT.scan(k)) for k in OTHERS)

    count = write_cloud(folder / "tenfold.pcd", tenfold)
    maps = {count // 10: plain_map(folder, NCLT, OTHERS), count: folder / "tenfold.pcd"}
    print(
        "\n| points | start | `read_map`, s | right | `locate`, CPU s | peak MB |\n"
        + "|---" * 6
        + "|"
    )
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
        for (points, path), start in itertools.product(maps.items(), ("first", "second")):
            with multiprocessing.get_context("spawn").Pool(1, warm_up) as pool:
                opening, right, seconds, peak = pool.apply(_measure, [path])
            figures = f"{opening:.1f} | {right} | {seconds:.2f} | {peak // 1024}"
            print(f"| {points:,} | {start} | {figures} |", flush=True)


def merge(folder):
    odometry, elsewhere = drifting(NCLT), pose(300, -50, 7, yaw=2)
    first, second = np.arange(440), np.arange(440, len(odometry))
    maps = [
        stored_map(folder / "first", NCLT, first, odometry),
        stored_map(folder / "second", NCLT, second, elsewhere @ invert(odometry[440]) @ odometry),
        stored_map(folder / "orchard", ORCHARD, np.arange(300), drifting(ORCHARD)),
    ]
    began = time.perf_counter()
    command("merge", *maps, "--out", out := folder / "merged")
    seconds, sessions = time.perf_counter() - began, json.loads((out / "merge.json").read_text())
    joined = ", ".join("yes" if each["merged"] else "no" for each in sessions["sessions"])
    merged = np.concatenate([read_poses(out / f"session_{k}.tum").poses for k in (0, 1)])
    nearest = [int(NCLT.distances(k)[first].argmin()) for k in REVISIT]
    gaps = [
        pose_gap(invert(merged[j]) @ merged[k], invert(NCLT.poses[j]) @ NCLT.poses[k])[0]
        for k, j in zip(REVISIT, nearest, strict=True)
    ]
    head("merged: first half, second, orchard", "median gap, m", "largest", "seconds")
    print(f"| {joined} | {np.median(gaps):.2f} | {max(gaps):.2f} | {seconds:.0f} |")


def main():
    parts = {each.__name__: each for each in (locate, track, guided, size, merge, strangers)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.localization", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--out", type=Path, default=Path("out/localization"), help="keeps the maps")
    arguments = parser.parse_args()
    warm_up()
    for name in arguments.only:
        os.environ["XDG_CACHE_HOME"] = str(arguments.out.absolute() / "cache")
        parts[name](arguments.out)


if __name__ == "__main__":
    main()
