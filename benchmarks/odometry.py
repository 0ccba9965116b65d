"""LiDAR odometry and maps from it, beside KISS-ICP and KISS-SLAM where those are installed."""

import argparse
import importlib.util
import os
import time
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.closing import close_loops, corrected
from benchmarks.data import data_path
from benchmarks.orchard import RIGHT_METRES
from benchmarks.tables import head, row
from benchmarks.verdict.drives import KITTI, NCLT, ORCHARD, kitti_folder
from clipper_ros import kernels, read_cloud
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, fit_rigid, invert, pose_gap
from clipper_ros.io.clouds import list_clouds
from clipper_ros.io.tables import read_poses
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.odometry import LidarOdometry
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation.drive import with_drift
from clipper_ros.simulation.raycast import sweep
from clipper_ros.workflows.loop_closure import LoopCloser
from clipper_ros.workflows.mapping import Mapper

# Folders of CLIPPER_ROS_HANDHELD. The last two played no part in development.
HANDHELD = {
    "Avia": "HKU_MB_2020-09-20-13-34-51_bag",
    "Avia, shaken": "2020-09-16-quick-shack_bag",
    "Avia, unseen 1": "HKU_1_bag",
    "Avia, unseen 2": "HKU_2_bag",
}
# Of the wheels: their scale's error, and the radians that their heading drifts in a metre.
SCALE_ERROR, YAW_DRIFT = 0.03, np.radians(0.05)


class Run:
    """The files of a drive, with their stamps in ns and their reference poses."""

    def __init__(self, paths, seconds, reference):
        self.paths, self.reference = np.array(paths), reference
        self.stamps = np.rint((seconds - seconds[0]) * 1e9).astype(np.int64)

    def only(self, kept):
        return Run(self.paths[kept], self.stamps[kept] / 1e9, self.reference[kept])

    def scans(self):
        return zip(map(read_cloud, self.paths), self.stamps.tolist(), strict=True)

    def error(self, poses):
        """Return the RMS distance from the reference path, after a rigid fit."""
        own, other = poses[:, :3, 3], self.reference[:, :3, 3]
        return np.sqrt(((apply(fit_rigid(own, other), own) - other) ** 2).sum(axis=1).mean())


def real_drives():
    found = {}
    for name, drive in {"NCLT": NCLT, "orchard": ORCHARD, "KITTI": KITTI}.items():
        if drive is not KITTI or kitti_folder().exists():
            table = read_poses(data_path(drive.trajectory).with_name("reference.tum"))
            paths = [drive.path(k) for k in range(len(table.poses))]
            found[name] = Run(paths, table.stamps, table.poses)
    for name, folder in HANDHELD.items():
        if (path := Path(os.environ.get("CLIPPER_ROS_HANDHELD", "")) / folder).exists():
            poses = read_poses(path / "odom_poses.txt").poses
            found[name] = Run(list_clouds(path / "Scans"), np.loadtxt(path / "times.txt"), poses)
    return found


def timed(run, add):
    """Return what `add` gives for each scan, and its CPU seconds without the reading."""
    results, seconds = [], 0.0
    for points, stamp_ns in run.scans():
        start = time.process_time()
        results.append(add(points, stamp_ns))
        seconds += time.process_time() - start
    return results, seconds


def own_odometry(run):
    odometry = LidarOdometry()
    poses, seconds = timed(run, lambda *scan: odometry.add(*scan).T_odom_lidar)
    return np.array(poses), seconds


def kiss_icp(run):
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.data.deskew = False
    peer = KissICP(config)

    def add(points, _):
        peer.register_frame(points.astype(np.float64), np.array([]))
        return peer.last_pose.copy()

    poses, seconds = timed(run, add)
    return np.array(poses), seconds


def own_map(run, odometry=None):
    """Return the poses of all scans, NaN where there is none, and the CPU seconds."""
    others = iter([None] * len(run.paths) if odometry is None else odometry)
    with Mapper() as mapper:
        _, seconds = timed(run, lambda *scan: mapper.add(*scan, T_odom_lidar=next(others)))
        start = time.process_time()
    stamps, poses = mapper.trajectory()
    found = np.full(run.reference.shape, np.nan)
    found[np.searchsorted(run.stamps, stamps * 1e9 - 1e3)] = poses
    return found, seconds + time.process_time() - start


def kiss_slam(run):
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    config = load_config(None)
    config.odometry.preprocessing.deskew = False
    peer = KissSLAM(config)
    _, seconds = timed(run, lambda x, _: peer.process_scan(x.astype(np.float64), np.array([])))
    start = time.process_time()
    peer.generate_new_node()
    peer.local_map_graph.erase_last_local_map()
    poses = np.array(peer.fine_grained_optimization()[0])
    return poses, seconds + time.process_time() - start


