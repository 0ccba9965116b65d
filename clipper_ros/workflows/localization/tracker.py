"""Follows a pose through a map: the odometry predicts, and ICP corrects what the scene holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import apply, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose, isotropic
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.contradictions import UNKNOWN, Sight, building_fits, count, look
from clipper_ros.maps.index import Index
from clipper_ros.registration.match import Alignment, match
from clipper_ros.registration.scans.evidence import LOW_OVERLAP, Evidence
from clipper_ros.registration.scans.screening import screen_clouds, screen_views

# A crop serves until the scan has moved by this share of its radius or changed as much in size,
# or has risen by this many voxels.
STALE, STALE_HEIGHT = 0.6, 2.0
# ICP takes so many points off the ground and on it, and looks so many voxels far in each step.
SAMPLE, RADII = (1200, 400), (3.0, 3.0, 2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 1.0)
# A scan fits with this share of the usual overlap, and up to this factor on the usual conflict
# plus this much. Past the last conflict, and with too little overlap, it is from elsewhere.
OVERLAP_SHARE, CONFLICT_FACTOR, CONFLICT_MARGIN, BLATANT = 0.6, 2.0, 0.05, 0.3
# A correction is a surprise past a voxel, the prediction's doubt, and so many usual corrections.
SURPRISE = 4.0
# Below this overlap, ICP may be off by up to so many voxels.
AMPLE, EDGE = 0.5, 3.0
# The weight of the latest scan in what is usual.
MEMORY = 0.1
# Past this doubt, in the scan's radii, ICP could lock on to something else.
MAX_DOUBT = 0.25
# From this share of constraint, a wrong step cannot hide along the weakest motion.
FIRM = 0.04
# Among racks, ICP may stick at a wrong step all the same, with less than this of the usual overlap.
SLIPPED = 0.88
# A scan that does not fit is off the map if the map contradicts less than this share of the blocks
# of which it knows nothing.
UNMAPPED = 0.3


class Fit(Enum):
    """What a scan says of the predicted pose."""

    CONFIRMS = "the scan fits the map"
    SURPRISES = "the scan fits the map, but not where the odometry has it"
    BLIND = "the scan shows too little; is the sensor covered?"
    FAILS = "the scan does not fit the map here; the place has changed, or the robot was moved"
    REFUTES = "the scan is from another place; the robot was moved"
    OFF_THE_MAP = "the robot is off the map: the map has too little of what the scan shows"
    ADRIFT = "the scene has left the position free for too long, as an even corridor does"


@dataclass
class _Usual:
    overlap: float
    conflict: float
    correction: float = 0.0


class Tracker:
    """Holds the LiDAR's `pose` in the map's levelled frame. Whoever predicts it sets it."""

    def __init__(self, index: Index, pose: UncertainPose) -> None:
        self.pose, self._index = pose, index
        self._crop: View | None = None
        self._radius = self._overlap = 0.0
        self._usual: _Usual | None = None
        self._sight: Sight
        self._pending: tuple[View, Alignment] | None = None

    def correct(self, scan: Scales) -> Fit:
        """Align a scan from the predicted pose. `accept` takes the result."""
        self._pending = None
        if screen_clouds(scan.cloud):
            return Fit.BLIND
        radius = scan.cloud.radius
        kept = self._crop if self._serves(apply(self.pose.T, scan.cloud.centre), radius) else None
        view = scan.view(kept.voxel_size if kept else self._index.voxel_for(scan.cloud))
        if screen_views(view):
            return Fit.BLIND
        if kept is None:
            self._crop = self._index.crop(view, self.pose.T)
            self._radius = radius
        if self._crop is None:
            return Fit.OFF_THE_MAP
        T = match(view.sample(*SAMPLE), self._crop, self.pose.T, RADII, refine=False).T
        found = Alignment(view, self._crop, T, is_refined=True)
        self._pending = view, found

        def look_ahead() -> UncertainPose:
            self._sight = Sight(view)
            return found.pose

        in_parallel(lambda job: job(), [lambda: found.evidence, look_ahead])
        # Indoors the two views may differ on which plane is the ground. What stands does not mind.
        self._overlap = max(found.evidence.overlap, self._sight.overlap(self._crop, T) ** 2)
        fit = self._judge(view, found)
        if fit is Fit.CONFIRMS and self.is_adrift:
            return Fit.SURPRISES if found.is_fixed else Fit.ADRIFT
        return fit

    @property
    def is_adrift(self) -> bool:
        """Whether the pose is so uncertain that ICP could lock on to something else."""
        return self.pose.doubt(self._radius) > MAX_DOUBT * self._radius

    @property
    def is_firm(self) -> bool:
        """Whether the map holds the latest scan so firmly that a wrong step would show."""
        return self._is_usual and self._is_held

    @property
    def leans_on_prediction(self) -> bool:
        """Whether the latest scan fits so poorly and loosely that it may as well be elsewhere."""
        return self.score <= 0 and not (self._is_usual or self._is_held)

    @property
    def score(self) -> float:
        """That of the latest alignment."""
        return self._pending[1].score if self._pending else -math.inf

    @property
    def views(self) -> tuple[View, View] | None:
        """The latest scan's and the map's, if they were aligned."""
        return (self._pending[0], self._crop) if self._pending and self._crop else None

    @property
    def aligned(self) -> Array:
        """The pose at which ICP put the latest scan."""
        assert self._pending
        return self._pending[1].T

    def accept(self) -> None:
        """Fuse the `aligned` pose with the prediction."""
        assert self._pending
        view, found = self._pending
        voxel, radius = view.voxel_size, view.cloud.radius
        self._learn(found.evidence, self._correction(radius))
        if np.isfinite(found.pose.covariance).all():
            # At the map's edge, ICP draws a scan inwards.
            lack = max(1 - self._overlap / AMPLE, 0)
            unit = isotropic(voxel, voxel / radius)
            # The odometry may be worse than it claims, so it prevails only where the scene is mute.
            slack = unit * (1 - lack) ** 4
            self.pose = self.pose.fused(found.measured.widened((EDGE * lack) ** 2 * unit), slack)

    @property
    def _is_usual(self) -> bool:
        return not self._usual or self._overlap >= SLIPPED * self._usual.overlap

    @property
    def _is_held(self) -> bool:
        return self._pending is not None and self._pending[1].constraint.share >= FIRM

    def _serves(self, centre: Array, radius: float) -> bool:
        if self._crop is None:
            return False
        x, y, z = centre - self._crop.cloud.centre
        is_near = max(math.hypot(x, y), abs(radius - self._radius)) < STALE * self._radius
        return is_near and bool(abs(z) < STALE_HEIGHT * self._crop.voxel_size)

    def _judge(self, view: View, found: Alignment) -> Fit:
        evidence, radius = found.evidence, view.cloud.radius
        usual = self._usual or _Usual(0.0, BLATANT / 4)
        overlaps = self._overlap >= max(LOW_OVERLAP, OVERLAP_SHARE * usual.overlap)
        conflicts = evidence.conflict > CONFLICT_FACTOR * usual.conflict + CONFLICT_MARGIN
        is_poor = found.score <= 0 and (conflicts or not overlaps)
        if is_poor and (why := self._why_not(found, overlaps=overlaps)):
            return why
        expected = max(view.voxel_size, self.pose.doubt(radius), SURPRISE * usual.correction)
        correction = self._correction(radius, found.constraint.shift * (found.score <= 0))
        return Fit.SURPRISES if correction > expected else Fit.CONFIRMS

    def _why_not(self, found: Alignment, *, overlaps: bool) -> Fit | None:
        """Return what is wrong with a poor match; nothing if only things have come and gone."""
        assert self._crop
        if building_fits(blocks := count([look(self._sight, self._crop, found.T)])):
            return None
        if not overlaps and blocks[:2].sum() < UNMAPPED * blocks[UNKNOWN]:
            return Fit.OFF_THE_MAP
        return Fit.REFUTES if found.evidence.conflict > BLATANT and not overlaps else Fit.FAILS

    def _correction(self, radius: float, ignored: Array | None = None) -> float:
        """Return how far ICP moves the scan's points, but for a shift in an `ignored` direction."""
        shift = self.aligned[:3, 3] - self.pose.T[:3, 3]
        shift = shift if ignored is None else shift - ignored * (ignored @ shift)
        return math.hypot(*shift) + pose_gap(self.aligned, self.pose.T)[1] * radius / 2

    def _learn(self, evidence: Evidence, correction: float) -> None:
        conflict = min(np.nan_to_num(evidence.conflict), BLATANT / 2)
        usual = self._usual = self._usual or _Usual(self._overlap, conflict, correction)
        usual.overlap += MEMORY * (self._overlap - usual.overlap)
        usual.conflict += MEMORY * (conflict - usual.conflict)
        usual.correction += MEMORY * (correction - usual.correction)
