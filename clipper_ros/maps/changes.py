"""What has left a map, since later rays pass through it; and whether a revisit shows a change.

Rays miss what is thin, and foliage, time and again. So a point has gone only once it has been seen
through for longer than ever before. docs/maps.md has the method.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.features.cleaning import MIN_POINTS, Cloud
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.grid import Grid
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.keyframes import VOXEL

# In ranges: how far a place is believed, and how far apart two may be that judge each other.
SIGHT, NEIGHBOURS = 1.25, 2.0
# A place is judged by so many of the latest others, of which so many must see through a point.
JUDGES, PASSES = 16, 2
# In voxels: how near a point is seen again, and how far around what has gone its foot reaches.
SAME, FOOT = 1.5, 2.5
# A thing has so many points in a block of so many voxels. Fewer are noise.
THING, BLOCK = 3, 4.0
# A change of fewer points is not worth a place.
CHANGE = 12
# What has gone is sought in so many of the nearest places. That runs beside a robot.
COMPARED = 2
# Stamps before this are of a simulation or of a sensor's own clock, and order no two sessions.
CALENDAR_NS = 10**18


class _Witness:
    """The points of a submap, and the space that its rays passed through."""

    def __init__(self, submap: Submap) -> None:
        self.points, self.voxel = submap.points(), VOXEL * submap.range
        self.is_near = dots(self.points, self.points) < (SIGHT * submap.range) ** 2
        self._range = submap.range

    @functools.cached_property
    def _free_space(self) -> FreeSpace:
        is_enough = len(self.points) >= MIN_POINTS
        cloud = Cloud(self.points, np.empty(0, int), np.zeros(3), self._range)
        return FreeSpace(cloud if is_enough else None)

    @functools.cached_property
    def _grid(self) -> Grid:
        return Grid(self.points, self.voxel)

    def has(self, points: Array, voxel: float) -> Array:
        """Return which of some points in its frame it has too."""
        if len(self.points) == 0:
            return np.zeros(len(points), bool)
        return self._grid.nearest(points, SAME * max(voxel, self.voxel)) >= 0

    def passes(self, points: Array, voxel: float) -> Array:
        """Return which it sees through."""
        rows = np.flatnonzero(dots(points, points) < (SIGHT * self._range) ** 2)
        is_passed = np.zeros(len(points), bool)
        if self._free_space.is_known:
            rows = rows[self._free_space.contains(points[rows], max(voxel, self.voxel))]
            is_passed[rows] = ~self.has(points[rows], voxel)
        return is_passed


class Changes:
    """Judges some submaps at their `poses` by each other. Each is judged once.

    Attributes:
        ranks: of the submaps, in time.
    """

    def __init__(self, submaps: Sequence[Submap], poses: Array) -> None:
        self._submaps, self._poses = submaps, poses
        self.ranks = _in_time(submaps)
        self._witness = functools.lru_cache(3 * JUDGES)(lambda row: _Witness(submaps[row]))
        self._gone: dict[int, Array] = {}

    def present(self, row: int) -> Array:
        """Return the points of a submap that are still there, in its own frame."""
        return np.delete(self._witness(row).points, self.gone(row), axis=0)

    def gone(self, row: int) -> Array:
        """Return the rows of its other points."""
        if row not in self._gone:
            self._gone[row] = self._judge(row).astype(np.int32)
        return self._gone[row]

    def shows_change(self, row: int, second: int) -> bool:
        """Return whether a submap differs from those before it, as a `second` one confirms.

        So a passer-by is no change.
        """
        own, other = self._witness(row), self._witness(second)
        earlier = [k for k in self._near(row) if self.ranks[k] < self.ranks[row]]
        steps = self._poses[earlier, :3, 3] - self._poses[row, :3, 3]
        earlier = [earlier[k] for k in np.argsort(dots(steps, steps))[:JUDGES]]
        new = own.points[own.is_near]
        new = new[other.has(self._moved(new, row, second), own.voxel)]
        for k in earlier:
            new = new[~self._witness(k).has(self._moved(new, row, k), own.voxel)]
        if _in_things(new, own.voxel).sum() >= CHANGE:
            return True
        for k in earlier[:COMPARED]:
            old = self._witness(k)
            rows = np.flatnonzero(own.passes(self._moved(old.points, k, row), old.voxel))
            rows = rows[other.passes(self._moved(old.points[rows], k, second), old.voxel)]
            if _in_things(old.points[rows], old.voxel).sum() >= CHANGE:
                # Unless the places between have cleared it already.
                rows = np.setdiff1d(rows, self._judge(k, before=self.ranks[row]))
                if _in_things(old.points[rows], old.voxel).sum() >= CHANGE:
                    return True
        return False

    def _near(self, row: int) -> list[int]:
        """Return the submaps around one, the oldest first."""
        steps = self._poses[:, :3, 3] - self._poses[row, :3, 3]
        rows = np.flatnonzero(dots(steps, steps) < (NEIGHBOURS * self._submaps[row].range) ** 2)
        return sorted(rows.tolist(), key=self.ranks.__getitem__)

    def _moved(self, points: Array, source: int, target: int) -> Array:
        return apply((invert(self._poses[target]) @ self._poses[source]).astype(np.float32), points)

    def _judge(self, row: int, before: float = np.inf) -> Array:
        own, ranks = self._witness(row), self.ranks
        judges = [k for k in self._near(row) if ranks[row] < ranks[k] < before][-JUDGES:]
        if len(judges) < PASSES:
            return np.empty(0, int)
        passed = np.array(
            [self._witness(k).passes(self._moved(own.points, row, k), own.voxel) for k in judges]
        )
        rows = np.flatnonzero(passed.sum(axis=0) >= PASSES)
        run, longest = np.zeros((2, len(rows)), int)
        for k, is_passed in zip(judges, passed[:, rows], strict=True):
            is_seen = self._witness(k).has(self._moved(own.points[rows], row, k), own.voxel)
            longest = np.where(is_seen, np.maximum(longest, run), longest)
            run = np.where(is_seen, 0, run + is_passed)
        rows = rows[run >= longest + PASSES]
        if len(things := own.points[rows][_in_things(own.points[rows], own.voxel)]) == 0:
            return rows
        # No ray passes through a thing's foot, as the floor is just behind it.
        things = np.vstack([things, things - self._poses[row][2, :3] * SAME * own.voxel])
        things = things.astype(np.float32)
        is_beside = Grid(things, own.voxel).nearest(own.points, FOOT * own.voxel) >= 0
        return np.union1d(rows, np.flatnonzero(is_beside))


def _in_things(points: Array, voxel: float) -> Array:
    """Return which points lie among enough others."""
    if len(points) < THING:
        return np.zeros(len(points), bool)
    ends, _ = Grid(points, voxel).within(points, BLOCK / 2 * voxel)
    return np.asarray(np.diff(ends) >= THING)


def _in_time(submaps: Sequence[Submap]) -> list[int]:
    """Return the rank of each: by the calendar if all have a date, or else by their sessions."""
    began: dict[int, int] = {}
    for each in submaps:
        began.setdefault(each.session, each.stamp_ns or 0)
    if min(began.values(), default=0) < CALENDAR_NS:
        began = dict.fromkeys(began, 0)
    keys = [(began[each.session], *each.key) for each in submaps]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__)).tolist()
