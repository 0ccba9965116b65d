"""A robot that feeds a node, for the tests of mapping and of localising."""

import time

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from clipper_ros.geometry.se3 import invert
from clipper_ros.ros.base import tf
from clipper_ros.ros.conversions import (
    matrix_of,
    seconds_of,
    to_cloud,
    to_pose,
    to_stamp,
)
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import pose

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


def occupancy_at(grid, points):
    """Read a grid as Nav2's static layer does: row by row from its origin, with no turn."""
    assert (grid.header.frame_id, grid.info.origin.orientation.w) == ("map", 1)
    origin = grid.info.origin.position
    x, y = ((points[:, :2] - (origin.x, origin.y)) / grid.info.resolution).astype(int).T
    assert set(grid.data) == {-1, 0, 100}
    return np.reshape(grid.data, (grid.info.height, grid.info.width))[y, x]
