"""What stays the same between two views, one class a kind of landmark."""

from clipper_ros.invariants.base import Invariant
from clipper_ros.invariants.points import Points

__all__ = ["Invariant", "Points"]
