"""The messages that we read from bags, as plain values."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import from_quaternion
from clipper_ros.io import livox
from clipper_ros.io.pointcloud2 import decode, decode_any_times, decode_times
from clipper_ros.io.tables.poses import QUATERNION_NORM_TOLERANCE

CLOUD = "sensor_msgs/msg/PointCloud2"
ODOMETRY = "nav_msgs/msg/Odometry"
PATH = "nav_msgs/msg/Path"
TF = "tf2_msgs/msg/TFMessage"
CLOUDS = (CLOUD, *livox.TYPES)
POSES = (
    ODOMETRY,
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    PATH,
)
NO_POINTS = np.empty((0, 3), np.float32)


@dataclass(frozen=True, eq=False)
class CloudMessage:
    """A row of `points` for each that was sent, invalid ones included; on request their `times`.

    `stamp_ns` is its own stamp, and `recorded_ns` the recorder's.
    """

    topic: str
    stamp_ns: int
    recorded_ns: int
    frame: str
    points: Array
    times: Array | None = None
    is_broken: bool = False


@dataclass(frozen=True, eq=False)
class PoseMessage:
    """One pose of a message. Only Odometry and TF name the `child`."""

    topic: str
    stamp_ns: int
    parent: str
    child: str
    T_parent_child: Array

    @property
    def is_static(self) -> bool:
        return self.topic.endswith("tf_static")


def cloud_in(message: Any, topic: str, recorded_ns: int, timed: bool | None) -> CloudMessage:
    """Return what a PointCloud2 or a `LivoxScan` holds; if `timed` is None, with any times."""
    times: Array | None
    if isinstance(message, livox.LivoxScan):
        stamp_ns, frame = message.stamp_ns, message.frame
        points, times = message.points, None if timed is False else message.times
    else:
        stamp_ns, frame = _stamp(message.header), message.header.frame_id
        # A sensor that sees nothing for a moment is no fault of the recording.
        is_empty = not message.width * message.height
        points = NO_POINTS if is_empty else decode(message)
        read_times = decode_any_times if timed is None else decode_times
        times = None if timed is False or is_empty else read_times(message)
    return CloudMessage(topic, stamp_ns, recorded_ns, _frame(frame), points, times)


def poses_in(message: Any, topic: str, skip: Callable[[str], None]) -> Iterator[PoseMessage]:
    """Yield the poses in a message of `POSES` or `TF`. `skip` is told of each that is none."""
    for link, shift, turn in _links_in(message):
        parent = _frame(link.header.frame_id or getattr(message, "header", link.header).frame_id)
        child = _frame(getattr(link, "child_frame_id", ""))
        row = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
        name = f"the pose of {child!r} in {parent!r}" if child else f"a pose in {parent!r}"
        if not (np.isfinite(row).all() and row[3:].any()):
            skip(f"{name} is {'null' if np.isfinite(row).all() else 'NaN'}")
        elif abs(np.hypot.reduce(row[3:]) - 1) >= QUATERNION_NORM_TOLERANCE:
            skip(f"the quaternion of {name}, {row[3:].tolist()}, is not of unit length")
        else:
            yield PoseMessage(topic, _stamp(link.header), parent, child, from_quaternion(row))


def _links_in(message: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each pose of a message: the part that has its header, its position and orientation."""
    if hasattr(message, "transforms"):
        for link in message.transforms:
            yield link, link.transform.translation, link.transform.rotation
        return
    for link in getattr(message, "poses", [message]):
        pose = getattr(link.pose, "pose", link.pose)
        yield link, pose.position, pose.orientation


def _stamp(header: Any) -> int:
    return int(header.stamp.sec * 10**9 + header.stamp.nanosec)


def _frame(name: str) -> str:
    """ROS 1 writes some frames with a leading slash, which tf2 drops."""
    return name.removeprefix("/")
