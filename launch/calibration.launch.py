"""Starts calibration_node. See `ros2 launch clipper_ros calibration.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch


def generate_launch_description():
    return NodeLaunch(
        executable="calibration_node",
        name="calibration",
        topics={"target": "PointCloud2 topic of the reference LiDAR."},
        parameters={
            "sources": (list, "PointCloud2 topics of the other LiDARs, as /left,/right."),
            "calibration_file": (str, "YAML file to publish if it exists, and to save to."),
        },
        fixed_frame="lidar",
    ).description()
