"""A SLAM stack with loop candidates of its own has clipper_node verify each, by its service.

ros2 launch clipper_ros clipper.launch.py
python3 examples/own_candidates.py later_keyframe.pcd earlier_keyframe.pcd
"""

import sys

import rclpy
from std_msgs.msg import Header

from clipper_ros import read_cloud
from clipper_ros.msg import ScanPair
from clipper_ros.ros.conversions import matrix_of, to_cloud
from clipper_ros.srv import RegisterScans

TIMEOUT = 30.0  # s


def verify(node, client, source, target):
    """Return the node's Registration of two PointCloud2, each in its own sensor's frame."""
    future = client.call_async(RegisterScans.Request(pair=ScanPair(source=source, target=target)))
    rclpy.spin_until_future_complete(node, future, timeout_sec=TIMEOUT)
    if not future.done():
        sys.exit("clipper_node does not answer")
    return future.result().registration


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("own_candidates")
    client = node.create_client(RegisterScans, "clipper/register_scans")
    if not client.wait_for_service(TIMEOUT):
        sys.exit("clipper_node is not running")
    clouds = [to_cloud(read_cloud(path), Header(frame_id="lidar")) for path in sys.argv[1:3]]
    answer = verify(node, client, *clouds)
    if not answer.accepted:
        sys.exit(f"no loop: {answer.reason}")
    # This is an edge from the target to the source. gtsam_back_end.py shows how to weigh it.
    for row in matrix_of(answer.transform):
        print(*row.round(6))
