"""Every way of recording a drive gives the same poses of the LiDAR, or says what is missing."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.bags import write_bag
from clipper_ros.io.skips import Skips
from clipper_ros.io.tables import write_tum
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.simulation import pose

MOUNTING = pose(1, 0.2, 1.5, pitch=0.1, yaw=1.5)
SECONDS = np.array([10.25, 11.25, 12.25])


def body_at(seconds):
    return pose(2 * seconds, 1, yaw=0.1 * seconds)


def read(path, skips=None, **options):
    return list(read_drive(path, DriveOptions(**options), skips or Skips()))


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
        (["/odom", "/wheels", "static"], {"odometry": "odom"}),
        (["tf", "static"], {}),
        (["tf", "map", "static"], {}),
        (["/wheels", "tf", "static"], {"odom_frame": "odom"}),
    ],
)
def test_a_bag_places_the_lidar(record, parts, options):
    assert_placed(read(record(*parts), **options))


@pytest.mark.parametrize("parts", [[], ["static"]])
def test_a_bag_without_an_odometry_gives_its_scans_without_poses(record, parts):
    assert [(each.pose, each.why_no_pose) for each in read(record(*parts))] == [(None, "")] * 3


def test_odometry_of_the_lidar_itself_needs_no_mounting(record):
    poses = [scan.pose for scan in read(record("/odom", frame="base"))]
    assert np.allclose(poses, [body_at(t) for t in SECONDS])


@pytest.mark.parametrize(
    ("parts", "frames", "options", "why"),
    [
        (["static"], {}, {"mounting": MOUNTING}, "--mounting is about an odometry"),
        (["/odom"], {}, {}, "--mounting"),
        (["/odom", "/wheels"], {}, {}, "choose with --odometry"),
        (["tf", "map", "static"], {"odom": "local"}, {}, "local or map"),
        (["tf", "static"], {}, {"odom_frame": "odmo"}, "'odom'"),
        (["tf", "static"], {}, {"mounting": MOUNTING}, "leave out --mounting"),
    ],
)
def test_what_a_bag_lacks_is_named(record, parts, frames, options, why):
    with pytest.raises(InputError, match=why):
        read(record(*parts, **frames), **options)


@pytest.mark.parametrize("parts", [["/odom", "tf", "map"], ["tf", "map"]])
@pytest.mark.parametrize("frame", ["odom", "map"])
def test_clouds_in_a_frame_of_the_world_are_moved_back(record, parts, frame):
    scans = read(record(*parts, frame=frame), mounting=MOUNTING)
    assert_placed(scans)
    for scan, seconds in zip(scans, SECONDS, strict=True):
        in_odom = apply(scan.pose, scan.points)
        assert np.allclose(in_odom, [1 - seconds * (frame == "map"), 1, 1], atol=1e-4)


def save_poses(path, seconds):
    write_tum(path, seconds, [body_at(t) for t in seconds])
    return {"odometry": str(path), "mounting": MOUNTING}


def save_scans(folder, names):
    for number, name in enumerate(names):
        np.save(folder / f"{name}.npy", np.full((3, 3), number + 1))
    return folder


@pytest.mark.parametrize("seconds", [SECONDS, np.arange(10, 13, 0.01), [10, 11.9, 13]])
def test_poses_at_any_rate_are_paired_by_time(record, tmp_path, seconds):
    options = save_poses(tmp_path / "poses.tum", seconds)
    assert_placed(read(record(), **options))
    assert_placed(read(save_scans(tmp_path, SECONDS), **options))


def test_scans_outside_of_the_poses_are_counted_and_keep_their_numbers(tmp_path):
    options, skips = save_poses(tmp_path / "poses.tum", [11, 12, 12.5, 13]), Skips()
    scans = read(save_scans(tmp_path, SECONDS), skips, **options)
    assert [scan.pose is None for scan in scans] == [True, False, False]
    assert skips.summary() == "scans without a pose: 1"


def test_another_clock_is_named_with_the_offset_that_mends_it(tmp_path):
    write_tum(tmp_path / "poses.tum", [0, 1, 2, 3], [body_at(10.25 + t) for t in range(4)])
    options = {"odometry": str(tmp_path / "poses.tum"), "mounting": MOUNTING}
    scans = read(save_scans(tmp_path, SECONDS), **options)
    assert all(scan.pose is None for scan in scans)
    assert "--time-offset 10.250000" in scans[0].why_no_pose
    assert_placed(read(tmp_path, time_offset=10.25, **options))


def test_scans_without_stamps_take_a_line_each(tmp_path):
    save_scans(tmp_path, (9, 10, 11))
    write_tum(tum := tmp_path / "poses.tum", SECONDS, [body_at(t) for t in SECONDS])
    np.savetxt(kitti := tmp_path / "poses.txt", [body_at(t)[:3].ravel() for t in SECONDS])
    for poses, stamp_ns in ((tum, 10_250_000_000), (kitti, None)):
        scans = read(tmp_path, odometry=str(poses), mounting=MOUNTING)
        assert_placed(scans)
        assert [scan.points[0, 0] for scan in scans] == [1, 2, 3]
        assert scans[0].stamp_ns == stamp_ns
    write_tum(fine := tmp_path / "nanoseconds.tum", 1e9 * (1.7e9 + SECONDS), [pose()] * 3)
    assert read(tmp_path, odometry=str(fine))[0].stamp_ns == 1_700_000_010_250_000_000
    (tmp_path / "11.npy").unlink()
    with pytest.raises(InputError, match="3 poses for 2 scans"):
        read(tmp_path, odometry=str(tum))


def test_poses_that_name_their_frames_leave_the_others_out(tmp_path):
    rows = [[frame, *body_at(frame)[:3].ravel()] for frame in (1, 2, 4)]
    np.savetxt(poses := tmp_path / "poses.txt", rows, "%.9g")
    scans = read(save_scans(tmp_path, [f"{k:010}" for k in range(5)]), odometry=str(poses))
    placed = {k: scan.pose for k, scan in enumerate(scans) if scan.pose is not None}
    assert list(placed) == [1, 2, 4]
    assert all(np.allclose(T, body_at(k), atol=1e-6) for k, T in placed.items())


def test_a_broken_scan_and_a_null_pose_cost_only_themselves(tmp_path):
    options = save_poses(tmp_path / "poses.tum", np.arange(10, 14, 0.5))
    with (tmp_path / "poses.tum").open("a") as file:
        file.write("14 0 0 0 0 0 0 0\n14.5 nan nan nan nan nan nan nan\n")
    save_scans(tmp_path, [*SECONDS, 13.25]).joinpath("13.25.npy").write_bytes(b"\x93NUM")
    told = []
    *scans, broken = read(tmp_path, skips := Skips(told.append), **options)
    assert_placed(scans)
    assert broken.pose is None
    assert skips.counts == {"bad poses": 2, "broken scans": 1}
    assert "13.25.npy" in told[-1]
