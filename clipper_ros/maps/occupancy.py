"""A map as 2D occupancy grids of where a robot can go, one for each storey."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.errors import InputError
from clipper_ros.features.grid import Grid
from clipper_ros.io.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from clipper_ros.maps.grid_input import COARSEST, FINEST, GridInput, check_cells, usual_resolution
from clipper_ros.maps.storeys import STOREY, Storeys, on_floors, resampled, under_way
from clipper_ros.maps.terrain import SLOPE, STEPS, THING, Stacks, Terrain, usual_step

# Metres: up to where a point is in the way.
HEADROOM = 2.0
# Metres: the cell of the ground, unless its points are further apart.
GROUND_CELL = 0.3
# Metres: how far from the floor a thing is drawn, and how far from its way a robot's body reaches.
NEAR_FLOOR, BODY = 3.0, 0.5
# Metres: no robot passes a thing that is so near to its LiDAR, as seen from above.
THROUGH = 0.12
# Metres: a gap in an obstacle that is no wider lets no robot through.
NARROW = 0.45
# Metres: how far apart the hits on a level sheet may lie, and by how much their heights differ.
SHEET = 0.6, 0.04
# Square metres: free floor that is smaller, and is cut off, is the inside of a thing.
ROOM = 6.0
# Metres: under an upper floor, what is less deep is the ceiling below.
SLAB = 1.0
# With less of the ground seen under the way, rays that pass are taken for free floor.
SEEN = 0.2
NO_FLOOR = (
    "the LiDAR hardly sees the floor, so all that low rays cross is free, and the grid may lack "
    "drops; tilt the LiDAR down, or draw them in"
)


class Grids:
    """Finds the storeys of a map, and draws each.

    Args:
        step: metres above the ground from which a point is in the way; by default by its roughness.
        headroom: up to which it is.

    Attributes:
        levels: the height of each storey's floor, rising.
        is_floor_seen: if not, drops cannot be seen either.
    """

    def __init__(
        self,
        source: GridInput,
        resolution: float | None = None,
        step: float | None = None,
        headroom: float = HEADROOM,
    ) -> None:
        if len(source.points) == 0:
            raise InputError("the map has no points; map the site again")
        self.resolution = resolution or usual_resolution(source.spacing)
        self._step, self._headroom = step, headroom
        self._merged = math.ceil(self.resolution / COARSEST - 1e-9)
        self._split = math.ceil(FINEST / self.resolution - 1e-9)
        self._pixel = self.resolution / self._merged * self._split
        self._ratio = max(round(max(GROUND_CELL, 1.25 * source.spacing) / self._pixel), 1)
        cell, block = self._ratio * self._pixel, math.lcm(self._ratio, self._merged) * self._pixel
        parts = [each[:, :2] for each in (source.points, source.sensors, *source.ways) if len(each)]
        low = np.min([each.min(axis=0) for each in parts], axis=0) - BODY - 3 * cell
        high = np.max([each.max(axis=0) for each in parts], axis=0) + BODY + 3 * cell
        check_cells(high - low, self.resolution)
        self._corner = np.floor((source.origin[:2] + low) / block) * block
        shift = np.r_[source.origin[:2] - self._corner, 0, 0]
        width, height = np.ceil((high + shift[:2]) / block) * round(block / cell)
        self._source = source._replace(
            points=source.points + shift[:3].astype(np.float32), sensors=source.sensors + shift
        )
        self._stacks = Stacks(self._source.points, cell, (int(width), int(height)))
        self._find_footings([resampled(way + shift, cell / 2) for way in source.ways])
        self._storeys = Storeys(self._footings)
        self.levels = [level + source.origin[2] for level in self._storeys.levels]

    def draw(self, storey: int = 0) -> OccupancyGrid:
        """Return the grid of a storey, which counts from 0 at the lowest."""
        source, stacks = self._source, self._stacks
        footings = self._footings[self._storeys.holds(storey, self._footings)]
        if source.ways and len(self.levels) > 1:
            # A ceiling is seen from below, and must not be taken for a hole in the floor above.
            is_own = self._storeys.holds(storey, source.sensors - (0, 0, self._depth, 0))
            is_own = is_own[source.seen_from]
            source = source._replace(
                points=source.points[is_own], seen_from=source.seen_from[is_own]
            )
            stacks = Stacks(source.points, stacks.cell, stacks.shape)
        step = self._step or usual_step(stacks, footings)
        terrain = Terrain(stacks, footings, step)
        is_floor = terrain.is_floor.copy()
        if not self.is_floor_seen:
            is_floor[self._passed(source, terrain)] = True
            terrain.spread(is_floor)

        cells = stacks.cells_of(source.points)
        heights, distances = source.points[:, 2] - terrain.heights[cells], terrain.distances[cells]
        lowest = step + SLOPE * np.maximum(distances - stacks.cell, 0)
        is_in_way = (heights > lowest) & (heights < self._headroom) & (distances < NEAR_FLOOR)
        is_seen = np.zeros_like(is_floor)
        is_seen[cells[(np.abs(heights) < step) & (distances < 1.5 * stacks.cell)]] = True
        is_floor |= is_seen
        falls = terrain.falls(is_floor, SLAB if storey and not source.ways else step)

        rows = np.flatnonzero(is_in_way)
        rows = rows[_is_solid(source.points[rows], source.spacing)]
        is_free, is_occupied = self._fine(is_floor), self._fine(falls > 0)
        if source.ways:
            rows = rows[~_has_yielded(source, rows, footings)]
            is_free |= (is_driven := self._around(footings, BODY))
            is_occupied &= ~is_driven | self._fine((falls > STEPS[1]) & is_seen)
        things = self._around(source.points[rows], 0)
        is_occupied |= _closed(things, round(NARROW / self._pixel))
        is_free = _without_insides(is_free & ~is_occupied, ROOM / self._pixel**2)
        if not is_free.any():
            raise InputError("no floor is free between those heights; choose others")
        return self._as_grid(np.where(is_occupied, OCCUPIED, UNKNOWN - is_free.view(np.uint8)))

    def _find_footings(self, ways: Sequence[Array]) -> None:
        self.is_floor_seen, self._depth = True, 0.0
        if ways:
            found, shares = zip(*(under_way(self._stacks, way) for way in ways), strict=True)
            self._footings = np.vstack(found)
            self._depth = float(np.median(np.vstack(ways)[:, 2] - self._footings[:, 2]))
            self.is_floor_seen = np.average(shares, weights=list(map(len, ways))) >= SEEN
        else:
            self._footings = on_floors(self._stacks)
        if len(self._footings) == 0:
            raise InputError("the cloud shows no floor; give one in metres, with its ground")

    def _passed(self, source: GridInput, terrain: Terrain) -> Array:
        """Return the cells that rays cross low, on their way to something within the headroom."""
        stacks, found = self._stacks, [np.empty(0, int)]
        rows = thin(np.arange(len(source.points)), 100 * len(source.sensors) + 100_000)
        starts, ends = source.sensors[source.seen_from[rows], :3], source.points[rows]
        lengths = np.hypot(*(ends - starts)[:, :2].T) + 1e-9
        for way in np.arange(0, lengths.max(initial=0), stacks.cell / 2):
            is_on = lengths > way + stacks.cell / 2
            starts, ends, lengths = starts[is_on], ends[is_on], lengths[is_on]
            points = starts + (ends - starts) * (way / lengths)[:, None]
            cells = stacks.cells_of(points)
            found.append(np.unique(cells[points[:, 2] < terrain.heights[cells] + STOREY / 2]))
        return np.concatenate(found)

    def _fine(self, cells: Array) -> Array:
        return cells.reshape(self._stacks.shape).repeat(self._ratio, 0).repeat(self._ratio, 1)

    def _around(self, points: Array, radius: float) -> Array:
        """Return the pixels within a radius of some points."""
        image = np.zeros(np.multiply(self._stacks.shape, self._ratio), bool)
        x, y = (points[:, :2] / self._pixel).astype(int).T
        reach = int(radius / self._pixel + 0.5)
        for i, j in itertools.product(range(-reach, reach + 1), repeat=2):
            if math.hypot(i, j) <= reach + 0.5:
                image[x + i, y + j] = True
        return image

    def _as_grid(self, states: Array) -> OccupancyGrid:
        if (k := self._merged) > 1:
            blocks = states.reshape(len(states) // k, k, -1, k)
            is_free = (blocks == FREE).mean(axis=(1, 3)) >= 0.5
            states = np.where((blocks == OCCUPIED).any(axis=(1, 3)), OCCUPIED, UNKNOWN - is_free)
        (left, right), (bottom, top) = (
            np.flatnonzero((states != UNKNOWN).any(axis=axis))[[0, -1]] for axis in (1, 0)
        )
        cells = states[left : right + 1, bottom : top + 1].astype(np.uint8)
        origin = self._corner + np.array([left, bottom]) * self._pixel * k
        cells = cells.repeat(self._split, 0).repeat(self._split, 1)
        return OccupancyGrid(cells, origin, self.resolution)


def _is_solid(points: Array, spacing: float) -> Array:
    """Return which points are no specks."""
    if len(points) == 0:
        return np.zeros(0, bool)
    grid, radius = Grid(points, spacing), max(2 * spacing, 0.2)
    counts = np.diff(grid.within(points, radius)[0])
    # Even a pole or a rail goes on. What is left of a passer-by does not.
    few = np.flatnonzero((counts >= THING) & (counts < 2 * THING))
    counts[few] *= np.diff(grid.within(points[few], 2 * radius)[0]) > 2 * THING
    # Rays graze a table top, and leave few points. Unlike specks, most lie at one height.
    few = np.flatnonzero(counts < THING)
    flat = points * np.array([1, 1, SHEET[0] / SHEET[1]], np.float32)
    level = np.diff(Grid(flat, SHEET[0]).within(flat[few], SHEET[0])[0])
    around = np.diff(grid.within(points[few], SHEET[0])[0])
    is_solid = np.asarray(counts >= THING)
    is_solid[few] = (level > THING) & (2 * level >= around)
    return is_solid


def _has_yielded(source: GridInput, rows: Array, way: Array) -> Array:
    """Return which of some points beside a way did not stop the robot.

    Either it drove through them after they were seen, as through a door; or one place alone saw
    them, as it does someone who walks behind. What came later stays.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    has_yielded, tree = np.zeros(len(rows), bool), cKDTree(way[:, :2])
    near = np.flatnonzero(tree.query(source.points[rows, :2], distance_upper_bound=BODY)[0] < BODY)
    side = max(source.spacing / 2, FINEST)
    places, column = np.unique(np.rint(source.points[rows[near], :2] / side), False, True, axis=0)
    if len(places) == 0:
        return has_yielded
    times = source.sensors[source.seen_from[rows[near]], 3]
    first, last = np.full((2, len(places)), [[np.inf], [-np.inf]])
    own = cKDTree(places * side)
    pairs = own.sparse_distance_matrix(own, 2.5 * side, output_type="ndarray")
    for found, keep in ((first, np.minimum), (last, np.maximum)):
        keep.at(found, column.ravel(), times)
        keep.at(found, pairs["i"], found[pairs["j"]])
    passes = own.sparse_distance_matrix(tree, max(THROUGH, side), output_type="ndarray")
    crossed = passes["i"][first[passes["i"]] <= way[passes["j"], 3] + 1]
    is_gone = (first == last) & (last < source.sensors[:, 3].max())
    if len(crossed):
        thing = connected_components(coo_matrix((pairs["v"] + 1, (pairs["i"], pairs["j"]))))[1]
        distances, nearest = cKDTree(own.data[crossed]).query(own.data)
        is_gone |= (distances < 2 * BODY) & (thing == thing[crossed[nearest]])
    has_yielded[near] = is_gone[column.ravel()]
    return has_yielded


def _closed(image: Array, gap: int) -> Array:
    """Return an image in which pixels are joined along rows, columns and diagonals."""
    flat, width = image.ravel(), image.shape[1]
    pixels, joined = np.flatnonzero(flat), flat.copy()
    for way, most in ((1, gap), (width, gap), (width - 1, gap / 1.4), (width + 1, gap / 1.4)):
        starts = pixels[~flat[pixels + way]]
        for k in range(2, int(most) + 2):
            arrives = flat.take(starts + k * way, mode="clip")
            joined[starts[arrives, None] + np.arange(1, k) * way] = True
            starts = starts[~arrives]
    return joined.reshape(image.shape)


def _without_insides(is_free: Array, least: float) -> Array:
    """Return the regions of at `least` so many pixels, and the largest in any case."""
    from scipy.ndimage import label

    regions = label(is_free)[0]
    sizes = np.bincount(regions[is_free], minlength=1)
    return np.asarray(is_free & (sizes >= min(least, sizes.max()))[regions])
