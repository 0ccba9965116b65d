"""The launch files under the real `ros2 launch`, wherever that is installed."""

import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from ament_index_python.packages import get_packages_with_prefixes
from rclpy.qos import ReliabilityPolicy
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from clipper_ros.msg import Registration, ScanPair
from clipper_ros.ros.harness import wait_until
from clipper_ros.ros.harness.probe import Remote
from clipper_ros.ros.localization.settings import LocalizationSettings
from clipper_ros.settings import declared


def test_the_node_comes_up_active_and_tf2_finds_its_transform(
    launch, probe, scan_pair, street, assert_pose
):
    tf2_ros = pytest.importorskip("tf2_ros", reason="this ROS has no tf2_ros")
    node = launch("clipper.launch.py", "clipper", namespace="")
    assert node.state() == "active"
    assert node.parameter("use_sim_time") is False
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, probe.node)
    answers = probe.listen(Registration, "/clipper/registration")
    probe.publisher(ScanPair, "/clipper/scan_pair").publish(scan_pair(stamp=100))

    child = wait_until(lambda: answers, "an answer")[0].child_frame_id
    wait_until(lambda: buffer.can_transform("lidar", child, Time(seconds=100)), "the transform")
    assert_pose(buffer.lookup_transform("lidar", child, Time(seconds=100)).transform, street[2])
    listener.unregister()
    assert node.process.stop() == 0
    assert "process has finished cleanly" in node.process.log


def test_topics_and_a_parameter_file_reach_the_node(launch, probe, scan_pair, tmp_path):
    (file := tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {child_frame_id: '01'}}")
    node = launch("clipper.launch.py", "clipper", source="/left", target="/top", params_file=file)
    answers = probe.listen(Registration, f"{node.name}/registration")
    probe.publisher(PointCloud2, "/left").publish(scan_pair().source)
    probe.publisher(PointCloud2, "/top").publish(scan_pair().target)
    (answer,) = wait_until(lambda: answers, "an answer")
    assert (answer.accepted, answer.child_frame_id) == (True, "01")


def test_a_bag_is_replayed_on_simulated_time(launch, probe, street, assert_pose, tmp_path):
    pytest.importorskip("ros2bag", reason="this ROS has no ros2 bag")
    pytest.importorskip("rosbags", reason="writing the bag needs rosbags")
    from clipper_ros.io.bags import write_bag

    with write_bag(tmp_path / "bag") as bag:
        for stamp_ns in (50 * 10**9, 51 * 10**9):
            bag.cloud("/left", stamp_ns, "left", street[0])
            bag.cloud("/top", stamp_ns, "top", street[1])
    node = launch(
        "clipper.launch.py", "clipper", source="/left", target="/top", bag=tmp_path / "bag"
    )
    answers = probe.listen(Registration, f"{node.name}/registration")
    wait_until(lambda: len(answers) == 2, "both answers")
    assert node.parameter("use_sim_time") is True
    assert [one.header.stamp.sec for one in answers] == [50, 51]
    assert_pose(answers[0].transform, street[2])
    assert node.diagnostics()["resets"] == "0"
    assert node.process.stop() == 0
    assert "[ERROR]" not in node.process.log


def record_as_best_effort(folder, topics, count):
    """Write clouds of 3 MB at 10 Hz, as Ouster's driver offers them. They hold no returns."""
    pytest.importorskip("rosbags", reason="writing the bag needs rosbags")
    from clipper_ros.io.bags import write_bag

    with write_bag(folder) as bag:
        for tick in range(500, 500 + count):
            for topic in topics:
                bag.cloud(topic, tick * 10**8, "lidar", np.zeros((2**18, 3)))
    never = {"sec": 0, "nsec": 0}
    offer = {"history": 1, "depth": 5, "reliability": 2, "durability": 2, "liveliness": 1}
    offer |= dict.fromkeys(["deadline", "lifespan", "liveliness_lease_duration"], never)
    offer["avoid_ros_namespace_conventions"] = False
    metadata = yaml.safe_load((folder / "metadata.yaml").read_text())
    for each in metadata["rosbag2_bagfile_information"]["topics_with_message_count"]:
        each["topic_metadata"]["offered_qos_profiles"] = yaml.safe_dump([offer])
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return folder


def test_no_cloud_of_a_best_effort_driver_is_lost_in_the_replay(launch, tmp_path):
    pytest.importorskip("ros2bag", reason="this ROS has no ros2 bag")
    bag = record_as_best_effort(tmp_path / "bag", ["/left", "/top"], 10)
    node = launch("clipper.launch.py", "clipper", source="/left", target="/top", bag=bag)
    node.diagnostics(lambda status: status["refused"] == "10")
    assert "best-effort" not in node.process.log


def test_the_inputs_are_replayed_reliably_wherever_they_are_named_and_the_rest_as_recorded(
    launch, probe, tmp_path
):
    pytest.importorskip("ros2bag", reason="this ROS has no ros2 bag")
    topics = ["/rig/top", "/rig/left", "/other"]
    bag = record_as_best_effort(tmp_path / "bag", topics, 1)
    (file := tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {sources: [left]}}")
    arguments = {"namespace": "rig", "target": "top", "params_file": file, "bag": bag}
    launch("calibration.launch.py", "calibration", **arguments)
    offers = [
        wait_until(lambda topic=topic: probe.node.get_publishers_info_by_topic(topic), topic)[0]
        for topic in topics
    ]
    is_reliable = [each.qos_profile.reliability == ReliabilityPolicy.RELIABLE for each in offers]
    assert is_reliable == [True, True, False]


