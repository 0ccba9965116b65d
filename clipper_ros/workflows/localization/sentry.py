"""While a pose is tracked, tries its rivals again whenever one of them could win."""

from __future__ import annotations

from collections import deque

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.maps.contradictions import BUILDING, THINGS, UNKNOWN, Look, count, look
from clipper_ros.maps.index import Index
from clipper_ros.maps.outvoting import HELD, LEAD
from clipper_ros.maps.places import find_rivals
from clipper_ros.maps.rivals import Rivals
from clipper_ros.workflows.localization.tracker import Tracker

# The contradictions of so many views are counted.
RECENT = 3
# Views are so many times as far apart as in a search; the second holds where the map repeats.
SPARING = 3.0, 2.0
# A search is due once they are this many times what they were at the last, and enough to lose by.
RISE = 1.5
# Otherwise after so many ranges: where the map repeats and walls contradict, where it repeats, and
# at first where it does not. There the way doubles each time.
DOUBTED, REPEATED, UNIQUE = 0.5, 4.0, 8.0
# Less is no ground for doubt: blocks of the building, of things, and of what the map lacks; and
# tall voxels on open floor. The last two count only where the map repeats.
ENOUGH = np.array([*LEAD, 10.0, HELD])


class Sentry:
    """No rival can beat a pose that nothing contradicts, so mostly there is nothing to do."""

    def __init__(self, index: Index, rivals: Rivals, *, is_repeated: bool) -> None:
        self._index, self._rivals, self._is_repeated = index, rivals, is_repeated
        self._looks: deque[Look] = deque(maxlen=RECENT)
        self._usual = np.zeros(len(ENOUGH)) if is_repeated else None
        self._way, self._searches = 0.0, 0
        self._last: Array | None = None

    def is_beaten(
        self, tracker: Tracker, scan: Scales, odometry: Array, scene_range: float
    ) -> bool:
        """Take a scan that the tracker has aligned. Return whether a rival has clearly won."""
        rivals = self._rivals
        if not (rivals.wants(odometry, SPARING[self._is_repeated] * scene_range) and tracker.views):
            return False
        view, crop = tracker.views
        rivals.see(view, odometry, scene_range)
        self._looks.append(look(rivals.latest, crop, tracker.aligned))
        self._way += 0 if self._last is None else pose_gap(self._last, odometry)[0] / scene_range
        self._last = odometry
        against = np.r_[count(self._looks)[[BUILDING, THINGS, UNKNOWN]], self._looks[-1].foreign]
        against[-2:] *= self._is_repeated
        own = tracker.pose.T @ invert(odometry)
        if self._is_due(against):
            self._is_repeated = find_rivals(self._index, scan, tracker.pose.T, rivals, odometry)
            if not self._is_repeated:
                return False
        elif len(rivals.places) > 1 and (against >= ENOUGH).any():
            rivals.contest(vouched=[own])
        else:
            return False
        return not rivals.holds(own)

    def _is_due(self, against: Array) -> bool:
        if self._usual is None:  # The search has just vouched for this much.
            self._usual = against * RECENT**0.5
        repeated = DOUBTED if against[BUILDING] >= ENOUGH[BUILDING] else REPEATED
        wait = repeated if self._is_repeated else UNIQUE * 2**self._searches
        has_risen = (against >= RISE * self._usual + ENOUGH).any()
        if not (has_risen or (self._way >= wait and (against >= ENOUGH).any())):
            self._usual = np.minimum(self._usual, against) if self._is_repeated else self._usual
            return False
        self._usual, self._way = np.maximum(against, self._usual), 0.0
        self._searches += not self._is_repeated
        return True
