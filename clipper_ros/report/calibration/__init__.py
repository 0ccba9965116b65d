"""A calibration as a stored file, as text for URDF and the shell, and as a picture."""
