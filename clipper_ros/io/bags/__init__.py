"""ROS 1 and ROS 2 bags without ROS: a streaming reader, and a writer of MCAP bags."""

from clipper_ros.io.bags.messages import CLOUD, CLOUDS, NO_POINTS, ODOMETRY, POSES, TF, PoseMessage
from clipper_ros.io.bags.reader import Bag, is_bag, open_bag
from clipper_ros.io.bags.writer import BagWriter, write_bag

__all__ = [
    "CLOUD",
    "CLOUDS",
    "NO_POINTS",
    "ODOMETRY",
    "POSES",
    "TF",
    "Bag",
    "BagWriter",
    "PoseMessage",
    "is_bag",
    "open_bag",
    "write_bag",
]