def wall_scatter(run, poses):
    """Return the median σ across a wall, in the 0.5 m around a point of the scans at `poses`."""
    parts = []
    for (points, _), T in zip(run.scans(), poses, strict=True):
        if np.isfinite(T).all():
            near = points[np.linalg.norm(points, axis=1) < 30].astype(np.float32)
            parts.append(apply(T, near[average_voxels(near, 0.2)[1]]))
    cloud = np.vstack(parts)
    probes = cloud[np.random.default_rng(0).choice(len(cloud), 20_000)]
    up, sigmas = np.linalg.svd(poses[np.isfinite(poses[:, 0, 0]), :3, 2], False)[2][0], []
    for rows in cKDTree(cloud, balanced_tree=False).query_ball_point(probes, 0.5):
        if len(rows) >= 30:
            variances, axes = np.linalg.eigh(np.cov(cloud[rows].T))
            if abs(axes[:, 0] @ up) < 0.2 and variances[0] < variances[1] / 4:
                sigmas.append(np.sqrt(variances[0]))
    return np.median(sigmas)


def placed_error(run, poses):
    is_placed = np.isfinite(poses[:, 0, 0])
    return run.only(is_placed).error(poses[is_placed])


def print_paths():
    runs, has_peer = real_drives(), importlib.util.find_spec("kiss_icp")
    nclt, numbers = runs["NCLT"], np.arange(len(runs["NCLT"].paths))
    runs["NCLT, every second scan"] = nclt.only(numbers[::2])
    since = nclt.stamps - nclt.stamps[numbers // 100 * 100]
    runs["NCLT, 2 s missing in 100 scans"] = nclt.only((numbers < 100) | (since >= 2e9))
    head(
        "drive", "scans", "ours, m", "KISS-ICP, m", "our CPU ms a scan", "as a share of the peer's"
    )
    for name, run in runs.items():
        poses, seconds = own_odometry(run)
        cells = ["", ""]
        if has_peer:
            others, spent = kiss_icp(run)
            cells = [f"{run.error(others):.2f}", f"{seconds / spent:.2f}"]
        each = f"{1e3 * seconds / len(poses):.0f}"
        row(name, len(poses), f"{run.error(poses):.2f}", cells[0], each, cells[1])


def print_maps():
    methods = {"`Mapper`": own_map}
    if importlib.util.find_spec("kiss_slam"):
        methods["KISS-SLAM"] = kiss_slam
    found = []  # The peer prints too, and would tear the table.
    for name, run in real_drives().items():
        for method, make in methods.items() if name in ("KITTI", "Avia") else ():
            poses, seconds = make(run)
            error, walls = placed_error(run, poses), 100 * wall_scatter(run, poses)
            found.append((name, method, f"{error:.2f}", f"{walls:.1f}", f"{seconds:.0f}"))
    head("drive", "by", "error, m", "walls, cm", "CPU s")
    for cells in found:
        row(*cells)


def wheels(poses):
    """Return a planar odometry of a path, too long and with a drifting heading."""
    yaws = np.arctan2(poses[:, 1, 0], poses[:, 0, 0])
    flat = np.array([sim.pose(*T[:2, 3], 0, yaw=yaw) for T, yaw in zip(poses, yaws, strict=True)])
    return with_drift(flat, yaw=YAW_DRIFT, scale=SCALE_ERROR)


def scale_error(run, poses):
    is_placed = np.isfinite(poses[:, 0, 0])
    own, other = (each[is_placed, :3, 3] for each in (poses, run.reference))
    return np.sqrt(own.var(axis=0).sum() / other.var(axis=0).sum()) - 1


def print_wheels():
    runs = real_drives()
    head("drive", "odometry", "its error, m", "by closures alone, m", "the map's, m", "its scale")
    for name in filter(runs.get, ("KITTI", "NCLT")):
        run = runs[name]
        given = {"none": None, "wheels": wheels(run.reference)}
        if name == "NCLT":
            given["good"] = read_poses(data_path("nclt/odometry.tum")).poses
        for kind, odometry in given.items():
            poses, cells = own_map(run, odometry)[0], ["", ""]
            if odometry is not None:
                scans = (Scan(*scan, T) for scan, T in zip(run.scans(), odometry, strict=True))
                closed = corrected(close_loops(scans, LoopCloser()), NoiseModel())
                cells = [f"{run.error(each):.2f}" for each in (odometry, closed)]
            error, scale = placed_error(run, poses), scale_error(run, poses)
            row(name, kind, *cells, f"{error:.2f}", f"{scale:+.2%}")


def print_rows():
    run = real_drives()["orchard"]
    head("odometry", "the map's error, m", "right closures", "false ones")
    for name in ("none", "odometry_drifting", "reference"):
        others = [None] * len(run.paths)
        if name != "none":
            others = read_poses(data_path(f"orchard/{name}.tum")).poses
        with Mapper() as mapper:
            for (points, stamp_ns), T in zip(run.scans(), others, strict=True):
                mapper.add(points, stamp_ns, T_odom_lidar=T)
        truths = [
            invert(run.reference[e.target]) @ run.reference[e.source] for e in mapper.closures
        ]
        gaps = np.array(
            [
                pose_gap(e.T_target_source, T)[0]
                for e, T in zip(mapper.closures, truths, strict=True)
            ]
        )
        error = run.error(mapper.trajectory()[1])
        row(name, f"{error:.2f}", (gaps <= RIGHT_METRES).sum(), (gaps > RIGHT_METRES).sum())


def tunnel_drive(seed, length=100.0, step=0.5, lidar=sim.SPINNING_16):
    """Return the poses and scans of a drive along an even tunnel, at a speed that varies."""
    rng, along = np.random.default_rng(seed), np.arange(0, length + step / 2, step)
    along = along + 2 * step * np.sin(along / length * 4 * np.pi)
    poses = np.array([sim.pose(x - length / 2, 0.3 * np.sin(x / 7), 1.0) for x in along])
    return poses, [sim.scan(sim.corridor(), T, lidar, rng) for T in poses]


def fast_drive(seed, count=60, speed=20.0, lidar=sim.SPINNING_16):
    """Return the poses and the timed sweeps of a weaving drive down a street, at 10 Hz."""
    seconds, rng = np.arange((count + 1) * 25) / 250, np.random.default_rng(seed)
    x = speed * (seconds - count / 20) + 0.5 * np.sin(2 * seconds)
    y = 0.8 * np.sin(1.5 * seconds)
    yaws = np.arctan2(np.gradient(y), np.gradient(x))
    path = np.array([sim.pose(*xy, 1.8, yaw=yaw) for *xy, yaw in zip(x, y, yaws, strict=True)])
    scene = sim.street(seed, speed * count / 10 + 80)
    starts = range(0, 25 * count, 25)
    return path[starts], [sweep(scene, path[k : k + 25], 0.1, lidar, rng) for k in starts]


def drift_of(truth, poses):
    """Return the error at the end of a drive, as a share of its length."""
    own, other = (invert(each[0]) @ each[-1] for each in (poses, truth))
    return pose_gap(own, other)[0] / pose_gap(other, np.eye(4))[0]


def print_simulated(seeds=range(5)):
    head("drive", "largest error at the end", "scans that leave a direction free")
    for name, scale in {"tunnel, wheels 1% long": 0.01, "tunnel, no odometry": None}.items():
        drifts, free = [], []
        for truth, scans in map(tunnel_drive, seeds):
            others = (
                [None] * len(scans) if scale is None else with_drift(truth, yaw=1e-3, scale=scale)
            )
            odometry = LidarOdometry()
            steps = [odometry.add(x, T_odom_lidar=T) for x, T in zip(scans, others, strict=True)]
            drifts.append(drift_of(truth, [each.T_odom_lidar for each in steps]))
            free += [each.cause == "degenerate" for each in steps[1:]]
        row(name, f"{max(drifts):.2%}", f"{np.mean(free):.0%}")
    for name, is_timed in {"street at 20 m/s": True, "the same without times": False}.items():
        drifts, free = [], []
        for truth, sweeps in (fast_drive(seed, 100) for seed in seeds):
            odometry = LidarOdometry()
            steps = [
                odometry.add(x[:, :3], 10**18 + k * 10**8, x[:, 3] if is_timed else None)
                for k, x in enumerate(sweeps)
            ]
            drifts.append(drift_of(truth, [each.T_odom_lidar for each in steps]))
            free += [each.cause == "degenerate" for each in steps]
        row(name, f"{max(drifts):.2%}", f"{np.mean(free):.0%}")


PARTS = {
    "paths": print_paths,
    "maps": print_maps,
    "wheels": print_wheels,
    "rows": print_rows,
    "simulated": print_simulated,
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.odometry", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    kernels.warm_up(print)
    for part in parser.parse_args().only:
        PARTS[part]()


if __name__ == "__main__":
    main()
