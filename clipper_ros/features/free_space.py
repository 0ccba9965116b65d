"""The space that a scan's rays passed through, and which must therefore be empty."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import Cloud

# Directions are binned by this angle, and a point is compared with the 3×3 bins around it.
BIN_ANGLE = np.radians(1.0)
MAX_RAYS = 40_000
# A ray must end this far behind a point to have passed it: in voxels, plus a share of the range.
MARGIN, RANGE_MARGIN = 1.0, 0.02
# A point is hidden if it lies this share of its range behind another. Edges and leaves hide a few.
HIDDEN_DEPTH, MAX_HIDDEN = 0.3, 0.3

_ROWS, _COLUMNS = round(np.pi / BIN_ANGLE) + 1, round(2 * np.pi / BIN_ANGLE)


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
        image = np.full(_ROWS * _COLUMNS, np.inf, np.float32)
        farthest_first = np.argsort(-ranges)
        image[bins[farthest_first]] = ranges[farthest_first]  # the last one written stays
        hidden = ranges - image[bins] > HIDDEN_DEPTH * np.minimum(ranges, cloud.radius)
        self.is_known = bool(hidden.mean() <= MAX_HIDDEN)
        self._clear = _clear_ranges(image.reshape(_ROWS, _COLUMNS)).ravel()

    def contains(self, points: Array, voxel_size: float) -> Array:
        """Return which points, given relative to the cloud's centre, the rays passed through."""
        bins, ranges = self._rays(points)
        return self._clear[bins] > ranges * (1 + RANGE_MARGIN) + MARGIN * voxel_size

    def _rays(self, points: Array) -> tuple[Array, Array]:
        x, y, z = np.subtract(points.T, self._sensor[:, None], order="C", dtype=np.float32)
        level = x * x + y * y
        row = np.arctan2(np.sqrt(level), z) * np.float32(1 / BIN_ANGLE)
        column = np.arctan2(y, x) * np.float32(1 / BIN_ANGLE) + np.float32(_COLUMNS)
        bins = row.astype(np.int32) * _COLUMNS + column.astype(np.int32) % _COLUMNS
        return bins, np.sqrt(level + z * z)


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
