"""calibration_node on a moving vehicle."""

import numpy as np
import pytest
from rclpy.time import Time
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.rig import Joint, StoredRig, write_rig
from clipper_ros.ros.base import tf
from clipper_ros.ros.conversions import matrix_of
from clipper_ros.ros.demo.calibration_drive import REMAPPINGS, TOPICS, record, replay_drive
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import pose


@pytest.fixture(scope="module")
def bag(corner_drive, tmp_path_factory):
    pytest.importorskip("rosbags", reason="writing the bag needs rosbags")
    record(corner_drive[0], path := tmp_path_factory.mktemp("vehicle") / "bag")
    return path


def test_a_moving_bag_gives_the_whole_tree(start_node, corner_drive, bag):
    parameters = {"sources": [TOPICS["rear"]], "base_height": 0.0, "odom_frame": "odom"}
    node = start_node("calibration_node", "calibration", parameters, {"~/target": TOPICS["front"]})
    assert "turn left and right" in node.diagnostics()["progress"]
    heard = node.probe.listen(TFMessage, "/tf_static", tf.STATIC_QOS)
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
    assert pose_gap(T_base_rear, corner_drive[0].mountings["rear"])[0] < 0.05
    assert node.diagnostics()["progress"] == "done"
    node.process.stop()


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
