"""Starts localization_node. See `ros2 launch clipper_ros localization.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch
from clipper_ros.ros.localization.settings import LocalizationSettings


def generate_launch_description():
    return NodeLaunch(
        executable="localization_node",
        name="localization",
        topics={
            "cloud": "PointCloud2 topic, in the LiDAR's frame.",
            "odometry": "Topic of Odometry, PoseStamped, PoseWithCovarianceStamped or Path; or "
            "lidar, to take it from the scans.",
        },
        settings=LocalizationSettings,
        parameters=(
            "map",
            "odom_frame",
            "base_frame",
            "more_clouds",
            "calibration_file",
            "deskew",
            "coast",
            "planar_tf",
            "publish_grid",
        ),
        renamed={"map": "map_file"},
        fixed_frame="map",
    ).description()
