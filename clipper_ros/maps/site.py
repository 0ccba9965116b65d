"""`read_map` and its `Site`: a map.db or a plain cloud, in which scans are located."""

from __future__ import annotations

import logging

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.features.cleaning import valid
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.io.files import PathLike, naming
from clipper_ros.maps import cache
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import present_pieces
from clipper_ros.maps.index import Index
from clipper_ros.maps.plain import PlainMap, database_in
from clipper_ros.maps.search import locate
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.registration.prepared import PreparedCloud, as_scales
from clipper_ros.registration.result import Registration

OVERVIEW_POINTS = 500_000


class Site:
    """What `read_map` returns. It stays on disk, and threads may share it."""

    def __init__(self, index: Index) -> None:
        self._index = index

    def locate(
        self, scan: ArrayLike | PreparedCloud, guess: ArrayLike | None = None
    ) -> Registration:
        """Find one scan anywhere in the map, and accept the pose or say why not.

        The map is the target. The result has no `pairs`.

        Args:
            scan: (n, 3) points in the sensor's frame, or what `prepare` made of them.
            guess: a rough 4×4 `T_map_scan`. It is tried too, and settles a tie.

        Raises:
            InputError: if an argument is malformed. A scan that is merely poor is refused instead.
        """
        rough = None if guess is None else UncertainPose(as_transform(guess, "guess"))
        return locate(self._index, as_scales(scan, "the scan"), rough)

    def overview(self, max_points: int = OVERVIEW_POINTS) -> Array:
        """Return the whole map as (n, 3) points, thinned out evenly to be shown."""
        return apply(self._index.T_map_level, self._index.overview(max_points))


def read_map(path: PathLike) -> Site:
    """Open a map.db of ours, or in any frame a cloud, a folder of tiles or a PLY mesh.

    The first time, the map is described, and that is cached. The file itself is never changed.

    Raises:
        InputError: if the file is missing, damaged, foreign, newer or nearly empty.
    """
    if file := database_in(path):
        with MapFile(file) as store:
            atlas = Atlas.of_finished(store)
            if remark := atlas.left_out():
                logging.getLogger("clipper_ros").warning("%s: %s", file, remark)
            poses = atlas.poses(submaps := atlas.submaps())
            name = f"{store.fingerprint % 2**64:x}x{len(submaps)}"
            return Site(cache.index_for(name, present_pieces(submaps, poses)))
    plain = PlainMap(path)
    with naming(plain.path):
        index = cache.index_for(plain.name(), plain.pieces)
    plain.warn_of(index.rounding)
    return Site(index)


def index_of(site: Site) -> Index:
    """Return what the rest of this package reads a site through."""
    return site._index


def surroundings(site: Site, scan: Array, T_map_scan: Array) -> Array:
    """Return the part of the map around a scan; all of it if the pose is not finite."""
    index, cloud = index_of(site), valid(scan)
    if not np.isfinite(T_map_scan).all():
        return site.overview()
    centre = apply(invert(index.T_map_level) @ T_map_scan, cloud.centre)
    points = index.around(centre, 2 * cloud.radius, natural_size(cloud) / 2)
    return apply(index.T_map_level, points + centre)
