"""Copies a map, with corrections. The original is only read."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.submaps import Submap, SubmapCloud
from clipper_ros.odometry.keyframes import Keyframe


class Copier:
    """Fills an empty `result` with sessions of other maps, and then with their factors."""

    def __init__(self, result: Atlas, erased: Sequence[Array] = ()) -> None:
        self._result, self._erased = result, erased
        self._copies: dict[Keyframe, Submap] = {}
        self.erased_points = 0

    def session(self, atlas: Atlas, old: int, new: int) -> None:
        """Copy a session under a `new` number."""
        self._result.store.add_scans(new, atlas.store.scans(old))
        way = atlas.way(old)
        for submap, pose in zip(way, atlas.poses(way), strict=True):
            self._copies[submap] = replace(submap, session=new, read=self._reader(submap, pose))
            self._copies[submap] = self._result.add(self._copies[submap], pose)
            self._result.store.save()

    def finish(self, factors: Iterable[Factor]) -> None:
        """Copy those factors whose ends were copied, and optimise."""
        copies = self._copies
        self._result.revise(
            [
                replace(each, source=copies[each.source], target=copies[each.target])
                for each in factors
                if each.source in copies and each.target in copies
            ],
            sessions={each.session for each in copies.values()},
        )

    def _reader(self, submap: Submap, pose: Array) -> Callable[[], SubmapCloud]:
        cloud = submap.read()
        if self._erased:
            is_kept = is_outside(apply(pose, cloud.points()), self._erased)
            self.erased_points += int((~is_kept).sum())
            cloud = replace(cloud, packed=cloud.packed[is_kept], seen_from=cloud.seen_from[is_kept])
        return lambda: cloud


def is_outside(points: Array, boxes: Sequence[Array]) -> Array:
    """Return which points lie in none of some boxes, each a lower and an upper corner."""
    is_kept = np.ones(len(points), bool)
    for low, high in boxes:
        is_kept &= ((points < low) | (points > high)).any(axis=1)
    return is_kept


def copy_edited(
    atlas: Atlas,
    result: Atlas,
    *,
    sessions: Collection[int],
    closures: Collection[Factor],
    boxes: Sequence[Array],
) -> int:
    """Copy all but some sessions, closures and boxes. Return how many points those held."""
    known = atlas.sessions()
    if unknown := sorted(set(sessions) - set(known)):
        raise InputError(f"there is no session {unknown[0]}; give one of {str(known)[1:-1]}")
    if not (kept := [number for number in known if number not in sessions]):
        raise InputError("no session would be left; keep one")
    copier = Copier(result, boxes)
    for number in kept:
        copier.session(atlas, number, number)
    copier.finish(each for each in atlas.factors(kept) if each not in closures)
    return copier.erased_points
