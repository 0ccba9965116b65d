"""Several LiDARs count as one sensor."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.io.bags import write_bag
from clipper_ros.io.rig import Joint, StoredRig, write_rig
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.odometry.rig import PATIENCE, Mountings, SensorGroup
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation import pose

MOUNTINGS = {"front": pose(2, 0, 1), "rear": pose(-1, 0, 1, yaw=3.0)}
RIG = StoredRig(
    (Joint.from_matrix("front", "rear", invert(MOUNTINGS["front"]) @ MOUNTINGS["rear"]),)
)
WORLD = np.array([[30.0, 1, 2], [5, 20, 0], [-9, 3, 1]])


def body_at(seconds):
    return pose(5 * seconds, yaw=0.1 * seconds)


def record(folder, topic="/{}/points", *, tf=True, odometry=True):
    """The rear LiDAR's clouds come 40 ms after the front's."""
    pytest.importorskip("rosbags")
    with write_bag(folder / "bag") as bag:
        for name, T in MOUNTINGS.items() if tf else ():
            bag.transform(10**9, "base", name, T, static=True)
        for k in range(100 * odometry):
            bag.odometry("/odom", 10**9 + k * 10**7, "odom", "base", body_at(k / 100))
        for k in range(1, 5):
            for delay, (name, T) in zip((0, 0.04), MOUNTINGS.items(), strict=True):
                seen = apply(invert(body_at(seconds := k / 10 + delay) @ T), WORLD)
                bag.cloud(topic.format(name), round((1 + seconds) * 1e9), name, seen)
    return folder / "bag", sorted({topic.format(name) for name in MOUNTINGS})


def read(bag, topics, **options):
    return list(read_drive(bag, DriveOptions(topic=topics, **options), Skips()))


@pytest.mark.parametrize("topic", ["/{}/points", "/points"])
def test_tf_joins_them_in_the_base_and_the_odometry_takes_out_their_delay(tmp_path, topic):
    scans = read(*record(tmp_path, topic))
    assert np.allclose([each.pose for each in scans], [body_at(k / 10) for k in range(1, 5)])
    for scan in scans:
        assert np.allclose(apply(scan.pose, scan.points), np.tile(WORLD, (2, 1)), atol=1e-3)


def test_a_calibration_joins_them_in_its_target_and_their_delay_becomes_times(tmp_path):
    write_rig(file := tmp_path / "rig.yaml", RIG)
    scan = read(*record(tmp_path, tf=False, odometry=False), calibration=str(file))[0]
    assert (scan.frame, scan.pose, scan.why_no_pose) == ("front", None, "")
    assert np.allclose(scan.times, [0] * 3 + [0.04] * 3)
    expected = apply(invert(body_at(0.14) @ MOUNTINGS["front"]), WORLD)
    assert np.allclose(scan.points[3:], expected, atol=1e-3)


def test_without_either_the_remedy_is_named(tmp_path):
    with pytest.raises(InputError, match=r"TF does not join .* calibration"):
        read(*record(tmp_path, tf=False, odometry=False))


def test_a_lidar_that_falls_silent_is_soon_not_waited_for():
    group = SensorGroup(Mountings(RIG), topics=2)

    def add(name, k):
        return group.add(Scan(WORLD, k * 10**8, sensor=name, frame=name))

    assert add("front", 0) == []
    assert [len(each.points) for each in add("rear", 0)] == [6]
    counts = [len(add("front", k)) for k in range(1, PATIENCE + 4)]
    assert counts == [0] * PATIENCE + [PATIENCE + 1, 1, 1]


def test_clouds_are_paired_by_their_stamps_in_whatever_order_they_come():
    group = SensorGroup(Mountings(RIG), topics=2)
    clouds = [("front", k) for k in (1, 2, 3, 4)] + [("rear", k) for k in (1, 2, 4)]
    scans = group.join(Scan(WORLD, k * 10**8, sensor=name, frame=name) for name, k in clouds)
    assert [(e.stamp_ns // 10**8, len(e.points)) for e in scans] == [(1, 6), (2, 6), (3, 3), (4, 6)]
