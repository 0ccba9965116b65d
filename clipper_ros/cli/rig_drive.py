"""Where `calibrate` gets a drive: the clouds of all sensors by their stamps, and the odometry."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.cli.rig_input import BagInput, FileInput
from clipper_ros.errors import InputError
from clipper_ros.io.bags import POSES, TF, Bag, Transform
from clipper_ros.io.clouds.formats import read_cloud, read_timed_cloud
from clipper_ros.io.files import as_path
from clipper_ros.io.progress import with_progress
from clipper_ros.io.skips import BROKEN_SCANS, Skips
from clipper_ros.io.stamps import stamps_in_names, to_nanoseconds
from clipper_ros.io.tables import read_poses


@dataclass(frozen=True, eq=False)
class BaseOdometry:
    """Pairs of a stamp in ns and `T_odom_base`, by time; and the base's frame, if it is named."""

    poses: list[tuple[int, Array]]
    frame: str = ""


def read_odometry(
    rig: FileInput | BagInput, name: str | None, odom_frame: str | None, skips: Skips
) -> BaseOdometry:
    """Return the poses in a file or a topic of that `name`, or else those of `odom_frame` in TF."""
    if isinstance(rig, BagInput) and not (name and ("." in name or as_path(name).is_file())):
        return _in_bag(rig.bag, name, odom_frame)
    if name is None:
        raise InputError("files have no TF; give the base's poses with --odometry FILE")
    trajectory = read_poses(name, skips=skips)
    if trajectory.stamps is None:
        raise InputError(f"{name}: has no stamps; give a TUM file, on the clouds' clock")
    lines = zip(trajectory.stamps, trajectory.poses, strict=True)
    poses = [(to_nanoseconds(time), T) for time, T in lines if np.isfinite(T.sum() + time)]
    return BaseOdometry(sorted(poses, key=lambda each: each[0]))


def _in_bag(bag: Bag, name: str | None, odom_frame: str | None) -> BaseOdometry:
    topics = [bag.find_topic(POSES, name, option="--odometry")] if name else list(bag.topics(TF))
    links: dict[str, list[tuple[int, Array]]] = {}
    for record in bag.read(topics, progress=False):
        assert isinstance(record, Transform)
        if name or (record.parent == (odom_frame or "").lstrip("/") and not record.is_static):
            links.setdefault(record.child, []).append((record.stamp_ns, record.T_parent_child))
    if len(links) != 1:
        frames = " and ".join(links) or "no frame"
        raise InputError(
            f"{bag.path}: {name or odom_frame} gives the poses of {frames}; "
            "name the odometry of the vehicle's base with --odometry or --odom-frame"
        )
    ((frame, poses),) = links.items()
    return BaseOdometry(sorted(poses, key=lambda each: each[0]), frame)


def timed_clouds(
    rig: FileInput | BagInput, odometry: BaseOdometry, skips: Skips
) -> Iterator[tuple[str, Array, int, Array | None]]:
    """Yield each cloud's sensor, points, stamp in ns, and the driver's times if there are any."""
    if isinstance(rig, BagInput):
        clouds = (each for each in rig.clouds(timed=None) if not each.is_broken)
        yield from ((each.topic, each.points, each.stamp_ns, each.times) for each in clouds)
        return
    lists = [
        sorted(
            (stamp, name, path) for stamp, path in zip(_stamps(paths, odometry), paths, strict=True)
        )
        for name, paths in rig.files.items()
    ]
    for stamp_ns, name, path in with_progress(heapq.merge(*lists), sum(map(len, lists)), "clouds"):
        try:
            rows = _with_any_times(path)
        except InputError as error:
            skips.add(BROKEN_SCANS, str(error))
        else:
            yield name, rows[:, :3], stamp_ns, rows[:, 3] if rows.shape[1] > 3 else None


def _stamps(paths: list[Path], odometry: BaseOdometry) -> list[int]:
    if stamps := stamps_in_names(paths):
        return stamps
    if len(paths) != len(odometry.poses):
        raise InputError(
            f"{paths[0].parent}: the names of its {len(paths)} clouds are no stamps, and the "
            f"odometry has {len(odometry.poses)} poses; name each cloud by its time, such as "
            "1700000000.25.pcd"
        )
    return [stamp_ns for stamp_ns, _ in odometry.poses]


def _with_any_times(path: Path) -> Array:
    try:
        return read_timed_cloud(path)
    except InputError:
        return read_cloud(path)
