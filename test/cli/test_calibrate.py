"""`clipper-ros calibrate`, from the command line to the exit status."""

import json

import numpy as np
import pytest

from clipper_ros import simulation as sim
from clipper_ros.cli.arguments import parse_pose
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.rig import read_rig
from clipper_ros.io.tables.poses import pose_matrix
from clipper_ros.simulation.rig import Rig

RIG = Rig.from_seed(0)
TICK_NS = 10**8


def clouds_at(*places, scene=None):
    rng = np.random.default_rng(0)
    return [RIG.clouds(scene or sim.street(0), sim.pose(x), rng) for x in places]


def save_files(drive):
    for number, clouds in enumerate(drive):
        for name, points in clouds.items():
            np.save(f"{name}{number}.npy", points)


def record(drive, names=("front", "left", "rear"), frame=None, tick_ns=TICK_NS):
    """Write `bag`, in which the front and the left sensor hang below base_link."""
    pytest.importorskip("rosbags")
    from clipper_ros.io.bags import write_bag

    with write_bag("bag") as bag:
        for child in ("front", "left"):
            bag.transform(TICK_NS, "base_link", child, np.eye(4), static=True)
        for tick, clouds in enumerate(drive, 1):
            for name in names:
                bag.cloud(f"/{name}", tick * tick_ns, frame or name, clouds[name])


def assert_right(T, name):
    shift, angle = pose_gap(np.array(T), RIG.truth(name))
    assert shift < 0.01
    assert np.degrees(angle) < 0.1


def test_files_of_two_places_and_two_sensors_give_json_and_a_file(run, tmp_path):
    save_files(clouds_at(0, 10))
    status, out, _ = run(
        "calibrate --source left0.npy left1.npy --source rear0.npy rear1.npy --json "
        "--target front0.npy front1.npy --source-frame 01 --target-frame no --save new/rig.yaml"
    )
    result = json.loads(out)
    assert (status, result["accepted"], result["format_version"]) == (0, True, 1)
    assert_right(result["T_target_source"], "left")
    left, rear = result["sensors"]
    assert_right(rear["T_target_source"], "rear")
    assert (left["scenes"], rear["via"]) == (2, ["source_1"])
    assert 0 < left["spread_m"] < 0.01
    assert left["command"].endswith("--frame-id no --child-frame-id 01")
    joints = read_rig("new/rig.yaml").joints
    assert [(joint.parent, joint.child) for joint in joints] == [("no", "01"), ("no", "source_2")]
    assert_right(pose_matrix(joints[1].pose, "rear"), "rear")
    (tmp_path / "result.json").write_text(out)
    assert_right(parse_pose("result.json"), "left")


def test_frames_of_one_place_are_accumulated_and_drawn(run, tmp_path):
    pytest.importorskip("matplotlib")
    save_files(clouds_at(0, 0))
    status, out, _ = run("calibrate --source left0.npy left1.npy --target front0.npy --plot a.png")
    assert status == 0
    assert out.startswith("source in target: accepted")
    for part in ("from      1 scene\n", "<joint ", "static_transform_publisher --x "):
        assert part in out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_refusal_says_why_offers_no_joint_and_leaves_the_file(run, tmp_path):
    save_files(clouds_at(0, scene=sim.bare_floor()))
    (tmp_path / "rig.yaml").write_text("as before")
    status, out, _ = run("calibrate --source left0.npy --target front0.npy --save rig.yaml")
    assert status == 1
    assert "refused: degenerate" in out
    assert "<joint" not in out
    assert (tmp_path / "rig.yaml").read_text() == "as before"


def test_a_real_corner_calibrates_with_a_rough_guess(run, data):
    scans = data / "scans/ramlab"
    files = ["--source", str(scans / "front.pcd"), "--target", str(scans / "top.pcd")]
    status, out, _ = run("calibrate --json --guess", "0.1 0.1 -1.1 0 0 0", *files)
    assert status == 0
    assert np.array(json.loads(out)["T_target_source"])[:3, 3] == pytest.approx(
        (0.27, 0.01, -1.3), abs=0.1
    )


def test_a_bag_gives_a_scene_for_each_stop_and_warns_of_a_second_parent(run):
    record(clouds_at(0, 0, 0, 3, 6, 10, 10, 10))
    status, out, err = run("calibrate bag --target front --json")
    left, rear = json.loads(out)["sensors"]
    assert (status, left["frame"], left["scenes"], rear["scenes"]) == (0, "left", 2, 2)
    assert_right(rear["T_target_source"], "rear")
    assert "'left' already has the parent 'base_link'" in err
    assert "'rear' already" not in err


def test_snapshots_with_one_frame_id_work_and_the_last_topic_is_the_target(run):
    record(clouds_at(0, 10), ("front", "left"), frame="livox_frame", tick_ns=30 * 10**9)
    status, out, err = run("calibrate bag --source /left")
    assert status == 0
    assert out.startswith("left in livox_frame: accepted")
    assert "2 scenes" in out
    assert "/left has the frame id 'livox_frame', which another sensor has too" in err


def test_a_rig_that_drives_is_refused_and_the_empty_picture_is_drawn(run, tmp_path):
    pytest.importorskip("matplotlib")
    record(clouds_at(0, 0.5, 1, 1.5))
    status, out, _ = run("calibrate bag --target /front --json --plot a.png")
    assert status == 1
    assert "never stands still" in json.loads(out)["reason"]
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (("front", "left"), "", "several PointCloud2 topics (/front, /left); choose with --target"),
        (("front", "left"), "--target /frnt", "did you mean '/front'"),
        (("front", "left"), "--target /front --source /front", "name each sensor once"),
        (("front", "left"), "--target /front /left", "one reference"),
        (("front",), "", "a topic for each LiDAR"),
    ],
)
def test_a_mistake_with_topics_gets_a_message(run, names, options, message):
    record(clouds_at(0), names)
    status, out, err = run(f"calibrate bag {options}")
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("left0.npy front0.npy", "give --source FILE --target FILE"),
        ("--source left0.npy", "give --source FILE... and --target FILE..."),
        ("--source left0.npy --target missing.pcd", "missing.pcd: cannot be read"),
        ("--source left0.npy rear0.npy --target front0.npy", "a --source of its own"),
        ("--source left0.npy --target front0.npy --guess 1,2,3", "is no pose"),
        ("--source left0.npy --target front0.npy --guess a --guess b", "more often than"),
        ("--source left0.npy --target front0.npy --source-frame a --target-frame a", "its own"),
        ("--source left0.npy --target front0.npy --clouds-per-scene 0", "1 or more"),
        ("--source left0.npy --target front0.npy --plot a.gif", "must end in"),
    ],
)
def test_a_mistake_with_files_gets_a_message(run, options, message):
    save_files(clouds_at(0))
    status, out, err = run(f"calibrate {options}")
    assert (status, out) == (2, "")
    assert message in err
