"""Livox's clouds and the poses that are no Odometry, as an independent serialiser writes them."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.io import livox
from clipper_ros.io.bags import BagWriter, open_bag
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.simulation import pose

typesys = pytest.importorskip("rosbags.typesys")
rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")

LIVOX = {
    "CustomPoint": "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\n"
    "uint8 tag\nuint8 line",
    "CustomMsg": "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\n"
    "uint8[3] rsvd\nCustomPoint[] points",
}
ROWS = [(1000 * k, k + 0.5, -k, 2.0) for k in range(5)]


def header(store, seconds, frame):
    stamp = store.types["builtin_interfaces/msg/Time"](seconds, 0)
    kind = store.types["std_msgs/msg/Header"]
    return kind(*[9] * ("seq" in kind.__annotations__), stamp, frame)


def livox_message(package, is_ros1, frame, rows):
    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if is_ros1 else "ROS2_JAZZY"])
    for name, text in LIVOX.items():
        store.register(typesys.get_types_from_msg(text, f"{package}/msg/{name}"))
    points = [store.types[f"{package}/msg/CustomPoint"](*row, 7, 8, 9) for row in rows]
    kind = f"{package}/msg/CustomMsg"
    fields = header(store, 5, frame), 5 * 10**9, len(rows), 1, np.zeros(3, np.uint8), points
    serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    return store, kind, serialise(store.types[kind](*fields), kind)


@pytest.mark.parametrize("package", livox.PACKAGES)
def test_a_bag_of_each_livox_driver_is_read(tmp_path, package):
    is_ros1 = package == "livox_ros_driver"
    store, kind, data = livox_message(package, is_ros1, "livox_frame", ROWS)
    path = tmp_path / ("livox.bag" if is_ros1 else "livox")
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8) as writer:
        writer.write(writer.add_connection("/livox/lidar", kind, typestore=store), 1, data)
    with open_bag(path) as bag:
        (cloud,) = bag.read(["/livox/lidar"], timed=True)
        assert [each.times for each in bag.read(["/livox/lidar"])] == [None]  # or it is deskewed
    assert (cloud.stamp_ns, cloud.frame) == (5 * 10**9, "livox_frame")
    assert np.array_equal(np.c_[cloud.times, cloud.points], ROWS)


@pytest.mark.parametrize("is_ros1", [False, True])
def test_livox_points_are_found_whatever_the_padding(is_ros1):
    for length in range(9):
        for rows in ([], ROWS):
            data = bytes(livox_message("livox_interfaces", is_ros1, "f" * length, rows)[2])
            scan = livox.parse(data, is_ros1=is_ros1)
            assert np.array_equal(np.c_[scan.times, scan.points], np.reshape(rows, (-1, 4)))
    with pytest.raises(InputError, match="cut short"):
        livox.parse(data[:-9], is_ros1=is_ros1)


@pytest.mark.parametrize("kind", ["PoseStamped", "PoseWithCovarianceStamped", "Path"])
def test_any_topic_of_poses_serves_as_the_odometry(tmp_path, kind):
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)

    def make(name, *fields):
        return store.types[f"{'nav' if name == 'Path' else 'geometry'}_msgs/msg/{name}"](*fields)

    def message(kind, seconds):
        where = make("Pose", make("Point", 2.0 * seconds, 0, 0), make("Quaternion", 0, 0, 0, 1.0))
        if kind == "Path":
            where = [message("PoseStamped", t) for t in range(1, seconds + 1)]
        elif kind != "PoseStamped":
            where = make("PoseWithCovariance", where, np.zeros(36))
        return make(kind, header(store, seconds, "odom"), where)

    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        name = message(kind, 1).__msgtype__
        connection, bag = writer.add_connection("/pose", name, typestore=store), BagWriter(writer)
        for seconds in (1, 2, 3):
            bag.cloud("/points", seconds * 10**9 - 500_000_000, "lidar", np.ones((3, 3)))
            data = store.serialize_cdr(message(kind, seconds), name)
            writer.write(connection, seconds * 10**9, data)
    told = []
    first, *scans = read_drive(tmp_path / "bag", DriveOptions(), Skips(told.append))
    assert first.pose is None
    assert np.allclose([scan.pose for scan in scans], [pose(3), pose(5)])
    assert "--mounting" in told[0]
