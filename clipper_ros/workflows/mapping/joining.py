"""Proposes closures from a session to a part of a map that has an origin of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import invert
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import pieces_of
from clipper_ros.maps.index import Index
from clipper_ros.maps.search import locate
from clipper_ros.maps.submaps import Submap
from clipper_ros.registration.scans.verdict import SURE
from clipper_ros.workflows.loop_closure.detector import MAX_SEPARATION, Detector, Proposal

# For this many ranges after a closure the odometry proposes the next. Then the map is searched.
FOLLOW = 2.0
# So many of the nearest submaps are tried. Height counts this many times, for the floors' sake.
NEAREST, HEIGHT = 2, 4.0


class OtherMap:
    """Some sessions at the poses that they have now. It is described when it is first searched.

    Attributes:
        refusals: how many submaps could not be located in it, for each cause.
    """

    def __init__(self, atlas: Atlas, sessions: Sequence[int]) -> None:
        self.refusals: Counter[str] = Counter()
        self._submaps = atlas.submaps(sessions)
        self._poses = atlas.poses(self._submaps)
        self._rows = {submap.key: row for row, submap in enumerate(self._submaps)}

    def propose(self, submap: Submap, found: Detector) -> Iterator[Proposal]:
        """Yield the places at which the odometry, and then a search of all of it, puts a submap."""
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
        located = locate(self._index, Scales(clean(submap.points())))
        if located.accepted:
            is_sure = located.evidence["confidence"] >= SURE
            yield from self._around(submap, UncertainPose(located.T_target_source), is_sure=is_sure)
        else:
            self.refusals[located.cause] += 1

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
