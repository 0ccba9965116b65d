"""Joins a session to a part of a map that has an origin of its own, unless they contradict."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.contradictions import (
    BUILDING,
    BUILDING_FITS,
    FOREIGN,
    Look,
    Sight,
    count,
    look,
)
from clipper_ros.maps.export import pieces_of
from clipper_ros.maps.index import Index
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.rivals import Rivals
from clipper_ros.maps.search import CHANGED, search_map
from clipper_ros.maps.submaps import Submap
from clipper_ros.registration.match import match
from clipper_ros.registration.scans.evidence import LOW_OVERLAP
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.registration.scans.verdict import SURE
from clipper_ros.workflows.loop_closure.detector import MAX_SEPARATION, Detector, Proposal
from clipper_ros.workflows.loop_closure.revisits import PENDING

# For this many ranges after a closure the odometry proposes the next. Then the map is searched.
FOLLOW = 2.0
# So many of the nearest submaps are tried. Height counts this many times, for the floors' sake.
NEAREST, HEIGHT = 2, 4.0
# Past this doubt, in ranges, the odometry no longer says where in the map a submap lies.
MAX_DOUBT = 0.25
# So many submaps before one that is located are tried too. They are still kept.
EARLIER = PENDING - 1
# A join needs two submaps in a row, so off the map one in so many is enough.
STRIDE = 2
# A place contradicts a join with so many blocks of walls, on top of this share of those that fit.
CONTRADICTING, LOCAL_SHARE = 2.0, 0.02
# Where they form no row of blocks, as at a corner, so many tall voxels count as one.
FULL_BLOCK = 35
# Below this share of all that fit, the building has merely been altered.
ALTERED = 0.015
WALLS_ON_FLOOR = "one has walls where the other has open floor"


class OtherMap:
    """Some sessions at the poses that they have now. It is described when it is first searched.

    Attributes:
        refusals: how many submaps could not be located in it, for each cause.
    """

    def __init__(self, atlas: Atlas, sessions: Sequence[int]) -> None:
        self.refusals: Counter[str] = Counter()
        self._submaps = atlas.submaps(sessions)
        self._poses = atlas.poses(self._submaps)
        self._searched: list[Submap] = []  # the latest, one after the other
        self._rows = {submap.key: row for row, submap in enumerate(self._submaps)}

    def propose(self, submap: Submap, found: Detector) -> Iterator[Proposal]:
        """Yield the places at which the odometry, and then a search of all of it, puts a submap."""
        stride = STRIDE
        if latest := found.latest:
            before, now = latest.source.odometer, submap.odometer
            step = now.noise.step(before.pose, now.pose, submap.range)
            pose = self._poses[self._rows[latest.target.key]] @ latest.T @ step
            is_fresh = now.distance - before.distance <= FOLLOW * submap.range
            if is_fresh and (now.slack == before.slack).all():
                yield from self._around(submap, pose, is_sure=True)
            # The map's submaps may have drifted as much.
            drift = 2 * now.noise.bound([before], now, submap.position)[0].item()
            if not self._nearest(pose.T, drift + MAX_SEPARATION * submap.range):
                return
            is_near = self._nearest(pose.T, 2 * MAX_SEPARATION * submap.range)
            stride = STRIDE if is_near else EARLIER + 1
        yield from self._search(submap, found, stride)

    def placed(self, closure: Factor) -> UncertainPose:
        """Return where a closure puts its source."""
        return self._poses[self._rows[closure.target.key]] @ closure

    def compare(self, submap: Submap, pose: UncertainPose) -> tuple[UncertainPose, Look | None]:
        """Return a submap's pose as aligned with the map, and what they say of each other."""
        return compare(self._index, submap.points(), pose)

    def _search(self, submap: Submap, found: Detector, stride: int) -> Iterator[Proposal]:
        """Locate a submap. Those just before it help to tell look-alikes apart.

        Where no place fits, only one in a `stride` is sought.
        """
        index = self._index
        last = self._searched[-1] if self._searched else None
        if not (last and _step(last, submap)):
            self._rivals, self._searched, self._misses = Rivals(index), [], 0
        self._searched = [*self._searched[-EARLIER:], submap]
        if self._misses % stride:
            self._misses += 1
            return
        if view := _view(index, scales := Scales(clean(submap.points()))):
            self._rivals.see(view, submap.pose, submap.range)
        located = search_map(index, scales, None, self._rivals, submap.pose)
        is_missed = not (located.has_won or self._rivals.fitting)
        self._misses = int(is_missed and located.verdict.evidence.get("overlap", 0) < CHANGED)
        if not located.has_won:
            self.refusals[located.verdict.cause] += 1
            return
        pose = UncertainPose(located.verdict.T_target_source)
        is_sure, before = located.verdict.evidence["confidence"] >= SURE, found.latest
        yield from self._around(submap, pose, is_sure=is_sure)
        # What is unique may be seen only once, so the second match is sought where the drive was.
        for earlier in self._searched[-2::-1]:
            if found.latest is before and (step := _step(submap, earlier)):
                yield from self._around(earlier, pose @ step, is_sure=False)

    def _around(self, submap: Submap, pose: UncertainPose, *, is_sure: bool) -> Iterator[Proposal]:
        for row in self._nearest(pose.T, MAX_SEPARATION * submap.range):
            prediction = invert(self._poses[row]) @ pose
            yield Proposal(submap, self._submaps[row], prediction, is_binding=True, is_sure=is_sure)

    def _nearest(self, pose: Array, reach: float) -> list[int]:
        """Return the rows of the submaps within `reach` that are likeliest to show a place."""
        offsets = (self._poses[:, :3, 3] - pose[:3, 3]) @ self._index.T_map_level[:3, :3]
        near = np.flatnonzero(np.linalg.norm(offsets, axis=1) <= reach)
        order = np.argsort(np.linalg.norm(offsets[near] * (1, 1, HEIGHT), axis=1))
        return near[order[:NEAREST]].tolist()

    @cached_property
    def _index(self) -> Index:
        return Index.temporary(pieces_of(self._submaps, self._poses))


