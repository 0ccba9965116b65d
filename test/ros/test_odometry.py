"""loop_closure_node with odometries and clouds as robots have them."""

import importlib.util

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from clipper_ros.io.pointcloud2 import decode, decode_times
from clipper_ros.msg import Keyframe
from clipper_ros.ros.base import substitutes, tf
from clipper_ros.ros.conversions import matrix_of, to_cloud, to_pose, to_stamp
from clipper_ros.ros.harness import wait_until
from clipper_ros.ros.loop_closure.outputs import GRAPH_QOS
from clipper_ros.simulation import pose


def header(seconds, frame):
    return Header(stamp=to_stamp(seconds), frame_id=frame)


def message_of(kind, poses):
    """Return the last of some poses, which are a quarter of a second apart; as a Path, all."""
    message, where = kind(header=header(1 + (len(poses) - 1) / 4, "odom")), to_pose(poses[-1])
    if kind is Path:
        message.poses = [message_of(PoseStamped, poses[: k + 1]) for k in range(len(poses))]
    elif kind is PoseStamped:
        message.pose = where
    else:
        message.pose.pose = where
    return message


@pytest.fixture
def drive(start_node):
    """`drive(clouds, poses)` starts a node and sends it those. It gives the node and keyframes."""

    def send(clouds, poses, kind=Odometry, frame="lidar", **parameters):
        node = start_node("loop_closure_node", "loop_closure", parameters)
        keyframes = node.probe.listen(Keyframe, f"{node.name}/keyframes", GRAPH_QOS)
        odometry = node.probe.publisher(kind, f"{node.name}/odometry")
        points = node.probe.publisher(PointCloud2, f"{node.name}/cloud")
        for count in range(len(poses)):
            odometry.publish(message_of(kind, poses[: count + 1]))
        for number, cloud in enumerate(clouds):
            points.publish(to_cloud(cloud, header(1 + number / 4, frame), "time"))
        return node, keyframes

    return send


@pytest.mark.parametrize("kind", [PoseStamped, PoseWithCovarianceStamped, Path])
def test_any_topic_of_poses_serves(drive, small_drive, kind):
    node, keyframes = drive(small_drive.clouds[:4], small_drive.poses[:4], kind)
    wait_until(lambda: len(keyframes) == 4, "the keyframes")
    assert np.allclose([matrix_of(each.pose) for each in keyframes], small_drive.poses[:4])
    status = node.diagnostics(lambda status: status["keyframes"] == "4")
    assert (status["resets"], status["message"]) == ("0", "ok")
    assert "too short" in status["why_no_closures"]
    assert node.process.log.count("set the parameter mounting") == 1


def test_a_jump_is_named_and_the_back_end_gets_a_loose_step(drive, small_drive):
    poses = [pose(0, 25 * (k >= 5)) @ T for k, T in enumerate(small_drive.poses[:7])]
    node, keyframes = drive(small_drive.clouds[:7], poses)
    node.process.wait_for_log("jumps at scan 5")
    node.diagnostics(lambda status: status["jumps"] == "1")
    wait_until(lambda: len(keyframes) == 7, "the keyframes")
    assert [each.step_covariance[0] > 25**2 for each in keyframes] == [k == 5 for k in range(7)]


def test_an_odometry_of_another_frame_is_named(drive, small_drive):
    node, _ = drive(small_drive.clouds[:12], small_drive.poses[:12] @ pose(yaw=2))
    status = node.diagnostics(lambda status: "do not fit" in status["message"])
    assert "set the parameter mounting" in status["message"]


def test_of_two_frames_on_one_topic_the_first_is_followed(drive, small_drive):
    node, keyframes = drive([], [])
    odometry = node.probe.publisher(Odometry, f"{node.name}/odometry")
    for k, T in enumerate(small_drive.poses[:4]):
        for frame, delay, where in (("lidar", 0, T), ("trailer", 0.1, pose(50) @ T)):
            message = Odometry(header=header(1 + k / 4 + delay, "odom"), child_frame_id=frame)
            message.pose.pose = to_pose(where)
            odometry.publish(message)
    node.diagnostics(lambda status: "lidar and trailer" in status["message"])
    points = node.probe.publisher(PointCloud2, f"{node.name}/cloud")
    points.publish(to_cloud(small_drive.clouds[0], header(1.125, "lidar")))
    wait_until(lambda: keyframes, "the keyframe")
    assert np.allclose(matrix_of(keyframes[0].pose)[:3, 3], small_drive.poses[:2, :3, 3].mean(0))


def test_deskewing_waits_for_the_end_of_the_sweep_and_names_a_cloud_without_times(
    drive, small_drive
):
    timed = [np.c_[c, np.linspace(0, 0.1, len(c))] for c in small_drive.clouds[:3]]
    clouds = [timed[0], small_drive.clouds[1], timed[2]]
    node, keyframes = drive(clouds, small_drive.poses[:3], deskew=True)
    status = node.diagnostics(lambda s: (s["scans"], s["waiting_clouds"]) == ("2", "1"))
    assert "skipped as broken" in status["message"]
    assert "time" in status["message"]
    assert [each.id for each in keyframes] == [0]


@pytest.mark.parametrize("frame", ["odom", "map"])
def test_clouds_in_a_frame_of_the_world_are_refused(drive, small_drive, probe, frame):
    if frame == "map":
        pytest.importorskip("tf2_ros", reason="this ROS has no tf2_ros")
        link = tf.stamped("map", "odom", to_stamp(0), pose(5))
        static = probe.node.create_publisher(TFMessage, "/tf_static", tf.STATIC_QOS)
        static.publish(TFMessage(transforms=[link]))
    node, keyframes = drive(
        small_drive.clouds[:3], small_drive.poses[:3], frame=frame, flush_timeout=0.5
    )
    node.diagnostics(lambda status: f"in '{frame}', which stands still" in status["message"])
    assert keyframes == []


class TestLivox:
    OFFERED = "livox_ros_driver2/msg/CustomMsg"

    @pytest.fixture
    def scan(self, small_drive):
        msg = pytest.importorskip("livox_ros_driver2.msg", reason="Livox's driver is not installed")
        points = [
            msg.CustomPoint(offset_time=1000 * k, x=x, y=y, z=z)
            for k, (x, y, z) in enumerate(small_drive.clouds[0].tolist())
        ]
        return msg.CustomMsg(header=header(1, "lidar"), point_num=len(points), points=points)

    def test_its_bytes_give_the_points_and_their_times(self, scan, small_drive):
        from rclpy.serialization import serialize_message

        (cloud,) = substitutes.substitute(PointCloud2, self.OFFERED).convert(
            serialize_message(scan)
        )
        assert cloud.header == scan.header
        assert np.array_equal(decode(cloud), small_drive.clouds[0])
        assert np.allclose(decode_times(cloud), np.arange(scan.point_num) / 1e6)

    def test_a_node_takes_it_live(self, scan, start_node):
        node = start_node("loop_closure_node", "loop_closure")
        odometry = node.probe.publisher(Odometry, f"{node.name}/odometry")
        odometry.publish(message_of(Odometry, [pose()]))
        node.probe.publisher(type(scan), f"{node.name}/cloud").publish(scan)
        node.diagnostics(lambda status: status["keyframes"] == "1")

    @pytest.mark.skipif(importlib.util.find_spec("livox_ros_driver2"), reason="it is installed")
    def test_without_its_package_the_remedy_is_named(self):
        assert substitutes.substitute(PointCloud2, self.OFFERED) is None
        assert "workspace of livox_ros_driver2" in substitutes.remedy(PointCloud2, self.OFFERED)
