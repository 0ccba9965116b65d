"""One cloud at one voxel size, with all that a registration asks of it, computed when asked."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.cleaning import MIN_POINTS, SAMPLE_POINTS, Cloud
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.keypoints import Keypoints, describe
from clipper_ros.features.surface import Surface, sample_surface
from clipper_ros.kernels.comparison import FLAT, GROUND, LINEAR

# How far the plane through a point that is not flat (a crown, a pole, an edge) is trusted.
ROUGH_TRUST = 0.2
# Voxels along the edge of a block, which is about the size of one thing in the scene.
BLOCK = 8


class View:
    """A cloud's `surface`, in coordinates relative to `cloud.centre`.

    `planes` has a row for each point: position, normal and trust. `raised` and `level` list the
    points off the ground and on it.
    """

    def __init__(
        self, cloud: Cloud, free_space: FreeSpace, voxel_size: float, surface: Surface | None = None
    ) -> None:
        self.cloud, self.free_space, self.voxel_size = cloud, free_space, voxel_size
        self.surface = surface = surface or sample_surface(cloud, voxel_size)
        trust = np.where(surface.flat, np.float32(1), np.float32(ROUGH_TRUST))
        self.planes = np.hstack([surface.points, surface.normals, trust[:, None]])
        self.raised = np.flatnonzero(~surface.ground.members)
        self.level = np.flatnonzero(surface.ground.members)
        self._keypoints: dict[bool, Keypoints] = {}

    @cached_property
    def kinds(self) -> Array:
        """Whether each point is on the ground, flat or on a line, as the bits that kernels read."""
        surface = self.surface
        bits = GROUND * surface.ground.members + FLAT * surface.flat + LINEAR * surface.linear
        return np.asarray(bits, np.int8)

    @cached_property
    def blocks(self) -> Array:
        """The number of each point's block."""
        keys = np.floor(self.surface.points / (BLOCK * self.voxel_size)) @ (1, 2**16, 2**32)
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def mid_range(self) -> float:
        """The distance from the caller's origin within which half of the `raised` points lie."""
        return float(np.median(self._ranges))

    @cached_property
    def far_half(self) -> Array:
        """The other half of the `raised` points."""
        return self.raised[self._ranges >= self.mid_range]

    @cached_property
    def _ranges(self) -> Array:
        return np.linalg.norm(self.surface.points[self.raised] + self.cloud.centre, axis=1)

    def keypoints(self, *, upright: bool) -> Keypoints:
        """Return the keypoints, described the first time that they are asked for."""
        if upright not in self._keypoints:
            self._keypoints[upright] = describe(self.surface, upright=upright)
        return self._keypoints[upright]

    def sample(self, raised: int, level: int) -> Array:
        """Return at most so many points off the ground and on it, in the caller's frame."""
        rows = np.concatenate([thin(self.raised, raised), thin(self.level, level)])
        return self.surface.points.take(rows, axis=0) + self.cloud.centre.astype(np.float32)

    def raw_points(self, rows: Array) -> Array:
        """Return the points in those `rows` of the caller's array, relative to the centre."""
        return self.cloud.points[np.searchsorted(self.cloud.rows, rows)]

    def dwarfs(self, other: View) -> bool:
        """Return whether this view is so much the larger that it is a map to the `other`."""
        return len(self.raised) > 3 * len(other.raised)

    def near(self, positions: Array, other: View, T_other_self: Array) -> Array:
        """Return those `positions` that a much smaller view could see; else all of them."""
        if not self.dwarfs(other):
            return positions
        centre = (-T_other_self[:3, 3] @ T_other_self[:3, :3]).astype(np.float32)
        offsets = self.surface.points.take(positions, axis=0) - centre
        return positions[dots(offsets, offsets) < (1.5 * other.cloud.radius) ** 2]


def map_view(points: Array, centre: Array, voxel_size: float) -> View | None:
    """Return the view of a map's float32 `points` around a `centre`. It has no rays."""
    if len(points) < MIN_POINTS:
        return None
    sample = thin(points, SAMPLE_POINTS)
    radius = float(np.sqrt(np.quantile(dots(sample, sample), 0.9)))
    view = View(Cloud(points, np.arange(len(points)), centre, radius), FreeSpace(None), voxel_size)
    return view if len(view.raised) and len(view.level) else None
