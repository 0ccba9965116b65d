"""loop_closure_node as its own process, its launch file, its demo and the two examples."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rclpy
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from clipper_ros import InputError
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.io.bags import write_bag
from clipper_ros.msg import Keyframe, LoopClosure
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of, to_cloud, to_pose, to_stamp
from clipper_ros.ros.demo.drives import (
    CLOUD_TOPIC,
    ODOMETRY_TOPIC,
    REMAPPINGS,
    closure_of,
    replay_drive,
    wait_for_the_end,
)
from clipper_ros.ros.harness import Process, wait_until
from clipper_ros.ros.loop_closure.node import LoopClosureNode
from clipper_ros.ros.loop_closure.outputs import GRAPH_QOS
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings
from clipper_ros.simulation import pose
from clipper_ros.workflows.loop_closure import Closure

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
MOUNTING = [1.0, 0.2, 1.5, 0.0, 0.0, np.pi / 2]
PERIOD = 0.02  # s between the clouds of a replay


def record(folder, drive, period_ns=None):
    """Write a drive with its odometry both on a topic and in TF."""
    pytest.importorskip("rosbags", reason="writing the bag needs rosbags")
    stamps = drive.stamps_ns
    stamps = [stamps[0] + k * period_ns for k in range(len(stamps))] if period_ns else stamps
    with write_bag(folder) as bag:
        bag.transform(stamps[0], "base", "lidar", drive.simulated.mounting, static=True)
        for stamp, cloud, T in zip(
            stamps, drive.clouds, drive.simulated.body_odometry(), strict=True
        ):
            bag.odometry(ODOMETRY_TOPIC, stamp, "odom", "base", T)
            bag.transform(stamp, "odom", "base", T)
            bag.cloud(CLOUD_TOPIC, stamp, "lidar", cloud)
    return folder


def assert_same(closures, offline):
    assert [(c.source, c.target) for c in closures] == [(c.source, c.target) for c in offline]
    for found, expected in zip(closures, offline, strict=True):
        assert np.allclose(found.T_target_source, expected.T_target_source, atol=0.02)
        assert np.allclose(found.covariance, expected.covariance, rtol=0.2, atol=1e-4)


def test_the_file_and_the_docs_agree_with_the_code(check_documented):
    check_documented(LoopClosureSettings, "loop_closure.yaml", "loop-closure.md")


@pytest.mark.parametrize(
    "settings",
    [
        {"mounting": (1.0, 2.0)},
        {"mounting": (0.0, 0.0, 0.0, 0.0, 0.0, 90.0)},
        {"mounting": tuple(MOUNTING), "odom_frame": "odom"},
    ],
)
def test_a_mounting_that_cannot_be_meant_is_rejected(settings):
    with pytest.raises(InputError, match="mounting"):
        LoopClosureSettings(**settings)


@pytest.fixture(scope="class")
def heard(start_shared_node, small_drive, tmp_path_factory):
    """The node after the drive, and what it has published. It ends with the class."""
    bag = record(tmp_path_factory.mktemp("drive") / "bag", small_drive)
    parameters = {"mounting": MOUNTING}
    node = start_shared_node("loop_closure_node", "loop_closure", parameters, REMAPPINGS)
    tf = node.probe.listen(TFMessage, "/tf")
    markers = node.probe.listen(MarkerArray, f"{node.name}/markers")
    closures, status = replay_drive(node, bag, len(small_drive.clouds), PERIOD)
    yield {"node": node, "closures": closures, "status": status, "tf": tf, "markers": markers}
    node.process.stop()


class TestAReplayedDrive:
    def test_gives_the_offline_closures(self, heard, small_drive_closed):
        assert_same(heard["closures"], small_drive_closed.closures)
        last, expected = heard["closures"][-1], small_drive_closed.closures[-1]
        assert last.source_stamp_ns == expected.source_stamp_ns
        assert last.target_stamp_ns == expected.target_stamp_ns
        assert (heard["status"]["skipped_scans"], heard["status"]["skipped_submaps"]) == ("0", "0")

    def test_gives_a_late_subscriber_the_keyframes_at_the_lidar(self, heard, small_drive):
        node = heard["node"]
        keyframes = node.probe.listen(Keyframe, f"{node.name}/keyframes", GRAPH_QOS)
        wait_until(lambda: len(keyframes) == int(heard["status"]["keyframes"]), "the keyframes")
        for keyframe in keyframes:
            assert keyframe.header.frame_id == "odom"
            assert nanoseconds_of(keyframe.header.stamp) == small_drive.stamps_ns[keyframe.id]
            assert np.allclose(matrix_of(keyframe.pose), small_drive.poses[keyframe.id])

    def test_gives_tf_and_markers(self, heard, small_drive):
        closures, own = heard["closures"], heard["node"].name[1:]
        wait_until(lambda: len(heard["tf"]) >= 2 * len(closures), "the transforms")
        target, source = (each.transforms[0] for each in heard["tf"][2 * len(closures) - 2 :][:2])
        assert (target.header.frame_id, target.child_frame_id) == ("odom", f"{own}/target")
        assert (source.header.frame_id, source.child_frame_id) == (f"{own}/target", f"{own}/source")
        assert np.allclose(matrix_of(target.transform), small_drive.poses[closures[-1].target])
        assert np.allclose(matrix_of(source.transform), closures[-1].T_target_source)
        drawn = {"path": len(small_drive.clouds), "closures": 2 * len(closures), "unconfirmed": 0}
        wait_until(
            lambda: {each.ns: len(each.points) for each in heard["markers"][-1].markers} == drawn,
            "the markers",
        )

    def test_lets_the_example_back_end_correct_the_odometry(self, heard, small_drive):
        pytest.importorskip("gtsam")
        truth, namespace = small_drive.simulated.truth[-1], heard["node"].name.rpartition("/")[0]
        assert pose_gap(small_drive.poses[-1], truth)[0] > 2

        def is_corrected():
            latest = heard["tf"][-1].transforms[0]
            T_map_lidar = matrix_of(latest.transform) @ small_drive.poses[-1]
            frames = latest.header.frame_id, latest.child_frame_id
            return frames == ("map", "odom") and pose_gap(T_map_lidar, truth)[0] < 0.5

        command = [sys.executable, EXAMPLES / "gtsam_back_end.py", "--ros-args"]
        with Process([*command, "-r", f"__ns:={namespace}"], echo=sys.stdout) as back_end:
            wait_until(is_corrected, "map -> odom")
        assert "Traceback" not in back_end.log


def test_an_overloaded_node_names_the_submaps_that_it_skips(start_node, small_drive):
    parameters = {"queue_length": 1}
    node = start_node("loop_closure_node", "loop_closure", parameters, REMAPPINGS)
    # The odometry comes last, so all clouds are released at once and no search can keep up.
    clouds = node.probe.publisher(PointCloud2, CLOUD_TOPIC)
    for k, cloud in enumerate(small_drive.clouds[:40]):
        clouds.publish(to_cloud(cloud, Header(stamp=to_stamp(1 + k / 100), frame_id="lidar")))
    node.diagnostics(lambda status: status["waiting_clouds"] == "40")
    odometry = node.probe.publisher(Odometry, ODOMETRY_TOPIC)
    odometry.publish(odometry_at(1, pose()))
    odometry.publish(odometry_at(1.4, pose(120)))
    status = node.diagnostics(lambda status: status["skipped_submaps"] != "0")
    node.process.wait_for_log("faster than they are searched")
    skipped = [int(number) for number in status["skipped_ids"].split()]
    assert skipped == sorted(set(skipped))
    assert 0 <= skipped[0] <= skipped[-1] < 40


class TestClosuresThatAreConfirmedLate:
    """No short drive confirms a match long after later ones, so the search's part is scripted."""

    @pytest.fixture
    def confirm(self, start_here, probe, small_drive):
        """`confirm(*seconds)` gives the node closures, whose x is their stamp, and returns /tf."""
        node = start_here(LoopClosureNode)
        heard = probe.listen(TFMessage, "/tf")
        clouds = probe.publisher(PointCloud2, "/loop_closure/cloud")
        odometry = probe.publisher(Odometry, "/loop_closure/odometry")

        def spin_until(condition, what):
            wait_until(lambda: rclpy.spin_once(node, timeout_sec=0.01) or condition(), what)

        def begin():
            odometry.publish(odometry_at(1, pose()))
            header = Header(stamp=to_stamp(1), frame_id="lidar")
            clouds.publish(to_cloud(small_drive.clouds[0], header))
            spin_until(lambda: node.figures()["keyframes"], "a keyframe")

        def confirm(*seconds, reset=False):
            if reset:
                node.reset()
                begin()
            count = len(heard) + 2 * len(seconds)
            node._session.found.append(([*map(closure_at, seconds)], []))
            spin_until(lambda: len(heard) == count, "the transforms")
            return [message.transforms[0] for message in heard]

        begin()
        return confirm

    def test_reach_tf_in_order(self, confirm):
        confirm(100, 70)
        sent = confirm(40, 100, 130)
        assert [each.transform.translation.x for each in sent[1::2]] == [70, 100, 40, 100, 130]
        for link in (sent[::2], sent[1::2]):
            microseconds = [nanoseconds_of(each.header.stamp) // 1000 for each in link]
            assert microseconds == [70_000_000, 100_000_000, 100_000_001, 100_000_002, 130_000_000]
        assert confirm(20, reset=True)[-1].header.stamp == to_stamp(20)

    def test_are_kept_by_tf2(self, confirm):
        buffer = pytest.importorskip("tf2_ros", reason="this ROS has no tf2_ros").Buffer()
        confirm(100)
        for transform in confirm(40):
            buffer.set_transform(transform, "test")
        latest = buffer.lookup_transform("odom", "loop_closure/source", Time())
        assert latest.transform.translation.x == 40


def closure_at(seconds):
    return Closure(
        source=seconds,
        target=0,
        source_stamp_ns=seconds * 10**9,
        target_stamp_ns=0,
        T_target_source=pose(seconds),
        covariance=np.eye(6),
        T_odom_source=pose(seconds),
        T_odom_target=pose(),
    )


def odometry_at(seconds, T, child="lidar"):
    message = Odometry(header=Header(stamp=to_stamp(seconds), frame_id="odom"))
    message.child_frame_id, message.pose.pose = child, to_pose(T)
    return message


def test_faults_are_named_and_resets_begin_a_session(start_node, small_drive):
    node = start_node("loop_closure_node", "loop_closure", {"flush_timeout": 2.0})
    keyframes = node.probe.listen(Keyframe, f"{node.name}/keyframes", GRAPH_QOS)
    clouds = node.probe.publisher(PointCloud2, f"{node.name}/cloud")
    odometry = node.probe.publisher(Odometry, f"{node.name}/odometry")

    def cloud_at(seconds):
        return to_cloud(small_drive.clouds[0], Header(stamp=to_stamp(seconds), frame_id="lidar"))

    def next_keyframe(seconds):
        count = len(keyframes)
        odometry.publish(odometry_at(seconds, pose(seconds)))
        clouds.publish(cloud_at(seconds))
        (keyframe,) = wait_until(lambda: keyframes[count:], "a keyframe")
        return keyframe.session, keyframe.id

    odometry.publish(odometry_at(10, pose(), child="base"))
    clouds.publish(cloud_at(10))
    node.diagnostics(lambda status: "set the parameter mounting" in status["message"])
    node.set_parameter("flush_timeout", 60.0)
    assert next_keyframe(11) == (0, 1)
    (broken := cloud_at(11)).fields.pop()
    clouds.publish(broken)
    node.diagnostics(lambda status: "skipped as broken" in status["message"])
    assert next_keyframe(12) == (0, 3)

    assert node.call(Trigger, "reset").success
    assert next_keyframe(13) == (1, 0)
    assert next_keyframe(10) == (2, 0)  # as when a bag loops

    assert node.change_state("deactivate")
    assert not node.call(Trigger, "reset").success
    assert node.change_state("cleanup")
    assert node.change_state("configure")
    assert node.change_state("activate")
    assert node.diagnostics()["scans"] == "0"


@pytest.mark.parametrize("source", [{"odometry": ODOMETRY_TOPIC}, {"odom_frame": "odom"}])
def test_the_launch_file_replays_a_bag_with_the_mounting_in_tf(
    launch, probe, small_drive, small_drive_closed, tmp_path, source
):
    pytest.importorskip("ros2bag", reason="this ROS has no ros2 bag")
    bag = record(tmp_path / "bag", small_drive, period_ns=50_000_000)
    node = launch("loop_closure.launch.py", "loop_closure", cloud=CLOUD_TOPIC, bag=bag, **source)
    closures = probe.listen(LoopClosure, f"{node.name}/closures", GRAPH_QOS)
    wait_for_the_end(node, len(small_drive.clouds))
    wait_until(lambda: len(closures) == len(small_drive_closed.closures), "the closures")
    assert_same(list(map(closure_of, closures)), small_drive_closed.closures)


def test_the_example_has_its_own_candidate_verified(start_node, street, tmp_path):
    node = start_node("clipper_node", "clipper")
    files = [tmp_path / "source.npy", tmp_path / "target.npy"]
    for file, cloud in zip(files, street[:2], strict=True):
        np.save(file, cloud)
    namespace = ["--ros-args", "-r", f"__ns:={node.name.rpartition('/')[0]}"]
    command = [sys.executable, EXAMPLES / "own_candidates.py", *files, *namespace]
    printed = subprocess.check_output(command, text=True, timeout=120)
    assert np.allclose(invert(street[2]) @ np.loadtxt(printed.splitlines()), np.eye(4), atol=0.05)


def test_the_demo_closes_the_loop_and_draws_it(tmp_path):
    pytest.importorskip("rosbags", reason="the demo writes a bag with rosbags")
    pytest.importorskip("matplotlib", reason="the demo draws with matplotlib")
    command = [sys.executable, "-m", "clipper_ros.ros.demo", "loops", "--out", tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert ended.returncode == 0, ended.stderr
    (error,) = [line.split() for line in ended.stdout.splitlines() if line.startswith("error")]
    assert float(error[1]) < 0.2
    assert (tmp_path / "loops/loops.png").read_bytes().startswith(b"\x89PNG")
