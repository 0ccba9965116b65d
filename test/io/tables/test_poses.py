"""Trajectories, in the layouts of data sets and odometries."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.cli.arguments import parse_pose
from clipper_ros.io.skips import Skips
from clipper_ros.io.tables import read_poses, write_tum
from clipper_ros.simulation import block_route

QUARTER_TURN = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]]
EUROC = ", ".join(
    ["#timestamp [ns]", *(f"p_RS_R_{a} [m]" for a in "xyz"), *(f"q_RS_{a} []" for a in "wxyz")]
)
ROSTOPIC = ",field.".join(
    ["%time", "header.stamp", "header.frame_id"]
    + [f"pose.pose.position.{a}" for a in "xyz"]
    + [f"pose.pose.orientation.{a}" for a in "xyzw"]
)


@pytest.mark.parametrize(
    ("contents", "stamps"),
    [
        ("1700000000.123456 1 2 3 0 0 0.7071 0.7071\n", [1700000000.123456]),
        ("# ground truth\n# timestamp tx ty tz qx qy qz qw\n5 1 2 3 0 0 .707 .707\n", [5]),
        ("QW;QX;QY;QZ;X;Y;Z;Time [s]\n0,7071;0;0;0,7071;1;2;3;5,5\n", [5.5]),
        ("0 -1 0 1 1 0 0 2 0 0 1 3\n", None),
        ("0 -1 0 1 1 0 0 2 0 0 1 3 0 0 0 1\n", None),
        ("2.5 0 -1 0 1 1 0 0 2 0 0 1 3\n", [2.5]),
        ("1 2 3 0 0 0.7071 0.7071\n", None),
        (f"{EUROC}\n5000000000,1,2,3,.707,0,0,.707\n", [5]),
        (f"{EUROC}, v_RS_R_x [m s^-1]\n5000000000,1,2,3,.707,0,0,.707,9\n", [5]),
        ("#sec,nsec,x,y,z,qx,qy,qz,qw\n5,250000000,1,2,3,0,0,.707,.707\n", [5.25]),
        (f"{ROSTOPIC}\n17e17,16e17,odom,1,2,3,0,0,.707,.707\n", [16e8]),
        ("# the poses of our very first test drive\n5 1 2 3 0 0 .707 .707\n", [5]),
    ],
)
def test_a_pose_in_each_format(saved, contents, stamps):
    trajectory = read_poses(saved("poses.txt", contents))
    np.testing.assert_allclose(trajectory.poses, [QUARTER_TURN], atol=1e-12)
    np.testing.assert_equal(trajectory.stamps, stamps)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("5 0 0 0 1 1 2 3\n", "quaternion of pose 0"),
        ("1 0 0 0 0 1 0 0 0 0 -1 0\n", "pose 0 is not a rigid"),
        ("1 2 3 0 0 1\n", "6 columns"),
        ("time,x [mm],y,z,qx,qy,qz,qw\n5,1,2,3,0,0,0,1\n", "in mm"),
        ("#when,a,b,c,s,u,v,w\n5,1,2,3,0,0,0,1\n", "the header on line 1"),
        ("# t_0 r_x r_y r_z e0 e1 e2 e3\n5 1 2 3 0 0 0 1\n", "the header on line 1"),
        ("clock lat lon alt roll pitch yaw speed\n5 1 2 3 0 0 0 1\n", "the header on line 1"),
        ("gps_time,x,y,z,qx,qy,qz,qw\n5,1,2,3,0,0,0,1\n", "'gps_time' is not understood"),
    ],
)
def test_what_is_no_trajectory_is_refused(saved, contents, cause):
    with pytest.raises(InputError, match=cause):
        read_poses(saved("poses.txt", contents))


def test_w_comes_first_in_hba_or_on_request_unless_a_header_says_otherwise(saved):
    first, last = "1 2 3 .707 0 0 .707\n", "1 2 3 0 0 .707 .707\n"
    for name, contents, w_first in [
        ("pose.json", first, None),
        ("pose.json", last, False),
        ("poses.tum", "5 " + first, True),
        ("named.txt", "x y z qx qy qz qw\n" + last, True),
    ]:
        poses = read_poses(saved(name, contents), w_first=w_first).poses
        np.testing.assert_allclose(poses, [QUARTER_TURN], atol=1e-12)


def test_balm_has_the_time_in_the_corner_and_kitti_360_the_frame_in_front(saved):
    top = "0,-1,0,1,\n1,0,0,2,\n0,0,1,3,\n"
    balm = read_poses(saved("alidarPose.csv", f"{top}0,0,0,7.5,\n{top}0,0,0,8.5,\n"))
    flat = top.replace(",\n", " ").replace(",", " ")
    kitti = read_poses(saved("poses.txt", f"1 {flat}\n4 {flat}\n"))
    np.testing.assert_allclose([balm.poses, kitti.poses], [[QUARTER_TURN] * 2] * 2, atol=1e-12)
    assert (balm.stamps.tolist(), kitti.stamps, kitti.frames.tolist()) == ([7.5, 8.5], None, [1, 4])


@pytest.mark.parametrize(
    "bad", ["3 0 0 0 0 0 0 0", "3 nan 0 0 0 0 0 1", "nan 0 0 0 0 0 0 1", "3 0"]
)
def test_a_bad_line_is_named_and_keeps_its_place(saved, bad):
    path, told = saved("poses.tum", f"1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 1\n{bad}"), []
    poses = read_poses(path, skips=Skips(told.append)).poses
    assert np.isfinite(poses).all(axis=(1, 2)).tolist() == [True, True, False]
    assert ["pose 2" in line for line in told] == [True]
    with pytest.raises(InputError):
        read_poses(path)


@pytest.mark.parametrize("label", ["Tr: ", "P0: 7 0 6 0 0 7 1 0 0 0 1 0\nTr_velo_to_cam: ", ""])
def test_kittis_calibration_gives_the_mounting(saved, label):
    numbers = "0 -1 0 1 1 0 0 2 0 0 1 3"
    for text in (str(saved("calib.txt", f"{label}{numbers}\n")), numbers):
        np.testing.assert_allclose(parse_pose(text), QUARTER_TURN, atol=1e-12)


def test_a_written_trajectory_reads_back(tmp_path):
    poses = block_route(step=7.0)
    stamps = 1.7e9 + 0.1 * np.arange(len(poses))
    write_tum(tmp_path / "route.tum", stamps, poses)
    trajectory = read_poses(tmp_path / "route.tum")
    np.testing.assert_allclose(trajectory.poses, poses, atol=1e-8)
    np.testing.assert_array_equal(trajectory.stamps, stamps)


def test_a_date_may_stand_for_the_stamp(tmp_path):
    dates = "2023-11-14-22-13-20-100", "2023-11-14-22-13-21-020"
    lines = [f"{date} 1 0 0 {k} 0 1 0 0 0 0 1 0" for k, date in enumerate(dates)]
    (path := tmp_path / "poses.txt").write_text("\r\n".join(lines), encoding="utf-8-sig")
    table = read_poses(path)
    assert np.allclose(table.stamps - 1_700_000_000, [0.1, 1.02], atol=1e-6)
    assert table.poses[:, 0, 3].tolist() == [0, 1]
