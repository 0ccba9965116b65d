"""`read_map` and its `Site`: a map.db or a plain cloud, in which scans are located."""

from __future__ import annotations

import functools
import logging
import os

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.features.cleaning import valid
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.io.clouds.formats import visit_cloud
from clipper_ros.io.files import PathLike, as_path, naming, reading
from clipper_ros.maps import cache
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import pieces_of
from clipper_ros.maps.index import Index
from clipper_ros.maps.search import locate
from clipper_ros.maps.store import schema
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
    """Open a map.db of ours, or any cloud that `read_cloud` takes, in any frame.

    The first time, the map is described, and that is cached. The file itself is never changed.

    Raises:
        InputError: if the file is missing, damaged, foreign, newer or nearly empty.
    """
    file = as_path(path)
    if os.path.isfile(file / "map.db"):
        file /= "map.db"
    elif file.suffix.lower() in (".yaml", ".yml", ".pgm"):
        raise InputError("a 2D grid cannot serve as the map; give a map.db or a cloud", file)
    if file.suffix.lower() == ".db" or schema.is_database(file):
        with MapFile(file) as store:
            atlas = Atlas.of_finished(store)
            if remark := atlas.left_out():
                logging.getLogger("clipper_ros").warning("%s: %s", file, remark)
            poses = atlas.poses(submaps := atlas.submaps())
            name = f"{store.fingerprint % 2**64:x}x{len(submaps)}"
            return Site(cache.index_for(name, pieces_of(submaps, poses)))
    with reading(file) as stream:
        name = cache.digest(stream) + "".join(filter(str.isalnum, "".join(file.suffixes)))[-8:]
    with naming(file):
        return Site(cache.index_for(name, functools.partial(visit_cloud, file)))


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
