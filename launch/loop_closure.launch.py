"""Starts loop_closure_node. See `ros2 launch clipper_ros loop_closure.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings


def generate_launch_description():
    return NodeLaunch(
        executable="loop_closure_node",
        name="loop_closure",
        topics={
            "cloud": "PointCloud2 topic, in the LiDAR's frame.",
            "odometry": "Topic of Odometry, PoseStamped, PoseWithCovarianceStamped or Path; or "
            "lidar, to take it from the scans.",
        },
        settings=LoopClosureSettings,
        parameters=(
            "odom_frame",
            "base_frame",
            "more_clouds",
            "calibration_file",
            "deskew",
            "level",
            "map_file",
            "map_frame",
            "planar_tf",
            "publish_grid",
        ),
        fixed_frame="odom",
    ).description()
