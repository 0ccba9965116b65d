"""The map of loop_closure_node, and localization_node, each as its own process."""

import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from clipper_ros.cli.main import main
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.map_frame import LATCHED
from clipper_ros.ros.conversions import (
    matrix_of,
    seconds_of,
    to_cloud,
    to_pose,
    to_stamp,
)
from clipper_ros.ros.demo.drives import wait_for_the_end
from clipper_ros.ros.harness import wait_until
from clipper_ros.ros.localization.settings import LocalizationSettings
from clipper_ros.simulation import SPINNING_16, pose, street_pair

MOUNTING, T_BODY_LIDAR = [1.0, 0.2, 1.5, 0.0, 0.0, np.pi / 2], pose(1, 0.2, 1.5, yaw=np.pi / 2)


class Robot:
    """Sends a node clouds with their odometry, one a second by their stamps, and hears /tf."""

    def __init__(self, node):
        self.node, self.seconds, self.sent = node, 100, 0
        self._clouds = node.probe.publisher(PointCloud2, f"{node.name}/cloud")
        self._odometry = node.probe.publisher(Odometry, f"{node.name}/odometry")
        self.tf = node.probe.listen(TFMessage, "/tf")

    def send(self, clouds, poses, after_each=lambda: time.sleep(0.06)):
        for cloud, T in zip(clouds, poses, strict=True):
            self.seconds, self.sent = self.seconds + 1, self.sent + 1
            stamp = to_stamp(self.seconds)
            odometry = Odometry(header=Header(stamp=stamp, frame_id="odom"), child_frame_id="base")
            odometry.pose.pose = to_pose(T @ invert(T_BODY_LIDAR))
            self._odometry.publish(odometry)
            self._clouds.publish(to_cloud(cloud, Header(stamp=stamp, frame_id="lidar")))
            after_each()

    def corrections(self):
        transforms = [each for message in list(self.tf) for each in message.transforms]
        return [each for each in transforms if each.child_frame_id == "odom"]

    def look_up(self, seconds):
        """Return `map` from `odom` at a stamp: by tf2, or without it between two transforms."""
        wait_until(
            lambda: [t for t in self.corrections() if seconds_of(t.header.stamp) >= seconds], "tf"
        )
        heard = self.corrections()
        stamps = [seconds_of(each.header.stamp) for each in heard]
        assert {each.header.frame_id for each in heard} == {"map"}
        assert stamps == sorted(set(stamps))
        assert stamps[0] <= seconds
        if tf.tf2_ros is None:
            return matrix_of(heard[np.searchsorted(stamps, seconds)].transform)
        buffer = tf.tf2_ros.Buffer()
        for each in heard:
            buffer.set_transform(each, "test")
        return matrix_of(buffer.lookup_transform("map", "odom", Time(seconds=seconds)).transform)


@pytest.fixture
def mapping(start_node):
    def start(wait=True, **parameters):
        parameters = {name: str(value) for name, value in parameters.items()}
        node = start_node(
            "loop_closure_node", "loop_closure", parameters | {"mounting": MOUNTING}, wait=wait
        )
        return Robot(node) if wait else node

    return start


def parts_and_places(path):
    with MapFile(path) as store:
        return Atlas(store).parts(), len(store.graph()[0])


def test_with_a_map_frame_the_node_corrects_the_pose_the_path_and_the_map(mapping, small_drive):
    robot, truth = mapping(map_frame="map"), small_drive.simulated.truth
    robot.send(small_drive.clouds[:-1], small_drive.poses[:-1])
    wait_for_the_end(robot.node, robot.sent)
    robot.send(small_drive.clouds[-1:], small_drive.poses[-1:])
    T_map_lidar = robot.look_up(robot.seconds) @ small_drive.poses[-1]
    assert pose_gap(T_map_lidar, truth[-1])[0] < 0.5 < pose_gap(small_drive.poses[-1], truth[-1])[0]

    paths = robot.node.probe.listen(Path, f"{robot.node.name}/path", LATCHED)
    maps = robot.node.probe.listen(PointCloud2, f"{robot.node.name}/map", LATCHED)

    def is_corrected(path):
        number = round(seconds_of(path.poses[-1].header.stamp)) - 101
        is_right = pose_gap(matrix_of(path.poses[-1].pose), truth[number])[0] < 0.5
        return is_right and number > len(truth) - 8

    path = wait_until(lambda: [p for p in paths if p.poses and is_corrected(p)], "the path")[-1]
    cloud = wait_until(lambda: maps, "a map")[-1]
    assert (path.header.frame_id, cloud.header.frame_id) == ("map", "map")
    assert cloud.width > 50_000
    assert not robot.node.call(Trigger, "save_map").success


def test_by_default_there_is_no_map(mapping, second_drive):
    robot = mapping()
    robot.send(second_drive.clouds[:10], second_drive.poses[:10])
    wait_for_the_end(robot.node, 10)
    assert robot.corrections() == []
    for topic in (f"{robot.node.name}/map", robot.node.name.replace("loop_closure", "map")):
        assert not robot.node.probe.node.count_publishers(topic)


