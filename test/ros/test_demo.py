"""The demo, as a user starts it."""

import json
import subprocess
import sys

import numpy as np
import pytest

from clipper_ros.geometry.se3 import pose_gap

pytest.importorskip("rosbags", reason="the demo writes a bag with rosbags")
pytest.importorskip("matplotlib", reason="the demo draws with matplotlib")


def demo(out, *arguments):
    command = [sys.executable, "-m", "clipper_ros.ros.demo", *arguments, "--out", out]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def test_the_simulated_street_is_accepted_and_drawn(tmp_path):
    ended = demo(tmp_path)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.startswith("accepted")
    (error,) = [line.split() for line in ended.stdout.splitlines() if line.startswith("error")]
    assert float(error[1]) < 0.1
    assert (tmp_path / "scans.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "scans/scans.mcap").read_bytes().startswith(b"\x89MCAP")


def test_the_patches_of_the_street_are_accepted_and_drawn(tmp_path):
    ended = demo(tmp_path / "new", "landmarks")
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.startswith("accepted")
    (error,) = [line.split() for line in ended.stdout.splitlines() if line.startswith("error")]
    assert float(error[1]) < 0.1
    assert (tmp_path / "new/landmarks.png").read_bytes().startswith(b"\x89PNG")


def test_two_real_scans_get_their_reference_pose(tmp_path, data):
    pairs = json.loads((data / "pairs.json").read_text())
    pair = next(one for one in pairs if "kitti05" in one["source"] and one["group"] == "lidar")
    ended = demo(tmp_path, data / pair["source"], data / pair["target"])
    assert ended.returncode == 0, ended.stderr
    printed = np.loadtxt(ended.stdout.splitlines()[2:6])
    distance, angle = pose_gap(printed, np.array(pair["T_target_source"]))
    assert distance < 0.3
    assert np.degrees(angle) < 1


@pytest.mark.parametrize("arguments", [["missing.pcd", "missing.pcd"], ["only_one.pcd"]])
def test_a_mistake_gets_a_message(tmp_path, arguments):
    ended = demo(tmp_path, *arguments)
    assert ended.returncode == 2
    assert "scripts/demo: " in ended.stderr
    assert "Traceback" not in ended.stderr
