"""`clipper-ros loops`."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import read_cloud, read_map
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.io.bags import write_bag
from clipper_ros.io.loop_closure import read_closures
from clipper_ros.io.tables import read_poses, write_tum
from clipper_ros.simulation import pose


def save_folder(drive, count=None):
    Path("scans").mkdir()
    for number, cloud in enumerate(drive.clouds[:count]):
        np.save(f"scans/{number}.npy", cloud)
    stamps = np.array(drive.stamps_ns[:count]) / 1e9
    write_tum("odometry.tum", stamps, drive.simulated.body_odometry()[:count])
    np.savetxt("mounting.txt", drive.simulated.mounting)


def test_a_folder_gives_closures_a_graph_a_picture_and_a_corrected_path(run, small_drive):
    pytest.importorskip("matplotlib")
    save_folder(small_drive)
    status, out, _ = run("loops scans --odometry odometry.tum --mounting mounting.txt --out a/b")
    assert status == 0
    stored = json.loads(Path("a/b/closures.json").read_text())["closures"]
    assert out.split()[:2] == ["closures", str(len(stored))]
    assert len(stored) >= 3
    for found in stored:
        expected = small_drive.simulated.T_target_source(found["source"], found["target"])
        assert np.allclose(found["T_target_source"], expected, atol=0.05)
    assert Path("a/b/graph.g2o").read_text().count("VERTEX") == len(small_drive.clouds)
    assert Path("a/b/loops.png").read_bytes().startswith(b"\x89PNG")
    assert len(read_cloud("a/b/map.pcd")) > 50_000
    site = read_map("a/b/map.db")
    assert [site.locate(cloud).reason for cloud in small_drive.clouds[10:60:10]] == [""] * 5
    corrected, truth = read_poses("a/b/corrected.tum").poses, small_drive.simulated.T_target_source
    assert np.allclose(corrected[0], small_drive.poses[0], atol=1e-6)
    assert pose_gap(invert(corrected[10]) @ corrected[-1], truth(-1, 10))[0] < 0.3


def test_a_tilt_is_named_or_levelled_and_clouds_alone_need_no_flag(run, small_drive):
    save_folder(small_drive, 12)
    tilted = pose(roll=0.3) @ small_drive.simulated.truth[:12]
    write_tum("tilted.tum", np.arange(12.0), tilted)
    assert (
        "17 degrees off the vertical; give --level"
        in run("loops scans --odometry tilted.tum --out a")[1]
    )
    for options in ("--odometry tilted.tum --level", ""):
        status, out, _ = run(f"loops scans {options} --out a")
        assert (status, "--level" in out, "worst seam" in out) == (0, False, True)
        assert np.abs(read_poses("a/corrected.tum").poses[:, 2, :2]).max() < np.radians(0.5)


def test_an_odometry_that_never_moves_is_named_and_not_believed(run, small_drive):
    save_folder(small_drive, 20)
    write_tum("still.tum", np.arange(20.0), np.array([np.eye(4)] * 20))
    assert "stands still" in run("loops scans --odometry still.tum --out a")[2]
    first, *_, last = read_poses("a/corrected.tum").poses
    assert pose_gap(invert(first) @ last, small_drive.simulated.T_target_source(19, 0))[0] < 0.3


def test_clouds_of_a_bag_without_a_pose_keep_their_numbers(run, small_drive):
    pytest.importorskip("rosbags")
    simulated, stamps = small_drive.simulated, small_drive.stamps_ns
    with write_bag("bag") as bag:
        bag.transform(stamps[0], "base", "lidar", simulated.mounting, static=True)
        for number, T in enumerate(simulated.body_odometry()):
            bag.cloud("/points", stamps[number], "lidar", small_drive.clouds[number])
            if number >= 2:
                bag.odometry("/odom", stamps[number], "odom", "base", T)
    status, out, _ = run("loops bag --out out")
    assert status == 0
    assert "skipped       2 scans" in out
    assert Path("out/graph.g2o").read_text().startswith("VERTEX_SE3:QUAT 2 ")
    closures = read_closures("out/closures.json")
    assert closures
    for closure in closures:
        truth = simulated.T_target_source(closure.source, closure.target)
        assert pose_gap(closure.T_target_source, truth)[0] < 0.2
        assert closure.source_stamp_ns == stamps[closure.source]


def test_clocks_that_never_meet_are_named(run, small_drive):
    pytest.importorskip("rosbags")
    with write_bag("bag") as bag:
        bag.cloud("/points", 5 * 10**9, "lidar", small_drive.clouds[0])
        bag.odometry("/odom", 900 * 10**9, "odom", "lidar", np.eye(4))
    status, out, err = run("loops bag --out out")
    assert (status, out) == (2, "")
    assert "one clock" in err


@pytest.mark.parametrize("missing", [(), ("matplotlib",)])
def test_no_loop_and_no_optional_package_are_no_errors(run, small_drive, monkeypatch, missing):
    save_folder(small_drive, 3)
    for module in missing:
        monkeypatch.setitem(sys.modules, module, None)
    status, out, err = run("loops scans --odometry odometry.tum --out out")
    assert (status, out.split()[:2]) == (0, ["closures", "0"])
    assert read_closures("out/closures.json") == []
    assert all(f"pip install '{module}'" in err for module in missing)


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("nowhere --out out", "does not exist"),
        ("scans --topic /points --out out", "is no bag"),
        ("scans --odometry missing.tum --out out", "missing.tum"),
        ("scans --odometry odometry.tum --out odometry.tum", "cannot be a folder"),
        ("scans --odometry odometry.tum --out out --drift 4", "drift is 4"),
    ],
)
def test_a_mistake_gets_a_message(run, small_drive, line, why):
    save_folder(small_drive, 2)
    status, out, err = run(f"loops {line}")
    assert (status, out) == (2, "")
    assert why in err
