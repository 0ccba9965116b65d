"""`Site`: a map in which scans are located."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.features.cleaning import valid
from clipper_ros.features.scales import Scales
from clipper_ros.features.voxel_size import natural_size, rescaled
from clipper_ros.registration.pose import apply, from_parts, invert, turned
from clipper_ros.registration.prepared import PreparedCloud, as_scales
from clipper_ros.registration.result import Registration
from clipper_ros.registration.scans.examination import Guess
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.registration.stopwatch import Stopwatch
from clipper_ros.workflows.localization.index import Index
from clipper_ros.workflows.localization.search import Search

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
        clock = Stopwatch()
        rough = None if guess is None else Guess(as_transform(guess, "guess"))
        return locate(self._index, as_scales(scan, "the scan"), rough, clock)

    def overview(self, max_points: int = OVERVIEW_POINTS) -> Array:
        """Return the whole map as (n, 3) points, thinned out evenly to be shown."""
        return apply(self._index.T_map_level, self._index.overview(max_points))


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


def voxel_size(index: Index, scan: Scales) -> float:
    """Return the voxel size that suits a scan, and is no finer than the map."""
    return rescaled(max(natural_size(scan.cloud), index.spacing), 1)


def locate(index: Index, scan: Scales, guess: Guess | None, clock: Stopwatch) -> Registration:
    """Do what `Site.locate` does, with a guess that may state its doubt."""
    if not (refusal := screen_clouds(scan.cloud, scan.cloud)):
        size = voxel_size(index, scan)
        clock.lap("clean")
        refusal = screen_views(scan.view(size), scan.view(size))
    if refusal:
        return Registration(accepted=False, reason=refusal, timings=clock.timings)
    if guess is not None:
        centring = from_parts(np.eye(3), scan.cloud.centre)
        guess = replace(guess, T=invert(index.T_map_level) @ guess.T @ centring)
    found = Search(index, scan, size, clock).run(guess)
    return replace(
        found,
        T_target_source=index.T_map_level @ found.T_target_source,
        covariance=turned(found.covariance, index.T_map_level),
    )
