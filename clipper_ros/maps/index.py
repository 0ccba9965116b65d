"""All that a search asks of a map, in one SQLite database that is read as it is needed."""

from __future__ import annotations

import json
import math
import sqlite3
import threading

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import SAMPLE_POINTS, Cloud
from clipper_ros.features.view import View, map_view
from clipper_ros.features.voxel_size import natural_size, rescaled
from clipper_ros.geometry.se3 import apply
from clipper_ros.maps.birds_eye import BirdsEyeViews, Peak
from clipper_ros.maps.store.database import needing_room, temporary
from clipper_ros.maps.survey import Pieces, survey
from clipper_ros.maps.tiles import VOXELS, Tiles

# Raise it with any change to what `describe` writes, so that no older cache is used.
LAYOUT = 3
# A level gets a bird's-eye view if it has at most this share of the map's points, or so many.
DRAWN_SHARE, FEW_POINTS = 0.5, 200_000
# A scan's radius spans about so many cells of the view that it is searched in.
CELLS_PER_RADIUS = 12
# A crop reaches so many of the scan's radii, and so many voxels above and below it. Other floors
# stay out.
CROP_RADII, HEADROOM = 1.75, 3.0
# So many patches are kept. A map of at most so many voxels is one patch.
PATCHES, WHOLE = 8, 200_000


def describe(database: sqlite3.Connection, pieces: Pieces) -> None:
    """Write the index of a map into an empty database. The map is read twice."""
    found = survey(pieces)
    tiles = Tiles(database, found.tile)
    counts = tiles.fill(pieces, found)
    most = max(DRAWN_SHARE * counts[0], FEW_POINTS, counts[-1])
    drawn = [level for level, count in enumerate(counts) if count <= most]
    BirdsEyeViews(database, tiles).fill(drawn)
    facts = {"frame": found.T_map_level.tolist(), "tile": found.tile, "rounding": found.rounding}
    database.execute("CREATE TABLE facts (json)")
    row = json.dumps(facts | {"counts": counts, "planned": drawn})
    database.execute("INSERT INTO facts VALUES (?)", (row,))
    database.commit()


class Index:
    """Reads what `describe` wrote. Places are in the levelled frame. Threads may share it."""

    def __init__(self, database: sqlite3.Connection) -> None:
        facts = json.loads(database.execute("SELECT json FROM facts").fetchone()[0])
        self.T_map_level: Array = np.array(facts["frame"])
        self.rounding: float = facts["rounding"]
        self._database = database
        self._counts: list[int] = facts["counts"]
        self._drawn: list[int] = facts["planned"]
        self._tiles = Tiles(database, facts["tile"])
        self._views = BirdsEyeViews(database, self._tiles)
        self._lock = threading.Lock()
        self._patches: dict[tuple[float, ...], View | None] = {}

    def __del__(self) -> None:
        self._database.close()

    @classmethod
    def temporary(cls, pieces: Pieces) -> Index:
        """Return the index of a map in a file that ends with it."""
        with needing_room():
            describe(database := temporary(), pieces)
            return cls(database)

    def voxel_for(self, scan: Cloud) -> float:
        """Return the voxel size that suits a scan, and is no finer than the map's points."""
        counts = self._counts
        level = next((k for k, count in enumerate(counts) if count <= counts[0] / 2), 0)
        spacing = self._tiles.voxel(level) * math.sqrt(counts[level] / counts[0])
        return rescaled(max(natural_size(scan), spacing), 1)

    def crop(self, scan: View, T_level_scan: Array, radii: float = CROP_RADII) -> View | None:
        """Return the map that a scan would see from a pose, or None if next to nothing is there."""
        centre = apply(T_level_scan, scan.cloud.centre)
        points = self.around(centre, radii * scan.cloud.radius, scan.voxel_size)
        return slab(points, scan, T_level_scan, HEADROOM * scan.voxel_size)

    def patch(self, centre: Array, radius: float, voxel_size: float) -> View | None:
        """Return a view that has about a `radius` around a point. Points nearby share it."""
        level, middle = self._level(voxel_size), np.rint(centre / radius) * radius
        if self._counts[level] * (self._tiles.voxel(level) / voxel_size) ** 2 <= WHOLE:
            middle, radius = np.zeros(3), math.inf
        key = *middle.tolist(), radius, voxel_size
        if (view := self._patches.get(key)) is None:
            if radius == math.inf:
                points = self.overview(self.count(voxel_size / 1.1)).astype(np.float32)
            else:
                points = self.around(middle, 1.6 * radius, voxel_size)
            view = map_view(points[np.abs(points[:, 2]) < radius], middle, voxel_size)
        with self._lock:
            others = [each for each in self._patches.items() if each[0] != key]
            self._patches = dict([*others, (key, view)][-PATCHES:])
        return view

    def around(self, centre: Array, radius: float, voxel_size: float) -> Array:
        """Return the points near a vertical line, relative to `centre`, finer than `voxel_size`."""
        with self._lock:
            return self._tiles.around(self._level(voxel_size / 1.1), centre, radius)

    def count(self, voxel_size: float) -> int:
        """Return about how many voxels of a size the whole map fills, or more."""
        return self._counts[self._level(voxel_size)]

    def overview(self, most: int) -> Array:
        """Return the whole map, at the finest level with at `most` so many points."""
        level = self._level(self.voxel_of(most))
        side = self._tiles.voxel(level) * VOXELS
        with self._lock:
            return np.concatenate(
                [points + np.array([x, y, 0]) * side for x, y, points in self._tiles.each(level)]
            )

    def voxel_of(self, most: int) -> float:
        """Return the voxel size of that `overview`."""
        last = len(self._counts) - 1
        return self._tiles.voxel(next((k for k, n in enumerate(self._counts) if n <= most), last))

    def cell_for(self, radius: float) -> tuple[int, float]:
        """Return the level and the cell size of the bird's-eye view for a scan of some radius."""
        wanted = radius / CELLS_PER_RADIUS
        level = min(self._drawn, key=lambda k: abs(math.log(self._views.cell(k) / wanted)))
        return level, self._views.cell(level)

    def peaks(
        self, level: int, standing: Array, count: int, near: tuple[complex, float] | None = None
    ) -> list[Peak]:
        """See `BirdsEyeViews.peaks`."""
        with self._lock:
            return self._views.peaks(level, standing, count, near)

    def _level(self, voxel_size: float) -> int:
        level = math.floor(math.log2(voxel_size / self._tiles.voxel(0)))
        return min(max(level, 0), len(self._counts) - 1)


def slab(points: Array, scan: View, T_level_scan: Array, headroom: float) -> View | None:
    """Return the view of those `points`, relative to the scan's centre, that are on its floor."""
    up = scan.surface.ground.up
    low, high = np.quantile(thin(scan.surface.points, SAMPLE_POINTS) @ up, [0.002, 0.998])
    heights = points @ (T_level_scan[:3, :3] @ up).astype(np.float32)
    kept = points.compress((heights > low - headroom) & (heights < high + headroom), axis=0)
    return map_view(kept, apply(T_level_scan, scan.cloud.centre), scan.voxel_size)
