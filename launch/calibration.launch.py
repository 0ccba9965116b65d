"""Starts calibration_node. See `ros2 launch clipper_ros calibration.launch.py --show-args`."""

from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.launching import NodeLaunch


def generate_launch_description():
    return NodeLaunch(
        executable="calibration_node",
        name="calibration",
        topics={
            "target": "PointCloud2 topic of the reference LiDAR.",
            "odometry": "Topic of the base's poses, to calibrate from a drive.",
        },
        settings=CalibrationSettings,
        parameters=("sources", "calibration_file", "odom_frame", "base_height", "check_period"),
        fixed_frame="lidar",
    ).description()
