"""The map of loop_closure_node, as its own process."""

import resource
import signal
import sqlite3
from contextlib import closing

import pytest
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.ros.base.map_frame import LATCHED
from clipper_ros.ros.conversions import (
    matrix_of,
    seconds_of,
)
from clipper_ros.ros.demo.drives import wait_for_the_end
from clipper_ros.ros.harness import wait_until

from .robots import MOUNTING, Robot, occupancy_at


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


def test_the_mapping_node_serves_its_grid(start_node, second_drive):
    parameters = {"map_frame": "map", "publish_grid": True, "planar_tf": True, "mounting": MOUNTING}
    robot = Robot(node := start_node("loop_closure_node", "loop_closure", parameters))
    grids = node.probe.listen(OccupancyGrid, node.name.replace("loop_closure", "map"), LATCHED)
    robot.send(second_drive.clouds[:8], second_drive.truth[:8])
    grid = wait_until(lambda: grids, "a grid")[-1]
    assert not occupancy_at(grid, second_drive.truth[:2, :3, 3]).any()
    assert robot.look_up(robot.seconds)[2, :3] == pytest.approx([0, 0, 1], abs=1e-9)
