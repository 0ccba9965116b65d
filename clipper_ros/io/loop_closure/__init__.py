"""What loop closure reads and writes: recorded drives, closures.json, graph.g2o, the picture."""

from clipper_ros.io.loop_closure.stored import read_closures

__all__ = ["read_closures"]
