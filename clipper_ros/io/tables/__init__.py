"""Tables of numbers as people save them."""

from clipper_ros.io.tables.poses import PoseTable, read_poses, write_tum

__all__ = ["PoseTable", "read_poses", "write_tum"]
