"""calibration_node on a moving vehicle."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.time import Time
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.rig import Joint, StoredRig, write_rig
from clipper_ros.msg import Registration
from clipper_ros.ros.base import tf
from clipper_ros.ros.calibration.methods import Driving
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.conversions import matrix_of, to_stamp
from clipper_ros.ros.demo.calibration_drive import REMAPPINGS, TOPICS, record, replay_drive
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import pose
from clipper_ros.workflows.calibration.driving.window import Findings


@pytest.fixture(scope="module")
def bag(corner_drive, tmp_path_factory):
    pytest.importorskip("rosbags", reason="writing the bag needs rosbags")
    record(corner_drive[0], path := tmp_path_factory.mktemp("vehicle") / "bag")
    return path


def links_to(*children):
    return TFMessage(transforms=[tf.stamped("odom", c, to_stamp(0), pose()) for c in children])


def test_a_moving_bag_gives_the_whole_tree(start_node, corner_drive, bag):
    parameters = {"sources": [TOPICS["rear"]], "base_height": 0.0, "odom_frame": "odom"}
    node = start_node("calibration_node", "calibration", parameters, {"~/target": TOPICS["front"]})
    assert "turn left and right" in node.diagnostics()["progress"]
    heard = node.probe.listen(TFMessage, "/tf_static", tf.STATIC_QOS)
    answers = node.probe.listen(Registration, f"{node.name}/registration")
    replay_drive(node, bag, ("/tf", TFMessage))
    links = wait_until(lambda: heard, "the tree", 200)[-1].transforms
    by_ends = {(each.header.frame_id, each.child_frame_id): each for each in links}
    first, second = by_ends.pop(("base_link", "front")), by_ends.pop(("front", "rear"))
    T_base_rear = matrix_of(first.transform) @ matrix_of(second.transform)
    if tf.tf2_ros:
        buffer = tf.tf2_ros.Buffer()
        for each in links:
            buffer.set_transform_static(each, "test")
        T_base_rear = matrix_of(buffer.lookup_transform("base_link", "rear", Time()).transform)
    assert by_ends == {}
    # On a busy computer the base has come out less certain, and has said so.
    base = wait_until(lambda: answers[1:], "the base's answer")[-1]
    sigma = base.covariance[[0, 7]].max() ** 0.5
    assert pose_gap(T_base_rear, corner_drive[0].mountings["rear"])[0] < max(0.05, 3 * sigma) < 0.4
    assert pose_gap(matrix_of(second.transform), corner_drive[0].truth("rear"))[0] < 0.02
    assert node.diagnostics()["progress"] == "done"
    node.process.stop()


def test_two_frames_that_move_in_the_odometry_are_refused(start_node, bag, tmp_path):
    file = tmp_path / "rig.yaml"
    parameters = {"odom_frame": "odom", "base_height": 0.0, "calibration_file": str(file)}
    parameters |= {"sources": [TOPICS["rear"]], "silence_timeout": 1.0}
    node = start_node("calibration_node", "calibration", parameters, {"~/target": TOPICS["front"]})
    answers = node.probe.listen(Registration, f"{node.name}/registration")
    moving = node.probe.publisher(TFMessage, "/tf")

    def is_refused():
        moving.publish(links_to("base_link", "trailer"))
        return "poses of base_link and trailer; give the poses of" in node.diagnostics()["message"]

    wait_until(is_refused, "the warning")
    replay_drive(node, bag, ("/tf", TFMessage))
    status = node.diagnostics(lambda status: "nothing comes on /front" in status["message"])
    assert "base_link and trailer" in status["message"]
    assert (status["scenes"], answers, file.exists()) == ("0", [], False)
    assert node.call(Trigger, "calibrate").success
    node.diagnostics(lambda status: "trailer" not in status["message"])


def test_a_static_child_of_the_odometry_is_no_base(start_node):
    node = start_node("calibration_node", "calibration", {"odom_frame": "odom"})
    node.probe.publisher(TFMessage, "/tf_static", tf.STATIC_QOS).publish(links_to("dock"))
    moving = node.probe.publisher(TFMessage, "/tf")

    def refusal():
        moving.publish(links_to("base_link", "trailer"))
        return "gives the poses" in (message := node.diagnostics()["message"]) and message

    wait_until(refusal, "the warning")
    assert "odom gives the poses of base_link and trailer;" in refusal()


def test_a_topic_with_the_poses_of_two_frames_is_refused(start_node):
    node = start_node("calibration_node", "calibration", remappings={"~/odometry": "/both"})
    odometry = node.probe.publisher(Odometry, "/both")
    for child in ("cart", "tug"):
        message = Odometry(header=Header(frame_id="odom"), child_frame_id=child)
        message.pose.pose.orientation.w = 1.0
        odometry.publish(message)
    node.diagnostics(lambda status: "/both gives the poses of cart and tug" in status["message"])


def test_the_progress_has_each_whole_reason_once():
    method = Driving(["front", "left", "rear"], CalibrationSettings())
    calibration, _ = method.record(Findings())
    assert method.figures()["progress"] == calibration.base.reason != ""


def test_a_sensor_that_has_moved_is_a_warning(start_node, corner_drive, bag, tmp_path):
    turned = corner_drive[0].truth("rear") @ pose(yaw=np.radians(0.5))
    write_rig(
        file := tmp_path / "rig.yaml", StoredRig((Joint.from_matrix("front", "rear", turned),))
    )
    before, parameters = (
        file.read_text(),
        {"sources": [TOPICS["rear"]], "calibration_file": str(file)},
    )
    node = start_node("calibration_node", "calibration", parameters, REMAPPINGS)
    assert node.diagnostics()["message"] == "ok"
    assert node.call(Trigger, "check").success
    replay_drive(node, bag)
    assert "rear has moved by" in node.diagnostics(lambda status: "check rear" in status)["message"]
    assert file.read_text() == before
    node.process.stop()
