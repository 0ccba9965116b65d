"""The ground of a levelled map as a surface, grown by slope and step from where it is known."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from clipper_ros.arrays import Array

# The ground may rise by this share of a way on which it is not seen, which is at most so long.
SLOPE, MAX_GAP = 0.12, 2.0
# Metres between which the lowest obstacle lies. It is so many times the ground's roughness.
STEPS, ROUGH = (0.08, 0.25), 4.0
# Metres around a footing in which its ground is sought.
FOOTING = 0.15
# A cell is even if its heights scatter by less than this share of a step.
EVEN = 0.4
# What lies lower within so many metres is below a drop, unless it falls by less than this share.
MAX_SHADOW, DOWNHILL = 8.0, 0.05
# No floor is assumed over points up to so many metres below it, or under so many as far above.
DEEP, THING = 1.5, 3
# Metres: the unit of the heights in `Stacks`, of which there are so many.
_UNIT, _LEVELS = 0.005, 2**22
_WAYS = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]


class Stacks:
    """The heights of some points, sorted by the cells of a raster. Its border must stay empty.

    Points are relative to the raster's corner. A cell is named by its flat index.
    """

    def __init__(self, points: Array, cell: float, shape: tuple[int, int]) -> None:
        self.cell, self.shape = cell, shape
        self.around = np.add.outer(np.arange(-1, 2) * shape[1], np.arange(-1, 2)).ravel()
        self._keys = np.sort(self._key(self.cells_of(points), points[:, 2]))
        self._is_taken = np.zeros(math.prod(shape), bool)
        self._is_taken[self.cells()] = True
        heights = self.heights()
        self._sums, self._squares = np.cumsum([np.r_[0, heights], np.r_[0, heights**2]], axis=1)

    def cells_of(self, points: Array) -> Array:
        """Return the cell of each point."""
        x, y = (np.floor(points[:, k] / self.cell).astype(np.int64) for k in (0, 1))
        return x * self.shape[1] + y

    def heights(self, rows: Array | slice = slice(None)) -> Array:
        """Return those of the points, by cell and then rising."""
        return (self._keys[rows] % _LEVELS - _LEVELS // 2) * _UNIT

    def cells(self) -> Array:
        """Return the cell of each of the `heights`."""
        return self._keys // _LEVELS

    def rows(self, cells: Array, low: Array | float, high: Array | float) -> tuple[Array, Array]:
        """Return where the points between two heights begin and end in each cell."""
        cells, low, high = np.broadcast_arrays(cells, low, high)
        is_taken = self._is_taken.take(cells, mode="clip")  # Most are empty, and need no search.
        first, last = np.zeros((2, *cells.shape), int)
        for found, z in ((first, low), (last, high)):
            found[is_taken] = np.searchsorted(self._keys, self._key(cells[is_taken], z[is_taken]))
        return first, last

    def layer(self, cells: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Return the number of those points, the mean of their heights, and their scatter."""
        first, last = self.rows(cells, low, high)
        count = np.maximum(last - first, 1)
        mean = (self._sums[last] - self._sums[first]) / count
        squares = (self._squares[last] - self._squares[first]) / count
        return last - first, mean, np.sqrt(np.maximum(squares - mean**2, 0))

    def is_surface(self, cells: Array, heights: Array) -> Array:
        """Return where enough points lie around a height. A wet floor mirrors a few below it."""
        first, last = self.rows(cells + self.around[:, None], heights - FOOTING, heights + FOOTING)
        return np.asarray((last - first).sum(axis=0) > THING)

    def _key(self, cells: Array, heights: Array | float) -> Array:
        levels = np.clip(np.rint(np.divide(heights, _UNIT)) + _LEVELS // 2, 0, _LEVELS - 1)
        return np.asarray(cells * _LEVELS + levels.astype(np.int64))


def usual_step(stacks: Stacks, footings: Array) -> float:
    """Return the lowest obstacle that stands out from the ground at some (n, 3) places."""
    heights = footings[:, 2]
    count, _, scatter = stacks.layer(
        stacks.cells_of(footings), heights - FOOTING, heights + FOOTING
    )
    enough = count > 2
    sigmas = scatter[enough] * np.sqrt(count[enough] / (count[enough] - 1))
    return float(np.clip(ROUGH * np.median(sigmas) if enough.any() else 0, *STEPS))


class Terrain:
    """One height for each cell, as rasters that are flattened.

    Attributes:
        is_ground: where even ground is seen, and is reached from the `footings`.
        is_floor: those cells, and the holes between them.
        heights: of the floor; elsewhere that of the nearest floor, which is `distances` away.
    """

    def __init__(self, stacks: Stacks, footings: Array, step: float) -> None:
        self._stacks, self._step = stacks, step
        self.heights: Array
        self.is_floor: Array
        self._ways = [(x * stacks.shape[1] + y, math.hypot(x, y) * stacks.cell) for x, y in _WAYS]
        self._is_inside = np.pad(np.ones(np.subtract(stacks.shape, 2), bool), 1).ravel()
        self._grow(footings)
        self._fill()
        self.spread(self.is_floor)

    def spread(self, is_known: Array) -> None:
        """Give every cell the height of the nearest among some."""
        from scipy.ndimage import distance_transform_edt

        shape = self._stacks.shape
        distances, nearest = distance_transform_edt(~is_known.reshape(shape), return_indices=True)
        self.distances = distances.ravel().astype(np.float32) * self._stacks.cell
        self.heights = self.heights.reshape(shape)[tuple(nearest)].ravel()

    def falls(self, is_floor: Array, least: float) -> Array:
        """Return by how much a floor steps or drops from each of its cells, or 0.

        Beyond its end, the next thing must lie at `least` so many metres lower.
        """
        stacks, floor = self._stacks, np.flatnonzero(is_floor)
        falls = np.zeros(len(is_floor), np.float32)

        def note(cells: Array, depths: Array, harmless: float) -> None:
            cells, depths = cells[depths > harmless], depths[depths > harmless]
            falls[cells] = np.maximum(falls[cells], depths)

        for way, length in self._ways:
            inner, rim = floor[is_floor[floor + way]], floor[~is_floor[floor + way]]
            steps = self.heights[inner] - self.heights[inner + way]
            note(inner, steps, harmless := max(self._step, 2 * SLOPE * length))
            # The edge may lie in the lower cell too, or be blurred over one between two levels.
            note(inner + way, steps * ~self.is_ground[inner + way], harmless)
            inner = inner[is_floor[inner - way]]
            steps = self.heights[inner - way] - self.heights[inner + way]
            note(inner, steps, max(1.3 * self._step, 3 * SLOPE * length))
            for k in range(1, int(MAX_SHADOW / length) + 1):
                rim = rim[self._is_inside[rim + k * way]]
                heights, cells = self.heights[rim], rim + k * way
                first, last = stacks.rows(cells, -np.inf, heights + FOOTING)
                is_met = last > first
                met = np.flatnonzero(is_met)
                found = stacks.heights((first + last)[met] // 2)
                depths = heights[met] - found - DOWNHILL * k * length
                met, found, depths = (each[depths > least] for each in (met, found, depths))
                is_met[met] = stacks.is_surface(cells[met], found)
                note(rim[met], depths * is_met[met], least)
                rim = rim[~is_met & ~is_floor[cells]]
        return falls

    def _grow(self, footings: Array) -> None:
        """Spread as a wave. A cell without ground hands on the height of the nearest with some."""
        stacks, step = self._stacks, self._step
        size = math.prod(stacks.shape)
        heights, gaps = np.zeros(size, np.float32), np.full(size, np.inf, np.float32)
        gaps[~self._is_inside] = -1
        is_open = np.ones(size, bool)  # whether nothing stands on the way from that ground
        front, first = np.unique(stacks.cells_of(footings), return_index=True)
        heights[front], gaps[front] = footings[first, 2], 0
        ways, lengths = (np.array(each)[:, None] for each in zip(*self._ways, strict=True))
        while len(front):
            offered = (gaps[front] + lengths).astype(np.float32)
            is_nearer = (offered < gaps[front + ways]) & (offered <= MAX_GAP)
            parents = np.broadcast_to(front, offered.shape)[is_nearer]
            order = np.argsort(offered := offered[is_nearer], kind="stable")
            cells, first = np.unique((front + ways)[is_nearer][order], return_index=True)
            parents, gap = parents[order[first]], offered[order[first]]

            expected = heights[parents]
            slack = np.maximum(SLOPE * gap * is_open[parents], step * 0.8)
            count, mean, scatter = stacks.layer(
                cells, expected - slack - step, expected + slack + 2 * step
            )
            is_ground = (count > 0) & (np.abs(mean - expected) <= slack) & (scatter < EVEN * step)
            # A few points may be noise, or the foot of a thing.
            trust = np.where(gap < 1.5 * stacks.cell, count / (count + 1), 1)
            heights[cells] = expected + is_ground * trust * (mean - expected)
            gaps[cells] = np.where(is_ground, 0, gap)
            is_open[cells] = is_ground | (is_open[parents] & (count == 0))
            front = cells
        self.heights, self.is_ground = heights, gaps == 0

    def _fill(self) -> None:
        """Take for floor what lies on a short straight line between ground of one level."""
        self.is_floor, heights = self.is_ground.copy(), self.heights
        for _ in range(2):
            floor, known = np.flatnonzero(self.is_floor), self.is_floor.copy()
            for way, length in self._ways[:4]:
                for starts, k in self._spans(floor[~known[floor + way]], known, way, length):
                    rise = heights[starts + k * way] - heights[starts]
                    is_level = np.abs(rise) <= max(self._step, SLOPE * k * length)
                    starts, shares = starts[is_level, None], np.arange(1, k) / k
                    between = starts + np.arange(1, k) * way
                    heights[between] = heights[starts] + rise[is_level, None] * shares
                    self.is_floor[between] = True
        # No hole of one cell is real. What stands in it is drawn all the same.
        holes, around = np.flatnonzero(self._is_inside & ~self.is_floor), self._stacks.around
        for way in around[1::2]:
            holes = holes[self.is_floor[holes + way]]
        heights[holes] = heights[holes + around[1::2, None]].min(axis=0)
        self.is_floor[holes] = True

    def _spans(
        self, rim: Array, known: Array, way: int, length: float
    ) -> Iterator[tuple[Array, int]]:
        """Yield the cells from which a number of steps over nothing leads to a `known` one."""
        for k in range(1, max(int(MAX_GAP / length), 2)):
            rim = rim[self._is_inside[rim + k * way]]
            cells, heights, stacks = rim + k * way, self.heights[rim], self._stacks
            first, last = stacks.rows(cells, heights - DEEP, heights - 2 * self._step)
            low, high = stacks.rows(cells, heights + self._step, heights + DEEP)
            is_hole = last > first
            is_hole[is_hole] = stacks.is_surface(cells[is_hole], stacks.heights(first[is_hole]))
            rim = rim[~is_hole & (high - low < THING)]
            arrives = known[rim + (k + 1) * way]
            yield rim[arrives], k + 1
            rim = rim[~arrives]
