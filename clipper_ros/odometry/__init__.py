"""What every job that follows an odometry needs: poses in time, deskewing, and checks."""

from clipper_ros.odometry.lidar import LidarOdometry, Step

__all__ = ["LidarOdometry", "Step"]
