"""Finds closures from one session to a part of the map that has an origin of its own."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.maps.index import Index
from clipper_ros.maps.records import Place, Store
from clipper_ros.maps.search import locate
from clipper_ros.maps.submaps import Submap
from clipper_ros.maps.views import pieces_of
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import (
    SIGMAS,
    drift_bound,
    slack_covariance,
    step_covariance,
)
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.gauge import Prediction
from clipper_ros.workflows.loop_closure.pcm import PCM, SHIFT_ERROR, TURN_ERROR
from clipper_ros.workflows.loop_closure.verification import MAX_SEPARATION, SURE, Verifier

# For this many ranges after a closure the odometry proposes the next. Then the map is searched.
FOLLOW = 2.0
# So many of the nearest places are tried. Height counts this many times, for the floors' sake.
NEAREST, HEIGHT = 2, 4.0


class Target:
    """Some places at the poses that they have now. It is described when it is first searched."""

    def __init__(self, store: Store, places: Sequence[Place], poses: Array) -> None:
        self.store, self.places, self.poses = store, places, poses
        self._rows = {place.anchor: row for row, place in enumerate(places)}

    @cached_property
    def index(self) -> Index:
        """What a submap is located in."""
        return Index.temporary(pieces_of(self.store, self.places, self.poses))

    def place_of(self, anchor: Keyframe) -> Place:
        """Return the place that a match's target is."""
        return self.places[self._rows[anchor]]

    def correction(self, match: Match) -> Array:
        """Return what takes the odometry around a match's source to the frame of these poses."""
        T = self.poses[self._rows[match.target]] @ match.T_target_source
        return np.asarray(T @ invert(match.source.pose))

    def nearest(self, position: Array, reach: float) -> list[int]:
        """Return the rows of the places within `reach` that are likeliest to show a position."""
        offsets = (self.poses[:, :3, 3] - position) @ self.index.T_map_level[:3, :3]
        near = np.flatnonzero(np.linalg.norm(offsets, axis=1) <= reach)
        order = np.argsort(np.linalg.norm(offsets[near] * (1, 1, HEIGHT), axis=1))
        return near[order[:NEAREST]].tolist()


class Joiner:
    """Locates a session's submaps in a `target`, and confirms the matches that agree.

    Attributes:
        outcomes: how many submaps were `matched`, or refused for each cause.
    """

    def __init__(self, target: Target, drift: float) -> None:
        self.target = target
        self.outcomes: Counter[str] = Counter()
        self._drift, self._verifier = drift, Verifier()
        # The drift between two places is known only within their session.
        self._consensus: defaultdict[int, PCM] = defaultdict(lambda: _Unrelated(drift))
        self._latest: Match | None = None

    def examine(self, submap: Submap) -> tuple[list[Match], list[Match]]:
        """Take the next submap. Return the matches that this confirms, and those it retracts."""
        if not (match := self._follow(submap) or self._search(submap)):
            return [], []
        self.outcomes["matched"] += 1
        consensus = self._consensus[self.target.place_of(match.target).session]
        confirmed, retracted = consensus.add(match), consensus.take_retracted()
        if match in confirmed or self._latest in retracted:
            self._latest = match if match in confirmed else None
        return confirmed, retracted

    def _follow(self, submap: Submap) -> Match | None:
        if self._latest is None:
            return None
        anchor, before = submap.anchor, self._latest.source
        driven = anchor.odometer.distance - before.odometer.distance
        if driven > FOLLOW * submap.range or (anchor.odometer.slack != before.odometer.slack).any():
            return None
        noise = step_covariance(before.pose, anchor.pose, submap.range, self._drift)
        return self._verify(submap, self.target.correction(self._latest) @ anchor.pose, noise)

    def _search(self, submap: Submap) -> Match | None:
        if self._has_left(submap):
            return None
        found = locate(self.target.index, Scales(clean(submap.points())), None)
        if not found.accepted:
            self.outcomes[found.cause] += 1
            return None
        match = self._verify(submap, found.T_target_source, np.zeros((6, 6)))
        return match and replace(match, is_sure=found.evidence["confidence"] >= SURE)

    def _has_left(self, submap: Submap) -> bool:
        """Return whether the drift since the latest closure cannot reach any place."""
        if self._latest is None:
            return False
        anchor = submap.anchor
        bound = drift_bound(
            self._latest.source.odometer, anchor.odometer, anchor.position, self._drift
        )[0]
        # The target's places may have drifted as much.
        reach = 2 * float(bound) + MAX_SEPARATION * submap.range
        position = apply(self.target.correction(self._latest), anchor.position)
        return not self.target.nearest(position, reach)

    def _verify(self, submap: Submap, T: Array, noise: Array) -> Match | None:
        floor = slack_covariance(np.array([SHIFT_ERROR * submap.range, TURN_ERROR]) / SIGMAS)
        for row in self.target.nearest(T[:3, 3], MAX_SEPARATION * submap.range):
            prediction = Prediction(invert(self.target.poses[row]) @ T, noise + floor)
            stored = self.target.store.submap(self.target.places[row])
            match = self._verifier.verify(submap, stored, prediction)
            if match and prediction.expects(match.T_target_source):
                return match
        return None


class _Unrelated(PCM):
    """Matches between two odometries, which say nothing of each other."""

    def fits_odometry(self, match: Match) -> bool:
        return True
