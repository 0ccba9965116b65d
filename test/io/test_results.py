"""One pose from a file."""

import numpy as np
import pytest

from clipper_ros import InputError, Registration
from clipper_ros.io.results import read_transform
from clipper_ros.report.registration import registration_to_json
from clipper_ros.simulation import pose

POSE = pose(1, 2, 3, roll=0.1, pitch=-0.2, yaw=3)
ACCEPTED = Registration(accepted=True, reason="", T_target_source=POSE)
REFUSED = Registration(accepted=False, reason="no_match: nothing is shared")


def test_a_pose_reads_back_from_each_form(saved, tmp_path):
    np.save(tmp_path / "pose.npy", POSE)
    np.savetxt(tmp_path / "3x4.csv", POSE[:3], delimiter=",")
    np.savetxt(tmp_path / "kitti.txt", POSE[:3].reshape(1, 12))
    saved("result.json", registration_to_json(ACCEPTED))
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(read_transform(path), POSE, atol=1e-12, err_msg=path.name)


def test_a_result_with_no_pose_is_no_guess(saved):
    with pytest.raises(InputError, match="T_target_source"):
        read_transform(saved("result.json", registration_to_json(REFUSED)))
