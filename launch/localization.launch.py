"""Starts localization_node. See `ros2 launch clipper_ros localization.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch


def generate_launch_description():
    return NodeLaunch(
        executable="localization_node",
        name="localization",
        topics={
            "cloud": "PointCloud2 topic, in the LiDAR's frame.",
            "odometry": "Topic of Odometry, PoseStamped, PoseWithCovarianceStamped or Path.",
        },
        parameters={
            "map": (str, "A map.db, or a cloud from any SLAM system or survey."),
            "odom_frame": (str, "Take the odometry from TF instead, in this frame."),
            "deskew": (bool, "Remove motion distortion, by each point's time."),
        },
        renamed={"map": "map_file"},
        fixed_frame="map",
    ).description()
