"""Footings, the places at which a map's ground is known, and the storeys that they lie on."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.maps.terrain import FOOTING, Stacks

# Metres: a LiDAR is between so far above the ground, which is found to within so much.
MOUNTED, LAYER = (0.05, 3.5), 0.1
# A way that is steeper than this is a lift or a ladder.
STEEP = 0.6
# The offsets of so many footings in a row are smoothed.
SMOOTHED = 9
# Metres: the least height of a storey, and how near two footings lie if one is above the other.
STOREY, ABOVE = 2.0, 6.0
# A block has so many cells a side and is so many metres high. A floor fills this share of it.
BLOCK, BLOCK_HEIGHT, FILLED = 8, 0.2, 0.35
# Things rise from a floor, in this share of its blocks. None rise from a ceiling.
RISING = 0.1
# A floor counts from this share of the largest, and a storey from this share of all.
MINOR, FEW = 0.15, 0.03


def under_way(stacks: Stacks, way: Array) -> tuple[Array, float]:
    """Return the footings below the positions of a LiDAR, and the share that is seen."""
    from scipy.ndimage import median_filter

    some, depths = thin(way, 500), np.arange(*MOUNTED, LAYER / 2)[:, None]
    around = stacks.around.reshape(9, 1, 1)
    first, last = stacks.rows(
        stacks.cells_of(some) + around, some[:, 2] - depths - LAYER, some[:, 2] - depths
    )
    votes = (last > first).mean(axis=(0, 2))
    # The nearest that is well seen, as the storey below may be seen better.
    best = np.flatnonzero(votes >= votes.max() / 2)[0]
    best += int(votes[best : best + 4].argmax())
    depth = depths[best, 0] + LAYER / 2 if votes.max() > 0.05 else _by_lowest(stacks, some)
    footings = way.copy()
    footings[:, 2] -= depth
    heights = footings[:, 2]
    count, mean, _ = stacks.layer(stacks.cells_of(way), heights - FOOTING, heights + FOOTING)
    if len(seen := np.flatnonzero(count)):
        offsets = median_filter((mean - heights)[seen], SMOOTHED, mode="mirror")
        footings[:, 2] += np.interp(np.arange(len(way)), seen, offsets)
    return footings, len(seen) / len(way)


def _by_lowest(stacks: Stacks, way: Array) -> float:
    """Return the depth at which things end, for a floor that gives no returns."""
    from scipy.spatial import cKDTree

    cells, heights = thin(stacks.cells(), 20_000), thin(stacks.heights(), 20_000)
    places = np.column_stack(np.divmod(cells, stacks.shape[1])) * stacks.cell
    depths = way[cKDTree(way[:, :2]).query(places)[1], 2] - heights
    return float(np.clip(np.quantile(depths, 0.99), *MOUNTED))


def resampled(way: Array, spacing: float) -> Array:
    """Return positions on a way, at most `spacing` apart, without its lifts and jumps."""
    way = way[np.r_[True, np.diff(np.floor(way[:, :3] / spacing), axis=0).any(axis=1)]]
    steps = np.diff(way, axis=0)
    lengths = np.hypot(*steps[:, :2].T)
    is_driven = (np.abs(steps[:, 2]) <= STEEP * lengths) & (lengths < ABOVE)
    counts = np.ceil(lengths / spacing).astype(int) * is_driven
    owners = np.arange(len(steps)).repeat(counts)
    shares = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners]) / counts[owners]
    return np.vstack([way[owners] + steps[owners] * shares[:, None], way[-1:]])


def on_floors(stacks: Stacks) -> Array:
    """Return a footing in each block of the large floors of a cloud."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    cells, heights = stacks.cells(), stacks.heights()
    is_new = np.r_[True, (np.diff(cells) > 0) | (np.diff(heights) > BLOCK_HEIGHT / 2)]
    first = np.flatnonzero(is_new)
    last = np.r_[first[1:], len(cells)] - 1
    x, y = np.divmod(cells[first], stacks.shape[1])
    runs = np.column_stack([x + 0.5, y + 0.5, heights[(first + last) // 2]])
    is_thin = heights[last] - heights[first] <= 2 * BLOCK_HEIGHT
    runs = runs[is_thin][np.argsort(runs[is_thin, 2], kind="stable")]

    # Layers overlap by half, so that a floor lies whole in one.
    runs = runs.repeat(2, axis=0)
    layers = np.floor(runs[:, 2] / BLOCK_HEIGHT * 2) - np.arange(len(runs)) % 2
    keys = _block(runs[:, 0] // BLOCK, runs[:, 1] // BLOCK, layers)
    order = np.argsort(keys, kind="stable")
    keys, begins, counts = np.unique(keys[order], return_index=True, return_counts=True)
    # Unlike a tree's crown, a floor has a clear layer above it.
    above = np.minimum(np.searchsorted(keys, keys + 3), len(keys) - 1)
    is_filled = counts - counts[above] * (keys[above] == keys + 3) >= FILLED * BLOCK**2
    # The top of a slab is its floor.
    is_filled &= ~np.isin(keys[:, None] + np.arange(1, 7), keys[is_filled]).any(axis=1)
    found = runs[order[(begins + counts // 2)[is_filled]]] * (stacks.cell, stacks.cell, 1)
    keys = keys[is_filled]
    if len(keys) == 0:
        return found

    steps = np.array(list(itertools.product((-1, 0, 1), (-1, 0, 1), range(-2, 3))))
    wanted = keys[:, None] + _block(*steps.T) - _block(0, 0, 0)
    rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    ends = np.nonzero(keys[rows] == wanted)
    links = coo_matrix((np.ones(len(ends[0])), (ends[0], rows[ends])), (len(keys),) * 2)
    floor = connected_components(links, directed=False)[1]
    x, y = np.divmod(cells, stacks.shape[1])
    taken = np.unique(_block(x // BLOCK, y // BLOCK, np.floor(heights / BLOCK_HEIGHT * 2)))
    beside = (_block(*steps[steps[:, 2] == 0].T) - _block(0, 0, 0))[:, None]
    rises = np.isin(keys + beside[..., None] + np.arange(7, 14, 3)[:, None], taken)
    sizes = np.bincount(floor)
    is_floor = np.bincount(floor, rises.any(axis=0).all(axis=0)) >= RISING * sizes
    sizes = sizes * is_floor if is_floor.any() else sizes
    found = found[sizes[floor] >= MINOR * sizes.max()]
    found[:, 2] = stacks.layer(stacks.cells_of(found), *found[:, 2] + [[-FOOTING], [FOOTING]])[1]
    return np.asarray(found)


def _block(x: Array | int, y: Array | int, layer: Array | int) -> Array:
    x, y, layer = (np.asarray(each, np.int64) for each in (x, y, layer))
    return np.asarray(((x + 1) << 42) + ((y + 1) << 21) + layer + 2**20)


class Storeys:
    """The heights at which footings lie above each other.

    Attributes:
        levels: of the storeys, rising. A site on which nothing lies above anything has one.
    """

    def __init__(self, footings: Array) -> None:
        from scipy.spatial import cKDTree

        footings, size = footings[:, :3], (ABOVE / 3, ABOVE / 3, STOREY / 8)
        some = footings[np.unique(np.floor(footings / size), axis=0, return_index=True)[1]]
        pairs = cKDTree(some[:, :2]).query_pairs(ABOVE, output_type="ndarray")
        steps = np.abs(some[pairs[:, 0]] - some[pairs[:, 1]])
        stacked = some[np.unique(pairs[steps[:, 2] > STOREY + np.hypot(*steps[:, :2].T) / 5])]
        heights, self.levels = np.sort(stacked[:, 2]), []
        while len(heights) > FEW * len(stacked):
            first, last = (np.searchsorted(heights, heights + way) for way in (-0.25, 0.25))
            self.levels.append(level := float(heights[(last - first).argmax()]))
            heights = heights[np.abs(heights - level) > STOREY]
        self.levels = sorted(self.levels) if self.levels[1:] else [float(np.median(some[:, 2]))]
        self._stacked = cKDTree(stacked[:, :2]) if self.levels[1:] else None

    def holds(self, storey: int, footings: Array) -> Array:
        """Return which footings are on a storey, or on none and far away, as a hill is."""
        if self._stacked is None:
            return np.ones(len(footings), bool)
        is_far = self._stacked.query(footings[:, :2])[0] > 2 * ABOVE
        offsets = np.abs(footings[:, 2, None] - self.levels)
        is_between = offsets.min(axis=1) >= STOREY / 2
        return np.asarray((offsets[:, storey] < STOREY / 2) | (is_far & is_between))


def storey_at(levels: Sequence[float], height: float) -> int:
    """Return on which of some `Storeys.levels` a LiDAR stands that is at a height."""
    return max(int(np.searchsorted(levels, height + FOOTING)) - 1, 0)
