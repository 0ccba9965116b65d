"""Real bags: the ones we write, and the ones that drivers recorded."""

import shutil

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.io.bags import CLOUD, ODOMETRY, TF, is_bag, open_bag, write_bag
from clipper_ros.io.bags.messages import CloudMessage
from clipper_ros.simulation import pose

pytest.importorskip("rosbags")

START = 1_700_000_000_123_456_789
POSE = pose(1, 2, 3, roll=0.1, yaw=2)
UTM = np.array([[500_000.001, 5_400_000.002, 3], [np.nan] * 3])


@pytest.fixture
def drive(tmp_path, points):
    with write_bag(tmp_path / "drive") as bag:
        bag.transform(START, "base", "lidar", POSE, static=True)
        bag.cloud("/front", START + 1, "/lidar", points)
        bag.odometry("/odom", START + 2, "odom", "base", POSE)
        bag.transform(START + 3, "odom", "base", POSE)
        bag.cloud("/rear", START + 4, "map", UTM)
        bag.cloud("/front", START + 5, "lidar", points[:0])
    return tmp_path / "drive"


def test_what_was_written_is_read_in_order(drive, points, capsys, monkeypatch):
    monkeypatch.setattr("clipper_ros.io.progress.LINE_PERIOD", 0)
    with open_bag(drive) as bag:
        messages = list(bag.read([*bag.topics(CLOUD), *bag.topics(TF), bag.find_topic(ODOMETRY)]))
    assert [message.stamp_ns - START for message in messages] == [0, 1, 2, 3, 4, 5]
    mount, front, odometry, moving, rear, blind = messages
    np.testing.assert_array_equal(front.points, points)
    np.testing.assert_array_equal(rear.points, UTM)
    assert (front.frame, blind.points.shape) == ("lidar", (0, 3))
    assert (mount.parent, mount.child, mount.is_static) == ("base", "lidar", True)
    assert (odometry.parent, odometry.child, moving.is_static) == ("odom", "base", False)
    for link in (mount, odometry, moving):
        np.testing.assert_allclose(link.T_parent_child, POSE, atol=1e-12)
    assert capsys.readouterr().err == "".join(f"{k} of 6 messages\n" for k in range(6))


def test_a_topic_is_found_or_the_choices_are_listed(drive):
    with open_bag(drive) as bag:
        assert bag.find_topic(CLOUD, "rear") == "/rear"
        with pytest.raises(InputError, match=r"several .*\(/front, /rear\); choose with --scans"):
            bag.find_topic(CLOUD, option="--scans")
        with pytest.raises(InputError, match="did you mean '/front'"):
            bag.find_topic(CLOUD, "/frnot")
        assert list(bag.read([])) == []


def test_a_split_recording_that_lost_its_metadata_is_read_file_by_file(drive):
    (drive / "metadata.yaml").unlink()
    shutil.copy(drive / "drive.mcap", drive / "drive_1.mcap")
    with open_bag(drive) as bag:
        assert len(list(bag.read(["/front"]))) == bag.topics(CLOUD)["/front"] == 4


def test_what_cannot_be_read_or_written_is_explained(drive, saved, tmp_path):
    assert is_bag(drive)
    assert not is_bag(tmp_path)
    for path, cause in [
        (tmp_path / "absent", "No such file"),
        (saved("scan.pcd", "x"), "is no bag"),
        (saved("cut.mcap", (drive / "drive.mcap").read_bytes()[:99]), "cut short"),
        (saved("junk.db3", "x" * 999), "damaged"),
        (saved("junk.bag", "x" * 999), "damaged"),
    ]:
        with pytest.raises(InputError, match=cause), open_bag(path):
            pass
    with pytest.raises(InputError, match="cannot be written"), write_bag(drive):
        pass


def first_cloud(path, topic=None):
    with open_bag(path) as bag:
        return next(bag.read([bag.find_topic(CLOUD, topic)])).points


@pytest.mark.parametrize(
    ("recorded", "converted", "count"),
    [
        ("luminar_ros1/test.bag", "luminar_ros2_db3_converted", 35707),
        ("ouster_ros1_mcap/test.mcap", "ouster_ros2_mcap_converted", 131072),
    ],
)
def test_ros_1_and_ros_2_bags_of_one_recording_agree(data, recorded, converted, count):
    pytest.importorskip("mcap")
    points = first_cloud(data / "bags" / recorded)
    assert points.shape == (count, 3)
    np.testing.assert_array_equal(points, first_cloud(data / "bags" / converted))


def test_a_planar_scanner_and_its_tf_are_read(data):
    with open_bag(data / "bags" / "sick_ros1") as bag:
        messages = list(bag.read(["/cloud", "/tf"]))
    clouds = [message for message in messages if isinstance(message, CloudMessage)]
    assert (len(clouds), len(messages)) == (89, 89 + 17)
    assert not clouds[0].points[:, 2].any()


def test_raw_packets_get_the_remedy(data):
    with pytest.raises(InputError, match=r"velodyne_packets \(5 of .* through its driver"):
        first_cloud(data / "bags" / "velodyne_packets_ros2")


def test_a_skipped_pose_is_named_in_full_whatever_its_frame_is_called(tmp_path, monkeypatch):
    with write_bag(tmp_path / "bag") as bag:
        monkeypatch.setattr(bag, "_turn", lambda _: bag._geometry("Quaternion", 0, 0, 0, 2))
        bag.transform(10**9, "odom", "left;wheel", np.eye(4))
    with open_bag(tmp_path / "bag") as bag:
        assert list(bag.read(["/tf"])) == []
    why = bag.skips.first["bad poses"]
    assert why.endswith("'left;wheel' in 'odom', [0.0, 0.0, 0.0, 2.0], is not of unit length")
