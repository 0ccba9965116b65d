"""Searches a map while the robot drives: for its latest scan, then for its recent ones merged."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import apply, invert, lever, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.index import Index
from clipper_ros.maps.search import locate
from clipper_ros.maps.submaps import ENOUGH_POINTS
from clipper_ros.odometry.keyframes import KEYFRAME_STEP, KEYFRAME_TURN, VOXEL
from clipper_ros.odometry.noise import step_covariance
from clipper_ros.workflows.loop_closure.pcm import SHIFT_ERROR, TURN_ERROR
from clipper_ros.workflows.loop_closure.verification import SURE

# The scans of this many ranges of driving are merged, and at most so many.
WINDOW, MOST_SCANS = 1.0, 48
# A robot that stands keeps so many scans, as some sensors see new points each time.
STANDING_SCANS = 16
# A search is repeated after ever more ranges of driving, between these; or else after as many
# scans as have come, and at most so many.
RETRY, RETRY_SCANS = (1 / 16, 1 / 2), 64


@dataclass(frozen=True, eq=False)
class Sighting:
    """`T_map_lidar` and its covariance, when the odometry read `T_odom_lidar`."""

    T: Array
    covariance: Array
    odometry: Array

    def at(self, odometry: Array, scene_range: float, drift: float) -> Sighting:
        """Return it as carried on by the odometry."""
        T = self.T @ invert(self.odometry) @ odometry
        carry = lever(T[:3, 3] - self.T[:3, 3])
        noise = step_covariance(self.odometry, odometry, scene_range, drift)
        return Sighting(T, carry @ self.covariance @ carry.T + noise, odometry)


class Relocalizer:
    """One search after another, until one is sure or two agree. `reason` says why not yet."""

    def __init__(self, index: Index, drift: float) -> None:
        self.reason = ""
        self._index, self._drift = index, drift
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=MOST_SCANS)
        self._standing = self._scans = self._due = 0
        self._stride = 0.0
        self._tried_at: Array | None = None
        self._unconfirmed: Sighting | None = None

    def hurry(self) -> None:
        """Search at the next scan."""
        self._due = 0

    def add(
        self, scan: Scales, odometry: Array, scene_range: float, guess: UncertainPose | None
    ) -> Sighting | None:
        """Take a scan, and a `guess` of `T_map_odom`. Return the pose, once it can be trusted."""
        self._remember(scan, odometry, scene_range)
        self._scans += 1
        moved = 0.0 if self._tried_at is None else pose_gap(self._tried_at, odometry)[0]
        if self._scans < self._due and moved < self._stride * scene_range:
            return None
        self._stride = min(self._stride + RETRY[0], RETRY[1])
        self._tried_at, self._due = odometry, self._scans + min(self._scans, RETRY_SCANS)
        for cloud, pose in self._clouds(scan, odometry, scene_range):
            rough = guess and UncertainPose(guess.T @ pose, guess.covariance)
            found = locate(self._index, cloud, rough)
            self.reason = found.reason
            if not found.accepted:
                continue
            seen = Sighting(found.T_target_source, found.covariance, pose)
            seen = seen.at(odometry, scene_range, self._drift)
            if found.evidence["confidence"] >= SURE or self._agrees(seen, scene_range):
                return seen
            self.reason = "a place in the map matches, and a second scan has yet to confirm it"
            self._unconfirmed, self._due = seen, 0
            break
        return None

    def _agrees(self, seen: Sighting, scene_range: float) -> bool:
        if self._unconfirmed is None:
            return False
        way, angle = pose_gap(self._unconfirmed.odometry, seen.odometry)
        earlier = self._unconfirmed.at(seen.odometry, scene_range, self._drift)
        shift, turn = pose_gap(earlier.T, seen.T)
        is_near = shift <= SHIFT_ERROR * scene_range + 2 * self._drift * way
        return is_near and turn <= 2 * (TURN_ERROR + self._drift * (way / scene_range + angle))

    def _remember(self, scan: Scales, odometry: Array, scene_range: float) -> None:
        shift, turn = pose_gap(self._recent[-1][1], odometry) if self._recent else (np.inf, 0)
        stands = shift < KEYFRAME_STEP * scene_range and turn < KEYFRAME_TURN
        self._standing = self._standing + 1 if stands else 0
        if self._standing < STANDING_SCANS:
            points = average_voxels(scan.cloud.points, VOXEL * scene_range)[0]
            self._recent.append((points + scan.cloud.centre.astype(np.float32), odometry))
        while self._recent and pose_gap(self._recent[0][1], odometry)[0] > WINDOW * scene_range:
            self._recent.popleft()

    def _clouds(
        self, scan: Scales, odometry: Array, scene_range: float
    ) -> Iterator[tuple[Scales, Array]]:
        yield scan, odometry
        if len(recent := list(self._recent)) < 2:
            return
        chosen = recent[:: -1 - sum(len(points) for points, _ in recent) // (2 * ENOUGH_POINTS)]
        middle = chosen[len(chosen) // 2][1]
        merged = np.vstack([apply(invert(middle) @ pose, points) for points, pose in chosen])
        even = average_voxels(merged.astype(np.float32), VOXEL * scene_range / 2)[0]
        yield Scales(clean(even)), middle
