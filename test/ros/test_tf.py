"""Static transforms and look-ups, on a node in this process."""

import numpy as np
import pytest
import rclpy
from tf2_msgs.msg import TFMessage

from clipper_ros import InputError
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.base.parameters import NodeSettings
from clipper_ros.ros.conversions import matrix_of, to_stamp
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import pose


class Rig(ManagedNode):
    def set_up(self):
        self.static = tf.StaticBroadcaster(self)
        self.moving = tf.Broadcaster(self)


@pytest.fixture
def rig(start_here):
    return start_here(Rig, "rig", NodeSettings())


def link(child, T, seconds=0, parent="base"):
    return tf.stamped(parent, child, to_stamp(seconds), T)


def test_a_late_subscriber_gets_every_static_child_as_corrected(rig, probe):
    for child, x in [("left", 1), ("right", 2), ("left", 3)]:
        rig.static.send(link(child, pose(x)))
    heard = probe.listen(TFMessage, "/tf_static", tf.STATIC_QOS)
    (message,) = wait_until(lambda: heard, "the latched transforms")
    found = {one.child_frame_id: matrix_of(one.transform)[0, 3] for one in message.transforms}
    assert found == {"left": 3, "right": 2}


@pytest.mark.skipif(not tf.Listener.is_available, reason="this ROS has no tf2_ros")
def test_a_look_up_interpolates_and_a_failed_one_says_why(rig):
    listener = tf.Listener(rig)
    rig.static.send(link("lidar", pose(z=2)))

    def look_up():
        for seconds in (1, 3):
            rig.moving.send(link("base", pose(seconds), seconds, parent="odom"))
        rclpy.spin_once(rig, timeout_sec=0.01)
        try:
            return [listener.look_up("odom", "/lidar", to_stamp(2))]
        except LookupError:
            return None

    np.testing.assert_allclose(wait_until(look_up, "the transform")[0], pose(2, z=2), atol=1e-12)
    with pytest.raises(LookupError, match="extrapolation"):
        listener.look_up("odom", "lidar", to_stamp(9))
    listener.clear()
    with pytest.raises(LookupError, match="cannot place 'lidar' in 'odom'"):
        listener.look_up("odom", "lidar")
    np.testing.assert_allclose(listener.look_up("base", "lidar"), pose(z=2))


def test_a_stamp_that_listeners_would_drop_is_warned_of_once(rig, monkeypatch):
    warnings = []
    monkeypatch.setattr(rig, "warn", lambda _, text: warnings.append(text))
    for child, seconds in [("a", 100), ("b", 1), ("a", 91), ("a", 85), ("a", 86)]:
        rig.moving.send(link(child, np.eye(4), seconds))
    assert ["'a' went back by 15 s" in text for text in warnings] == [True]


@pytest.mark.skipif(tf.Listener.is_available, reason="this ROS has tf2_ros")
def test_without_tf2_ros_look_ups_are_refused_with_a_message(rig):
    with pytest.raises(InputError, match="needs tf2_ros"):
        tf.Listener(rig)


@pytest.mark.parametrize(("parent", "child"), [("", "a"), ("a", ""), ("a", "a"), ("/a", "a")])
def test_a_transform_that_tf_would_ignore_is_refused(parent, child):
    with pytest.raises(InputError, match="TF gets nothing"):
        link(child, np.eye(4), parent=parent)
