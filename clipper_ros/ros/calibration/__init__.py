"""`calibration_node`, its settings, and the care that it takes of the TF tree."""
