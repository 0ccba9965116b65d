"""In a bag with several TF trees, each command takes that of the robot whose clouds it reads."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.cli.drive_input import DriveInput
from clipper_ros.cli.main import build_parser
from clipper_ros.io.bags import BagWriter, write_bag
from clipper_ros.simulation import pose
from clipper_ros.workflows.calibration import DriveCalibrator

SECONDS = (10, 11, 12)
OURS, THEIRS = 1, 2


def base_at(robot, seconds):
    return pose(seconds, 10 * robot, yaw=0.1 * robot)


def mounting(robot):
    return pose(z=robot)


@pytest.fixture
def record(run, monkeypatch):
    """`record(trees)` writes our clouds and odometry, and by namespace the TF of some robots."""
    pytest.importorskip("rosbags")
    write, inside = BagWriter._write, [""]
    monkeypatch.setattr(
        BagWriter, "_write", lambda bag, topic, *rest: write(bag, inside[0] + topic, *rest)
    )

    def record(trees, clouds="/a/points", odometry="/a/odom", mounting=mounting):
        with write_bag("bag") as bag:
            for seconds in SECONDS:
                stamp, inside[0] = seconds * 10**9, ""
                bag.cloud(clouds, stamp, "lidar", np.ones((3, 3)))
                bag.odometry(odometry, stamp, "odom", "base", base_at(OURS, seconds))
                for inside[0], robot in trees.items():
                    if robot is None:
                        bag.transform(stamp, "world", "marker", pose(seconds))
                        continue
                    bag.transform(stamp, "odom", "base", base_at(robot, seconds))
                    bag.transform(stamp, "base", "lidar", mounting(robot), static=True)

    return record


def assert_ours(options="", command="loops"):
    drive = DriveInput(build_parser().parse_args(f"{command} bag --out out {options}".split()))
    truth = [base_at(OURS, seconds) @ mounting(OURS) for seconds in SECONDS]
    assert np.allclose([scan.pose for scan in drive], truth)


@pytest.mark.parametrize("options", ["", "--odom-frame odom"])
@pytest.mark.parametrize("command", ["loops", "localize --map map.pcd"])
@pytest.mark.parametrize(
    ("trees", "clouds"),
    [
        ({"/a": OURS, "/b": THEIRS}, "/a/points"),
        ({"/a": OURS, "": THEIRS}, "/a/ouster/points"),
        ({"": OURS, "/b": THEIRS}, "/a/points"),
        ({"/fleet/a": OURS, "/fleet/ab": THEIRS}, "/fleet/a/points"),
    ],
)
def test_the_tree_nearest_to_the_clouds_is_taken(record, capsys, trees, clouds, command, options):
    record(trees, clouds)
    assert_ours(options, command)
    assert "is left out" in capsys.readouterr().err


def test_the_odometry_settles_a_tie(record):
    record({"/b": OURS, "/c": THEIRS}, "/points", "/b/odom")
    assert_ours()


@pytest.mark.parametrize("clouds", ["/points", "/vicon/points"])
def test_an_unrelated_tree_takes_nothing_away(record, capsys, clouds):
    record({"": OURS, "/vicon": None}, clouds)
    assert_ours("--odom-frame odom")
    assert "left out" not in capsys.readouterr().err


def test_a_tie_is_refused_only_where_tf_is_needed(record, run):
    record({"/b": OURS, "/c": THEIRS})
    for options in ("", "--odom-frame odom"):
        with pytest.raises(InputError, match="/b/tf and /c/tf both place 'base'"):
            assert_ours(options)
    status, _, err = run("calibrate bag --odom-frame odom")
    assert (status, "/b/tf and /c/tf" in err) == (2, True)
    assert_ours("--mounting 0,0,1,0,0,0")


def test_a_mounting_on_which_tied_trees_agree_serves(record):
    record({"/b": OURS, "/c": THEIRS}, mounting=lambda _: mounting(OURS))
    assert_ours()


def test_calibrate_gets_the_poses_of_one_robot(record, run, monkeypatch):
    record({"/a": OURS, "/b": THEIRS})
    fed = []
    monkeypatch.setattr(DriveCalibrator, "add_odometry", lambda _, stamp, T: fed.append(T))
    assert run("calibrate bag --odom-frame odom")[0] == 1
    assert np.allclose(fed, [base_at(OURS, seconds) for seconds in SECONDS])
