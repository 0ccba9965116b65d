"""`LoopCloser`: scans with their odometry in, loop closures out."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from numbers import Integral
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform, check_within
from clipper_ros.geometry.se3 import invert
from clipper_ros.geometry.uncertain_pose import isotropic
from clipper_ros.io.loop_closure import Closure
from clipper_ros.kernels.threads import on_one_core
from clipper_ros.maps.pose_graph import MIN_LOOP, Factor
from clipper_ros.maps.submaps import Submap, SubmapBuilder
from clipper_ros.odometry.jumps import Jump, JumpWatch
from clipper_ros.odometry.keyframes import Keyframe, has_moved_on, thin_scan
from clipper_ros.odometry.noise import DEFAULT_DRIFT, NoiseModel, Odometer
from clipper_ros.workflows.loop_closure.detector import Detector
from clipper_ros.workflows.loop_closure.pcm import MAX_RETIRED
from clipper_ros.workflows.loop_closure.revisits import Revisits

# About 17 km of streets, or 4 km of rooms, in 250 MB.
DEFAULT_MAX_SUBMAPS = 2000
SUBMAP_COUNTS = (10, 100_000)
# Seconds. A vehicle that stands for the first may have arrived, and a drive with no scan for the
# second may have ended, so the open submap is searched as it is.
STANDSTILL, PAUSE = 5.0, 20.0
# The ids of this many skipped submaps are remembered.
REMEMBERED_SKIPS = 100
# A back end gets the odometry's own step across a jump, with this many times its size as sigma.
CUT = 10.0


class Observer(Protocol):
    """Who keeps what a `LoopCloser` makes, as a `session` whose scans count from `first_id`."""

    session: int
    first_id: int

    def on_scan(self, number: int, stamp_ns: int | None, pose: Array) -> None:
        """Take a scan's pose, joined up across the odometry's jumps."""

    def on_submap(self, submap: Submap) -> Submap:
        """Take a submap as it is made. Return one like it, whose points need not be in memory."""

    def on_seam(self, seam: Factor) -> None:
        """Take what scan matching gives between a submap and the one before it."""

    def on_search(
        self, submap: Submap, confirmed: list[Factor], retracted: list[Factor]
    ) -> Submap | None:
        """Take what the search from a submap has changed, on the thread of that search.

        Return an earlier submap if that is no longer kept.
        """


class LoopCloser:
    """Finds where a drive returns to a place that it has seen.

    `add` the scans, `flush` at the end, and call `search` while submaps are `waiting`. That is the
    slow half: it may run on another thread, and lag behind without changing the result.

    Args:
        drift: the largest drift of the odometry, as a fraction of the distance driven.
        max_submaps: past this many, the places that are remembered are thinned out evenly.
        observer: for this package's own use.
    """

    def __init__(
        self,
        *,
        drift: float = DEFAULT_DRIFT,
        max_submaps: int = DEFAULT_MAX_SUBMAPS,
        observer: Observer | None = None,
    ) -> None:
        self.noise = NoiseModel(drift)
        check_within("max_submaps", max_submaps, Integral, SUBMAP_COUNTS)
        self._skipped: deque[int] = deque(maxlen=REMEMBERED_SKIPS)
        self._observer, self._builder = observer, SubmapBuilder()
        self._revisits = Revisits(self.noise, max_submaps)
        self._detector = Detector(self._revisits.propose)
        self._waiting: deque[Submap] = deque()
        self._latest: Keyframe | None = None
        names = ("scans", "skipped_scans", "keyframes", "submaps", "skipped_submaps", "closures")
        self._counts = dict.fromkeys([*names, "jumps", "retracted"], 0)
        self._watch, self._correction = JumpWatch(), np.eye(4)
        self._first_id = observer.first_id if observer else 0
        self._jumps: list[Jump] = []  # since the latest keyframe
        self.latest_jump: Jump | None = None
        self._unconfirmed: list[Closure] = []
        self._retracted: deque[Closure] = deque(maxlen=MAX_RETIRED)

    @property
    def waiting(self) -> int:
        """The number of submaps that `search` has yet to take."""
        return len(self._waiting)

    @property
    def skipped(self) -> list[int]:
        """The middle scans of the latest submaps that `search` had no time for."""
        return list(self._skipped.copy())  # A copy is atomic; iterating beside `search` is not.

    @property
    def unconfirmed(self) -> list[Closure]:
        """The accepted registrations that nothing has vouched for. Some may be false."""
        return list(self._unconfirmed)

    @property
    def why_no_closures(self) -> str:
        """Why no loop has been closed so far, and what may help; empty if one has."""
        counts, latest = self._detector.counts, self._latest
        if self._counts["closures"]:
            return ""
        if latest is None:
            return "no scan has had both a pose and enough points"
        if self._unconfirmed:
            return "no second match confirms those that were found; drive further along the revisit"
        if counts["contradicted"]:
            return "the odometry rules out every match; if it errs by more, raise the drift"
        if counts["registrations"]:
            commonest = self._detector.refusals.copy().most_common(1)
            causes = [f", mostly as {why}" for why, _ in commonest]
            return (
                f"all {counts['registrations']} earlier places that were tried were refused"
                f"{''.join(causes)}; if the drive does return, raise the drift"
            )
        if (driven := latest.odometer.distance) < MIN_LOOP * latest.range:
            return (
                f"the odometry goes only {driven:.1f} m, which is too short to leave a place; if "
                "the LiDAR went further, check that the clouds are in its frame"
            )
        return (
            f"in its {driven:.0f} m the odometry never comes near an earlier place; if the drive "
            "does, raise the drift"
        )

    def counts(self) -> dict[str, int]:
        """Return how much of everything there has been, by name."""
        return {
            **self._counts,
            "unconfirmed": len(self._unconfirmed),
            "contradicted": self._detector.counts["contradicted"],
            "registrations": self._detector.counts["registrations"],
            "stored_submaps": len(self._revisits.submaps),
        }

    def add(
        self, scan: ArrayLike, pose: ArrayLike, *, stamp_ns: int | None = None
    ) -> Keyframe | None:
        """Take the next scan, in the LiDAR's frame, with `T_odom_lidar`. Return it if it is kept.

        Raises:
            InputError: if an argument is malformed. The scan is then not counted.
        """
        return self.follow(scan, as_transform(pose, "the pose"), None, stamp_ns)

    def follow(
        self, scan: ArrayLike, other: Array | None, matched: Array | None, stamp_ns: int | None
    ) -> Keyframe | None:
        """Do as `add` does, with an odometry's pose, a scan-matched one, or both."""
        latest, number = self._latest, self._first_id + self._counts["scans"]
        if other is not None and (jump := self._watch.see(number, scan, other, stamp_ns)):
            self.flush()
            self.latest_jump = jump
            self._counts["jumps"] += 1
            self._jumps.append(jump)
        reported = matched if other is None else other
        assert reported is not None
        joined = self.joined(reported)
        pose = joined if matched is None else matched
        self._correction = np.eye(4) if matched is None else matched @ invert(joined)
        moves = latest is None or self._jumps or has_moved_on(latest.pose, pose, latest.range)
        if latest and _seconds_since(latest, stamp_ns) > (PAUSE if moves else STANDSTILL):
            self.flush()
        thinned = thin_scan(scan) if moves else None
        self._counts["scans"] += 1
        if self._observer:
            self._observer.on_scan(number, stamp_ns, pose)
        if not thinned:
            self._counts["skipped_scans"] += bool(moves)
            return None
        points, scene_range = thinned
        odometer, covariance = self._advance(pose, scene_range)
        self._latest = Keyframe(
            id=number,
            stamp_ns=stamp_ns,
            pose=pose,
            range=scene_range,
            odometer=odometer,
            step_covariance=covariance,
            reported=reported,
            session=self._observer.session if self._observer else 0,
        )
        self._counts["keyframes"] += 1
        self._watch.remember(points, joined, scene_range)
        self._enqueue(self._builder.add(self._latest, points))
        return replace(self._latest, pose=reported)

    def mended(self, pose: Array) -> Array:
        """Return a present pose of the odometry as it would be if that had never jumped."""
        return np.asarray(self._correction @ self.joined(pose))

    def joined(self, pose: Array) -> Array:
        """Do the same, without what scan matching has corrected."""
        return np.asarray(self._watch.mending @ pose)

    def skip(self) -> None:
        """Count a scan that cannot be used, so that the later ones keep their numbers."""
        self._counts["scans"] += 1
        self._counts["skipped_scans"] += 1

    def flush(self) -> None:
        """Make the last keyframes a submap now, as the drive has ended or paused."""
        self._enqueue(self._builder.close())

    def search(self, *, backlog: int | None = None) -> list[Closure]:
        """Search from the oldest submap that waits, if any. Return the closures this confirms.

        If more than `backlog` wait, the oldest are skipped: later ones can still find them.
        """
        while backlog is not None and len(self._waiting) > backlog:
            submap = self._waiting.popleft()
            self._revisits.add(submap, None)
            self._skipped.append(submap.id)
            self._counts["skipped_submaps"] += 1
        if not self._waiting:
            return []
        submap, before = self._waiting.popleft(), self._revisits.submaps[-1:]
        with on_one_core():  # it runs beside a whole robot, and keeps up with ease
            seam, is_fixed = self._detector.seam(before[0], submap) if before else (None, False)
            self._revisits.add(submap, seam, is_fixed=is_fixed)
            if self._observer and seam:
                blur = submap.read().blur + before[0].read().blur
                self._observer.on_seam(replace(seam, covariance=seam.covariance + blur))
            confirmed, retracted = self._detector.examine(submap)
            self._revisits.note(confirmed)
            spare = self._observer and self._observer.on_search(submap, confirmed, retracted)
            if spare:
                self._revisits.forget(spare)
        self._counts["closures"] += len(confirmed)
        self._counts["retracted"] += len(retracted)
        self._retracted.extend(match.as_closure() for match in retracted)
        self._unconfirmed = self._detector.unconfirmed()
        return [match.as_closure() for match in confirmed]

    def take_retracted(self) -> list[Closure]:
        """Return the closures that later ones have contradicted since this was last asked.

        `search` once returned each, with the same `source` and `target`. Take it out of the graph.
        """
        return [self._retracted.popleft() for _ in range(len(self._retracted))]

    def _advance(self, pose: Array, scene_range: float) -> tuple[Odometer, Array]:
        """Return the reading at a new keyframe, and the covariance of the step as reported."""
        jumps, self._jumps = self._jumps, []
        before = self._latest.odometer if self._latest else None
        slack = sum((np.array(jump.slack) for jump in jumps), np.zeros(2))
        odometer = self.noise.read(before, pose, scene_range, slack)
        if before is None:
            return odometer, np.zeros((6, 6))
        # The graph's step is joined up. The one that is reported is off by the jumps themselves.
        cuts = sum(isotropic(CUT * jump.size[0], CUT) for jump in jumps)
        return odometer, self.noise.between(before, odometer).covariance + cuts

    def _enqueue(self, submap: Submap | None) -> None:
        if submap:
            self._counts["submaps"] += 1
            self._waiting.append(self._observer.on_submap(submap) if self._observer else submap)


def _seconds_since(keyframe: Keyframe, stamp_ns: int | None) -> float:
    if keyframe.stamp_ns is None or stamp_ns is None:
        return 0.0
    return (stamp_ns - keyframe.stamp_ns) / 1e9
