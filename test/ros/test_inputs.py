"""What the real node does when its input is wrong, absent, too fast or out of time."""

import signal
import sys
import time

import pytest
from ament_index_python.packages import get_packages_with_prefixes
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.utilities import get_rmw_implementation_identifier
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from clipper_ros.limits import MAX_QUEUE_LENGTH
from clipper_ros.msg import Registration, ScanPair
from clipper_ros.ros.base.inputs import HAS_MESSAGE_INFO
from clipper_ros.ros.conversions import seconds_of, to_stamp
from clipper_ros.ros.harness import Process, wait_until
from clipper_ros.srv import RegisterScans

SEND_UNTIL_ANSWERED = """
import sys
from clipper_ros.msg import ScanPair
from clipper_ros.ros.harness.probe import Probe, Remote

with Probe() as probe:
    publisher = probe.publisher(ScanPair, f"{sys.argv[1]}/scan_pair")
    node = Remote(probe, sys.argv[1], None)
    while (status := node.diagnostics())["refused"] == "0":
        publisher.publish(ScanPair())
    print(status["lost_unknown_on"])
"""


@pytest.fixture
def start(start_node):
    def with_short_patience(remappings=None, **parameters):
        return start_node(
            "clipper_node", "clipper", {"silence_timeout": 0.5, **parameters}, remappings
        )

    return with_short_patience


def empty_cloud(seconds):
    """Enough to be paired and answered, which is all that some tests look at."""
    cloud = PointCloud2()
    cloud.header.stamp = to_stamp(seconds)
    return cloud


def cloud_publishers(node, qos=10):
    return [
        node.probe.publisher(PointCloud2, f"{node.name}/{side}", qos)
        for side in ("source", "target")
    ]


def test_a_wrong_topic_is_named_with_those_that_would_fit(start, probe):
    probe.node.create_publisher(PointCloud2, "/velodyne_points", 1)
    probe.node.create_publisher(LaserScan, "/scan", 1)
    node = start({"~/source": "/velodyne_pionts", "~/target": "/scan"})
    for warning in (
        "nothing publishes /velodyne_pionts; sensor_msgs/msg/PointCloud2 is published on "
        "/velodyne_points",
        "/scan carries sensor_msgs/msg/LaserScan, not sensor_msgs/msg/PointCloud2",
    ):
        node.diagnostics(lambda status, warning=warning: warning in status["message"])
        node.process.wait_for_log(warning)
        assert node.process.log.count(warning) == 1
    assert "scan_pair" not in node.process.log


def test_half_a_pair_is_warned_of_and_a_service_in_use_is_not(start, scan_pair):
    node = start()
    node.call(RegisterScans, "register_scans", pair=scan_pair())
    node.diagnostics(lambda status: status["message"] == "ok" and status["accepted"] == "1")
    sources, _ = cloud_publishers(node)
    sources.publish(empty_cloud(1))
    node.process.wait_for_log(f"nothing comes on {node.name}/target: it has a publisher")


def test_a_best_effort_publisher_is_matched_and_warned_of(start, probe):
    node = start()
    answers = probe.listen(Registration, f"{node.name}/registration")
    publishers = cloud_publishers(node, qos_profile_sensor_data)

    def is_answered():
        for publisher in publishers:
            publisher.publish(empty_cloud(1))
        return answers

    wait_until(is_answered, "an answer")
    node.process.wait_for_log(f"{node.name}/source is published with best-effort QoS")


def test_clouds_that_were_latched_before_the_start_arrive(start, probe, scan_pair):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    for side in ("source", "target"):
        publisher = probe.node.create_publisher(PointCloud2, f"/latched/{side}", latched)
        publisher.publish(getattr(scan_pair(), side))
    node = start({"~/source": "/latched/source", "~/target": "/latched/target"})
    assert node.diagnostics(lambda status: status["accepted"] == "1")["refused"] == "0"


def test_stamps_that_never_pair_are_warned_of_until_they_do(start):
    node = start()
    sources, targets = cloud_publishers(node)
    sources.publish(empty_cloud(1000))
    targets.publish(empty_cloud(2.5))
    node.process.wait_for_log("never pair: they differ by +997.500 s")
    assert node.set_parameter("stamp_tolerance", 1000.0).successful
    targets.publish(empty_cloud(2.6))
    node.diagnostics(lambda status: status["refused"] == "1" and "never" not in status["message"])


