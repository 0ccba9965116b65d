"""Loop closure on the real drive in nclt/: python -m benchmarks.loops [--only PART...]

The part `node` needs ROS, so run it under scripts/run. `longer` takes ten minutes.
"""

import argparse
import functools
import multiprocessing
import resource
import tempfile
import time
from collections import defaultdict
from itertools import repeat
from pathlib import Path

import numpy as np

from benchmarks import false_closures, map_closures
from benchmarks.closing import close_loops, corrected
from benchmarks.data import data_path
from benchmarks.false_closures import is_right
from benchmarks.tables import head, row
from clipper_ros import kernels, read_cloud
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.io.bags import write_bag
from clipper_ros.io.clouds import list_clouds
from clipper_ros.io.skips import Skips
from clipper_ros.io.tables import read_poses
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation import pose
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.loop_closure import LoopCloser

# A keyframe revisits if one more than so many keyframes before it is within so many metres.
REVISITS = [(30, 3.0), (100, 10.0)]
FOUND_WITHIN_KEYFRAMES = 10
LOOP_KEYFRAMES = 360
# Of odometry_drifting.tum: radians a metre, and a share of the way.
YAW_DRIFT, SCALE_DRIFT = np.radians(0.04), 0.01
INJECTIONS = 100
TIMES = 10
PEER_ROUNDS = 3


@functools.cache
def trajectory(name):
    return read_poses(data_path(f"nclt/{name}.tum"))


@functools.cache
def clouds():
    return [read_cloud(path).astype("f4") for path in list_clouds(data_path("nclt/scans"))]


@functools.cache
def revisits():
    """Return each revisiting keyframe, and the nearest earlier one."""
    positions = trajectory("reference").poses[:, :3, 3]
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    ages = np.subtract.outer(*[np.arange(len(positions))] * 2)
    is_revisit = np.any([(ages > age) & (distances < metres) for age, metres in REVISITS], axis=0)
    later = np.flatnonzero(is_revisit.any(axis=1))
    return later, np.where(is_revisit, distances, np.inf)[later].argmin(axis=1)


def gap(poses):
    """Return the most metres by which `poses` misplace one pass against the other."""
    truth = trajectory("reference").poses
    return max(
        pose_gap(invert(poses[j]) @ poses[i], invert(truth[j]) @ truth[i])[0]
        for i, j in zip(*revisits(), strict=True)
    )


def gap_after(drive):
    return gap(corrected(drive, NoiseModel()))


def timed(scans):
    """Return the drive, the closer's counts, and the seconds of the processor."""
    closer, cpu = LoopCloser(), time.process_time()
    drive = close_loops(scans, closer)
    return drive, closer.counts(), time.process_time() - cpu


@functools.cache
def given_run():
    folder, odometry = data_path("nclt/scans"), data_path("nclt/odometry_drifting.tum")
    return timed(read_drive(folder, DriveOptions(odometry=str(odometry)), Skips(print)))


def drift_size(poses):
    """Return the mean error over stretches as long as the loop.

    The gap at the revisit is no measure: a bias sideways, of any size, cancels on the way back.
    """
    moves = [
        np.linalg.solve(each[:-LOOP_KEYFRAMES], each[LOOP_KEYFRAMES:])[:, :3, 3]
        for each in (poses, trajectory("reference").poses)
    ]
    return np.linalg.norm(moves[0] - moves[1], axis=1).mean()


def wandering(times, seed):
    """Return odometry with a seeded bias and random walk, `times` the size of the given drift."""
    rng, good = np.random.default_rng(seed), trajectory("odometry").poses
    bias = rng.normal(size=6) * [0.01, 0.003, 0.003, 1e-4, 1e-4, 5e-4]
    errors = bias + rng.normal(size=(len(good) - 1, 6)) * [0.01, 0.01, 0.01, 1e-3, 1e-3, 3e-3]

    def integrate(size):
        poses = [good[0]]
        for start, end, (x, y, z, *turn) in zip(good, good[1:], size * errors, strict=False):
            error = pose(x, y, z, **dict(zip(("roll", "pitch", "yaw"), turn, strict=True)))
            poses.append(poses[-1] @ invert(start) @ end @ error)
        return np.array(poses)

    given = drift_size(trajectory("odometry_drifting").poses)
    return integrate(times * given / drift_size(integrate(1)))