def test_the_last_large_clouds_of_a_real_bag_arrive(launch, probe, data):
    pytest.importorskip("ros2bag", reason="this ROS has no ros2 bag")
    topic, bag = "/os1_cloud_node/points", data / "bags/ouster_ros2_mcap_converted"
    node = launch("clipper.launch.py", "clipper", source=topic, target=topic, bag=bag)
    answers = probe.listen(Registration, f"{node.name}/registration")
    wait_until(lambda: len(answers) == 2, "both answers")
    assert answers[0].header.stamp != answers[1].header.stamp
    assert not any(one.reason.startswith(("bad_input", "dropped")) for one in answers)


@pytest.mark.usefixtures("launch")
@pytest.mark.parametrize("argument", ["bag:=missing", "params_file:=missing", "rviz:=please"])
def test_a_bad_argument_stops_the_launch_with_a_message(argument):
    command = ["ros2", "launch", "clipper_ros", "clipper.launch.py", argument]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    assert argument in ended.stdout + ended.stderr
    assert "Traceback" not in ended.stdout + ended.stderr


@pytest.mark.skipif("rviz2" in get_packages_with_prefixes(), reason="this ROS has RViz")
def test_without_rviz_the_launch_says_so_and_goes_on(launch):
    node = launch("clipper.launch.py", "clipper", rviz="true")
    assert "RViz is not installed" in node.process.log
    assert node.process.stop() == 0
    assert "process has finished cleanly" in node.process.log


def including(folder, *includes, declared=""):
    """Write a launch file that includes ours, each given by its name and its arguments."""
    lines = [
        f'<include file="$(find-pkg-share clipper_ros)/launch/{name}.launch.py">'
        + "".join(f'<arg name="{key}" value="{value}"/>' for key, value in arguments.items())
        + "</include>"
        for name, arguments in includes
    ]
    (file := folder / "robot.launch.xml").write_text(f"<launch>{declared}{''.join(lines)}</launch>")
    return file


def sibling(node, name):
    other = Remote(node.probe, f"{node.name.rpartition('/')[0]}/{name}", node.process)
    wait_until(lambda: other.state() == "active", f"{name} to be active")
    return other


def test_included_launch_files_keep_their_own_defaults(launch, tmp_path):
    file = including(tmp_path, ("clipper", {}), ("loop_closure", {}), ("calibration", {}))
    node = launch(file, "clipper")
    assert node.parameter("queue_length") == 8
    assert sibling(node, "loop_closure").parameter("queue_length") == 50
    assert sibling(node, "calibration").state() == "active"
    assert "ignoring" not in node.process.log


def test_an_argument_of_an_include_holds_for_it_alone_and_the_parents_for_all(launch, tmp_path):
    (mine := tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {silence_timeout: 7.0}}")
    first = {"params_file": mine, "target": "/top", "use_sim_time": "$(var use_sim_time)"}
    includes = ("clipper", first), ("calibration", {}), ("loop_closure", {"params_file": mine})
    declared = '<arg name="use_sim_time" default="true"/>'
    node = launch(including(tmp_path, *includes, declared=declared), "clipper")
    nodes = [node, sibling(node, "calibration"), sibling(node, "loop_closure")]
    assert [each.parameter("silence_timeout") for each in nodes] == [7.0, 5.0, 7.0]
    assert [each.parameter("use_sim_time") for each in nodes] == [True] * 3
    for topic in ("/top", f"{nodes[1].name}/target"):
        wait_until(lambda topic=topic: node.probe.node.count_subscribers(topic) == 1, topic)


@pytest.mark.usefixtures("launch")
def test_a_bad_argument_of_a_later_include_leaves_no_node_behind(tmp_path):
    (mine := tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {queue_length: 1}}")
    includes = ("clipper", {"params_file": mine}), ("calibration", {"bag": "missing"})
    command = ["ros2", "launch", "--noninteractive", including(tmp_path, *includes)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    assert "bag:=missing does not exist" in ended.stdout + ended.stderr
    for command_line in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            assert str(mine).encode() not in command_line.read_bytes()


@pytest.mark.usefixtures("launch")
def test_the_arguments_are_listed():
    command = ["ros2", "launch", "clipper_ros", "loop_closure.launch.py", "--show-args"]
    listed = subprocess.check_output(command, text=True, timeout=60)
    assert all(f"'{name}':" in listed for name in ("cloud", "odom_frame", "params_file", "bag"))


@pytest.mark.usefixtures("launch")
def test_an_argument_has_the_meaning_of_its_parameter():
    command = ["ros2", "launch", "clipper_ros", "localization.launch.py", "--show-args"]
    listed = " ".join(subprocess.check_output(command, text=True, timeout=60).split())
    for argument, name in (("map", "map_file"), ("odom_frame", "odom_frame")):
        meaning = declared(LocalizationSettings)[name].metadata["meaning"]
        assert f"'{argument}': {meaning}" in listed


def test_a_copied_launch_file_may_describe_its_parameters_itself(launch, tmp_path):
    (file := tmp_path / "mine.launch.py").write_text(
        "from clipper_ros.ros.launching import NodeLaunch\n"
        "def generate_launch_description():\n"
        "    return NodeLaunch(executable='clipper_node', name='clipper', fixed_frame='lidar',\n"
        "        parameters={'voxel': (float, 'Metres.')}, renamed={'voxel': 'voxel_size'},\n"
        "    ).description()\n"
    )
    assert launch(file, "clipper", voxel=2).parameter("voxel_size") == 2.0
