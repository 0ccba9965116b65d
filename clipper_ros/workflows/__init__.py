"""Whole jobs on top of `register`, free of ROS: loop closure and calibration."""
