"""The part of a map that a scan would see from a pose, as a view to register the scan in."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.cleaning import MIN_POINTS, SAMPLE_POINTS, Cloud
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.view import View
from clipper_ros.registration.pose import from_parts
from clipper_ros.workflows.localization.index import Index

# In the scan's radii.
REACH = 1.75
# Voxels that a crop has above and below the scan. Other floors stay out.
HEADROOM = 3.0


def crop(index: Index, scan: View, T: Array, *, reach: float = REACH) -> View | None:
    """Return the map around a scan at the pose `T`, or None if next to nothing is there.

    `T` takes the scan's centred frame to the levelled one. The crop is centred where the scan is.
    """
    points = index.around(T[:3, 3], reach * scan.cloud.radius, scan.voxel_size)
    return slab(points, scan, T, HEADROOM * scan.voxel_size)


def slab(points: Array, scan: View, T: Array, headroom: float) -> View | None:
    """Return the view of those `points`, relative to the scan's place, that are on its floor."""
    up = scan.surface.ground.up
    low, high = np.quantile(thin(scan.surface.points, SAMPLE_POINTS) @ up, [0.002, 0.998])
    heights = points @ (T[:3, :3] @ up).astype(np.float32)
    kept = points.compress((heights > low - headroom) & (heights < high + headroom), axis=0)
    return as_view(kept, T[:3, 3], scan.voxel_size)


def as_view(points: Array, centre: Array, voxel_size: float) -> View | None:
    """Return the view of a map's float32 `points` around a `centre`. It has no rays."""
    if len(points) < MIN_POINTS:
        return None
    sample = thin(points, SAMPLE_POINTS)
    radius = float(np.sqrt(np.quantile(dots(sample, sample), 0.9)))
    view = View(Cloud(points, np.arange(len(points)), centre, radius), FreeSpace(None), voxel_size)
    return view if len(view.raised) and len(view.level) else None


def into(view: View, T: Array) -> Array:
    """Return a pose in the levelled frame as one in a crop's centred frame."""
    return from_parts(T[:3, :3], T[:3, 3] - view.cloud.centre)


def out_of(view: View, T: Array) -> Array:
    """Undo `into`."""
    return from_parts(T[:3, :3], T[:3, 3] + view.cloud.centre)
