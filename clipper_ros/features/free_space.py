"""The space that a scan's rays passed through, and which must therefore be empty."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import Cloud
from clipper_ros.kernels.rays import COLUMNS, ROWS, range_image, rays

MAX_RAYS = 40_000
# A ray must end this far behind a point to have passed it: in voxels, plus a share of the range.
MARGIN, RANGE_MARGIN = 1.0, 0.02
# A point is hidden if it lies this share of its range behind another. Edges and leaves hide a few.
HIDDEN_DEPTH, MAX_HIDDEN = 0.3, 0.3


class FreeSpace:
    """The least range in each direction from a cloud's origin, where its sensor is taken to be.

    `is_known` is false, and `contains` must not be asked, where the cloud cannot have been seen
    from its origin: a map in world coordinates lies far from it, or hides itself.
    """

    def __init__(self, cloud: Cloud | None) -> None:
        self.is_known = False
        if cloud is None or cloud.sensor is None:
            return
        self._sensor = cloud.sensor
        bins, ranges = self._rays(cloud.points[:: len(cloud.points) // MAX_RAYS + 1])
        image = range_image(bins, ranges)
        hidden = ranges - image[bins] > HIDDEN_DEPTH * np.minimum(ranges, cloud.radius)
        self.is_known = bool(hidden.mean() <= MAX_HIDDEN)
        self._clear = _clear_ranges(image.reshape(ROWS, COLUMNS)).ravel()

    def contains(self, points: Array, voxel_size: float) -> Array:
        """Return which points, given relative to the cloud's centre, the rays passed through."""
        bins, ranges = self._rays(points)
        return self._clear[bins] > ranges * (1 + RANGE_MARGIN) + MARGIN * voxel_size

    def _rays(self, points: Array) -> tuple[Array, Array]:
        return rays(np.ascontiguousarray(points, np.float32), self._sensor)


def _clear_ranges(image: Array) -> Array:
    """Return the least range around each bin, or 0 unless rays passed both above and below it.

    One ring alone proves nothing: it may graze a floor or a ceiling on which the point lies.
    """
    image = np.minimum(image, np.minimum(np.roll(image, 1, axis=1), np.roll(image, -1, axis=1)))
    padded = np.pad(image, ((2, 2), (0, 0)), constant_values=np.inf)
    above = np.where(np.isfinite(padded[1:-3]), padded[1:-3], padded[:-4])
    below = np.where(np.isfinite(padded[3:-1]), padded[3:-1], padded[4:])
    least = np.minimum(image, np.minimum(above, below))
    return np.where(np.isfinite(above + below), least, np.float32(0))
