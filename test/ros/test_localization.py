"""localization_node, as its own process."""

import shutil
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from clipper_ros.cli.main import main
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.map_frame import LATCHED
from clipper_ros.ros.conversions import (
    matrix_of,
    to_cloud,
    to_pose,
    to_stamp,
)
from clipper_ros.ros.harness import wait_until
from clipper_ros.ros.localization.settings import LocalizationSettings
from clipper_ros.simulation import SPINNING_16, pose, street_pair

from .robots import MOUNTING, T_BODY_LIDAR, Robot, occupancy_at


def test_the_file_and_the_docs_agree_with_the_code(check_documented):
    check_documented(LocalizationSettings, "localization.yaml", "localization.md")


def track(robot, heard, drive, numbers, poses=None):
    """Send scans, each once the one before has had time. Return the state after the last."""

    def pace():
        with suppress(TimeoutError):
            wait_until(lambda: heard and heard[-1].header.stamp.sec == robot.seconds, "a pose", 2)

    poses = drive.poses[numbers] if poses is None else poses
    robot.send([drive.clouds[k] for k in numbers], poses, pace)
    return robot.node.diagnostics(lambda status: status["scans"] == str(robot.sent))["state"]


def test_the_robot_is_found_lost_and_found_again(start_node, small_map, second_drive):
    parameters = {"map_file": str(small_map), "mounting": MOUNTING}
    robot = Robot(node := start_node("localization_node", "localization", parameters))
    heard = node.probe.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
    maps = node.probe.listen(PointCloud2, f"{node.name}/map", LATCHED)
    assert wait_until(lambda: maps, "the map")[0].header.frame_id == "map"
    assert node.diagnostics()["state"] == "searching"

    assert track(robot, heard, second_drive, range(4)) == "tracking"
    truth, poses = second_drive.truth, second_drive.poses
    assert pose_gap(matrix_of(heard[-1].pose.pose) @ T_BODY_LIDAR, truth[3])[0] < 1
    assert pose_gap(robot.look_up(robot.seconds) @ poses[3], truth[3])[0] < 1
    assert 0 < heard[-1].pose.covariance[0] < 0.01

    carried, counts = poses[3] @ invert(poses[30]) @ poses, (len(heard), len(robot.corrections()))
    elsewhere = SimpleNamespace(clouds=street_pair(11, SPINNING_16))
    assert track(robot, heard, elsewhere, [0], carried[30:31]) == "lost"
    assert (len(heard), len(robot.corrections())) == counts
    assert track(robot, heard, second_drive, range(31, 37), carried[31:37]) == "tracking"
    assert pose_gap(robot.look_up(robot.seconds) @ carried[36], truth[36])[0] < 1

    assert node.call(Trigger, "relocalize").success
    assert node.diagnostics()["state"] == "searching"
    hint = PoseWithCovarianceStamped(header=Header(frame_id="map"))
    hint.pose.pose = to_pose(truth[5])  # a wrong one
    node.probe.publisher(
        PoseWithCovarianceStamped, f"{node.name.rpartition('/')[0]}/initialpose"
    ).publish(hint)
    node.diagnostics(lambda status: "hint" in status["reason"])
    assert track(robot, heard, second_drive, range(37, 40), carried[37:]) == "tracking"
    assert pose_gap(matrix_of(heard[-1].pose.pose) @ T_BODY_LIDAR, truth[39])[0] < 1


def test_without_a_map_the_node_says_so_and_lives(start_node):
    node = start_node("localization_node", "localization", wait=False)
    node.process.wait_for_log("map:=FILE")
    assert node.state() == "unconfigured"


def test_the_launch_file_localises_by_tf_alone(launch, probe, small_map, second_drive, tmp_path):
    tf2_ros = pytest.importorskip("tf2_ros", reason="this ROS has no tf2_ros")
    path = shutil.copy(small_map, tmp_path / "my map.db")
    node = launch(
        "localization.launch.py", "localization", map=path, cloud="/points", odom_frame="odom"
    )
    heard = probe.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
    clouds, moving = probe.publisher(PointCloud2, "/points"), probe.publisher(TFMessage, "/tf")
    fixed = probe.publisher(TFMessage, "/tf_static", tf.STATIC_QOS)
    fixed.publish(TFMessage(transforms=[tf.stamped("base", "lidar", to_stamp(0), T_BODY_LIDAR)]))
    listener = tf2_ros.TransformListener(buffer := tf2_ros.Buffer(), probe.node)
    for k in range(4):
        body = second_drive.poses[k] @ invert(T_BODY_LIDAR)
        moving.publish(TFMessage(transforms=[tf.stamped("odom", "base", to_stamp(100 + k), body)]))
        clouds.publish(
            to_cloud(second_drive.clouds[k], Header(stamp=to_stamp(100 + k), frame_id="lidar"))
        )
        node.diagnostics()
    wait_until(lambda: heard and heard[-1].header.stamp.sec == 103, "the last pose")
    wait_until(lambda: buffer.can_transform("map", "lidar", Time(seconds=103)), "the transform")
    found = matrix_of(buffer.lookup_transform("map", "lidar", Time(seconds=103)).transform)
    listener.unregister()
    assert pose_gap(found, second_drive.truth[3])[0] < 1
    assert pose_gap(matrix_of(heard[-1].pose.pose) @ T_BODY_LIDAR, found)[0] < 0.1


