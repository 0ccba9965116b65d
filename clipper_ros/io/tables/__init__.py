"""Tables of numbers as people save them: points, landmarks, index pairs and poses."""

from clipper_ros.io.tables.landmarks import LANDMARK_COLUMNS, read_landmarks, read_pairs
from clipper_ros.io.tables.poses import Trajectory, read_poses, write_tum

__all__ = [
    "LANDMARK_COLUMNS",
    "Trajectory",
    "read_landmarks",
    "read_pairs",
    "read_poses",
    "write_tum",
]
