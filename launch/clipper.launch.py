"""Starts clipper_node, active. See `ros2 launch clipper_ros clipper.launch.py --show-args`."""

from clipper_ros.ros.launching import NodeLaunch


def generate_launch_description():
    return NodeLaunch(
        executable="clipper_node",
        name="clipper",
        topics={
            "source": "PointCloud2 topic whose pose is sought; paired with the target by stamp.",
            "target": "PointCloud2 topic in whose frame the pose is given.",
            "scan_pair": "Topic of clipper_ros/ScanPair.",
            "landmark_pair": "Topic of clipper_ros/LandmarkPair.",
        },
        fixed_frame="lidar",
    ).description()