def score(closures):
    """Return the revisits found, and the right and wrong ones of (source, target, pose)."""
    truth = trajectory("reference").poses
    right = [source for source, target, T in closures if is_right(T, truth, source, target)]
    found = [any(abs(k - s) <= FOUND_WITHIN_KEYFRAMES for s in right) for k in revisits()[0]]
    return f"{sum(found)} of {len(found)}", len(right), len(closures) - len(right)


def triples(drive):
    return [(c.source, c.target, c.T_target_source) for c in drive.closures]


def ours(scans, poses):
    return triples(close_loops(map(Scan, scans, repeat(None), poses), LoopCloser()))


def peer():
    poses, times, found = trajectory("odometry_drifting").poses, defaultdict(list), {}
    methods = {"`LoopCloser`": ours}
    if map_closures.is_installed():
        methods["MapClosures with GICP"] = map_closures.close_loops
    scans = clouds()
    for name, method in [*methods.items()] * PEER_ROUNDS:
        began = time.process_time()
        found[name] = score(method(scans, poses))
        times[name].append(time.process_time() - began)
    head("", "revisits found", "right closures", "wrong", "CPU s", "ratio")
    medians = {name: np.median(seconds) for name, seconds in times.items()}
    for name, seconds in medians.items():
        row(name, *found[name], f"{seconds:.1f}", f"{seconds / [*medians.values()][-1]:.2f}")


def report_run(name, drive, *_):
    row(name, f"{gap(drive.poses):.1f}", *score(triples(drive)), f"{gap_after(drive):.2f}")


def drifts():
    head("odometry", "gap before, m", "revisits found", "right closures", "wrong", "gap after, m")
    report_run("`odometry_drifting.tum`", *given_run())
    good = trajectory("odometry").poses
    others = {"bias, -2 times": with_drift(good, yaw=-2 * YAW_DRIFT, scale=-2 * SCALE_DRIFT)}
    for seed, times in enumerate([1, 1, 2, 2]):
        others[f"seed {seed}, {times} times"] = wandering(times, seed)
    for name, poses in others.items():
        report_run(name, *timed(Scan(c, None, T) for c, T in zip(clouds(), poses, strict=True)))


def injected():
    drive, closer = given_run()[0], LoopCloser()
    added = (closer.add(cloud, T) for cloud, T in zip(clouds(), drive.poses, strict=True))
    keyframes = {keyframe.id: keyframe for keyframe in added if keyframe}
    true = [
        Factor(
            c.T_target_source, c.covariance, source=keyframes[c.source], target=keyframes[c.target]
        )
        for c in drive.closures
    ]
    head("false closures", "injected", "survive", "true ones that survive")
    for name, make in false_closures.KINDS.items():
        rngs = map(np.random.default_rng, range(INJECTIONS))
        trials = [false_closures.survivors(true, [*keyframes.values()], make, rng) for rng in rngs]
        kept, survived = np.sum(trials, axis=0)
        total = INJECTIONS * len(true)
        row(name, total, survived, f"{kept / total:.0%}")


def to_and_fro(times):
    """Return the truth and the clouds of the drive, there and back again: all of it revisits."""
    rng, forth = np.random.default_rng(0), np.arange(len(clouds()))
    order = np.concatenate([forth[:: (-1) ** lap] for lap in range(times)])
    # A fifth of the points is left out, so that no two passes see quite the same.
    seen = (clouds()[k][rng.random(len(clouds()[k])) < 0.8] for k in order)
    return trajectory("reference").poses[order], seen


