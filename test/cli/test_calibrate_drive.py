"""`clipper-ros calibrate` from a drive, and with --check."""

import json
from pathlib import Path

import numpy as np
import pytest

from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.bags import write_bag
from clipper_ros.io.rig import Joint, StoredRig, read_rig, write_rig
from clipper_ros.io.tables import write_tum
from clipper_ros.simulation import SPINNING_32, pose, street_pair


def test_folders_give_the_base_without_a_height_to_trust(run, corner_drive):
    vehicle, clouds = corner_drive
    Path("front").mkdir()
    for time, _, rows in (each for each in clouds if each[1] == "front"):
        np.save(f"front/{1_700_000_000 + time:.6f}.npy", rows[:, :3])
    stamps, poses = vehicle.odometry()
    write_tum("base.tum", 1_700_000_000 + stamps, poses)
    status, out, _ = run("calibrate --target front --odometry base.tum --json --save rig.yaml")
    result = json.loads(out)
    base = result["base"]
    assert (status, result["sensors"], base["unobservable"], base["urdf"]) == (0, [], ["z"], None)
    assert np.allclose(
        np.array(base["T_base_target"])[:2], vehicle.mountings["front"][:2], atol=0.1
    )
    assert base["covariance"][2][2] >= 1e6
    stored = read_rig("rig.yaml").base
    assert (stored.parent, stored.is_whole) == ("base_link", False)
    assert " z:" not in Path("rig.yaml").read_text()


def test_a_bag_gives_the_tree_and_shows_which_sensor_has_moved(run, corner_drive):
    pytest.importorskip("rosbags")
    pytest.importorskip("matplotlib")
    vehicle, clouds = corner_drive
    with write_bag("drive") as bag:
        for time, T in zip(*vehicle.odometry(), strict=True):
            bag.odometry("/odom", round((100 + time) * 1e9), "odom", "chassis", T)
        for time, name, rows in clouds:
            bag.cloud(f"/{name}", round((100 + time) * 1e9), name, rows)
    turned = Joint.from_matrix("front", "rear", vehicle.truth("rear") @ pose(pitch=np.radians(0.5)))
    base = Joint.from_matrix("chassis", "front", vehicle.mountings["front"])
    write_rig("old.yaml", StoredRig((turned,), base=base))
    line = "calibrate drive --target /front --odometry /odom --base-height 0 --plot rig.png"
    status, out, _ = run(f"{line} --check old.yaml --save new.yaml")
    assert (status, [each.split()[:3:2] for each in out.splitlines()]) == (
        1,
        [["rear", "moved"], ["front", "within"]],
    )
    new = read_rig("new.yaml")
    assert pose_gap(new.joints[0].matrix(), vehicle.truth("rear"))[0] < 0.02
    assert pose_gap(new.base.matrix(), vehicle.mountings["front"])[0] < 0.05
    assert Path("rig.png").is_file()


@pytest.mark.parametrize(
    ("degrees", "has_view", "status"), [(0, True, 0), (0.5, True, 1), (0, False, 3)]
)
def test_a_standing_rig_is_checked_too(run, degrees, has_view, status):
    source, target, truth = street_pair(0, SPINNING_32)
    np.save("left.npy", source if has_view else source[:5])
    np.save("top.npy", target)
    joint = Joint.from_matrix("top", "left", truth @ pose(yaw=np.radians(degrees)))
    write_rig("rig.yaml", StoredRig((joint,)))
    found = run("calibrate --target top.npy --source left.npy --check rig.yaml --json")
    (check,) = json.loads(found[1])["checks"]
    assert (found[0], check["frame"]) == (status, "left")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--base-height 0", "--odometry"),
        ("--odom-frame odom", "files have no TF"),
        ("--odometry base.tum", "name each cloud by its time"),
    ],
)
def test_mistakes_are_named(run, options, said):
    np.save("a.npy", np.ones((5, 3)))
    write_tum("base.tum", np.arange(3.0), np.tile(np.eye(4), (3, 1, 1)))
    status, _, err = run(f"calibrate --target a.npy {options}")
    assert (status, said in err) == (2, True), err