def compare(index: Index, points: Array, pose: UncertainPose) -> tuple[UncertainPose, Look | None]:
    """Return the pose of some points as aligned with a map, and what they say of each other."""
    if not (view := _view(index, Scales(clean(points)))):
        return pose, None
    sight, level = Sight(view, walls_only=True), invert(index.T_map_level) @ pose
    reach = rescaled(sight.reach, 1)
    if not (site := index.patch(apply(level.T, sight.centre), reach, sight.voxel_size)):
        return pose, None
    found = match(sight.sample, site, level.T, refine=False)
    if sight.overlap(site, found.T) >= 2 * LOW_OVERLAP:
        level = UncertainPose(found.T)
    return index.T_map_level @ level, look(sight, site, level.T)


def contradicted(looks: Sequence[Look]) -> int | None:
    """Return which of some looks contradicts a join the most, if together they rule it out."""
    if not looks:
        return None
    blocks, total = np.array([count([each]) for each in looks]), count(looks)
    walls = np.maximum(blocks[:, BUILDING], blocks[:, FOREIGN] / FULL_BLOCK)
    excess = walls - LOCAL_SHARE * blocks[:, BUILDING_FITS]
    is_altered = max(total[BUILDING], walls.max()) < ALTERED * total[BUILDING_FITS]
    if excess.max() < CONTRADICTING or is_altered:
        return None
    return int(excess.argmax())


def _view(index: Index, scales: Scales) -> View | None:
    if screen_clouds(scales.cloud):
        return None
    view = scales.view(index.voxel_for(scales.cloud))
    return None if screen_views(view) else view


def _step(start: Submap, end: Submap) -> UncertainPose | None:
    """Return the odometry between two submaps, if that is good enough to begin ICP from."""
    if start.session != end.session or start.odometer.noise is not end.odometer.noise:
        return None
    step = end.odometer.noise.between(start.odometer, end.odometer)
    return step if step.doubt(end.range) < MAX_DOUBT * end.range else None


class Join:
    """One session's closures to another map. They hold while all that then overlaps agrees.

    Attributes:
        closures: those that hold.
        dispute: where the two contradict each other, or "".
    """

    def __init__(self, other: OtherMap) -> None:
        self.detector, self.dispute = Detector(other.propose), ""
        self.closures: list[Factor] = []
        self._other = other
        self._submaps: list[Submap] = []
        self._found: list[Factor] = []
        self._places: dict[Submap, tuple[UncertainPose, Look | None]] = {}

    def examine(self, submap: Submap) -> tuple[list[Factor], list[Factor]]:
        """Take the next submap. Return the closures that begin to hold, and those that cease to."""
        added, removed = self.detector.examine(submap)
        self._submaps.append(submap)
        self._found = [each for each in self._found + added if each not in removed]
        if removed:
            self._places.clear()
        self._spread()
        self.dispute = self._find_dispute()
        before, self.closures = self.closures, [] if self.dispute else self._found
        new = [each for each in self.closures if each not in before]
        return new, [each for each in before if each not in self.closures]

    def forget(self, submap: Submap) -> None:
        """Let go of a submap that is no longer kept."""
        self._submaps.remove(submap)
        self._places.pop(submap, None)
        self._found, self.closures = (
            [each for each in some if each.source is not submap]
            for some in (self._found, self.closures)
        )

    def _spread(self) -> None:
        """Compare each submap that a closure places, or the odometry from such a one."""
        places, closures = self._places, {each.source.key: each for each in self._found}
        for submap in self._submaps:
            if submap.key in closures and submap not in places:
                places[submap] = self._other.compare(
                    submap, self._other.placed(closures[submap.key])
                )
        for order in (self._submaps, self._submaps[::-1]):
            for known, submap in itertools.pairwise(order):
                if known in places and submap not in places and (step := _step(known, submap)):
                    pose = places[known][0] @ step
                    if pose.doubt(submap.range) < MAX_DOUBT * submap.range:
                        places[submap] = self._other.compare(submap, pose)

    def _find_dispute(self) -> str:
        looks = {submap: each for submap, (_, each) in self._places.items() if each}
        worst = contradicted(list(looks.values()))
        return "" if worst is None else f"around its scan {list(looks)[worst].id}, {WALLS_ON_FLOOR}"
