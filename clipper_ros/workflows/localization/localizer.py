"""`Localizer`: scans in, the pose in a map out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.features.cleaning import MIN_POINTS, clean_sample
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import invert, is_same, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.maps.search import locate
from clipper_ros.maps.site import Site, index_of
from clipper_ros.odometry.following import Follower
from clipper_ros.odometry.keyframes import measure_range
from clipper_ros.odometry.noise import (
    DEFAULT_DRIFT,
    SHIFT_ERROR,
    TURN_ERROR,
    NoiseModel,
)
from clipper_ros.workflows.localization.relocalizer import Relocalizer
from clipper_ros.workflows.localization.tracker import PLAINLY_WRONG, Fit, Tracker

# The pose is given up at this many scans in a row that do not confirm it.
PATIENCE = 3
# A hint is forgotten after this many ranges of driving.
HINT_RANGES = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Fix:
    """What a `Localizer` knows after a scan. The poses and the covariance are None unless tracking.

    Attributes:
        state: "searching" until the first pose, then "tracking" or "lost".
        reason: why it is not tracking; empty if it is.
        T_map_lidar: the LiDAR's pose at this scan.
        T_map_odom: takes the odometry's frame to the map's.
        covariance: 6×6, of `T_map_lidar`, in the convention of `Registration.covariance`.
    """

    state: Literal["searching", "tracking", "lost"]
    reason: str = ""
    T_map_lidar: Array | None = None
    T_map_odom: Array | None = None
    covariance: Array | None = None


class Localizer:
    """Finds a robot in a map with no guess, follows it, and finds it again when it is lost.

    Args:
        site: what `read_map` returned.
        drift: the largest drift of the odometry, as a fraction of the distance driven.
    """

    def __init__(self, site: Site, *, drift: float = DEFAULT_DRIFT) -> None:
        if not isinstance(site, Site):
            raise InputError(f"site is a {type(site).__name__}; give what `read_map` returns")
        self._index, self._noise = index_of(site), NoiseModel(drift)
        self._tracker: Tracker | None = None
        self._relocalizer = Relocalizer(self._index, self._noise)
        self._own: Follower | None = Follower()
        self._first_pose: Array | None = None
        self._why_lost, self._session = "", 0
        self._misses = 0
        self._range = 1.0
        self._stamp_ns: int | None = None
        self._hint: UncertainPose | None = None  # `T_map_lidar`, until a scan has come
        self._guess: tuple[UncertainPose, Array] | None = (
            None  # `T_map_odom`, and the odometry then
        )

    @property
    def warning(self) -> str:
        """What is wrong with the odometry, or ""."""
        return self._own.warning if self._own else ""

    def add(
        self,
        scan: ArrayLike,
        T_odom_lidar: ArrayLike | None = None,
        stamp_ns: int | None = None,
        times: ArrayLike | None = None,
    ) -> Fix:
        """Take the next scan, in the LiDAR's frame, with the odometry's pose at its time if any.

        Without one, or with one that stands still while the scans move, the scans give their own
        odometry, and are deskewed by their points' `times`. A stamp before the last one is taken
        for a new recording, and the search begins again.

        Raises:
            InputError: if an argument is malformed. The scan is then not counted.
        """
        given = None if T_odom_lidar is None else as_transform(T_odom_lidar, "T_odom_lidar")
        scan, odometry = self._placed(scan, given, stamp_ns, times)
        fix = self._take(Scales(clean_sample(scan)), odometry, stamp_ns)
        if given is None or fix.T_map_lidar is None:
            return fix
        return replace(fix, T_map_odom=fix.T_map_lidar @ invert(given))

    def hint(self, T_map_lidar: ArrayLike, doubt: float = 0.0) -> None:
        """Search again, and near this pose too. It settles a tie, and is never taken on trust.

        Places within `doubt` metres of it stay rivals.
        """
        if not (isinstance(doubt, Real) and doubt >= 0):
            raise InputError(f"doubt is {doubt!r}; give metres, from 0 up")
        hint = UncertainPose.within(as_transform(T_map_lidar, "the hint"), doubt)
        if self._tracker:
            self._give_up("a hint was given")
        self._hint = hint
        self._relocalizer.hurry()

    def relocalize(self) -> None:
        """Forget the pose and any hint, and search the whole map again."""
        self._give_up("")
        self._why_lost, self._hint = "", None

    def _placed(
        self, scan: ArrayLike, given: Array | None, stamp_ns: int | None, times: ArrayLike | None
    ) -> tuple[ArrayLike, Array]:
        """Return a scan with its pose. An odometry that has once moved spares the scans' own."""
        first = self._first_pose = given if self._first_pose is None else self._first_pose
        has_moved = given is not None and first is not None and not is_same(given, first)
        is_spared = self._own is None or (has_moved and self._own.odometry.believes_other)
        if given is not None and is_spared:
            self._own = None
            return scan, given
        if self._own is None:
            raise InputError(
                "the earlier scans came with an odometry; give its pose for this one too"
            )
        followed = self._own.add(scan, stamp_ns, times, given)
        if followed.step.session != self._session:
            self._session = followed.step.session
            self._give_up("the scans do not follow on from each other; the robot was moved")
        return followed.points, followed.pose if given is None or self._own.stands_still else given

    def _take(self, cloud: Scales, odometry: Array, stamp_ns: int | None) -> Fix:
        if stamp_ns is not None and self._stamp_ns is not None and stamp_ns < self._stamp_ns:
            self._give_up("the stamps went back in time")
        self._stamp_ns = stamp_ns
        is_usable = len(cloud.cloud.points) >= MIN_POINTS and cloud.cloud.radius > 0
        if is_usable:
            self._range = measure_range(cloud.cloud.points + cloud.cloud.centre)
        if self._hint:
            self._guess = replace(self._hint, T=self._hint.T @ invert(odometry)), odometry
            self._hint = None
        if self._tracker:
            return self._track(self._tracker, cloud, odometry)
        return self._search(cloud, odometry) if is_usable else self._no_pose(Fit.BLIND.value)

    def _search(self, scan: Scales, odometry: Array) -> Fix:
        if self._guess and pose_gap(self._guess[1], odometry)[0] > HINT_RANGES * self._range:
            self._guess = None
        guess = self._guess[0] if self._guess else None
        if not (seen := self._relocalizer.add(scan, odometry, self._range, guess)):
            return self._no_pose(self._relocalizer.reason)
        self._tracker = Tracker(self._index, invert(self._index.T_map_level) @ seen)
        self._odometry = odometry
        self._guess, self._misses = None, 0
        if (fit := self._tracker.correct(scan)) in (Fit.FAILS, *PLAINLY_WRONG):
            # Merged scans matched, but the robot was moved after most of them.
            self._tracker, self._relocalizer = None, Relocalizer(self._index, self._noise)
            return self._no_pose(fit.value)
        return self._pose(self._tracker, odometry)

    def _track(self, tracker: Tracker, scan: Scales, odometry: Array) -> Fix:
        tracker.pose @= self._noise.step(self._odometry, odometry, self._range)
        self._odometry = odometry
        fit = tracker.correct(scan)
        if fit is Fit.SURPRISES and self._is_only_place(scan, tracker.aligned):
            tracker.accept()
            fit = Fit.CONFIRMS
        self._misses = 0 if fit is Fit.CONFIRMS else self._misses + 1
        if self._misses >= PATIENCE:
            self._give_up(fit.value)
            # The last pose is tried too, but has no say in a tie: it has just failed.
            T_map_odom = self._index.T_map_level @ tracker.pose.T @ invert(odometry)
            self._guess = UncertainPose.within(T_map_odom, math.inf), odometry
        if self._misses >= PATIENCE or fit in PLAINLY_WRONG:
            return Fix(state="lost", reason=fit.value)
        return self._pose(tracker, odometry)

    def _is_only_place(self, scan: Scales, T_level_lidar: Array) -> bool:
        T = self._index.T_map_level @ T_level_lidar
        found = locate(self._index, scan, UncertainPose.within(T, math.inf))
        if not found.accepted:
            return False
        shift, turn = pose_gap(found.T_target_source, T)
        return shift <= SHIFT_ERROR * self._range and turn <= TURN_ERROR

    def _give_up(self, why: str) -> None:
        self._why_lost = why if self._tracker else self._why_lost
        self._tracker, self._guess, self._relocalizer = (
            None,
            None,
            Relocalizer(self._index, self._noise),
        )

    def _no_pose(self, why: str) -> Fix:
        if self._why_lost:
            return Fix(state="lost", reason=f"{self._why_lost}. Since then, {why}")
        return Fix(state="searching", reason=why)

    def _pose(self, tracker: Tracker, odometry: Array) -> Fix:
        pose = self._index.T_map_level @ tracker.pose
        return Fix(
            state="tracking",
            T_map_lidar=pose.T,
            T_map_odom=pose.T @ invert(odometry),
            covariance=pose.covariance,
        )
