"""`Localizer`: scans in, the pose in a map out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import invert, pose_gap, shift_by
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.maps.rivals import Rivals
from clipper_ros.maps.search import Hint, locate
from clipper_ros.maps.site import Site, index_of
from clipper_ros.odometry.noise import DEFAULT_DRIFT, SHIFT_ERROR, TURN_ERROR, NoiseModel
from clipper_ros.workflows.localization.reckoning import Reckoning
from clipper_ros.workflows.localization.relocalizer import Relocalizer
from clipper_ros.workflows.localization.sentry import Sentry
from clipper_ros.workflows.localization.tracker import Fit, Tracker

# The pose is given up at this many scans in a row that do not confirm it.
PATIENCE = 3
# After a step that the map denied, it must bear out so many before a prediction is trusted again.
PROBATION = 2
# A hint is forgotten after this many ranges of driving.
HINT_RANGES = 2.0
# Of two disputed steps, one that needs no correction counts for so much of a score more.
UNSURPRISING = 8.0

MOVED = "the scans do not follow on from each other; the robot was moved, or its odometry jumped"
BEATEN = "another place that looks alike fits the scans clearly better"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fix:
    """What a `Localizer` knows after a scan. There is a pose only while tracking or coasting.

    Attributes:
        state: "searching" until the first pose, then "tracking", "coasting" or "lost".
        reason: why it is not tracking; empty if it is.
        T_map_lidar: the LiDAR's pose at this scan.
        T_map_odom: takes the odometry's frame to the map's.
        covariance: 6×6, of `T_map_lidar`, in the convention of `Registration.covariance`.
    """

    state: Literal["searching", "tracking", "coasting", "lost"]
    reason: str = ""
    T_map_lidar: Array | None = None
    T_map_odom: Array | None = None
    covariance: Array | None = None


class Localizer:
    """Finds a robot in a map with no guess, follows it, and finds it again when it is lost.

    Args:
        site: what `read_map` returned.
        drift: the largest drift of the odometry, as a fraction of the distance driven.
        coast: off the map, give poses by dead reckoning until their sigma passes so many metres.
    """

    def __init__(self, site: Site, *, drift: float = DEFAULT_DRIFT, coast: float = 0.0) -> None:
        if not isinstance(site, Site):
            raise InputError(f"site is a {type(site).__name__}; give what `read_map` returns")
        self._index, self._noise = index_of(site), NoiseModel(drift)
        self._coast, self._reckoning = _metres(coast, "coast"), Reckoning(self._noise)
        self._tracker: Tracker | None = None
        self._why_lost, self._misses, self._is_off, self._probation = "", 0, False, 0
        self._stamp_ns: int | None = None
        self._hint: Hint | None = None  # of `T_map_lidar`, until a scan has come
        self._guess: tuple[Hint, Array] | None = None  # of `T_map_odom`, and the odometry then
        self._give_up("")

    @property
    def warning(self) -> str:
        """What is wrong with the odometry, or ""."""
        return self._reckoning.warning

    def add(
        self,
        scan: ArrayLike,
        T_odom_lidar: ArrayLike | None = None,
        stamp_ns: int | None = None,
        times: ArrayLike | None = None,
    ) -> Fix:
        """Take the next scan, in the LiDAR's frame, with the odometry's pose at its time if any.

        Without one, or where it fails, the scans give their own odometry. They are deskewed by
        their points' `times`. A stamp before the last one is taken for a new recording, and the
        search begins again.

        Raises:
            InputError: if an argument is malformed. The scan is then not counted.
        """
        given = None if T_odom_lidar is None else as_transform(T_odom_lidar, "T_odom_lidar")
        if stamp_ns is not None and self._stamp_ns is not None and stamp_ns < self._stamp_ns:
            self._reckoning = Reckoning(self._noise)
            self._give_up("the stamps went back in time")
        self._reckoning.add(scan, given, stamp_ns, times)
        self._stamp_ns, odometry = stamp_ns, self._reckoning.pose
        if self._reckoning.is_cut:
            self._give_up(MOVED)
        if hint := self._hint:
            T_map_odom = replace(hint.pose, T=hint.pose.T @ invert(odometry))
            self._guess, self._hint = (replace(hint, pose=T_map_odom), odometry), None
        fix = self._track(self._tracker) if self._tracker else self._search()
        if given is None or fix.T_map_lidar is None:
            return fix
        return replace(fix, T_map_odom=fix.T_map_lidar @ invert(given))

    def hint(self, T_map_lidar: ArrayLike, doubt: float = 0.0, *, has_height: bool = True) -> None:
        """Search again, and near this pose too. It settles a tie, and is never taken on trust.

        Places within `doubt` metres of it stay rivals. Unless it `has_height`, it is on the floor
        that the robot is tracked on, or else on any.
        """
        pose = UncertainPose.within(as_transform(T_map_lidar, "the hint"), _metres(doubt, "doubt"))
        if self._tracker:
            if not has_height:
                T_map_level = self._index.T_map_level
                lift = (self._tracker.pose.T - invert(T_map_level) @ pose.T)[2, 3]
                pose, has_height = shift_by(lift * T_map_level[:3, 2]) @ pose, True
            self._give_up("a hint was given", keeps_views=True)
        self._hint = Hint(pose, has_height)
        self._relocalizer.hurry()

    def relocalize(self) -> None:
        """Forget the pose and any hint, and search the whole map again."""
        self._give_up("")
        self._why_lost, self._hint = "", None

    def _search(self) -> Fix:
        reckoning = self._reckoning
        reckoning.doubt()
        if not reckoning.is_usable:
            return self._no_pose(Fit.BLIND.value)
        if reckoning.is_disputed and (places := self._rivals.places):
            before = places[0] @ reckoning.pose @ invert(reckoning.step.T)
            self._align(Tracker(self._index, UncertainPose(before)))
        if not (seen := self._relocalize()):
            return self._no_pose(self._relocalizer.reason)
        return self._begin(seen)

    def _relocalize(self) -> UncertainPose | None:
        scan, odometry, scene_range = self._scan
        if self._guess and pose_gap(self._guess[1], odometry)[0] > HINT_RANGES * scene_range:
            self._guess = None
        guess = self._guess[0] if self._guess else None
        if self._reckoning.is_blind:
            self._relocalizer.lose_way()
        seen = self._relocalizer.add(scan, odometry, scene_range, guess)
        return seen and invert(self._index.T_map_level) @ seen

    def _begin(self, pose: UncertainPose) -> Fix:
        tracker, is_repeated = Tracker(self._index, pose), self._relocalizer.is_repeated
        if (fit := tracker.correct(self._reckoning.scan)) in (
            Fit.FAILS,
            Fit.REFUTES,
            Fit.OFF_THE_MAP,
        ):
            # Merged scans matched, but the robot was moved after most of them.
            self._give_up(fit.value)
            return self._no_pose(fit.value)
        if fit is not Fit.BLIND:
            tracker.accept()
        self._give_up("", keeps_views=True)
        self._tracker, self._misses, self._probation = tracker, 0, 1
        self._sentry = Sentry(self._index, self._rivals, is_repeated=is_repeated)
        return self._pose(tracker)

    def _track(self, tracker: Tracker) -> Fix:
        reckoning, fit = self._reckoning, self._align(tracker)
        if fit is Fit.SURPRISES and not self._is_off and self._is_only_place(tracker.aligned):
            fit = Fit.CONFIRMS
        elif fit is Fit.CONFIRMS and self._probation and tracker.leans_on_prediction:
            fit = Fit.FAILS
        if fit is Fit.CONFIRMS:
            tracker.accept()
            if tracker.is_firm:
                reckoning.confirm(tracker.pose.T)
            self._misses, self._is_off, self._probation = 0, False, max(self._probation - 1, 0)
        elif (
            reckoning.follows
            and (fit is Fit.OFF_THE_MAP or self._is_off)
            and fit is not Fit.REFUTES
        ):
            return self._reckon(tracker)
        else:
            self._misses += 1
        if fit in (Fit.CONFIRMS, Fit.FAILS) and self._sentry.is_beaten(tracker, *self._scan):
            self._rivals.forget_older()
            self._give_up(BEATEN, keeps_views=True)
            return self._search()
        if fit is Fit.CONFIRMS:
            return self._pose(tracker)
        why = MOVED if reckoning.follows is False and fit is not Fit.BLIND else fit.value
        if self._misses >= PATIENCE:
            # The last pose is tried too, but has no say in a tie: it has just failed.
            T_map_odom = self._index.T_map_level @ tracker.pose.T @ invert(reckoning.pose)
            self._give_up(why)
            self._guess = Hint(UncertainPose.within(T_map_odom, math.inf)), reckoning.pose
            return Fix(state="lost", reason=why)
        # A prediction stands in only if nothing has spoken against a step that led to it.
        is_known = reckoning.follows and not (reckoning.is_disputed or reckoning.is_blind)
        if not (fit is Fit.BLIND or (fit is Fit.FAILS and is_known and not self._probation)):
            self._probation = PROBATION
        if self._probation or tracker.is_adrift or self._is_off:
            return Fix(state="lost", reason=why)
        return self._pose(tracker)

    def _align(self, tracker: Tracker) -> Fit:
        """Align the scan. Where the two odometries differ, the map decides between them."""
        reckoning, before = self._reckoning, tracker.pose

        def tried() -> Fit:
            tracker.pose = before @ reckoning.step
            return tracker.correct(reckoning.scan)

        def merit(fit: Fit) -> tuple[bool, float]:
            is_fit = fit in (Fit.CONFIRMS, Fit.SURPRISES)
            return is_fit, tracker.score + UNSURPRISING * (fit is Fit.CONFIRMS)

        fit = tried()
        if not (fit is Fit.CONFIRMS and tracker.is_firm) and reckoning.doubt():
            fit = tried()
        if reckoning.is_disputed and fit is not Fit.OFF_THE_MAP:
            best = merit(fit)
            reckoning.switch()
            if merit(fit := tried()) < best:
                reckoning.switch()
                fit = tried()
        return fit

    def _reckon(self, tracker: Tracker) -> Fix:
        """Go on off the map. It is searched only once ICP could no longer find the way back in."""
        self._is_off, self._misses = True, 0
        coasts = math.sqrt(tracker.pose.covariance[:3, :3].trace()) <= self._coast
        seen = self._relocalize() if tracker.is_adrift else None
        if seen and (not coasts or tracker.pose.widened(seen.covariance).expects(seen.T)):
            return self._begin(seen)
        if coasts:
            return replace(self._pose(tracker), state="coasting", reason=Fit.OFF_THE_MAP.value)
        return Fix(state="lost", reason=Fit.OFF_THE_MAP.value)

    @property
    def _scan(self) -> tuple[Scales, Array, float]:
        return self._reckoning.scan, self._reckoning.pose, self._reckoning.range

    def _is_only_place(self, T_level_lidar: Array) -> bool:
        T = self._index.T_map_level @ T_level_lidar
        found = locate(self._index, self._reckoning.scan, UncertainPose.within(T, math.inf))
        if not found.accepted:
            return False
        shift, turn = pose_gap(found.T_target_source, T)
        return shift <= SHIFT_ERROR * self._reckoning.range and turn <= TURN_ERROR

    def _give_up(self, why: str, *, keeps_views: bool = False) -> None:
        self._why_lost = why if self._tracker else self._why_lost
        self._tracker, self._guess, self._is_off = None, None, False
        self._reckoning.forget_map()
        self._rivals: Rivals = self._rivals if keeps_views else Rivals(self._index)
        self._relocalizer = Relocalizer(self._index, self._noise, self._rivals)

    def _no_pose(self, why: str) -> Fix:
        if self._why_lost:
            return Fix(state="lost", reason=f"{self._why_lost}. Since then, {why}")
        return Fix(state="searching", reason=why)

    def _pose(self, tracker: Tracker) -> Fix:
        pose = self._index.T_map_level @ tracker.pose
        return Fix(
            state="tracking",
            T_map_lidar=pose.T,
            T_map_odom=pose.T @ invert(self._reckoning.pose),
            covariance=pose.covariance,
        )


def _metres(value: float, name: str) -> float:
    if not (isinstance(value, Real) and value >= 0):
        raise InputError(f"{name} is {value!r}; give metres, from 0 up")
    return value
