"""Follows a pose through a map: the odometry predicts, and ICP corrects what the scene holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.registration.pose import (
    from_parts,
    invert,
    lever,
    pose_gap,
    rotation_from_vector,
    twist,
)
from clipper_ros.registration.scans import refinement, verdict
from clipper_ros.registration.scans.contest import Candidate, Contest
from clipper_ros.registration.scans.evidence import LOW_OVERLAP, Evidence
from clipper_ros.registration.scans.reasons import WEAK_SHARE
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.workflows.localization.crops import REACH, crop, into, out_of
from clipper_ros.workflows.localization.index import Index
from clipper_ros.workflows.localization.site import voxel_size
from clipper_ros.workflows.loop_closure.drift import SIGMAS, step_covariance

# A crop serves until the scan has moved by this share of its radius or changed as much in size,
# or has risen by this many voxels.
STALE, STALE_HEIGHT = 0.4, 2.0
# A scan fits with this share of the usual overlap, and up to this factor on the usual conflict
# plus this much. Past the last conflict, and with too little overlap, it is from elsewhere.
OVERLAP_SHARE, CONFLICT_FACTOR, CONFLICT_MARGIN, BLATANT = 0.6, 2.0, 0.05, 0.3
# A correction is a surprise past a voxel, the prediction's doubt, and so many usual corrections.
SURPRISE = 4.0
# The weight of the latest scan in what is usual.
MEMORY = 0.1
# Past this doubt, in the scan's radii, ICP could lock on to something else.
MAX_DOUBT = 0.25


class Fit(Enum):
    """What a scan says of the predicted pose."""

    CONFIRMS = "the scan fits the map"
    SURPRISES = "the scan fits the map, but not where the odometry has it"
    BLIND = "the scan shows too little; is the sensor covered?"
    FAILS = "the scan does not fit the map here; the robot may have left the map, or been moved"
    REFUTES = "the scan is from another place; the robot was moved, or its odometry jumped"
    OFF_THE_MAP = "the odometry leads off the map; it jumped, or the robot has left the map"
    ADRIFT = "the scene has left the position free for too long, as an even corridor does"


# What one scan is enough to withhold the pose for.
PLAINLY_WRONG = (Fit.REFUTES, Fit.OFF_THE_MAP)


@dataclass
class _Usual:
    overlap: float
    conflict: float
    correction: float = 0.0


class Tracker:
    """Holds the LiDAR's pose `T` in the levelled frame, with its `covariance`."""

    def __init__(
        self, index: Index, T: Array, covariance: Array, odometry: Array, drift: float
    ) -> None:
        self.T, self.covariance = T, covariance
        self._index, self._odometry, self._drift = index, odometry, drift
        self._crop: View | None = None
        self._radius = 0.0
        self._usual: _Usual | None = None
        self._pending: tuple[View, View, Candidate] | None = None

    def predict(self, odometry: Array, scene_range: float) -> None:
        """Move the pose on to the odometry's next `T_odom_lidar`."""
        before, self.T = self.T, self.T @ invert(self._odometry) @ odometry
        carry = lever(self.T[:3, 3] - before[:3, 3])
        noise = step_covariance(self._odometry, odometry, scene_range, self._drift)
        self.covariance, self._odometry = carry @ self.covariance @ carry.T + noise, odometry

    def correct(self, scan: Scales) -> Fit:
        """Align a scan from the predicted pose, and take the result if the scan confirms it."""
        if screen_clouds(scan.cloud, scan.cloud):
            return Fit.BLIND
        predicted = self.T @ from_parts(np.eye(3), scan.cloud.centre)
        kept = self._crop if self._serves(predicted, scan.cloud.radius) else None
        view = scan.view(kept.voxel_size if kept else voxel_size(self._index, scan))
        if screen_views(view, view):
            return Fit.BLIND
        if kept is None:
            self._crop = crop(self._index, view, predicted, reach=REACH + STALE / 2)
            self._radius = view.cloud.radius
        if self._crop is None:
            return Fit.OFF_THE_MAP
        found = Contest(view, self._crop).settled(into(self._crop, predicted))
        self._pending = view, self._crop, found
        fit = self._judge(view, found)
        if fit is Fit.CONFIRMS:
            self.accept()
        is_adrift = self._doubt(view.cloud.radius) > MAX_DOUBT * view.cloud.radius
        return Fit.ADRIFT if is_adrift and fit is Fit.CONFIRMS else fit

    @property
    def aligned(self) -> Array:
        """The pose at which ICP put the latest scan."""
        assert self._pending
        view, around, found = self._pending
        return out_of(around, found.T @ from_parts(np.eye(3), -view.cloud.centre))

    def accept(self) -> None:
        """Fuse the `aligned` pose with the prediction."""
        assert self._pending
        view, around, found = self._pending
        voxel, radius = view.voxel_size, view.cloud.radius
        self._learn(found.evidence, self._correction(radius))
        position = self.aligned[:3, 3] - around.cloud.centre
        noise = refinement.covariance(view, around, found.T, position)
        if not np.isfinite(noise).all():
            return
        if found.constraint.share < WEAK_SHARE and verdict.judge(found.evidence, []).is_fixed < 0.5:
            slope = found.constraint.slope
            free = np.r_[slope @ np.r_[position, 1], slope[[2, 0, 1], [1, 2, 0]]]
            noise = noise + (100 * radius) ** 2 * np.outer(free, free)
        # The odometry may be worse than it claims, so it prevails only where the scene is mute.
        prior = self.covariance + np.diag(np.repeat([voxel, voxel / radius], 3) ** 2)
        gain = prior @ np.linalg.inv(prior + noise)
        step = gain @ twist(self.aligned @ invert(self.T), self.T[:3, 3])
        rest = np.eye(6) - gain
        self.covariance = rest @ self.covariance @ rest.T + gain @ noise @ gain.T
        turn = rotation_from_vector(step[3:])
        self.T = from_parts(turn @ self.T[:3, :3], self.T[:3, 3] + step[:3])

    def _serves(self, predicted: Array, radius: float) -> bool:
        if self._crop is None:
            return False
        x, y, z = predicted[:3, 3] - self._crop.cloud.centre
        is_near = max(math.hypot(x, y), abs(radius - self._radius)) < STALE * self._radius
        return is_near and bool(abs(z) < STALE_HEIGHT * self._crop.voxel_size)

    def _judge(self, view: View, found: Candidate) -> Fit:
        evidence, radius = found.evidence, view.cloud.radius
        usual = self._usual or _Usual(0.0, BLATANT / 4)
        overlaps = evidence.overlap >= max(LOW_OVERLAP, OVERLAP_SHARE * usual.overlap)
        conflicts = evidence.conflict > CONFLICT_FACTOR * usual.conflict + CONFLICT_MARGIN
        if found.score <= 0 and (conflicts or not overlaps):
            return Fit.REFUTES if evidence.conflict > BLATANT and not overlaps else Fit.FAILS
        expected = max(view.voxel_size, self._doubt(radius), SURPRISE * usual.correction)
        correction = self._correction(radius, found.constraint.shift * (found.score <= 0))
        return Fit.SURPRISES if correction > expected else Fit.CONFIRMS

    def _correction(self, radius: float, ignored: Array | None = None) -> float:
        """Return how far ICP moves the scan's points, but for a shift in an `ignored` direction."""
        shift = self.aligned[:3, 3] - self.T[:3, 3]
        shift = shift if ignored is None else shift - ignored * (ignored @ shift)
        return math.hypot(*shift) + pose_gap(self.aligned, self.T)[1] * radius / 2

    def _doubt(self, radius: float) -> float:
        shift, turn = np.sqrt(self.covariance.diagonal().reshape(2, 3).sum(axis=1))
        return float(SIGMAS * (shift + turn * radius))

    def _learn(self, evidence: Evidence, correction: float) -> None:
        conflict = min(np.nan_to_num(evidence.conflict), BLATANT / 2)
        usual = self._usual = self._usual or _Usual(evidence.overlap, conflict, correction)
        usual.overlap += MEMORY * (evidence.overlap - usual.overlap)
        usual.conflict += MEMORY * (conflict - usual.conflict)
        usual.correction += MEMORY * (correction - usual.correction)
