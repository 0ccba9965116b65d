"""A map's bird's-eye views on disk, and the places and headings at which a scan's matches.

A view counts what stands in each cell, on all floors together. It is band-passed and evened out,
so that a place scores by its outlines, and not by how much stands there.
"""

from __future__ import annotations

import itertools
import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.grid import Grid
from clipper_ros.features.surface import GRID_CELL, NORMAL_RADIUS, fit_around, is_flat
from clipper_ros.kernels.correlation import LARGEST, correlate
from clipper_ros.maps.tiles import VOXELS, Tiles
from clipper_ros.registration.scans.birds_eye import PEAK_ANGLE, PEAK_RADIUS, STANDING

# A cell is two voxels wide. A window holds the square of places that it serves, and a scan's reach
# around them. So many windows are stored and searched together.
TILE_CELLS, PLACES, SIGHT, LANES = VOXELS // 2, 16, 32, 16
SIDE = PLACES + 2 * SIGHT
# In cells: the blur of a view, of what is taken from it, and of the contrast that it is divided by.
BLURS = (0.5, 3.0, 6.0)
LEAST_CONTRAST, STEPS = 0.3, 4.0
# Views are filtered in squares of so many tiles, with this many more around them.
SQUARE, MARGIN = 8, 2
TURNS, MOST_CELLS = 60, 320
# Of the best places, so many are kept to choose distinct peaks from.
KEPT = 1024
# In a large map, one in so many of the scan's cells picks the batches of windows that are searched
# in full: a sixth of them, and at least so many.
GLIMPSE, FEW_BATCHES = 4, 16


@dataclass(frozen=True)
class Peak:
    """A scan's view matches with this `height` when turned by `angle` and moved to x + iy."""

    height: float
    place: complex
    angle: float


