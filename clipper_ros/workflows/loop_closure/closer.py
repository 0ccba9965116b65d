"""`LoopCloser`: scans with their odometry in, loop closures out."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform, check_within
from clipper_ros.kernels.threads import on_one_core
from clipper_ros.maps.submaps import Submap, SubmapBuilder
from clipper_ros.odometry.jumps import Jump, JumpWatch
from clipper_ros.odometry.keyframes import Keyframe, thin_scan
from clipper_ros.odometry.noise import (
    DEFAULT_DRIFT,
    Odometer,
    check_drift,
    slack_covariance,
    step_covariance,
)
from clipper_ros.workflows.loop_closure.closure import Closure, Match
from clipper_ros.workflows.loop_closure.pcm import MAX_RETIRED
from clipper_ros.workflows.loop_closure.places import MIN_LOOP
from clipper_ros.workflows.loop_closure.search import Search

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


class LoopCloser:
    """Finds where a drive returns to a place that it has seen.

    `add` the scans, `flush` at the end, and call `search` while submaps are `waiting`. That is the
    slow half: it may run on another thread, and lag behind without changing the result.

    Args:
        drift: the largest drift of the odometry, as a fraction of the distance driven.
        max_submaps: past this many, the places that are remembered are thinned out evenly.
    """

    def __init__(
        self, *, drift: float = DEFAULT_DRIFT, max_submaps: int = DEFAULT_MAX_SUBMAPS
    ) -> None:
        check_drift(drift)
        check_within("max_submaps", max_submaps, Integral, SUBMAP_COUNTS)
        self._skipped: deque[int] = deque(maxlen=REMEMBERED_SKIPS)
        self._drift = drift
        self._builder = SubmapBuilder(drift)
        self._search = Search(drift, max_submaps)
        self._waiting: deque[Submap] = deque()
        self._latest: Keyframe | None = None
        names = ("scans", "skipped_scans", "keyframes", "submaps", "skipped_submaps", "closures")
        self._counts = dict.fromkeys([*names, "jumps", "retracted"], 0)
        self._watch = JumpWatch()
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
        verifier, latest = self._search.verifier, self._latest
        if self._counts["closures"]:
            return ""
        if latest is None:
            return "no scan has had both a pose and enough points"
        if self._unconfirmed:
            return "no second match confirms those that were found; drive further along the revisit"
        if verifier.contradicted:
            return "the odometry rules out every match; if it errs by more, raise the drift"
        if verifier.registrations:
            causes = [f", mostly as {why}" for why, _ in verifier.refusals.copy().most_common(1)]
            return (
                f"all {verifier.registrations} earlier places that were tried were refused"
                f"{''.join(causes)}; if the drive does return, raise the drift"
            )
        if (driven := float(latest.odometer.distance)) < MIN_LOOP * latest.range:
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
            "contradicted": self._search.verifier.contradicted,
            "registrations": self._search.verifier.registrations,
            "stored_submaps": len(self._search.places),
        }

    def add(
        self, scan: ArrayLike, pose: ArrayLike, *, stamp_ns: int | None = None
    ) -> Keyframe | None:
        """Take the next scan, in the LiDAR's frame, with `T_odom_lidar`. Return it if it is kept.

        Raises:
            InputError: if an argument is malformed. The scan is then not counted.
        """
        reported = as_transform(pose, "the pose")
        if jump := self._watch.see(self._counts["scans"], scan, reported, stamp_ns):
            self.flush()
            self.latest_jump = jump
            self._counts["jumps"] += 1
            self._jumps.append(jump)
        pose, latest = self.mended(reported), self._latest
        stands = latest is not None and not self._jumps and not latest.is_left_behind(pose)
        if latest and _seconds_since(latest, stamp_ns) > (STANDSTILL if stands else PAUSE):
            self.flush()
        if stands:
            self._counts["scans"] += 1
            return None
        if not (thinned := thin_scan(scan)):
            self.skip()
            return None
        points, scene_range = thinned
        odometer, covariance = self._advance(pose, scene_range)
        self._latest = Keyframe(
            id=self._counts["scans"],
            stamp_ns=stamp_ns,
            pose=pose,
            range=scene_range,
            odometer=odometer,
            step_covariance=covariance,
            reported=reported,
        )
        self._counts["scans"] += 1
        self._counts["keyframes"] += 1
        self._watch.remember(points, pose, scene_range)
        self._enqueue(self._builder.add(self._latest, points))
        return replace(self._latest, pose=reported)

    def mended(self, pose: Array) -> Array:
        """Return a present pose of the odometry as it would be if that had never jumped."""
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
            self._search.skip(submap)
            self._skipped.append(submap.anchor.id)
            self._counts["skipped_submaps"] += 1
        if not self._waiting:
            return []
        with on_one_core():  # it runs beside a whole robot, and keeps up with ease
            confirmed, retracted = self._examine(self._waiting.popleft())
        self._counts["closures"] += len(confirmed)
        self._counts["retracted"] += len(retracted)
        self._retracted.extend(match.as_closure() for match in retracted)
        self._unconfirmed = [match.as_closure() for match in self._search.consensus.held()]
        return [match.as_closure() for match in confirmed]

    def take_retracted(self) -> list[Closure]:
        """Return the closures that later ones have contradicted since this was last asked.

        `search` once returned each, with the same `source` and `target`. Take it out of the graph.
        """
        return [self._retracted.popleft() for _ in range(len(self._retracted))]

    def _examine(self, submap: Submap) -> tuple[list[Match], list[Match]]:
        return self._search.examine(submap)

    def _advance(self, pose: Array, scene_range: float) -> tuple[Odometer, Array]:
        """Return the odometer at a new keyframe, and the covariance of the step as reported."""
        jumps, self._jumps = self._jumps, []
        if (latest := self._latest) is None:
            return Odometer.starting_at(pose), np.zeros((6, 6))
        odometer = latest.odometer.after(latest.pose, pose, scene_range)
        covariance = step_covariance(latest.pose, pose, scene_range, self._drift)
        for jump in jumps:
            covariance += slack_covariance((CUT * (jump.size[0] + jump.slack[0]), CUT))
            if not jump.is_measured:
                odometer = odometer.loosened(jump.slack, pose[:3, 3], self._drift)
        return odometer, covariance

    def _enqueue(self, submap: Submap | None) -> None:
        if submap:
            self._counts["submaps"] += 1
            self._waiting.append(submap)


def _seconds_since(keyframe: Keyframe, stamp_ns: int | None) -> float:
    if keyframe.stamp_ns is None or stamp_ns is None:
        return 0.0
    return (stamp_ns - keyframe.stamp_ns) / 1e9
