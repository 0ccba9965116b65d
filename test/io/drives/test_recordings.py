"""Every way of recording a drive gives the same poses of the LiDAR, or says what is missing."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.io.bags import write_bag
from clipper_ros.io.drives.recordings import (
    scans_in_bag,
    scans_in_bag_with_poses,
    scans_in_folder,
)
from clipper_ros.io.tables import write_tum
from clipper_ros.simulation import pose

MOUNTING = pose(1, 0.2, 1.5, pitch=0.1, yaw=1.5)
SECONDS = np.array([10.25, 11.25, 12.25])


def body_at(seconds):
    return pose(2 * seconds, 1, yaw=0.1 * seconds)


def assert_placed(scans):
    assert np.allclose([scan.pose for scan in scans], [body_at(t) @ MOUNTING for t in SECONDS])


@pytest.fixture
def record(tmp_path):
    """`record(*parts)` writes clouds and those parts. Poses come between the clouds' stamps."""
    pytest.importorskip("rosbags")

    def write(*parts, frame="lidar", odom="odom"):
        with write_bag(tmp_path / "bag") as bag:
            for seconds in SECONDS:
                bag.cloud("/points", round(seconds * 1e9), frame, np.ones((3, 3)))
            for seconds in range(10, 14):
                stamp, T = seconds * 10**9, body_at(seconds)
                for topic in {"/odom", "/wheels"} & set(parts):
                    bag.odometry(topic, stamp, odom, "base", T if topic == "/odom" else pose())
                if "tf" in parts:
                    bag.transform(stamp, odom, "base", T)
                if "map" in parts:
                    bag.transform(stamp, "map", odom, pose(seconds))
            if "static" in parts:
                bag.transform(20 * 10**9, "base", "mast", pose(z=1), static=True)
                bag.transform(20 * 10**9, "mast", "lidar", pose(z=-1) @ MOUNTING, static=True)
        return tmp_path / "bag"

    return write


@pytest.mark.parametrize(
    ("parts", "options"),
    [
        (["/odom", "static"], {}),
        (["/odom"], {"mounting": MOUNTING}),
        (["/odom", "/wheels", "static"], {"odometry_topic": "odom"}),
        (["tf", "static"], {}),
        (["tf", "map", "static"], {}),
        (["/wheels", "tf", "static"], {"odom_frame": "odom"}),
    ],
)
def test_a_bag_places_the_lidar(record, parts, options):
    assert_placed(scans_in_bag(record(*parts), **options))


def test_odometry_of_the_lidar_itself_needs_no_mounting(record):
    poses = [scan.pose for scan in scans_in_bag(record("/odom", frame="base"))]
    assert np.allclose(poses, [body_at(t) for t in SECONDS])


@pytest.mark.parametrize(
    ("parts", "frames", "options", "why"),
    [
        ([], {}, {}, "no Odometry topic"),
        (["static"], {}, {}, "nothing in TF moves"),
        (["/odom"], {}, {}, "--mounting"),
        (["/odom", "/wheels"], {}, {}, "choose with --odometry"),
        (["/odom"], {"frame": "odom"}, {}, "odometry's own frame"),
        (["tf", "map", "static"], {"odom": "local"}, {}, "local or map"),
        (["tf", "static"], {}, {"odom_frame": "odmo"}, "'odom'"),
        (["tf", "static"], {}, {"mounting": MOUNTING}, "leave out --mounting"),
    ],
)
def test_what_a_bag_lacks_is_named(record, parts, frames, options, why):
    with pytest.raises(InputError, match=why):
        list(scans_in_bag(record(*parts, **frames), **options))


def test_a_file_of_poses_places_the_clouds_of_a_bag(record, tmp_path):
    write_tum(tmp_path / "poses.tum", SECONDS, [body_at(t) for t in SECONDS])
    assert_placed(scans_in_bag_with_poses(record(), None, tmp_path / "poses.tum", MOUNTING))


def test_a_folder_takes_tum_or_kitti_poses_one_for_each_scan(tmp_path):
    for number in (9, 10, 11):
        np.save(tmp_path / f"{number}.npy", np.full((3, 3), number))
    write_tum(tum := tmp_path / "poses.tum", SECONDS, [body_at(t) for t in SECONDS])
    np.savetxt(kitti := tmp_path / "poses.txt", [body_at(t)[:3].ravel() for t in SECONDS])
    for poses, stamp_ns in ((tum, 10_250_000_000), (kitti, None)):
        scans = list(scans_in_folder(tmp_path, poses, MOUNTING))
        assert_placed(scans)
        assert [scan.points[0, 0] for scan in scans] == [9, 10, 11]
        assert scans[0].stamp_ns == stamp_ns
    write_tum(nanoseconds := tmp_path / "nanoseconds.tum", 1e9 * (1.7e9 + SECONDS), [pose()] * 3)
    assert next(scans_in_folder(tmp_path, nanoseconds, None)).stamp_ns == 1_700_000_010_250_000_000
    (tmp_path / "11.npy").unlink()
    with pytest.raises(InputError, match="3 poses for 2 scans"):
        list(scans_in_folder(tmp_path, tum, None))