class BirdsEyeViews:
    """The table of views in a database."""

    def __init__(self, database: sqlite3.Connection, tiles: Tiles) -> None:
        self._database = database
        self._tiles = tiles

    def cell(self, level: int) -> float:
        """Return the cell size of a level's view."""
        return 2 * self._tiles.voxel(level)

    def fill(self, levels: list[int]) -> None:
        """Draw the views of some levels of the tiles into a new table."""
        self._database.execute("CREATE TABLE plans (level, corners, windows)")
        self._database.execute("CREATE INDEX by_level ON plans (level, corners)")
        for level in levels:
            voxel = self._tiles.voxel(level)
            drawn = {(x, y): _draw(points, voxel) for x, y, points in self._tiles.each(level)}
            windows = _windows(drawn)
            while batch := list(itertools.islice(windows, LANES)):
                corners, images = zip(*batch, strict=True)
                stacked = np.zeros((SIDE, SIDE, LANES), np.int8)
                stacked[..., : len(images)] = np.stack(images, axis=2)
                row = level, np.array(corners, np.int64).tobytes(), stacked.tobytes()
                self._database.execute("INSERT INTO plans VALUES (?, ?, ?)", row)

    def peaks(
        self, level: int, standing: Array, count: int, near: tuple[complex, float] | None = None
    ) -> list[Peak]:
        """Return the best distinct peaks for a scan's `standing` things, given as x + iy.

        They are from the whole map, or else from a circle that is `near`: a centre and a radius.
        """
        cell = self.cell(level)
        offsets = _offsets(standing / cell)
        heights, places, turns = np.empty(0, np.int16), np.empty(0, complex), np.empty(0, np.int16)
        inner = np.add.outer(np.arange(PLACES), 1j * np.arange(PLACES)) + (0.5 + 0.5j)
        batches = []
        query = "SELECT rowid, corners FROM plans WHERE level = ?"
        for row, blob in self._database.execute(query, (level,)):
            x, y = np.frombuffer(blob, np.int64).reshape(-1, 2).T
            corners = x + 1j * y
            if not near or np.abs(corners * cell - near[0]).min() <= near[1] + 2 * PLACES * cell:
                batches.append((row, corners))
        if len(batches) > 2 * FEW_BATCHES:
            few = offsets[:, ::GLIMPSE].copy()
            batches.sort(key=lambda batch: -int(self._correlate(batch[0], few)[0].max()))
            del batches[max(FEW_BATCHES, len(batches) // 6) :]
        for row, corners in batches:
            found = self._correlate(row, offsets)
            sums, at = (each.reshape(PLACES, PLACES, LANES)[..., : len(corners)] for each in found)
            where = (inner[..., None] + corners) * cell
            wanted = sums > (heights[-1] if len(heights) == KEPT else 0)
            wanted &= np.abs(where - near[0]) <= near[1] if near else True
            both = zip((heights, places, turns), (sums, where, at), strict=True)
            heights, places, turns = (np.concatenate([old, new[wanted]]) for old, new in both)
            best = np.argsort(-heights, kind="stable")[:KEPT]
            heights, places, turns = heights[best], places[best], turns[best]
        means, angles = heights / max(offsets.shape[1], 1), turns * (2 * math.pi / TURNS)
        return _distinct(means, places, angles, count, PEAK_RADIUS * cell)

    def _correlate(self, row: int, offsets: Array) -> tuple[Array, Array]:
        query = "SELECT windows FROM plans WHERE rowid = ?"
        windows = np.frombuffer(self._database.execute(query, (row,)).fetchone()[0], np.int8)
        return correlate(windows, offsets, PLACES, PLACES * LANES, SIDE * LANES)


def _draw(points: Array, voxel: float) -> Array:
    """Return for each cell of a tile how many voxels stand in it, plus 1 if it holds anything."""
    grid = Grid(points, GRID_CELL * voxel)
    points = points.take(grid.order, axis=0)
    normals, variances, linear = fit_around(grid, points, points, NORMAL_RADIUS * voxel)
    stands = ~is_flat(variances, linear) | (np.abs(normals[:, 2]) < STANDING)
    cells = np.clip(points[:, :2] / (2 * voxel), 0, TILE_CELLS - 1).astype(int) @ (TILE_CELLS, 1)
    counts = np.bincount(cells[stands], minlength=TILE_CELLS**2)
    counts[np.unique(cells)] += 1
    return np.minimum(counts, 255).astype(np.uint8).reshape(TILE_CELLS, TILE_CELLS)


def _windows(drawn: dict[tuple[int, int], Array]) -> Iterator[tuple[tuple[int, int], Array]]:
    """Yield the first cell of each square of places that holds anything, and its window."""
    span, edge = SQUARE + 2 * MARGIN, MARGIN * TILE_CELLS
    for square in sorted({(x // SQUARE, y // SQUARE) for x, y in drawn}):
        left, low = (part * SQUARE - MARGIN for part in square)
        tiles = np.zeros((span, TILE_CELLS, span, TILE_CELLS), np.uint8)
        for i, j in itertools.product(range(span), repeat=2):
            tiles[i, :, j] = drawn.get((left + i, low + j), 0)
        counts = tiles.reshape(span * TILE_CELLS, -1)
        view = _outlines(np.sqrt(np.maximum(counts, 1) - 1, dtype=np.float32))
        for i, j in itertools.product(range(edge, len(view) - edge, PLACES), repeat=2):
            if counts[i : i + PLACES, j : j + PLACES].any():
                window = view[i - SIGHT :, j - SIGHT :][:SIDE, :SIDE]
                yield (left * TILE_CELLS + i, low * TILE_CELLS + j), window


def _outlines(view: Array) -> Array:
    from scipy.ndimage import gaussian_filter

    band = gaussian_filter(view, BLURS[0]) - gaussian_filter(view, BLURS[1])
    even = band / (np.sqrt(gaussian_filter(band**2, BLURS[2])) + LEAST_CONTRAST)
    return np.asarray(np.clip(np.rint(STEPS * even), -LARGEST, LARGEST), np.int8)


def _offsets(standing: Array) -> Array:
    """Return `correlate`'s offsets. A cell recurs by the root of how much stands in it."""
    standing = standing[np.abs(standing) < SIGHT]
    _, cell, counts = np.unique(np.rint(standing), return_inverse=True, return_counts=True)
    order = np.argsort(cell, kind="stable")
    steps = np.floor(np.cumsum(counts[cell[order]] ** -0.5) + 0.5)
    chosen = thin(standing[order[np.diff(steps, prepend=0) > 0]], MOST_CELLS)
    turned = np.rint(np.outer(np.exp(2j * np.pi * np.arange(TURNS) / TURNS), chosen))
    return np.asarray(((turned.real + SIGHT) * SIDE + turned.imag + SIGHT) * LANES, np.int32)


def _distinct(heights: Array, places: Array, angles: Array, count: int, apart: float) -> list[Peak]:
    peaks: list[Peak] = []
    left = np.ones(len(heights), bool)
    while left.any() and len(peaks) < count:
        k = int(left.argmax())
        peaks.append(Peak(float(heights[k]), complex(places[k]), float(angles[k])))
        is_turned = np.cos(angles - angles[k]) < math.cos(2 * PEAK_ANGLE)
        left &= is_turned | (np.abs(places - places[k]) > 1.2 * apart)
    return peaks