def test_after_a_kill_the_map_is_whole_and_later_sessions_join_it(mapping, second_drive, tmp_path):
    path, clouds = tmp_path / "site.db", second_drive.clouds
    poses, truth = second_drive.poses, second_drive.truth
    robot = mapping(map_file=path)
    robot.send(clouds[:26], truth[:26])
    made = int(robot.node.diagnostics(lambda status: status["scans"] == "26")["submaps"])
    robot.node.process.stop(signal.SIGKILL)
    assert parts_and_places(path) == ([[0]], made)

    robot = mapping(map_file=path, map_frame="map")
    robot.send(clouds[10:12], poses[10:12])
    assert (
        robot.node.diagnostics(lambda status: "not joined" in status["message"])["joined"]
        == "False"
    )
    assert robot.corrections() == []
    robot.send(clouds[12:28], poses[12:28])
    assert wait_for_the_end(robot.node, 18)["joined"] == "True"
    robot.send(clouds[28:29], poses[28:29])
    assert pose_gap(robot.look_up(robot.seconds) @ poses[28], truth[28])[0] < 0.5

    robot.seconds = 50  # The clock jumps back.
    robot.send(clouds[:14], poses[:14])
    assert wait_for_the_end(robot.node, 14)["map_sessions"] == "3"
    assert robot.node.call(Trigger, "save_map").success
    assert parts_and_places(path)[0] == [[0, 1, 2]]


def test_a_full_disk_gives_a_warning_and_loses_nothing(mapping, second_drive, tmp_path):
    robot = mapping(map_file=(path := tmp_path / "site.db"))
    pid, no_limit = robot.node.process.popen.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (150_000, no_limit))
    robot.send(second_drive.clouds[:20], second_drive.poses[:20])
    made = int(wait_for_the_end(robot.node, 20)["submaps"])
    assert "is not being saved" in robot.node.diagnostics()["message"]
    assert not robot.node.call(Trigger, "save_map").success
    assert parts_and_places(path)[1] < made
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))
    robot.node.diagnostics(lambda status: "is not being saved" not in status["message"])
    assert parts_and_places(path)[1] == made


def test_an_open_reader_costs_no_place_at_shutdown(mapping, second_drive, tmp_path):
    robot = mapping(map_file=(path := tmp_path / "site.db"))
    with closing(sqlite3.connect(path)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM poses").fetchall()
        robot.send(second_drive.clouds[:12], second_drive.poses[:12])
        status = wait_for_the_end(robot.node, 12)
        assert "another program is reading it" in status["message"]
        robot.node.process.stop(signal.SIGINT)
    assert parts_and_places(path) == ([[0]], int(status["submaps"]))


def test_a_folder_that_cannot_be_written_gives_a_warning(mapping, second_drive):
    robot = mapping(map_file="/proc/site.db", map_frame="map")  # not even by root
    robot.send(second_drive.clouds[:10], second_drive.poses[:10])
    assert "is not being saved to /proc/site.db" in wait_for_the_end(robot.node, 10)["message"]
    poses, truth = second_drive.poses, second_drive.truth
    expected = poses[0] @ invert(truth[0]) @ truth[9]
    assert pose_gap(robot.look_up(robot.seconds) @ poses[9], expected)[0] < 0.1


def test_a_foreign_file_is_refused_and_the_node_lives(mapping, tmp_path):
    (path := tmp_path / "site.db").write_text("another program's")
    node = mapping(wait=False, map_file=path)
    node.process.wait_for_log("no map of clipper_ros")
    assert (node.state(), path.read_text()) == ("unconfigured", "another program's")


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


def occupancy_at(grid, points):
    """Read a grid as Nav2's static layer does: row by row from its origin, with no turn."""
    assert (grid.header.frame_id, grid.info.origin.orientation.w) == ("map", 1)
    origin = grid.info.origin.position
    x, y = ((points[:, :2] - (origin.x, origin.y)) / grid.info.resolution).astype(int).T
    assert set(grid.data) == {-1, 0, 100}
    return np.reshape(grid.data, (grid.info.height, grid.info.width))[y, x]


def test_the_mapping_node_serves_its_grid(start_node, second_drive):
    parameters = {"map_frame": "map", "publish_grid": True, "planar_tf": True, "mounting": MOUNTING}
    robot = Robot(node := start_node("loop_closure_node", "loop_closure", parameters))
    grids = node.probe.listen(OccupancyGrid, node.name.replace("loop_closure", "map"), LATCHED)
    robot.send(second_drive.clouds[:8], second_drive.truth[:8])
    grid = wait_until(lambda: grids, "a grid")[-1]
    assert not occupancy_at(grid, second_drive.truth[:2, :3, 3]).any()
    assert robot.look_up(robot.seconds)[2, :3] == pytest.approx([0, 0, 1], abs=1e-9)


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
