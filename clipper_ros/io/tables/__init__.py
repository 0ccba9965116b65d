"""Tables of numbers as people save them."""

from clipper_ros.io.tables.poses import Trajectory, read_poses, write_tum

__all__ = ["Trajectory", "read_poses", "write_tum"]
