"""Starts calibration_node. See `ros2 launch clipper_ros calibration.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch


def generate_launch_description():
    return NodeLaunch(
        executable="calibration_node",
        name="calibration",
        topics={
            "target": "PointCloud2 topic of the reference LiDAR.",
            "odometry": "Topic of the base's poses, to calibrate from a drive.",
        },
        parameters={
            "sources": (list, "PointCloud2 topics of the other LiDARs, as /left,/right."),
            "calibration_file": (str, "YAML file to publish if it exists, and to save to."),
            "odom_frame": (str, "Take the odometry from TF instead, in this frame."),
            "base_height": (float, "Metres from the ground up to the odometry's child frame."),
            "check_period": (float, "Seconds between checks whether a sensor has moved."),
        },
        fixed_frame="lidar",
    ).description()
