"""Ray-cast LiDAR scans with known poses, for the demo, tests and benchmarks. Not public API."""

from clipper_ros.simulation.lidar import SOLID_STATE, SPINNING_16, SPINNING_32, SPINNING_64, Lidar
from clipper_ros.simulation.raycast import Scene, scan
from clipper_ros.simulation.scenes import bare_floor, corridor, street, town_block
from clipper_ros.simulation.shapes import Box, Cylinder, Sphere
from clipper_ros.simulation.views import block_route, pose, street_pair

__all__ = [
    "SOLID_STATE",
    "SPINNING_16",
    "SPINNING_32",
    "SPINNING_64",
    "Box",
    "Cylinder",
    "Lidar",
    "Scene",
    "Sphere",
    "bare_floor",
    "block_route",
    "corridor",
    "pose",
    "scan",
    "street",
    "street_pair",
    "town_block",
]
