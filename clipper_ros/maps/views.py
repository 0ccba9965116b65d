"""A map's places as users want them: as one cloud, as a site, and as the path of every scan."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, from_parts
from clipper_ros.maps.records import NO_STAMP, Place, Store
from clipper_ros.maps.survey import Pieces, Survey
from clipper_ros.maps.tiles import DUPLICATE, VOXELS, Tiles
from clipper_ros.odometry.keyframes import VOXEL

# A map's points are as fine as those of this share of its places, the narrowest.
FINE_SHARE = 0.25


def pieces_of(store: Store, places: Sequence[Place], poses: Array) -> Pieces:
    """Return the points of some places at their `poses`, to be read one place at a time."""

    def pieces(take: Callable[[Array], None]) -> None:
        for place, pose in zip(places, poses, strict=True):
            take(apply(pose, store.submap(place).points()))

    return pieces


def spacing(places: Sequence[Place]) -> float:
    """Return how far apart the points of a map are."""
    return VOXEL * float(np.quantile([place.range for place in places], FINE_SHARE))


@contextmanager
def one_cloud(
    store: Store, places: Sequence[Place], poses: Array, voxel_size: float
) -> Iterator[Callable[[], Iterator[Array]]]:
    """Yield what reads, block by block, the means of the voxels that some places fill."""
    centre, tile = poses[:, :3, 3].mean(axis=0), voxel_size * VOXELS / DUPLICATE
    with closing(sqlite3.connect("")) as database:
        tiles = Tiles(database, tile)
        layout = Survey(from_parts(np.eye(3), centre), tile, np.inf)
        tiles.fill_finest(pieces_of(store, places, poses), layout)
        yield lambda: (p + centre + (x * tile, y * tile, 0) for x, y, p in tiles.each(0))


def trajectory(store: Store, places: Sequence[Place], poses: Array) -> tuple[Array, Array]:
    """Return the stamps in seconds and the corrected poses of all scans of one session.

    Between two places, a scan's pose blends what the odometry gives from each, by the way driven.
    """
    from scipy.spatial.transform import Rotation

    scans = store.scans(places[0].session)
    odometry = np.tile(np.eye(4), (len(scans), 1, 1))
    odometry[:, :3] = scans["pose"]
    stamps = np.where(scans["stamp_ns"] == NO_STAMP, scans["id"], scans["stamp_ns"] / 1e9)
    if len(scans) == 0:
        return stamps, odometry
    steps = np.linalg.norm(np.diff(odometry[:, :3, 3], axis=0), axis=1) + 1e-6
    driven = np.r_[0, steps.cumsum()]
    at_places = np.interp([place.anchor.id for place in places], scans["id"], driven)
    before, share = np.divmod(np.interp(driven, at_places, np.arange(len(places))), 1)
    corrections = poses @ np.linalg.inv([place.anchor.pose for place in places])
    first, second = (
        corrections[np.minimum(before.astype(int) + k, len(places) - 1)] @ odometry for k in (0, 1)
    )
    rest = np.linalg.solve(first, second)
    turns = Rotation.from_matrix(rest[:, :3, :3]).as_rotvec() * share[:, None]
    rest[:, :3, :3] = Rotation.from_rotvec(turns).as_matrix()
    rest[:, :3, 3] *= share[:, None]
    return stamps, first @ rest


class Preview:
    """A sample of every place's points, of at most `budget` in all. Each place is read once."""

    def __init__(self, store: Store, budget: int) -> None:
        self._store, self._budget = store, budget
        self._samples: dict[int, Array] = {}

    def points(self, places: Sequence[Place], poses: Array) -> Array:
        """Return the samples of some places at their `poses`."""
        share, parts = max(self._budget // max(len(places), 1), 1), [np.empty((0, 3))]
        for place, pose in zip(places, poses, strict=True):
            if (sample := self._samples.get(place.id)) is None:
                sample = np.random.default_rng(0).permutation(self._store.submap(place).points())
            self._samples[place.id] = sample = sample[:share].copy()
            parts.append(apply(pose, sample))
        return np.concatenate(parts)
