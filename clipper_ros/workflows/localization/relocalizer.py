"""Searches a map while the robot drives: for its latest scan, then for its recent ones merged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.index import Index
from clipper_ros.maps.rivals import Rivals
from clipper_ros.maps.search import Hint, search_map
from clipper_ros.odometry.keyframes import VOXEL, has_moved_on
from clipper_ros.odometry.local_map import ENOUGH_POINTS, LocalMap
from clipper_ros.odometry.noise import SHIFT_ERROR, TURN_ERROR, NoiseModel
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.registration.scans.verdict import SURE

# The scans of this many ranges of driving are merged, and at most so many.
WINDOW, MOST_SCANS = 1.0, 48
# A robot that stands keeps so many scans, as some sensors see new points each time.
STANDING_SCANS = 16
# A search is repeated after ever more ranges of driving, between these; or else after as many
# scans as have come, and at most so many.
RETRY, RETRY_SCANS = (1 / 16, 1 / 2), 64
# While rivals tie, they are followed instead, for up to so many ranges.
TIED = 2.0
# While the way is unknown, a search is made after so many scans at most.
BLIND_SCANS = 6

UNCONFIRMED = "a place in the map matches, and a second scan has yet to confirm it"


class Relocalizer:
    """One search after another, until one is sure or two agree. `reason` says why not yet.

    Between them it follows the `rivals`, and searches again as soon as one is left.

    Attributes:
        is_repeated: whether other places look like the one that was found.
    """

    def __init__(self, index: Index, noise: NoiseModel, rivals: Rivals) -> None:
        self.reason, self.is_repeated = "", False
        self._index, self._noise, self._rivals = index, noise, rivals
        self._recent = LocalMap(MOST_SCANS)
        self._standing = self._scans = self._due = 0
        self._stride, self._is_tied = 0.0, False
        self._tried_at: Array | None = None
        self._unconfirmed: tuple[Array, Array] | None = None  # `T_map_lidar`, and the odometry

    def hurry(self) -> None:
        """Search at the next scan."""
        self._due = 0

    def lose_way(self) -> None:
        """Forget the scans so far, as the step to the next is unknown."""
        self._rivals.forget()
        self._recent, self._is_tied = LocalMap(MOST_SCANS), False
        self._due = min(self._due, self._scans + BLIND_SCANS)

    def add(
        self, scan: Scales, odometry: Array, scene_range: float, hint: Hint | None
    ) -> UncertainPose | None:
        """Take a scan, and a `hint` of `T_map_odom`. Return the pose, once it can be trusted."""
        self._remember(scan, odometry, scene_range)
        self._scans += 1
        moved = 0.0 if self._tried_at is None else pose_gap(self._tried_at, odometry)[0]
        is_due = self._scans >= self._due or moved >= self._stride * scene_range
        if not (self._rivals.wants(odometry, scene_range) or is_due):
            return None
        if refusal := screen_clouds(scan.cloud) or screen_views(
            view := scan.view(self._index.voxel_for(scan.cloud))
        ):
            self.reason = refusal
            return None
        self._rivals.see(view, odometry, scene_range)
        if not is_due and not (self._is_tied and self._is_decided()):
            return None
        seen = self._search(scan, odometry, scene_range, hint)
        self._tried_at, self._stride = odometry, min(self._stride + RETRY[0], RETRY[1])
        wait = min(self._scans, RETRY_SCANS)
        self._is_tied = self._rivals.is_tied and self.reason != UNCONFIRMED
        if self._is_tied:
            self._stride, wait = TIED, RETRY_SCANS
        self._due = self._scans + (0 if self.reason == UNCONFIRMED else wait)
        return seen

    def _is_decided(self) -> bool:
        self._rivals.contest()
        return not self._rivals.is_tied

    def _search(
        self, scan: Scales, odometry: Array, scene_range: float, hint: Hint | None
    ) -> UncertainPose | None:
        for cloud, pose in self._clouds(scan, odometry, scene_range):
            rough = hint and replace(
                hint, pose=UncertainPose(hint.pose.T @ pose, hint.pose.covariance)
            )
            located = search_map(self._index, cloud, rough, self._rivals, pose)
            found, self.is_repeated = located.verdict, located.is_repeated
            self.reason = found.reason
            step = self._noise.step(pose, odometry, scene_range)
            if located.has_won:
                seen = UncertainPose(found.T_target_source, found.covariance) @ step
            elif located.at_hint:
                return located.at_hint @ step
            elif self._rivals.is_tied:
                break  # The rivals have seen all that merged scans would show.
            else:
                continue
            is_vouched = found.evidence["confidence"] >= SURE or located.at_hint
            if is_vouched or self._agrees(seen.T, odometry, scene_range):
                return seen
            self.reason, self._unconfirmed = UNCONFIRMED, (seen.T, odometry)
            break
        return None

    def _agrees(self, T: Array, odometry: Array, scene_range: float) -> bool:
        if self._unconfirmed is None:
            return False
        (earlier, then), drift = self._unconfirmed, self._noise.drift
        way, angle = pose_gap(then, odometry)
        shift, turn = pose_gap(earlier @ self._noise.step(then, odometry, scene_range).T, T)
        is_near = shift <= SHIFT_ERROR * scene_range + 2 * drift * way
        return is_near and turn <= 2 * (TURN_ERROR + drift * (way / scene_range + angle))

    def _remember(self, scan: Scales, odometry: Array, scene_range: float) -> None:
        stands = self._recent and not has_moved_on(self._recent.poses[-1], odometry, scene_range)
        self._standing = self._standing + 1 if stands else 0
        if self._standing < STANDING_SCANS:
            points = average_voxels(scan.cloud.points, VOXEL * scene_range)[0]
            self._recent.add(points + scan.cloud.centre.astype(np.float32), odometry)
        self._recent.keep_near(odometry, WINDOW * scene_range)

    def _clouds(
        self, scan: Scales, odometry: Array, scene_range: float
    ) -> Iterator[tuple[Scales, Array]]:
        yield scan, odometry
        if len(recent := self._recent) > 1:
            rows = range(len(recent))[:: -1 - sum(map(len, recent.clouds)) // (2 * ENOUGH_POINTS)]
            middle = rows[len(rows) // 2]
            even = average_voxels(
                np.vstack(recent.seen_from(middle, rows)), VOXEL * scene_range / 2
            )
            yield Scales(clean(even[0])), recent.poses[middle]
