"""`Rivals`: the places in a map that explain a drive's latest views about equally well.

Each is aligned with every view, and is out once another is clearly less contradicted. The latest
views decide first, since the robot may have been carried off after the earlier ones.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.contradictions import (
    BUILDING,
    BUILDING_FITS,
    BUILDING_SHARE,
    NEARLY_ALL,
    SHARE,
    UNKNOWN,
    Look,
    Sight,
    building_fits,
    count,
    look,
)
from clipper_ros.maps.index import Index
from clipper_ros.maps.outvoting import ALIKE, CLEARLY, OUTSHONE, RECENT, are_alike, are_beaten
from clipper_ros.registration.match import match
from clipper_ros.registration.scans.hypothesis_set import SAME_ANGLE, SAME_SHIFT

# So many views are kept, this many ranges apart. A robot that stands renews the latest one at
# every so many scans.
VIEWS, STRIDE, RENEWAL = 32, 1 / 8, 16
# Contradictions cannot tell places apart that are within so many voxels. That is for the verdict.
RESOLVED = 5.0
# Those that are left are ranked by these weights on their blocks.
MERITS = np.array([-8.0, -1.0, 1.0, 0.5])
# A place is followed on only if this share fits.
FITTING = 0.5
# The map is viewed at one size until the scans' differs by this factor.
STALE = 1.5
# A rough place is aligned by so many points, which look so many voxels far in each step.
FEW, ROUGH = 200, (8.0, 6.0, 4.0, 3.0, 2.0, 2.0)
# So many rivals are followed at most.
MOST_RIVALS = 48


@dataclass(frozen=True, eq=False)
class _Stop:
    sight: Sight
    pose: Array


@dataclass(eq=False)
class _Rival:
    """`T_level_odom` as of its latest view, and the same with a look for each that it has had."""

    T: Array
    is_vouched: bool = False
    fits: bool = True
    looks: dict[_Stop, tuple[Array, Look]] = field(default_factory=dict)


class Rivals:
    """Views come with their pose in any odometry. A place is given as `T_level_odom`."""

    def __init__(self, index: Index) -> None:
        self._index, self._voxel, self._radius = index, 0.0, 0.0
        self._stops: deque[_Stop] = deque(maxlen=VIEWS)
        self._left: list[_Rival] = []
        self._anchor: Array | None = None  # the pose at which the latest view was first taken
        self._waited = 0

    @property
    def places(self) -> list[Array]:
        """Those that are left, the likeliest first."""
        return [each.T for each in self._left]

    @property
    def is_tied(self) -> bool:
        """Whether several places are left that fit."""
        return len(self.fitting) > 1

    @property
    def fitting(self) -> list[Array]:
        """Those of them that fit, and are not left merely for want of better ones."""
        return [each.T for each in self._left if each.fits]

    @property
    def latest(self) -> Sight:
        """The latest view."""
        return self._stops[-1].sight

    def wants(self, pose: Array, scene_range: float) -> bool:
        """Count a scan, and return whether it is worth a view."""
        self._waited += 1
        return self._waited >= RENEWAL or self._has_moved(pose, scene_range)

    def see(self, view: View, pose: Array, scene_range: float) -> None:
        """Take a view. Unless the robot has moved on, it replaces the latest."""
        if self._has_moved(pose, scene_range):
            self._anchor = pose
        else:
            self._stops.pop()
        self._left = [each for each in self._left if each.fits]
        self._stops.append(_Stop(Sight(view), pose))
        self._waited, reach = 0, self.latest.reach
        if not 1 / STALE < self._voxel / self.latest.voxel_size < STALE:
            self._voxel = self.latest.voxel_size
        if not reach / STALE**0.5 < self._radius < reach * STALE:
            self._radius = rescaled(reach, 1)

    def forget_older(self) -> None:
        """Keep the latest view alone. The others may be from before the robot was moved."""
        self._stops = deque([self._stops[-1]], VIEWS)

    def forget(self) -> None:
        """Begin anew, as the way from the latest view is unknown."""
        self._stops.clear()
        self._left, self._anchor = [], None

    def contest(self, places: Sequence[Array] = (), vouched: Sequence[Array] = ()) -> list[Array]:
        """Let more places join those that are left. Return the ones that are out now."""
        followed = [] if len(self._left) == len(vouched) == 1 else self._left  # It is that one.
        left = [*in_parallel(self._caught_up, followed), *map(_Rival, [*vouched, *places])]
        left = self._distinct(left, SAME_SHIFT)
        for each in left:
            each.is_vouched |= any(self.same(each.T, T, SAME_SHIFT) for T in vouched)
        out, depth, stops = [], 1, list(self._stops)[::-1]
        while left:
            counts = np.array(in_parallel(partial(self._count, stops=stops[:depth]), left))
            is_vouched = np.array([each.is_vouched for each in left])
            poses = np.array([each.T for each in left]) @ stops[0].pose
            is_high = np.array([stops[0].sight.is_nearer_the_top(T) for T in poses])
            is_alike = are_alike(counts, is_vouched, poses[:, 2, 2] > 0, is_high)
            is_out = are_beaten(counts, is_alike, is_vouched, min(depth, len(stops)), len(stops))
            is_out &= not is_out.all()  # They may beat each other in a ring.
            out += [each.T for each, gone in zip(left, is_out, strict=True) if gone]
            order = np.argsort(counts[:, BUILDING:UNKNOWN] @ MERITS)[::-1]
            left = [left[k] for k in order if not is_out[k]]
            left = self._distinct(sorted(left, key=lambda each: not each.is_vouched), RESOLVED)
            if len(left) == 1 or depth >= len(stops):
                break
            depth *= 2
        self._left = left[:MOST_RIVALS]
        return out

    def aligned(self, place: Array) -> tuple[Array, float]:
        """Return a rough place with the latest view aligned, and the share of that which fits."""
        sight, T = self.latest, place @ self._stops[-1].pose
        if not (site := self._index.patch(apply(T, sight.centre), self._radius, self._voxel)):
            return place, 0.0
        T = match(thin(sight.sample, FEW), site, T, ROUGH, refine=False).T
        return T @ invert(self._stops[-1].pose), sight.overlap(site, T)

    @property
    def is_settled(self) -> bool:
        """Whether one place is left, and its building fits, whatever has moved in that."""
        if len(self._left) != 1:
            return False
        return building_fits(self._count(self._left[0], list(self._stops)[: -1 - RECENT : -1]))

    def holds(self, place: Array) -> bool:
        """Return whether a place is left and is not outshone, or else no other fits either."""
        stops = list(self._stops)[: -1 - RECENT : -1]
        is_own = [self.same(each.T, place) for each in self._left]
        if not any(is_own):  # The winner need not fit what was seen before the robot was moved.
            latest = np.array([self._count(each, stops[:1]) for each in self._left])
            if (latest[:, [BUILDING_SHARE, SHARE]] >= CLEARLY).all(axis=1).any():
                return False
        counts = np.array([self._count(each, stops) for each in self._left])
        most = counts[:, SHARE].max()
        if not any(is_own):
            pairs = zip(self._left, counts, strict=True)
            return not any(
                each.fits and blocks[BUILDING_SHARE] >= ALIKE[0] for each, blocks in pairs
            )
        return bool(most < NEARLY_ALL or counts[is_own, SHARE].max() > most - OUTSHONE)

    def same(self, Ta: Array, Tb: Array, voxels: float = RESOLVED) -> bool:
        """Return whether two places are one, for the latest view."""
        stop = self._stops[-1]
        shift, angle = pose_gap(Ta, Tb, apply(stop.pose, stop.sight.centre))
        rise = abs(((Ta - Tb) @ stop.pose)[2, 3]) / self._voxel  # Storeys are nearer than that.
        return shift < voxels * self._voxel and rise < SAME_SHIFT and angle < SAME_ANGLE

    def _has_moved(self, pose: Array, scene_range: float) -> bool:
        return self._anchor is None or pose_gap(self._anchor, pose)[0] >= STRIDE * scene_range

    def _distinct(self, rivals: list[_Rival], voxels: float) -> list[_Rival]:
        kept: list[_Rival] = []
        for rival in rivals:
            kept += [] if any(self.same(rival.T, each.T, voxels) for each in kept) else [rival]
        return kept

    def _caught_up(self, rival: _Rival) -> _Rival:
        """Lead a rival through the views that it has missed, so that no drift adds up."""
        missed = takewhile(lambda stop: stop not in rival.looks, reversed(self._stops))
        for stop in reversed(list(missed)):
            rival.T, _ = rival.looks[stop] = self._look(stop, rival.T)
        return rival

    def _count(self, rival: _Rival, stops: list[_Stop]) -> Array:
        """Return a rival's blocks in some views. Each is aligned from the one after it."""
        T = rival.T
        for stop in stops:
            if stop not in rival.looks:
                rival.looks[stop] = self._look(stop, T)
            T = rival.looks[stop][0]
        rival.T = rival.looks[stops[0]][0]
        rival.looks = {stop: rival.looks[stop] for stop in self._stops if stop in rival.looks}
        blocks = count([rival.looks[stop][1] for stop in stops])
        rival.fits = bool(
            blocks[SHARE] >= FITTING and blocks[BUILDING] <= blocks[BUILDING_FITS] / 4
        )
        return blocks

    def _look(self, stop: _Stop, T_level_odom: Array) -> tuple[Array, Look]:
        T = T_level_odom @ stop.pose
        if not (site := self._index.patch(apply(T, stop.sight.centre), self._radius, self._voxel)):
            return T_level_odom, Look(np.empty(0, np.int64), np.empty(0))
        T = match(stop.sight.sample, site, T, refine=False).T
        return T @ invert(stop.pose), look(stop.sight, site, T)