def end_to_end(times):
    """Return the same for copies in a row. Each is scaled differently, and so is a new place."""
    scales = 1.1 ** ((np.arange(times) + 1) // 2 * (-1.0) ** np.arange(times))
    own, truth = invert(trajectory("reference").poses[0]) @ trajectory("reference").poses, []
    for scale in scales:
        copy = own.copy()
        copy[:, :3, 3] *= scale
        truth.extend((truth[-1] if truth else np.eye(4)) @ copy)
    return np.array(truth), (cloud * np.float32(scale) for scale in scales for cloud in clouds())


def measure_long(make, times):
    kernels.warm_up()
    truth, seen = make(times)
    odometry = with_drift(truth, yaw=YAW_DRIFT, scale=SCALE_DRIFT)
    drive, counts, cpu = timed(Scan(c, None, T) for c, T in zip(seen, odometry, strict=True))
    wrong = sum(not is_right(c.T_target_source, truth, c.source, c.target) for c in drive.closures)
    each = 1000 * cpu / counts["keyframes"]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures = counts["keyframes"], len(drive.closures), wrong, f"{each:.1f}", f"{megabytes:.0f}"
    row(make.__name__.replace("_", " "), *figures)


def longer():
    head("drive", "keyframes", "closures", "wrong", "CPU ms a keyframe", "peak MB")
    # A process each, so that the peak of memory is the run's own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for job in ((to_and_fro, 1), (to_and_fro, TIMES), (end_to_end, TIMES)):
            pool.apply(measure_long, job)


def node():
    from clipper_ros.ros.demo.drives import CLOUD_TOPIC, ODOMETRY_TOPIC, REMAPPINGS, replay_drive
    from clipper_ros.ros.demo.stage import running
    from clipper_ros.ros.harness import private_domain

    odometry = trajectory("odometry_drifting")
    with tempfile.TemporaryDirectory() as folder, private_domain():
        with write_bag(path := Path(folder) / "drive") as bag:
            for cloud, stamp, T in zip(clouds(), odometry.stamps, odometry.poses, strict=True):
                bag.odometry(ODOMETRY_TOPIC, round(stamp * 1e9), "odom", "lidar", T)
                bag.cloud(CLOUD_TOPIC, round(stamp * 1e9), "lidar", cloud)
        offline = {
            (c.source, c.target): c
            for c in timed(read_drive(path, DriveOptions(), Skips(print)))[0].closures
        }
        same = "between the same scans", "with the same pose", "largest gap, m and °"
        head("replayed at", *same, "others", "missing", "of those, reported as skipped")
        for rate, queue_length in [(10, 100), (20, 1)]:
            options = {"remappings": REMAPPINGS, "parameters": {"queue_length": queue_length}}
            with running("loop_closure_node", "loop_closure", **options) as remote:
                live, status = replay_drive(remote, path, len(clouds()), 1 / rate)
            _compare(f"{rate} Hz, `queue_length` {queue_length}", live, offline, status)


def _compare(name, live, offline, status):
    poses = {
        pair: (c.T_target_source, offline[pair].T_target_source)
        for c in live
        if (pair := (c.source, c.target)) in offline
    }
    equal = sum(np.allclose(*both, atol=1e-3) for both in poses.values())
    shift, turn = np.max([pose_gap(*both) for both in poses.values()] or [(np.nan,) * 2], axis=0)
    skipped = set(map(int, status["skipped_ids"].split()))
    missing = [source in skipped for source, target in offline if (source, target) not in poses]
    same = f"{len(poses)} of {len(offline)}", equal, f"{shift:.3f}, {np.degrees(turn):.2f}"
    row(name, *same, len(live) - len(poses), len(missing), sum(missing))


PARTS = {
    "peer": peer,
    "drifts": drifts,
    "injected": injected,
    "longer": longer,
    "node": node,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parts = parser.parse_args().only
    kernels.warm_up(print)
    for name in parts:
        print(f"\n## {name}", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main()
