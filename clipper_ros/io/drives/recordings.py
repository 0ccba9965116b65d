"""The scans of a recorded drive, each with the LiDAR's pose: from a folder or from a bag."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.bags import CLOUD, ODOMETRY, TF, Bag, Cloud, Transform, open_bag
from clipper_ros.io.clouds import list_clouds, read_cloud
from clipper_ros.io.drives.frames import FrameTree
from clipper_ros.io.files import PathLike
from clipper_ros.io.progress import with_progress
from clipper_ros.io.tables import read_poses
from clipper_ros.workflows.loop_closure.offline import Scan
from clipper_ros.workflows.odometry.track import Track, check_sensor_frame

# The year 5000. Stamps past it are a date in milliseconds, microseconds or nanoseconds.
MAX_SECONDS = 1e11


def scans_in_folder(folder: PathLike, poses: PathLike, mounting: Array | None) -> Iterator[Scan]:
    """Yield the clouds of a folder, with one line each of a TUM or KITTI file."""
    paths = list_clouds(folder)
    placed = _poses_by_line(poses, len(paths), mounting)
    for path, (stamp_ns, pose) in with_progress(
        zip(paths, placed, strict=True), len(paths), "scans"
    ):
        yield Scan(read_cloud(path), stamp_ns, pose)


def scans_in_bag_with_poses(
    path: PathLike, topic: str | None, poses: PathLike, mounting: Array | None
) -> Iterator[Scan]:
    """Yield the clouds of a bag, with one line each of a TUM or KITTI file."""
    with open_bag(path) as bag:
        topic = bag.find_topic(CLOUD, topic)
        placed = _poses_by_line(poses, bag.topics(CLOUD)[topic], mounting)
        for cloud, (_, pose) in zip(_clouds(bag, topic), placed, strict=False):
            yield Scan(cloud.points, cloud.stamp_ns, pose)


def scans_in_bag(
    path: PathLike,
    *,
    topic: str | None = None,
    odometry_topic: str | None = None,
    odom_frame: str | None = None,
    mounting: Array | None = None,
) -> Iterator[Scan]:
    """Yield the clouds of a bag, placed by its odometry topic or else by its TF."""
    with open_bag(path) as bag:
        topic = bag.find_topic(CLOUD, topic)
        if odometry_topic is not None or (odom_frame is None and bag.topics(ODOMETRY)):
            odometry_topic = bag.find_topic(ODOMETRY, odometry_topic, option="--odometry")
        elif mounting is not None:
            raise InputError(f"{path}: TF gives the LiDAR's own pose; leave out --mounting")
        wanted = [*bag.topics(TF)] if mounting is None else []
        wanted += [odometry_topic] if odometry_topic else []
        records = bag.read(wanted) if wanted else ()
        locator = _Locator(records, odometry_topic, odom_frame, mounting)
        for cloud in _clouds(bag, topic):
            try:
                scan = Scan(cloud.points, cloud.stamp_ns, locator.pose_of(cloud))
            except LookupError as error:
                scan = Scan(cloud.points, cloud.stamp_ns, None, str(error))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            yield scan


class _Locator:
    """All poses of a bag. They are read first, as one may be recorded long after its cloud."""

    def __init__(
        self,
        records: Iterable[Cloud | Transform],
        odometry_topic: str | None,
        odom_frame: str | None,
        mounting: Array | None,
    ) -> None:
        self._tree, self._track = FrameTree(), Track()
        self._odom_frame, self._mounting = odom_frame, mounting
        self._odometry: Transform | None = None
        for record in records:
            assert isinstance(record, Transform)
            if record.topic == odometry_topic:
                self._track.add(record.stamp_ns, record.T_parent_child)
                self._odometry = record
            else:
                self._tree.add(record)

    def pose_of(self, cloud: Cloud) -> Array:
        if self._odometry is None:
            odom_frame = self._tree.odometry_frame(cloud.frame, self._odom_frame)
            check_sensor_frame(cloud.frame, odom_frame)
            return self._tree.look_up(odom_frame, cloud.frame, cloud.stamp_ns)
        check_sensor_frame(cloud.frame, self._odometry.parent)
        mounting = self._mounting_of(cloud, self._odometry.child)
        return self._track.at(cloud.stamp_ns) @ mounting

    def _mounting_of(self, cloud: Cloud, body: str) -> Array:
        if self._mounting is not None:
            return self._mounting
        if not self._tree.connects(body, cloud.frame):
            raise InputError(
                f"the odometry follows {body!r}, the clouds are in {cloud.frame!r}, and TF does "
                "not join the two; give the LiDAR's pose with --mounting, or '0 0 0 0 0 0' if the "
                "two are one"
            )
        return self._tree.look_up(body, cloud.frame, cloud.stamp_ns)


def _clouds(bag: Bag, topic: str) -> Iterator[Cloud]:
    return (each for each in bag.read([topic]) if isinstance(each, Cloud))


def _poses_by_line(
    path: PathLike, count: int, mounting: Array | None
) -> list[tuple[int | None, Array]]:
    trajectory = read_poses(path)
    if len(trajectory.poses) != count:
        raise InputError(
            f"{path}: has {len(trajectory.poses)} poses for {count} scans; give one line for each "
            "scan, in the scans' order"
        )
    poses = trajectory.poses @ (np.eye(4) if mounting is None else mounting)
    if trajectory.stamps is None:
        return [(None, pose) for pose in poses]
    seconds = trajectory.stamps
    while np.abs(seconds).max() > MAX_SECONDS:
        seconds = seconds / 1000
    # Microseconds are all that a float holds of today's date.
    return [(round(t * 1e6) * 1000, pose) for t, pose in zip(seconds, poses, strict=True)]
