"""The other types of message that serve where a PointCloud2 or an Odometry is expected."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from clipper_ros.io import livox
from clipper_ros.ros.conversions import nanoseconds_of, stamp_at, to_cloud


@dataclass(frozen=True)
class Form:
    """A type to subscribe to. `convert` gives messages of the expected type, from bytes if raw."""

    message_type: Any
    convert: Callable[[Any], list[Any]] = lambda message: [message]
    is_raw: bool = False

    @property
    def name(self) -> str:
        """The type's name in the graph."""
        return f"{self.message_type.__module__.split('.')[0]}/msg/{self.message_type.__name__}"


def substitute(expected: Any, offered: str) -> Form | None:
    """Return how to read the type named `offered` as `expected`, if that can be done here."""
    forms = []
    if expected is Odometry:
        forms = [
            Form(PoseStamped, lambda message: [_odometry(message.header, message.pose)]),
            Form(PoseWithCovarianceStamped, lambda one: [_odometry(one.header, one.pose.pose)]),
            Form(Path, _NewPoses()),
        ]
    elif expected is PointCloud2 and offered in livox.TYPES:
        try:
            module = importlib.import_module(f"{offered.partition('/')[0]}.msg")
        except ImportError:
            return None
        forms = [Form(module.CustomMsg, _livox_cloud, is_raw=True)]
    return next((form for form in forms if form.name == offered), None)


def remedy(expected: Any, offered: str) -> str:
    """Return what would let `substitute` read a type, or ""."""
    if expected is PointCloud2 and offered in livox.TYPES:
        return f"source the workspace of {offered.partition('/')[0]} before starting this node"
    return ""


class _NewPoses:
    """Gives each pose of a growing Path once. If its end goes back in time, all are new again."""

    def __init__(self) -> None:
        self._newest = -1

    def __call__(self, path: Path) -> list[Odometry]:
        if not path.poses:
            return []
        last = nanoseconds_of(path.poses[-1].header.stamp)
        seen, self._newest = self._newest if last >= self._newest else -1, last
        new = []
        for each in reversed(path.poses):
            if nanoseconds_of(each.header.stamp) <= seen:
                break
            each.header.frame_id = each.header.frame_id or path.header.frame_id
            new.append(_odometry(each.header, each.pose))
        return new[::-1]


def _odometry(header: Header, pose: Any) -> Odometry:
    message = Odometry(header=header)
    message.pose.pose = pose
    return message


def _livox_cloud(data: bytes) -> list[PointCloud2]:
    scan = livox.parse(data)
    header = Header(stamp=stamp_at(scan.stamp_ns), frame_id=scan.frame)
    return [to_cloud(np.column_stack([scan.points, scan.times / 1e9]), header, "time")]
