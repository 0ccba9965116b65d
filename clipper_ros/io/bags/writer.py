"""Writes ROS 2 MCAP bags of clouds, odometry and TF, for the demo and the tests."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import to_quaternion
from clipper_ros.io.bags.messages import CLOUD, ODOMETRY, TF
from clipper_ros.io.bags.storage import typestore
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.optional import require
from clipper_ros.io.pointcloud2 import FIELD_TYPES

# The newest format whose QoS profiles Humble's player can parse.
METADATA_VERSION = 8


class BagWriter:
    """Adds messages to a new bag, each recorded at its own stamp. `write_bag` makes one."""

    def __init__(self, writer: Any) -> None:
        self._writer = writer
        self._store = typestore(is_ros1=False)
        self._connections: dict[str, Any] = {}

    def cloud(self, topic: str, stamp_ns: int, frame: str, points: Array) -> None:
        """Add rows of x, y, z and perhaps a time, as float32 unless that would round them."""
        narrow = points.astype("<f4")
        rows = narrow if np.array_equal(narrow, points, equal_nan=True) else points.astype("<f8")
        size = rows.itemsize
        datatype = next(number for number, code in FIELD_TYPES.items() if code == f"f{size}")
        fields = [
            self._make("sensor_msgs/msg/PointField", name, axis * size, datatype, 1)
            for axis, name in enumerate(["x", "y", "z", "time"][: rows.shape[1]])
        ]
        message = self._store.types[CLOUD](
            header=self._header(stamp_ns, frame),
            height=1,
            width=len(rows),
            fields=fields,
            is_bigendian=False,
            point_step=len(fields) * size,
            row_step=rows.nbytes,
            data=np.frombuffer(rows.tobytes(), np.uint8),
            is_dense=bool(np.isfinite(rows).all()),
        )
        self._write(topic, stamp_ns, message)

    def odometry(
        self, topic: str, stamp_ns: int, parent: str, child: str, T_parent_child: Array
    ) -> None:
        """Add an Odometry message that has a pose and no twist."""
        pose = self._geometry(
            "Pose", self._geometry("Point", *T_parent_child[:3, 3]), self._turn(T_parent_child)
        )
        still = self._geometry("Vector3", 0.0, 0.0, 0.0)
        twist = self._geometry("Twist", still, still)
        message = self._make(
            ODOMETRY,
            self._header(stamp_ns, parent),
            child,
            self._geometry("PoseWithCovariance", pose, np.zeros(36)),
            self._geometry("TwistWithCovariance", twist, np.zeros(36)),
        )
        self._write(topic, stamp_ns, message)

    def transform(
        self, stamp_ns: int, parent: str, child: str, T_parent_child: Array, *, static: bool = False
    ) -> None:
        """Add a transform on /tf, or latched on /tf_static."""
        shift = self._geometry("Vector3", *T_parent_child[:3, 3])
        transform = self._geometry("Transform", shift, self._turn(T_parent_child))
        link = self._geometry("TransformStamped", self._header(stamp_ns, parent), child, transform)
        self._write("/tf_static" if static else "/tf", stamp_ns, self._make(TF, [link]))

    def _make(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind](*fields)

    def _geometry(self, name: str, *fields: Any) -> Any:
        return self._make(f"geometry_msgs/msg/{name}", *fields)

    def _header(self, stamp_ns: int, frame: str) -> Any:
        stamp = self._make("builtin_interfaces/msg/Time", *divmod(stamp_ns, 10**9))
        return self._make("std_msgs/msg/Header", stamp, frame)

    def _turn(self, transform: Array) -> Any:
        return self._geometry("Quaternion", *to_quaternion(transform)[3:])

    def _write(self, topic: str, stamp_ns: int, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            profiles = [_latched()] if topic == "/tf_static" else []
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=profiles
            )
        data = self._store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], int(stamp_ns), data)


@contextmanager
def write_bag(path: PathLike) -> Iterator[BagWriter]:
    """Create the folder `path` as a ROS 2 bag with MCAP storage. It must not exist yet."""
    rosbag2 = require("rosbags.rosbag2", "writing bags")
    try:
        storage = rosbag2.StoragePlugin.MCAP
        with rosbag2.Writer(as_path(path), version=METADATA_VERSION, storage_plugin=storage) as bag:
            yield BagWriter(bag)
    except (rosbag2.WriterError, OSError) as error:
        raise InputError(f"{path}: cannot be written ({error}); choose another place") from None


def _latched() -> Any:
    qos = require("rosbags.interfaces", "writing bags")
    default = qos.QosTime(0, 0)
    return qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=100,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL,
        deadline=default,
        lifespan=default,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=default,
        avoid_ros_namespace_conventions=False,
    )
