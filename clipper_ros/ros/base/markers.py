"""What RViz shows: markers, and two clouds laid over each other."""

from __future__ import annotations

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply
from clipper_ros.ros.conversions import to_cloud, to_points

GREEN = ColorRGBA(r=0.1, g=0.8, b=0.3, a=1.0)
RED = ColorRGBA(r=0.9, g=0.2, b=0.2, a=1.0)
MAX_ASSOCIATIONS_DRAWN = 200  # More hide each other, and each costs tens of microseconds.
LINE_WIDTH = 0.002  # As a share of the scene's extent, so that rooms and streets both read well.


def marker(
    header: Header, name: str, shape: int, points: Array, size: float, colour: ColorRGBA
) -> Marker:
    """Return a marker made of (n, 3) `points`, such as a `LINE_LIST`. No points delete it."""
    made = Marker(header=header, ns=name, type=shape, points=to_points(points), color=colour)
    made.action = Marker.ADD if len(points) else Marker.DELETE
    made.scale.x = float(size)
    if shape not in (Marker.LINE_LIST, Marker.LINE_STRIP):
        made.scale.y = made.scale.z = float(size)
    return made


def association_markers(header: Header, ends: Array, accepted: bool) -> MarkerArray:
    """Draw (k, 2, 3) `ends`: a line from each source landmark, as it was sent, to its partner."""
    shown = ends[:: len(ends) // MAX_ASSOCIATIONS_DRAWN + 1]
    width = LINE_WIDTH * (np.ptp(shown[:, 1], axis=0).max() if len(shown) > 1 else 1.0)
    colour = GREEN if accepted else RED
    return MarkerArray(
        markers=[
            marker(header, "associations", Marker.LINE_LIST, shown.reshape(-1, 3), width, colour),
            marker(header, "inliers", Marker.SPHERE_LIST, shown[:, 1], 4 * width, colour),
        ]
    )


def overlay(header: Header, source: Array, target: Array, T_target_source: Array) -> PointCloud2:
    """Return one cloud of the target, with intensity 0, and the moved source, with intensity 1."""
    source, target = (
        cloud[np.isfinite(cloud).all(axis=1) & cloud.any(axis=1)] for cloud in (source, target)
    )
    moved = apply(T_target_source, source)
    intensity = np.repeat([0.0, 1.0], [len(target), len(source)])
    return to_cloud(np.column_stack([np.vstack([target, moved]), intensity]), header)
