"""The nodes with `odometry:=lidar`."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from clipper_ros import read_map
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.io.rig import Joint, StoredRig, write_rig
from clipper_ros.ros.conversions import matrix_of, to_cloud, to_stamp
from clipper_ros.ros.demo.drives import wait_for_the_end
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import pose

MOUNTING, T_BODY_LIDAR = [1.0, 0.2, 1.5, 0.0, 0.0, np.pi / 2], pose(1, 0.2, 1.5, yaw=np.pi / 2)


def send(node, clouds, topic=None, pause=0.03):
    publisher = node.probe.publisher(PointCloud2, topic or f"{node.name}/cloud")
    for k, cloud in enumerate(clouds):
        publisher.publish(to_cloud(cloud, Header(stamp=to_stamp(100 + k / 4), frame_id="lidar")))
        time.sleep(pause)


def links(heard, child):
    return [t for message in list(heard) for t in message.transforms if t.child_frame_id == child]


def test_the_mapping_node_publishes_its_odometry_and_closes_the_loop(
    start_node, small_drive, tmp_path
):
    parameters = {"odometry": "lidar", "mounting": MOUNTING, "map_frame": "map", "level": True}
    node = start_node(
        "loop_closure_node", "loop_closure", parameters | {"map_file": str(tmp_path / "map.db")}
    )
    tf, odometry = (
        node.probe.listen(TFMessage, "/tf"),
        node.probe.listen(Odometry, f"{node.name}/odom"),
    )
    send(node, small_drive.clouds, pause=0.08)
    assert int(wait_for_the_end(node, len(small_drive.clouds))["closures"]) > 0
    bodies = small_drive.simulated.truth @ invert(T_BODY_LIDAR)
    last = links(tf, "base_link")[-1]
    assert last.header.frame_id == odometry[-1].header.frame_id == "odom"
    assert np.allclose(matrix_of(odometry[-1].pose.pose), matrix_of(last.transform))
    assert pose_gap(matrix_of(last.transform), invert(bodies[0]) @ bodies[-1])[0] < 0.5
    assert {each.header.frame_id for each in links(tf, "odom")} == {"map"}
    assert read_map(tmp_path / "map.db").locate(small_drive.clouds[20]).accepted


def test_the_localiser_follows_two_lidars_with_no_odometry(
    start_node, small_map, second_drive, tmp_path
):
    T_front_rear = pose(-1, 0, 0, yaw=np.pi)
    write_rig(
        file := tmp_path / "rig.yaml",
        StoredRig((Joint.from_matrix("front", "rear", T_front_rear),)),
    )
    parameters = {"odometry": "lidar", "map_file": str(small_map), "calibration_file": str(file)}
    node = start_node("localization_node", "localization", parameters | {"more_clouds": ["rear"]})
    heard = node.probe.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
    front = node.probe.publisher(PointCloud2, f"{node.name}/cloud")
    rear = node.probe.publisher(PointCloud2, f"{node.name.rpartition('/')[0]}/rear")
    for k, cloud in enumerate(second_drive.clouds[:15]):
        stamp, behind = to_stamp(100 + k), apply(invert(T_front_rear), cloud[cloud[:, 0] < 0])
        front.publish(to_cloud(cloud[cloud[:, 0] > 0], Header(stamp=stamp, frame_id="front")))
        rear.publish(to_cloud(behind, Header(stamp=stamp, frame_id="rear")))
        time.sleep(0.1)
    wait_until(lambda: heard and heard[-1].header.stamp.sec == 114, "the last pose")
    assert pose_gap(matrix_of(heard[-1].pose.pose), second_drive.truth[14])[0] < 1.0


def test_launched_with_lidar_it_publishes_the_root_of_the_lidars_tf(launch, probe, second_drive):
    tf2_ros = pytest.importorskip("tf2_ros", reason="this ROS has no tf2_ros")
    from clipper_ros.ros.base.tf import stamped

    node = launch("loop_closure.launch.py", "loop_closure", cloud="/points", odometry="lidar")
    static = tf2_ros.StaticTransformBroadcaster(probe.node)
    static.sendTransform(stamped("chassis", "lidar", to_stamp(0), T_BODY_LIDAR))
    heard = probe.listen(TFMessage, "/tf")
    send(node, second_drive.clouds[:8], "/points", 0.2)
    wait_until(lambda: len(links(heard, "chassis")) == 8, "the odometry")
    bodies = second_drive.truth @ invert(T_BODY_LIDAR)
    found = matrix_of(links(heard, "chassis")[-1].transform)
    assert pose_gap(found, invert(bodies[0]) @ bodies[7])[0] < 0.1
    assert not links(heard, "lidar")
