"""clipper.launch.py under the real `ros2 launch`, wherever that is installed."""

import subprocess

import pytest
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from clipper_ros.msg import Registration, ScanPair
from clipper_ros.ros.harness import wait_until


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
