"""Poses over time, and the pose in between two of them."""

from __future__ import annotations

import bisect
import itertools
import statistics

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import interpolate

# A pose this near in time is taken as it is, as stamps that went through a float are rounded.
SAME_TIME_NS = 10**6
# Nobody knows where the vehicle was during a gap that is longer than both of these.
MAX_GAP_NS, MAX_GAP_PERIODS = 2 * 10**9, 2.5


class Trajectory:
    """One frame's poses in its parent. Given a `capacity`, it keeps at least that many new ones."""

    def __init__(self, capacity: int | None = None) -> None:
        self._capacity = capacity
        self._stamps: list[int] = []
        self._poses: list[Array] = []

    @property
    def span(self) -> tuple[int, int] | None:
        """The first and the last stamp."""
        return (self._stamps[0], self._stamps[-1]) if self._stamps else None

    def add(self, stamp_ns: int, pose: Array) -> None:
        """Take a pose, in any order. It replaces one of the same stamp."""
        start, end = (
            bisect.bisect_left(self._stamps, stamp_ns),
            bisect.bisect(self._stamps, stamp_ns),
        )
        self._stamps[start:end], self._poses[start:end] = [stamp_ns], [pose]
        if self._capacity and len(self._stamps) > 2 * self._capacity:
            del self._stamps[: -self._capacity], self._poses[: -self._capacity]

    def at(self, stamp_ns: int) -> Array:
        """Return the pose at a time, or raise a `LookupError` that says why there is none."""
        stamps = self._stamps
        if not stamps:
            raise LookupError("no odometry has come")
        after = bisect.bisect_left(stamps, stamp_ns)
        around = [k for k in (after - 1, after) if 0 <= k < len(stamps)]
        nearest = min(around, key=lambda k: abs(stamps[k] - stamp_ns))
        gap = stamps[around[-1]] - stamps[around[0]]
        if abs(stamps[nearest] - stamp_ns) <= min(SAME_TIME_NS, gap // 100 or SAME_TIME_NS):
            return self._poses[nearest]
        if len(around) < 2:
            raise LookupError(
                f"a cloud is stamped {stamp_ns / 1e9:.3f} s, and the odometry runs from "
                f"{stamps[0] / 1e9:.3f} to {stamps[-1] / 1e9:.3f} s; if they should overlap, put "
                "both on one clock"
            )
        if gap > MAX_GAP_NS and gap > MAX_GAP_PERIODS * self._period_beside(after):
            raise LookupError(
                f"the odometry pauses for {gap / 1e9:.1f} s around a cloud; publish it evenly, or "
                "with the clouds' own stamps"
            )
        share = (stamp_ns - stamps[after - 1]) / gap
        return interpolate(self._poses[after - 1], self._poses[after], share)

    def _period_beside(self, after: int) -> float:
        sides = self._stamps[max(after - 10, 0) : after], self._stamps[after : after + 10]
        periods = [b - a for side in sides for a, b in itertools.pairwise(side)]
        return statistics.median(periods or [0])