def test_a_bag_that_loops_resets_the_pairing(start, probe):
    node = start(use_sim_time=True)
    answers = probe.listen(Registration, f"{node.name}/registration")
    statuses = probe.listen(DiagnosticArray, "/diagnostics")
    clock = probe.publisher(Clock, "/clock")
    sources, targets = cloud_publishers(node)

    def set_clock(seconds):
        def has_arrived():
            clock.publish(Clock(clock=to_stamp(seconds)))
            return statuses and seconds_of(statuses[-1].header.stamp) == seconds

        wait_until(has_arrived, "the node's clock")

    sources.publish(empty_cloud(60))
    assert sources.wait_for_all_acked()
    set_clock(60)
    set_clock(10)
    assert node.diagnostics(lambda status: status["resets"] == "1")["unpaired"] == "1"

    # Without a clock, the stamps tell. Neither lap's cloud is paired with the other's.
    for stamp in (60, 10):
        targets.publish(empty_cloud(stamp))
    assert node.diagnostics(lambda status: status["resets"] == "2")["unpaired"] == "2"
    sources.publish(empty_cloud(10))
    wait_until(lambda: answers, "an answer")
    assert [seconds_of(one.header.stamp) for one in answers] == [10]


def test_under_overload_every_pair_is_answered_and_the_newest_are_solved(start, probe, scan_pair):
    node = start(queue_length=2)
    answers = probe.listen(Registration, f"{node.name}/registration")
    publisher = probe.publisher(ScanPair, f"{node.name}/scan_pair")
    pair, count = scan_pair(), 60
    for pair.id in range(1, count + 1):
        publisher.publish(pair)
        time.sleep(0.002)

    wait_until(lambda: len(answers) >= count, "every answer")
    assert sorted(one.id for one in answers) == list(range(1, count + 1))
    dropped = [one.id for one in answers if one.reason.startswith("dropped")]
    solved = [one.id for one in answers if one.accepted]
    assert len(dropped) + len(solved) == count
    assert dropped
    assert solved[-2:] == [count - 1, count]
    node.diagnostics(lambda status: status["dropped"] == str(len(dropped)))
    node.process.wait_for_log("input is being dropped")


@pytest.mark.skipif(
    not HAS_MESSAGE_INFO or "fastrtps" not in get_rmw_implementation_identifier(),
    reason="this ROS gives no sequence numbers",
)
def test_what_the_middleware_loses_to_a_stalled_node_is_counted(start, probe):
    node = start()
    answers = probe.listen(Registration, f"{node.name}/registration")
    publisher = probe.publisher(ScanPair, f"{node.name}/scan_pair")
    for _ in range(2):  # By the second report, the node has seen who publishes.
        node.diagnostics()
    publisher.publish(ScanPair())
    wait_until(lambda: answers, "the first answer")

    count = 3 * MAX_QUEUE_LENGTH
    node.process.popen.send_signal(signal.SIGSTOP)
    for number in range(1, count + 1):
        publisher.publish(ScanPair(id=number))
    node.process.popen.send_signal(signal.SIGCONT)
    wait_until(lambda: answers[-1].id == count, "the last answer")
    node.diagnostics(lambda status: int(status["lost"]) + int(status["refused"]) == count + 1)

    assert node.diagnostics()["lost_unknown_on"] == ""
    probe.publisher(ScanPair, f"{node.name}/scan_pair")
    node.diagnostics(lambda status: status["lost_unknown_on"] == f"{node.name}/scan_pair")


@pytest.mark.skipif(
    "rmw_cyclonedds_cpp" not in get_packages_with_prefixes(), reason="this ROS has no Cyclone DDS"
)
def test_on_cyclone_dds_the_node_says_that_it_cannot_count_losses(start_node):
    cyclone = {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}
    node = start_node("clipper_node", "clipper", environment=cyclone, wait=False)
    node.process.wait_for_log("]: active")
    # A process has one middleware, so the probe needs another process.
    with Process([sys.executable, "-c", SEND_UNTIL_ANSWERED, node.name], cyclone) as driver:
        driver.wait_for_log(f"{node.name}/scan_pair\n")


def test_two_nodes_in_their_namespaces_do_not_disturb_each_other(start, probe, scan_pair):
    nodes = [start(), start()]
    answers = [probe.listen(Registration, f"{node.name}/registration") for node in nodes]
    transforms = probe.listen(TFMessage, "/tf")
    publishers = [probe.publisher(ScanPair, f"{node.name}/scan_pair") for node in nodes]
    for number, publisher in enumerate(publishers):
        publisher.publish(scan_pair(id=number))
    wait_until(lambda: all(answers) and len(transforms) == 2, "both answers")
    children = {message.transforms[0].child_frame_id for message in transforms}
    assert children == {f"{node.name[1:]}/source" for node in nodes}

    assert nodes[0].change_state("shutdown")
    publishers[1].publish(scan_pair(id=5))
    wait_until(lambda: len(answers[1]) == 2, "the other node's next answer")
    assert [[one.id for one in heard] for heard in answers] == [[0], [1, 5]]
