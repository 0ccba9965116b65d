"""A map as a 2D occupancy grid: what stands in a robot's way, and where rays have passed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from clipper_ros.limits import check_limit
from clipper_ros.maps.submaps import Submap

# Metres above the floor between which a point is in the way, and Nav2's usual cell.
HEIGHTS, FINEST = (0.2, 2.0), 0.05
MAX_CELLS = 250_000_000
# In ranges: how far a place is trusted, and the cell in which it finds its floor.
TRUSTED, FLOOR_CELL = 2.0, 1 / 32
# The floor rises by at most this share of the way.
SLOPE = 0.15
# A cell is free if this many times as many places saw through it as saw something in it.
OUTVOTED = 4
# A drive that extends this many times further along z than along another axis has no z up.
SIDEWAYS = 3.0
SAMPLES_AT_ONCE = 2_000_000


def up_axis(positions: Array, least: float) -> int:
    """Return 2, unless a drive extends far along z, and past `least`, as in a camera's frame."""
    extent = np.ptp(positions, axis=0)
    return int(extent.argmin()) if extent[2] > max(SIDEWAYS * extent.min(), least) else 2


def usual_resolution(spacing: float) -> float:
    """Return the finest round cell size that leaves no gaps between a wall's points."""
    return FINEST * max(math.ceil(spacing / FINEST - 0.2), 1)


def occupancy_grid(
    submaps: Sequence[Submap],
    poses: Array,
    resolution: float,
    heights: tuple[float, float] = HEIGHTS,
) -> OccupancyGrid:
    """Draw submaps at their `poses`, in a frame with z up. All floors fall into one."""
    positions = poses[:, :3, 3]
    reaches = TRUSTED * np.array([[submap.range] for submap in submaps]) + 2 * resolution
    if up_axis(positions, reaches.mean()) != 2:
        raise InputError("the map's z is not up; map again with an odometry whose z is")
    first = np.floor((positions[:, :2] - reaches).min(axis=0) / resolution)
    shape = (np.ceil((positions[:, :2] + reaches).max(axis=0) / resolution) - first).astype(int)
    check_limit(math.prod(shape.tolist()), MAX_CELLS, "cells", "choose a coarser resolution")
    balance, seen = np.zeros(shape, np.int16), np.zeros(shape, bool)
    for submap, pose in zip(submaps, poses, strict=True):
        hit, passed = _votes(submap, pose, resolution, heights)
        for cells, vote in ((hit, OUTVOTED), (passed, -1)):
            at = tuple((cells - first.astype(int)).T)
            balance[at], seen[at] = np.clip(balance[at] + vote, -30_000, 30_000), True
    if not seen.any():
        raise InputError("no ray of the map is between those heights; choose others")
    rows, columns = (np.flatnonzero(seen.any(axis=axis))[[0, -1]] for axis in (1, 0))
    used = np.s_[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]
    states = np.full(seen[used].shape, UNKNOWN, np.uint8)
    states[seen[used]], states[balance[used] > 0] = FREE, OCCUPIED
    return OccupancyGrid(states, (first + np.array([rows[0], columns[0]])) * resolution, resolution)


def _votes(
    submap: Submap, pose: Array, resolution: float, heights: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the (n, 2) cells in which one place sees something, and those that it sees through."""
    from scipy.ndimage import binary_closing

    reach, centre = TRUSTED * submap.range, pose[:3, 3]
    cloud = submap.read()
    ends, starts = apply(pose, cloud.points()), apply(pose, cloud.origins)[cloud.seen_from]
    near = np.hypot(*(ends - centre)[:, :2].T) < reach
    ends, starts = ends[near], starts[near]
    corner = np.floor((centre[:2] - reach) / resolution).astype(int) - 1
    hit, passed = np.zeros((2, *[math.ceil(2 * reach / resolution) + 3] * 2), bool)
    if len(ends):
        floor = _Floor(ends, centre, submap.range)

        def mark(image: Array, points: Array) -> None:
            image[tuple((np.floor(points[:, :2] / resolution).astype(int) - corner).T)] = True

        mark(hit, ends[floor.is_between(ends, *heights)])
        for samples in _along(starts, ends, resolution):
            # A ray that passes higher up may pass over a car or a table.
            mark(passed, samples[floor.is_between(samples, -np.inf, sum(heights) / 2)])
    # Far from the sensor, rays lie more than a cell apart.
    passed |= binary_closing(passed | hit, np.ones((2, 2)))
    return np.argwhere(hit) + corner, np.argwhere(passed & ~hit) + corner


def _along(starts: Array, ends: Array, step: float) -> Iterable[Array]:
    """Yield points along rays, a `step` apart as seen from above, up to a step from their ends."""
    lengths = np.hypot(*(ends - starts)[:, :2].T)
    counts = (lengths / step).astype(int)
    for rays in np.array_split(np.arange(len(ends)), counts.sum() // SAMPLES_AT_ONCE + 1):
        own = counts[rays]
        ray = np.repeat(rays, own)
        taken = np.arange(len(ray)) - np.repeat(own.cumsum() - own, own)
        yield starts[ray] + (ends - starts)[ray] * (taken * step / lengths[ray])[:, None]


class _Floor:
    """The height of the floor around a place: under the lowest points, and never steep."""

    def __init__(self, points: Array, centre: Array, scene_range: float) -> None:
        from scipy.ndimage import distance_transform_edt, grey_erosion

        self._cell, side = FLOOR_CELL * scene_range, round(2 * TRUSTED / FLOOR_CELL) + 2
        self._corner = centre[:2] - side / 2 * self._cell
        distances = np.hypot(*(points - centre)[:, :2].T)
        # A wet or polished floor mirrors a few points to below itself.
        foot = np.quantile(points[distances <= np.quantile(distances, 0.3), 2], 0.1)
        points = points[points[:, 2] >= foot - 2 * SLOPE * distances - self._cell / 4]
        lowest = np.full((side, side), np.inf)
        np.minimum.at(lowest, self._cells(points), points[:, 2])
        rise = SLOPE * self._cell
        cone = -rise * np.hypot(*np.mgrid[-1:2, -1:2])
        self._highest = lowest
        for _ in range(side // 2):
            self._highest = grey_erosion(self._highest, structure=cone, mode="nearest")
        # Where no floor was seen, it may be as high as that, or as low as the nearest that was.
        is_floor = lowest <= self._highest + 1e-9
        nearest = distance_transform_edt(~is_floor, return_distances=False, return_indices=True)
        self._likeliest = np.minimum(lowest[tuple(nearest)], self._highest)

    def is_between(self, points: Array, low: float, high: float) -> Array:
        """Return which points are between two heights above the floor."""
        cells, z = self._cells(points), points[:, 2]
        return np.asarray((z > self._highest[cells] + low) & (z < self._likeliest[cells] + high))

    def _cells(self, points: Array) -> tuple[Array, ...]:
        return tuple(((points[:, :2] - self._corner) / self._cell).astype(int).T)
