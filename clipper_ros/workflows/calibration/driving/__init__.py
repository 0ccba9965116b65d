"""Calibration from a drive: the sensors on a moving rig, and the target on the vehicle."""
