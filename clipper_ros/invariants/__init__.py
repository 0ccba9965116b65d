"""What stays the same between two views, one class a kind of landmark."""

from clipper_ros.invariants.base import Invariant
from clipper_ros.invariants.lines import Lines
from clipper_ros.invariants.patches import Patches
from clipper_ros.invariants.planes import Planes
from clipper_ros.invariants.point_normals import PointNormals
from clipper_ros.invariants.points import Points
from clipper_ros.invariants.scaled_points import ScaledPoints

__all__ = ["Invariant", "Lines", "Patches", "Planes", "PointNormals", "Points", "ScaledPoints"]
