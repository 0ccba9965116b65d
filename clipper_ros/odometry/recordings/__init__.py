"""Recorded drives: the scans of a folder or a bag, each with the pose of the LiDAR."""
