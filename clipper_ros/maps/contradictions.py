"""What a scan and a map say against each other under a pose, be it ever so good a match.

A contradiction is something that stands in one of them where the other has open floor. It is
counted in blocks of the map, so that a second look at the same thing adds nothing, and apart for
the building and for the things that come and go in it. Poses lead to the map's levelled frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.clutter import BODY_REACH
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import apply, shift_by
from clipper_ros.maps.survey import COS_LEVEL
from clipper_ros.registration.scans.birds_eye import STANDING

# Metres: the side of a block, and the height that cars, people and furniture stay below.
BLOCK, TALL = 2.0, 2.1
# A level surface is a shelf from so many metres up.
SHELF = 1.4
# The rows of a `count`: the blocks that contradict, of the building and of things; those that fit;
# and those of which the map knows nothing.
BUILDING, THINGS, BUILDING_FITS, THINGS_FIT, UNKNOWN = range(5)
# Then the shares of voxels that fit: of the building, of all that stands, and of what is level. And
# for each look, how many of the building's voxels do not fit, and how many stand on open floor.
BUILDING_SHARE, SHARE, LEVEL_SHARE, MISSED, FOREIGN = range(5, 10)
# A block counts from the first so many voxels on, and in full at the second.
STRAY, FULL = 1, 4
# So many blocks in a row make a wall.
WALL = 2.3
# A building fits if this many times as many of its blocks do as contradict.
FITTING = 10.0
# From this share on, what does not fit may be noise.
NEARLY_ALL = 0.95
# In voxels: how near a point must be to fit, and the side of a column.
NEAR, COLUMN = 1.2, 1.5
# A scan is compared within so many of its radii.
SIGHT = 2.0
# Finer voxels than so many metres add only time, unless that would be fewer than so many.
FINEST, FEWEST_VOXELS = 0.35, 32
# Of a scan's points, this share may lie below its floor or above its ceiling.
BEYOND = 0.01
# Points off the ground and on it, for ICP.
SAMPLE = (400, 150)


_STEPS = np.array([8, 2**32])
_AROUND = (np.indices((3, 3)).reshape(2, -1).T - 1) @ _STEPS


class Sight:
    """What is kept of a scan's view: its `sample` for ICP, and what may stand in it.

    With `walls_only`, what is not flat is not compared. Foliage changes with the seasons.
    """

    def __init__(self, view: View, *, walls_only: bool = False) -> None:
        self.walls_only = walls_only
        # The map's is one of few sizes, so that views of it are shared.
        voxel = max(view.voxel_size, min(FINEST, SIGHT * view.cloud.radius / FEWEST_VOXELS))
        self.voxel_size = 2 ** (round(2 * math.log2(voxel) - 0.25) / 2)
        surface, self.centre = view.surface, view.cloud.centre
        self.reach, self.free_space = SIGHT * view.cloud.radius, view.free_space
        # A near pillar may have been dropped as the vehicle's own body.
        self.blind = BODY_REACH * view.cloud.radius * (view.cloud.body_share > 0)
        is_near = dots(surface.points, surface.points) < self.reach**2
        points = surface.points + self.centre.astype(np.float32)
        self.sample = view.sample(*SAMPLE)
        kept = is_near & ~surface.linear & (surface.flat | ~surface.ground.members)
        self._points, self._normals = points[kept], (surface.normals * surface.flat[:, None])[kept]
        self._is_flat = surface.flat[kept]
        self._lines = points[is_near & surface.linear]
        self._outline = thin(points[is_near], 500)

    def placed(self, site: View, T: Array) -> _Placed:
        """Return what stands in it at a pose, about the centre of a view of the map."""
        T, voxel = (shift_by(-site.cloud.centre) @ T).astype(np.float32), site.voxel_size
        heights = np.sort(self._outline @ T[2, :3]) + T[2, 3]
        floor, top = heights[(beyond := int(BEYOND * len(heights)))], heights[-1 - beyond]
        stands = np.abs(self._normals @ T[2, :3]) < STANDING
        points, is_flat = apply(T, self._points[stands]), self._is_flat[stands]
        shelves = apply(T, np.vstack([self._points[~stands], self._lines]))
        shelves = shelves[_is_shelf(shelves[:, 2], floor + SHELF, top, voxel)]
        tall = points[(points[:, 2] > floor + TALL) & (points[:, 2] < top - voxel / 2)]
        # Near the floor and the ceiling, anything fits.
        is_clear = (points[:, 2] > floor + voxel) & (points[:, 2] < top - voxel)
        return _Placed(T, points[is_clear], is_flat[is_clear], tall, shelves, floor, top)

    def level(self, T: Array) -> Array:
        """Return a few points of what a pose makes its floor and its ceiling."""
        return thin(self._points[np.abs(self._normals @ T[2, :3]) > COS_LEVEL], SAMPLE[1] // 2)

    def is_nearer_the_top(self, T: Array) -> bool:
        """Return whether a pose puts the LiDAR above the middle of all that it sees."""
        low, high = np.quantile(self._outline @ T[2, :3], (BEYOND, 1 - BEYOND))
        return bool(low + high < 0)

    def overlap(self, site: View, T: Array) -> float:
        """Return the share of what stands in it that meets a map. That takes little time."""
        points = thin(self.placed(site, T).points, SAMPLE[1])
        found = site.surface.grid.nearest(points, NEAR * site.voxel_size)
        return np.count_nonzero(found >= 0) / max(len(found), 1)


class _Placed(NamedTuple):
    T: Array
    points: Array
    is_flat: Array
    tall: Array
    shelves: Array
    floor: float
    top: float


class Look(NamedTuple):
    """One scan's blocks: a key for each, whose last three bits are its row, and what it counts.

    `voxels` has those that fit and all of them, for each share. So many are `foreign`.
    """

    keys: Array
    weights: Array
    voxels: Array = np.zeros((3, 2))
    foreign: int = 0


def look(sight: Sight, site: View, T: Array) -> Look:
    """Compare a scan at `T` with a view of the map around it."""
    voxel, surface = site.voxel_size, site.surface
    T, own, is_flat, own_tall, shelves, floor, top = sight.placed(site, T)
    centre, (x, y, z) = apply(T, sight.centre).astype(np.float32), surface.grid.columns
    is_near = (x - centre[0]) ** 2 + (y - centre[1]) ** 2 < sight.reach**2
    # The storeys above and below must stay out.
    rows = np.flatnonzero(is_near & (z > floor - voxel) & (z < top + voxel / 2))
    others, z = surface.points.take(rows, axis=0), z[rows]
    is_upright = ~surface.flat[rows] | (np.abs(surface.normals[:, 2].take(rows)) < STANDING)
    is_raised = is_upright & (z > floor + voxel) & (z < top - voxel)
    is_shelf = ~is_upright & _is_shelf(z, floor + TALL, top, voxel)  # and no car's roof
    is_upright &= ~surface.linear[rows]
    # One layer, since what stands on the storey above roughens the ceiling.
    highest = min(floor + TALL + NEAR * voxel, top - voxel / 2)
    tall = others[is_upright & (z > floor + TALL) & (z < highest)]
    near = partial(_share_a_column, centre=centre, reach=sight.reach, side=COLUMN * voxel)

    fits = surface.grid.nearest(own, NEAR * voxel) >= 0
    apart = own[~fits]
    # The map has no rays. But where it has floor and nothing on it, it has looked.
    is_taken = is_raised | is_shelf
    is_new = near(apart, others[~is_taken]) & ~near(apart, others[is_taken])
    if sight.walls_only:
        is_new, is_upright = is_new & is_flat[~fits], is_upright & surface.flat[rows]
    gone = others[is_raised & is_upright & sight.free_space.is_known]
    if len(gone):
        seen = (gone - T[:3, 3]) @ T[:3, :3]
        is_clear = sight.free_space.contains(seen - sight.centre, voxel)
        gone = gone[is_clear & (dots(seen, seen) > sight.blind**2)]
        gone = gone[~near(gone, np.vstack([own, shelves, others[is_shelf]]))]
    new, origin = apart[is_new], site.cloud.centre
    is_high = near(own, own_tall, side=voxel / 2)
    is_tall = is_high[~fits][is_new], near(gone, tall, side=voxel / 2)
    parts = [
        _blocks(np.vstack([new, gone]) + origin, np.concatenate(is_tall), BUILDING, THINGS),
        _blocks(own[fits] + origin, is_high[fits], BUILDING_FITS, THINGS_FIT),
        _blocks(apart[~is_new] + origin, is_new[~is_new], UNKNOWN, UNKNOWN),
    ]
    keys, weights = map(np.concatenate, zip(*parts, strict=True))
    lies = surface.grid.nearest(apply(T, sight.level(T)), NEAR * voxel) >= 0
    voxels = [(each.sum(), len(each)) for each in (fits[is_high], fits, lies)]
    return Look(keys, weights, np.array(voxels), int(is_tall[0].sum()))


def _is_shelf(heights: Array, lowest: float, top: float, voxel: float) -> Array:
    """Return where a level surface is no open floor. What comes and goes on a rack is no wall."""
    return np.asarray((heights > lowest) & (heights < top - 1.5 * voxel))


def _blocks(points: Array, is_tall: Array, tall_row: int, low_row: int) -> tuple[Array, Array]:
    """A block is of the building if most of its points are. A car may stand beside a pillar."""
    keys = np.floor(points[:, :2] / BLOCK).astype(np.int64) @ _STEPS
    keys, block, voxels = np.unique(keys, return_inverse=True, return_counts=True)
    rows = np.where(2 * np.bincount(block, is_tall) >= voxels, tall_row, low_row)
    return keys + rows, np.minimum((voxels - STRAY) / (FULL - STRAY), 1)


def count(looks: Sequence[Look]) -> Array:
    """Return the rows of some looks. A block counts as in the look that shows it best."""
    keys, weights = map(np.concatenate, zip(*(each[:2] for each in looks), strict=True))
    order = np.argsort(-weights)
    keys, first = np.unique(keys[order], return_index=True)
    rows, weights = keys & 7, weights[order[first]]
    if len(tall := np.flatnonzero(rows == BUILDING)):
        # A pallet on a rack is high up too, but stands alone.
        wanted = keys[tall, None] + _AROUND
        found = np.minimum(np.searchsorted(keys[tall], wanted), len(tall) - 1)
        is_there = keys[tall][found] == wanted
        is_wall = (weights[tall][found] * is_there).sum(axis=1) >= WALL
        rows[tall[~(is_wall[found] & is_there).any(axis=1)]] = THINGS
    fitting, seen = np.sum([each.voxels for each in looks], axis=0).T
    return np.r_[
        np.bincount(rows, weights, UNKNOWN + 1),
        (fitting + FULL) / (seen + FULL) * seen[:2].any(),
        (seen[0] - fitting[0]) / len(looks),
        sum(each.foreign for each in looks) / len(looks),
    ]


def building_fits(blocks: Array) -> bool:
    """Return whether a `count` shows the building as mapped, whatever has moved in it."""
    is_known = blocks[BUILDING_FITS] >= blocks[UNKNOWN] / 2 or blocks[BUILDING_SHARE] >= NEARLY_ALL
    return bool(is_known and blocks[BUILDING_FITS] >= FITTING * (blocks[BUILDING] + 1))


def _share_a_column(
    points: Array, others: Array, centre: Array, reach: float, side: float
) -> Array:
    """Return which points have one of the `others` in their column, or in one beside it."""
    if len(points) == 0:
        return np.zeros(0, bool)
    half = int(reach / side) + 3

    def cells(each: Array) -> Array:
        x, y = (np.clip((each[:, k] - centre[k]) / side + half, 1, 2 * half - 2) for k in (0, 1))
        return x.astype(np.int32) * (2 * half) + y.astype(np.int32)

    taken, steps = np.zeros(4 * half**2, bool), np.arange(-1, 2)
    taken[cells(others)] = True
    return np.asarray(
        taken[cells(points) + np.add.outer(2 * half * steps, steps).reshape(9, 1)].any(axis=0)
    )
