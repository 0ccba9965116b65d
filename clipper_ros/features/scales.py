"""One cloud at every voxel size that it has been asked for."""

from __future__ import annotations

from clipper_ros.features.cleaning import Cloud
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.patches import Segmentation, segment
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import natural_size, shared_size

# Voxel sizes whose views are kept. The sizes that a cloud meets are steps of one ladder.
KEPT_VIEWS = 8


class Scales:
    """Computes each thing about a `cloud` once. Threads that race only repeat the work."""

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud
        self._free_space: FreeSpace | None = None
        self._patches: Segmentation | None = None
        self._natural_size: float | None = None
        self._shared_sizes: dict[float, float] = {}
        self._views: dict[float, View] = {}

    def size_with(self, other: Scales) -> float:
        """Return the voxel size that suits this cloud and `other` together."""
        small, large = sorted((self, other), key=lambda side: side.cloud.radius)
        natural = small._natural_size = small._natural_size or natural_size(small.cloud)
        if natural not in large._shared_sizes:
            large._shared_sizes[natural] = shared_size(natural, large.cloud)
        return large._shared_sizes[natural]

    def view(self, voxel_size: float) -> View:
        """Return the cloud at a voxel size."""
        view = self._views.get(voxel_size)
        if view is None:
            self._free_space = self._free_space or FreeSpace(self.cloud)
            view = View(self.cloud, self._free_space, voxel_size)
            self._views = dict([*self._views.items(), (voxel_size, view)][-KEPT_VIEWS:])
        return view

    def patches(self) -> Segmentation:
        """Return the cloud's planar patches."""
        self._patches = self._patches or segment(self.cloud)
        return self._patches
