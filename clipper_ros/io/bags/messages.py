"""The messages that we read from bags, as plain values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.pointcloud2 import decode
from clipper_ros.io.tables.poses import pose_from_row

CLOUD = "sensor_msgs/msg/PointCloud2"
ODOMETRY = "nav_msgs/msg/Odometry"
TF = "tf2_msgs/msg/TFMessage"


@dataclass(frozen=True, eq=False, kw_only=True)
class Stamped:
    """Where a message was recorded; its own stamp and the recorder's, in nanoseconds."""

    topic: str
    stamp_ns: int
    recorded_ns: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Cloud(Stamped):
    """A PointCloud2: one row of `points` for each point sent, invalid ones included."""

    frame: str
    points: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Transform(Stamped):
    """The pose in an Odometry message, or one transform of a TF message."""

    parent: str
    child: str
    T_parent_child: Array

    @property
    def is_static(self) -> bool:
        return self.topic.endswith("tf_static")


def convert(message: Any, kind: str, topic: str, recorded_ns: int) -> list[Cloud | Transform]:
    """Return what a deserialised message of type `kind` holds."""

    def stamped(header: Any) -> dict[str, Any]:
        stamp_ns = header.stamp.sec * 10**9 + header.stamp.nanosec
        return {"topic": topic, "stamp_ns": stamp_ns, "recorded_ns": recorded_ns}

    def transform(link: Any, shift: Any, turn: Any) -> Transform:
        parent, child = _frame(link.header.frame_id), _frame(link.child_frame_id)
        row = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
        pose = pose_from_row(row, f"{child!r} in {parent!r}")
        return Transform(**stamped(link.header), parent=parent, child=child, T_parent_child=pose)

    if kind == CLOUD:
        # A sensor that sees nothing for a moment is no fault of the recording.
        points = decode(message) if message.width * message.height else np.empty((0, 3), np.float32)
        frame = _frame(message.header.frame_id)
        return [Cloud(**stamped(message.header), frame=frame, points=points)]
    if kind == ODOMETRY:
        return [transform(message, message.pose.pose.position, message.pose.pose.orientation)]
    return [transform(t, t.transform.translation, t.transform.rotation) for t in message.transforms]


def _frame(name: str) -> str:
    """ROS 1 writes some frames with a leading slash, which tf2 drops."""
    return name.removeprefix("/")