def test_the_demo_recovers_from_being_carried_off(tmp_path):
    pytest.importorskip("rosbags", reason="the demo writes a bag with rosbags")
    pytest.importorskip("matplotlib", reason="the demo draws with matplotlib")
    command = [sys.executable, "-m", "clipper_ros.ros.demo", "localization", "--out", tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert ended.returncode == 0, ended.stderr
    (error,) = [line.split() for line in ended.stdout.splitlines() if line.startswith("error")]
    assert float(error[1]) < 0.6
    assert (tmp_path / "localization/localized.png").read_bytes().startswith(b"\x89PNG")


def test_the_localisation_node_serves_the_grid_and_keeps_the_robot_on_the_plane(
    start_node, small_map, second_drive, tmp_path
):
    lift, path = pose(z=120), tmp_path / "high.db"
    assert main(["edit", str(small_map), "--transform", "0 0 120 0 0 0", "--out", str(path)]) == 0
    parameters = {"map_file": str(path), "publish_grid": True, "planar_tf": True}
    robot = Robot(
        node := start_node("localization_node", "localization", parameters | {"mounting": MOUNTING})
    )
    heard = node.probe.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
    grids = node.probe.listen(OccupancyGrid, node.name.replace("localization", "map"), LATCHED)
    truth = lift @ second_drive.truth
    assert not occupancy_at(wait_until(lambda: grids, "the grid")[0], truth[:4, :3, 3]).any()

    odometry = pose(300, -20, yaw=1) @ second_drive.truth
    assert track(robot, heard, second_drive, range(4), odometry[:4]) == "tracking"
    T_map_odom = robot.look_up(robot.seconds)
    assert T_map_odom[2] == pytest.approx([0, 0, 1, 0], abs=0.01)
    assert pose_gap(lift @ T_map_odom @ odometry[3], truth[3])[0] < 1
    assert heard[-1].pose.pose.position.z > 119


def test_included_as_in_nav2s_bringup_the_node_has_one_namespace_and_its_tf(
    launch, probe, small_map, second_drive, tmp_path
):
    (file := tmp_path / "bringup.launch.xml").write_text(
        '<launch><arg name="namespace"/><group><push_ros_namespace namespace="$(var namespace)"/>'
        '<include file="$(find-pkg-share clipper_ros)/launch/localization.launch.py">'
        '<arg name="namespace" value="$(var namespace)"/><arg name="cloud" value="points"/>'
        f'<arg name="map" value="{small_map}"/><arg name="odom_frame" value="odom"/>'
        '<arg name="publish_grid" value="true"/></include></group></launch>'
    )
    node = launch(file, "localization", namespace="r1")
    clouds, moving = (
        probe.publisher(PointCloud2, "/r1/points"),
        probe.publisher(TFMessage, "/r1/tf"),
    )
    heard, grids = (
        probe.listen(TFMessage, "/r1/tf"),
        probe.listen(OccupancyGrid, "/r1/map", LATCHED),
    )
    for k in range(4):
        stamp, T = to_stamp(100 + k), second_drive.poses[k]
        moving.publish(TFMessage(transforms=[tf.stamped("odom", "lidar", stamp, T)]))
        clouds.publish(to_cloud(second_drive.clouds[k], Header(stamp=stamp, frame_id="lidar")))
        node.diagnostics()
    (found,) = wait_until(
        lambda: [e for e in list(heard) if e.transforms[0].header.frame_id == "map"], "the pose"
    )[-1].transforms
    assert pose_gap(matrix_of(found.transform) @ T, second_drive.truth[3])[0] < 1
    wait_until(lambda: grids, "the grid")
    assert probe.node.count_publishers("/tf") == 0


def test_a_warning_about_the_map_is_in_the_nodes_log(start_node, second_drive, tmp_path):
    far = np.add(second_drive.clouds[0], (400_000, 2_500_000, 0))
    np.save(path := tmp_path / "rounded.npy", far.astype(np.float32))
    node = start_node("localization_node", "localization", {"map_file": str(path)})
    node.process.wait_for_log(f"localization]: {path}: its coordinates are rounded")
