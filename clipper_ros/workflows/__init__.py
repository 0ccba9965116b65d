"""The four jobs, free of ROS: loop closure, mapping, localisation and calibration."""
