"""TUM and KITTI trajectories."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.io.tables import read_poses, write_tum
from clipper_ros.simulation import block_route

QUARTER_TURN = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("contents", "stamps"),
    [
        ("1700000000.123456 1 2 3 0 0 0.7071 0.7071\n", [1700000000.123456]),
        ("# ground truth\n# timestamp tx ty tz qx qy qz qw\n5 1 2 3 0 0 .707 .707\n", [5]),
        ("QW;QX;QY;QZ;X;Y;Z;Time [s]\n0,7071;0;0;0,7071;1;2;3;5,5\n", [5.5]),
        ("0 -1 0 1 1 0 0 2 0 0 1 3\n", None),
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
        ("1 2 3 0 0 0 1\n", "7 columns"),
        ("time [ns],x,y,z,qx,qy,qz,qw\n5,1,2,3,0,0,0,1\n", "in ns"),
    ],
)
def test_what_is_no_trajectory_is_refused(saved, contents, cause):
    with pytest.raises(InputError, match=cause):
        read_poses(saved("poses.txt", contents))


def test_a_written_trajectory_reads_back(tmp_path):
    poses = block_route(step=7.0)
    stamps = 1.7e9 + 0.1 * np.arange(len(poses))
    write_tum(tmp_path / "route.tum", stamps, poses)
    trajectory = read_poses(tmp_path / "route.tum")
    np.testing.assert_allclose(trajectory.poses, poses, atol=1e-8)
    np.testing.assert_array_equal(trajectory.stamps, stamps)
