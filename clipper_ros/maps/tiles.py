"""A map's points on disk, in square tiles at every scale, so that any part is quick to read.

Tiles are columns of the levelled frame. Level 0 has the points as they came. Each further level
has tiles of twice the side, averaged into voxels of which `VOXELS` span a tile.
"""

from __future__ import annotations

import itertools
import math
import sqlite3
from collections.abc import Iterable, Iterator

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.survey import Pieces, Survey

VOXELS = 64
# Points of level 0 are merged only if they are within this share of its voxel.
DUPLICATE = 1 / 4
# A point this many of the map's radii away is a stray.
STRAY_RADII = 1000
# Pieces are sorted into tiles once they have this many points together.
BATCH = 500_000

_STEPS = np.iinfo(np.uint16).max


class Tiles:
    """The table of tiles in a database, whose finest have the side `tile`."""

    def __init__(self, database: sqlite3.Connection, tile: float) -> None:
        self._database = database
        self._tile = tile

    def voxel(self, level: int) -> float:
        """Return the voxel size of a level."""
        return math.ldexp(self._tile / VOXELS, level)

    def around(self, level: int, centre: Array, radius: float) -> Array:
        """Return the float32 points within `radius` of a vertical line, relative to `centre`."""
        side = self.voxel(level) * VOXELS
        low, high = (np.floor((centre[:2] + way) / side) for way in (-radius, radius))
        query = "SELECT x, y, points FROM tiles WHERE level = ? AND x = ? AND y BETWEEN ? AND ?"
        parts = [np.empty((0, 3), np.float32)]
        for column in range(int(low[0]), int(high[0]) + 1):
            for x, y, blob in self._database.execute(query, (level, column, low[1], high[1])):
                points = _unpack(blob, np.array([x * side, y * side, 0]) - centre)
                parts.append(points.compress(points[:, 0] ** 2 + points[:, 1] ** 2 < radius**2, 0))
        return np.concatenate(parts)

    def each(self, level: int) -> Iterator[tuple[int, int, Array]]:
        """Yield the place of each tile of a level, and its points relative to its corner."""
        query = "SELECT x, y, points FROM tiles WHERE level = ?"
        for x, y, blob in self._database.execute(query, (level,)):
            yield x, y, _unpack(blob, np.zeros(3))

    def fill(self, pieces: Pieces, survey: Survey) -> list[int]:
        """Sort a map into a new table. Return the number of points on each level."""
        counts = [self.fill_finest(pieces, survey)]
        while self.voxel(len(counts)) < survey.radius / 4:
            level = len(counts)
            counts.append(self._store(level, self._quarters(level - 1), self.voxel(level)))
        return counts

    def fill_finest(self, pieces: Pieces, survey: Survey) -> int:
        """Do that for level 0 alone."""
        run = self._database.execute
        run("CREATE TABLE tiles (level, x, y, points, PRIMARY KEY (level, x, y))")
        run("CREATE TEMP TABLE unsorted (x, y, points)")
        self._scatter(pieces, survey)
        run("CREATE INDEX temp.by_tile ON unsorted (x, y)")
        rows = run("SELECT x, y, points FROM unsorted ORDER BY x, y")
        raw = ((x, y, np.frombuffer(blob, np.float32).reshape(-1, 3)) for x, y, blob in rows)
        count = self._store(0, raw, DUPLICATE * self.voxel(0))
        run("DROP TABLE unsorted")
        return count

    def _scatter(self, pieces: Pieces, survey: Survey) -> None:
        T_level_map, batch, count = invert(survey.T_map_level), [np.empty((0, 3))], 0

        def take(points: Array) -> None:
            nonlocal count
            moved = apply(T_level_map, points)
            is_near = np.abs(moved).max(axis=1, initial=0) < STRAY_RADII * survey.radius
            batch.append(moved[is_near & points.any(axis=1)])
            if (count := count + len(points)) >= BATCH:
                self._append(np.concatenate(batch))
                del batch[1:]
                count = 0

        pieces(take)
        self._append(np.concatenate(batch))

    def _append(self, points: Array) -> None:
        places = np.floor(points[:, :2] / self._tile)
        points[:, :2] -= places * self._tile
        order = np.lexsort(places.T)
        places, points = places[order].astype(np.int64), points[order].astype(np.float32)
        starts = np.flatnonzero(np.diff(places, axis=0, prepend=places[:1] - 1).any(axis=1))
        parts = zip(places[starts].tolist(), np.split(points, starts[1:]), strict=False)
        rows = ((x, y, part.tobytes()) for (x, y), part in parts)
        self._database.executemany("INSERT INTO unsorted VALUES (?, ?, ?)", rows)

    def _quarters(self, level: int) -> Iterator[tuple[int, int, Array]]:
        """Yield a level's tiles as parts of the next level's, with those of each in a row."""
        side, run = self.voxel(level) * VOXELS, self._database.execute
        places = run("SELECT x, y FROM tiles WHERE level = ?", (level,)).fetchall()
        query = "SELECT points FROM tiles WHERE level = ? AND x = ? AND y = ?"
        for x, y in sorted(places, key=lambda place: (place[0] // 2, place[1] // 2)):
            (blob,) = run(query, (level, x, y)).fetchone()
            yield x // 2, y // 2, _unpack(blob, np.array([x % 2, y % 2, 0]) * side)

    def _store(self, level: int, parts: Iterable[tuple[int, int, Array]], voxel: float) -> int:
        count = 0
        for (x, y), group in itertools.groupby(parts, lambda part: part[:2]):
            means = average_voxels(np.concatenate([part[2] for part in group]), voxel)[0]
            row = level, x, y, _pack(means)
            self._database.execute("INSERT INTO tiles VALUES (?, ?, ?, ?)", row)
            count += len(means)
        return count


def _pack(points: Array) -> bytes:
    """Return the lower corner and the step as float32, then the points in 16-bit steps."""
    columns = np.ascontiguousarray(points.T)
    corner = columns.min(axis=1)
    step = np.maximum(columns.max(axis=1) - corner, np.float32(1e-9)) / np.float32(_STEPS)
    packed = np.rint((columns - corner[:, None]) / step[:, None]).astype(np.uint16)
    return bytes(corner.tobytes() + step.tobytes() + packed.tobytes())


def _unpack(blob: bytes, shift: Array) -> Array:
    corner, step = np.frombuffer(blob, np.float32, 6).reshape(2, 3, 1)
    packed = np.frombuffer(blob, np.uint16, offset=24).reshape(3, -1)
    return np.ascontiguousarray((packed * step + (corner + shift[:, None]).astype(np.float32)).T)
