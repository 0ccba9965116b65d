"""The scans of a recorded drive, each with the LiDAR's pose: from a folder or from a bag."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.bags import CLOUDS, Cloud, is_bag, open_bag
from clipper_ros.io.clouds.formats import list_clouds, read_cloud, read_timed_cloud
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.progress import with_progress
from clipper_ros.io.skips import BROKEN_SCANS, Skips
from clipper_ros.io.stamps import numbers_in_names, stamps_in_names
from clipper_ros.odometry.recordings.bag_poses import BagPoses
from clipper_ros.odometry.recordings.options import DriveOptions, Placement
from clipper_ros.odometry.recordings.pose_file import PoseFile
from clipper_ros.odometry.scan import Scan

# If a recording begins with this many broken scans, the fault is not in single ones.
MAX_BROKEN_AT_FIRST = 20


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A cloud as it was recorded, or no points if it is broken."""

    points: Array | None
    times: Array | None
    stamp_ns: int | None
    frame: str = ""


def read_drive(path: PathLike, options: DriveOptions, skips: Skips) -> Iterator[Scan]:
    """Return a `Scan` for every cloud of a folder or a bag, also for those that go to `skips`."""
    if not as_path(path).exists():
        raise InputError(f"{path}: does not exist; give a folder of clouds, or a bag")
    if is_bag(path):
        return _in_bag(path, options, skips)
    if options.odometry is None or options.topic is not None:
        raise InputError(
            f"{path}: is no bag, so its poses must come from a file; give --odometry FILE, and no "
            "topic or TF frame"
        )
    paths = list_clouds(path)
    stamps = stamps_in_names(paths)
    poses = PoseFile(options, skips, len(paths), stamps, numbers_in_names(paths))
    return _placed(_files(paths, stamps, options.deskew, skips), poses, options, skips)


def _files(
    paths: list[Path], stamps: list[int] | None, timed: bool, skips: Skips
) -> Iterator[_Sweep]:
    for number, path in enumerate(with_progress(paths, len(paths), "scans")):
        stamp_ns = stamps[number] if stamps else None
        try:
            rows = read_timed_cloud(path) if timed else read_cloud(path)
        except InputError as error:
            skips.add(BROKEN_SCANS, f"scan {number}: {error}")
            yield _Sweep(None, None, stamp_ns)
        else:
            yield _Sweep(rows[:, :3], rows[:, 3] if timed else None, stamp_ns)


def _in_bag(path: PathLike, options: DriveOptions, skips: Skips) -> Iterator[Scan]:
    with open_bag(path, skips) as bag:
        topic, name = bag.find_topic(CLOUDS, options.topic), options.odometry
        first = bag.first_clouds(topic, 2)
        poses: PoseFile | BagPoses
        if name is not None and ("." in name or as_path(name).is_file()):  # No topic has a dot.
            stamps = [cloud.stamp_ns for cloud in first]
            poses = PoseFile(options, skips, bag.topics(CLOUDS)[topic], stamps)
        else:
            poses = BagPoses(bag, options, first[0].frame if first else "")
        sweeps = (
            _Sweep(None if each.is_broken else each.points, each.times, each.stamp_ns, each.frame)
            for each in bag.read([topic], timed=options.deskew)
            if isinstance(each, Cloud)
        )
        try:
            yield from _placed(sweeps, poses, options, skips)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _placed(
    sweeps: Iterable[_Sweep], poses: PoseFile | BagPoses, options: DriveOptions, skips: Skips
) -> Iterator[Scan]:
    hint = ""
    for number, sweep in enumerate(sweeps):
        if number == 0 and sweep.stamp_ns is not None:
            hint = _offset_hint(poses.track, sweep.stamp_ns, options)
        try:
            scan = _scan(number, sweep, poses, options, skips)
        except LookupError as error:
            skips.add("scans without a pose", f"scan {number}: {error}")
            scan = Scan(np.empty((0, 3)), sweep.stamp_ns, None, f"{error}{hint}")
        if skips.counts[BROKEN_SCANS] == number + 1 == MAX_BROKEN_AT_FIRST:
            raise InputError(
                f"the first {number + 1} scans are broken: {skips.first[BROKEN_SCANS]}"
            )
        yield scan


def _scan(
    number: int, sweep: _Sweep, poses: PoseFile | BagPoses, options: DriveOptions, skips: Skips
) -> Scan:
    if sweep.points is not None:
        placement = poses.place(number, sweep.stamp_ns, sweep.frame)
        pose = placement.pose_after(0)
        try:
            points = _in_lidar_frame(sweep.points, sweep.times, pose, placement, options)
            return Scan(points, placement.stamp_ns, pose, "", placement.mounting, poses.w_first)
        except InputError as error:
            skips.add(BROKEN_SCANS, f"scan {number}: {error}")
    return Scan(np.empty((0, 3)), sweep.stamp_ns, None, skips.first[BROKEN_SCANS])


def _in_lidar_frame(
    points: Array, times: Array | None, pose: Array, placement: Placement, options: DriveOptions
) -> Array:
    points = points if options.cloud_scale == 1 else points * options.cloud_scale
    if placement.T_odom_cloud is not None or options.world_frame:
        T_odom_cloud = np.eye(4) if placement.T_odom_cloud is None else placement.T_odom_cloud
        # Zeros stand for no return, and would be moved to the world's origin.
        kept = points.any(axis=1)
        points = apply(invert(pose) @ T_odom_cloud, points[kept])
        times = None if times is None else times[kept]
    return points if times is None else placement.deskewed(points, times)


def _offset_hint(track: Trajectory, first_ns: int, options: DriveOptions) -> str:
    if track.span is None:
        return ""
    offset = options.time_offset + (first_ns - track.span[0]) / 1e9
    return f", with --time-offset {offset:.6f} if they began together"
