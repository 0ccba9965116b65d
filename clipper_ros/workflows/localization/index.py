"""All that localisation asks of a map, in one SQLite database that is read as it is needed."""

from __future__ import annotations

import json
import math
import sqlite3
import threading

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.workflows.localization.floor_plans import FloorPlans, Peak
from clipper_ros.workflows.localization.survey import Pieces, survey
from clipper_ros.workflows.localization.tiles import VOXELS, Tiles

# Raise it with any change to what `describe` writes, so that no older cache is used.
LAYOUT = 1
# A level gets a floor plan if it has at most this share of the map's points, or at most so many.
PLANNED_SHARE, FEW_POINTS = 0.5, 200_000
# A scan's radius spans about so many cells of the plan that it is searched in.
CELLS_PER_RADIUS = 12


def describe(database: sqlite3.Connection, pieces: Pieces) -> None:
    """Write the index of a map into an empty database. The map is read twice."""
    found = survey(pieces)
    tiles = Tiles(database, found.tile)
    counts = tiles.fill(pieces, found)
    most = max(PLANNED_SHARE * counts[0], FEW_POINTS, counts[-1])
    planned = [level for level, count in enumerate(counts) if count <= most]
    FloorPlans(database, tiles).fill(planned)
    facts = {"frame": found.T_map_level.tolist(), "tile": found.tile}
    database.execute("CREATE TABLE facts (json)")
    row = json.dumps(facts | {"counts": counts, "planned": planned})
    database.execute("INSERT INTO facts VALUES (?)", (row,))
    database.commit()


class Index:
    """Reads what `describe` wrote. Places are in the levelled frame. Threads may share it."""

    def __init__(self, database: sqlite3.Connection) -> None:
        facts = json.loads(database.execute("SELECT json FROM facts").fetchone()[0])
        self.T_map_level: Array = np.array(facts["frame"])
        self._database = database
        self._counts: list[int] = facts["counts"]
        self._planned: list[int] = facts["planned"]
        self._tiles = Tiles(database, facts["tile"])
        self._plans = FloorPlans(database, self._tiles)
        self._lock = threading.Lock()

    def __del__(self) -> None:
        self._database.close()

    @property
    def spacing(self) -> float:
        """About how far apart the map's points are."""
        counts = self._counts
        level = next((k for k, count in enumerate(counts) if count <= counts[0] / 2), 0)
        return self._tiles.voxel(level) * math.sqrt(counts[level] / counts[0])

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
        """Return the level and the cell size of the plan for a scan of some radius."""
        wanted = radius / CELLS_PER_RADIUS
        level = min(self._planned, key=lambda k: abs(math.log(self._plans.cell(k) / wanted)))
        return level, self._plans.cell(level)

    def peaks(
        self, level: int, standing: Array, count: int, near: tuple[complex, float] | None = None
    ) -> list[Peak]:
        """See `FloorPlans.peaks`."""
        with self._lock:
            return self._plans.peaks(level, standing, count, near)

    def _level(self, voxel_size: float) -> int:
        level = math.floor(math.log2(voxel_size / self._tiles.voxel(0)))
        return min(max(level, 0), len(self._counts) - 1)
