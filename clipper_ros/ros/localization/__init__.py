"""`localization_node`: scans and odometry in, the pose in a map out."""
