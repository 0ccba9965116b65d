"""Starts loop_closure_node. See `ros2 launch clipper_ros loop_closure.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch


def generate_launch_description():
    return NodeLaunch(
        executable="loop_closure_node",
        name="loop_closure",
        topics={
            "cloud": "PointCloud2 topic, in the LiDAR's frame.",
            "odometry": "Topic of Odometry, PoseStamped, PoseWithCovarianceStamped or Path.",
        },
        parameters={
            "odom_frame": (str, "Take the odometry from TF instead, in this frame."),
            "deskew": (bool, "Remove motion distortion, by each point's time."),
            "map_file": (str, "Add the drive to this map.db."),
            "map_frame": (str, "Publish the corrected pose, path and map in this frame."),
        },
        fixed_frame="odom",
    ).description()
