"""An odometry that does not explain its scans is named, with the option that mends it."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from clipper_ros.cli.drive_input import DriveInput
from clipper_ros.cli.main import build_parser
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.io.tables import write_tum
from clipper_ros.simulation import pose

CAMERA = pose(0, -0.1, -0.3, pitch=-np.pi / 2, yaw=np.pi / 2)


def save(clouds, poses):
    Path("scans").mkdir()
    for number, cloud in enumerate(clouds):
        np.save(f"scans/{number}.npy", cloud)
    write_tum("poses.tum", np.arange(len(poses)) / 4, poses)


def read(*options):
    line = ["loops", "scans", "--odometry", "poses.tum", "--out", "out", *options]
    drive = DriveInput(build_parser().parse_args(line))
    return list(drive), drive.misfit


def scaled(poses, factor):
    poses = poses.copy()
    poses[:, :3, 3] *= factor
    return poses


def w_first(poses):
    poses, quaternions = poses.copy(), Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    poses[:, :3, :3] = Rotation.from_quat(np.roll(quaternions, 1, axis=1)).as_matrix()
    return poses


MISTAKES = {
    "--quaternion wxyz": lambda clouds, poses: (clouds, w_first(poses)),
    "--world-frame": lambda clouds, poses: (list(map(apply, poses, clouds)), poses),
    "--odometry-scale 0.01": lambda clouds, poses: (clouds, scaled(poses, 100)),
    "--cloud-scale 0.001": lambda clouds, poses: ([1000 * each for each in clouds], poses),
    "a camera": lambda clouds, poses: (clouds, poses @ invert(CAMERA)),
    "another frame": lambda clouds, poses: (clouds, poses @ pose(-1, 0, -1, yaw=2)),
}


@pytest.fixture
def stretch(small_drive, tmp_path, monkeypatch):
    """The clouds and poses of two corners."""
    monkeypatch.chdir(tmp_path)
    return small_drive.clouds[6:36], small_drive.poses[6:36]


def test_a_drifting_odometry_gets_no_warning(stretch):
    save(*stretch)
    assert read()[1] == ""


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_option_that_is_named_mends_the_mistake(stretch, mistake):
    save(*MISTAKES[mistake](*stretch))
    _, misfit = read()
    assert mistake in misfit
    scans, misfit = read(*shlex.split(re.search("; give (.*)", misfit)[1]))
    assert misfit == ""
    clouds, poses = stretch
    step = invert(scans[0].pose) @ scans[9].pose
    assert pose_gap(step, invert(poses[0]) @ poses[9])[0] < 1.5
    assert np.allclose(scans[9].points, clouds[9], atol=1e-3)


def test_the_poses_of_another_drive_get_the_likely_causes(stretch):
    clouds, _ = stretch
    save(clouds, [pose(k, np.sin(k), yaw=k * k / 9) for k in range(len(clouds))])
    assert "belongs to these scans" in read()[1]


def test_a_planar_scanner_is_refused(stretch, run):
    clouds, poses = stretch
    save([each[np.abs(each[:, 2]) < 0.5] * [1, 1, 0] for each in clouds], poses)
    status, out, _ = run("loops scans --odometry poses.tum --out out")
    assert status == 1
    assert out.startswith("refused: planar_scan")
