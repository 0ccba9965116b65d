"""`prepare`: a cloud that keeps what was computed about it, for matching many times."""

from __future__ import annotations

from numpy.typing import ArrayLike

from clipper_ros.features.cleaning import Cloud, clean
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import natural_size, shared_size

# Voxel sizes whose views a prepared cloud keeps. The sizes that it meets are few and close.
KEPT_VIEWS = 4


class PreparedCloud:
    """What `prepare` returns. It has no public members, and threads may share it."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._free_space: FreeSpace | None = None
        self._natural_size: float | None = None
        self._shared_sizes: dict[float, float] = {}
        self._views: dict[float, View] = {}

    def _size_with(self, other: PreparedCloud) -> float:
        small, large = sorted((self, other), key=lambda side: side._cloud.radius)
        natural = small._natural_size = small._natural_size or natural_size(small._cloud)
        if natural not in large._shared_sizes:
            large._shared_sizes[natural] = shared_size(natural, large._cloud)
        return large._shared_sizes[natural]

    def _view(self, voxel_size: float) -> View:
        view = self._views.get(voxel_size)
        if view is None:
            self._free_space = self._free_space or FreeSpace(self._cloud)
            view = View(self._cloud, self._free_space, voxel_size)
            self._views = dict([*self._views.items(), (voxel_size, view)][-KEPT_VIEWS:])
        return view


def prepare(cloud: ArrayLike) -> PreparedCloud:
    """Return a cloud that `register` takes on either side, and describes only once.

    The results are those of the plain array, which may change afterwards without harm.

    Raises:
        InputError: if `cloud` is not (n, 3) numbers.
    """
    return as_prepared(cloud, "cloud")


def as_prepared(cloud: ArrayLike | PreparedCloud, name: str) -> PreparedCloud:
    """Return `cloud` prepared, if it is not yet. Errors call it `name`."""
    return cloud if isinstance(cloud, PreparedCloud) else PreparedCloud(clean(cloud, name))
