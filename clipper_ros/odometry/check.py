"""Checks that an odometry explains its scans, by registering a few pairs of neighbours."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import MIN_POINTS, Cloud, valid
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.odometry.mistakes import Finding, Motion, diagnose
from clipper_ros.odometry.scan import Scan
from clipper_ros.registration.register import register
from clipper_ros.registration.result import Cause, cause_of
from clipper_ros.registration.scans.screening import screen_clouds

# Two scans are a pair once the odometry has gone this many of a cloud's radii, or has turned.
APART, TURNED = 1 / 8, math.radians(12)
# So are two that are this many scans apart, since the odometry's unit may be far too large.
WAITED = 16
# Some mistakes show only in a turn, and some only on a straight.
PAIRS = {"turned": 4, "moved": 4, "waited": 2}
# Pairs that are refused tell nothing. Each kind gets this many more, since a drive may begin in a
# degenerate stretch and show much in its first turn.
SPARE_PAIRS = 4
# From this confidence a pose is mostly right, which is enough for a warning that needs several.
LIKELY = 0.5
# A drive that begins with this many planar scans is from a planar scanner.
PLANAR_SCANS = 3


@dataclass(frozen=True, eq=False)
class Pair:
    """Two scans with their poses, and why they were chosen."""

    kind: str
    earlier: Scan
    later: Scan
    radius: float
    centre: Array


class OdometryCheck:
    """Spends at most 22 registrations on a drive, as early as it can.

    `offer` is quick. `measure` is the slow half, and may run on another thread.

    Attributes:
        finding: what is wrong, as far as the pairs so far show.
    """

    def __init__(self) -> None:
        self.finding: Finding | None = None
        self._left, self._spare = Counter(PAIRS), dict.fromkeys(PAIRS, SPARE_PAIRS)
        self._motions: list[Motion] = []
        self._anchor: tuple[Scan, float] | None = None
        self._since = self._planar = 0
        self._is_3d = False

    def offer(self, scan: Scan) -> Pair | None:
        """Take the next scan. Return a pair to `measure`, if it completes one."""
        if scan.pose is None:
            if not self._is_3d and len((cloud := valid(scan.points)).points) >= MIN_POINTS:
                self._look_for_plane(cloud)
            return None
        if not +self._left:
            return None
        self._since += 1
        kind = self._kind(scan.pose)
        if not kind or len((cloud := valid(scan.points)).points) < MIN_POINTS:
            return None
        anchor, self._anchor, self._since = self._anchor, (scan, cloud.radius), 0
        if not self._is_3d:
            self._look_for_plane(cloud)
        if anchor is None or not self._is_3d or self._left[kind] <= 0:
            return None
        self._left[kind] -= 1
        return Pair(kind, anchor[0], scan, anchor[1], cloud.centre)

    def measure(self, pair: Pair) -> None:
        """Register a pair, and look for a mistake whenever the pairs of one kind are complete."""
        assert pair.earlier.pose is not None and pair.later.pose is not None
        guess = np.linalg.solve(pair.earlier.pose, pair.later.pose)
        found = register(pair.later.points, pair.earlier.points, guess=guess)
        could_slide = found.cause == Cause.DEGENERATE  # and so echo the guess
        if found.evidence.get("confidence", 0) >= LIKELY and not could_slide:
            poses = np.array([pair.earlier.pose, pair.later.pose])
            self._motions.append(Motion(poses, found.T_target_source, pair.radius, pair.centre))
        elif self._spare[pair.kind]:
            self._spare[pair.kind] -= 1
            self._left[pair.kind] += 1
        if self._left[pair.kind] <= 0:
            self.conclude()

    def conclude(self) -> None:
        """Look for a mistake in the pairs so far, as at the end of a drive."""
        if self._anchor and self._is_3d:
            self.finding = diagnose(self._motions, self._anchor[0])

    def _kind(self, pose: Array) -> str:
        if self._anchor is None or not self._is_3d:
            return "first"
        anchor, radius = self._anchor
        assert anchor.pose is not None
        distance, angle = pose_gap(anchor.pose, pose)
        if angle >= TURNED or distance >= APART * radius:
            return "turned" if angle >= TURNED else "moved"
        return "waited" if self._since >= WAITED and self._left["waited"] > 0 else ""

    def _look_for_plane(self, cloud: Cloud) -> None:
        refusal = screen_clouds(cloud)
        self._is_3d = cause_of(refusal) != Cause.PLANAR_SCAN
        self._planar += not self._is_3d
        if self._planar >= PLANAR_SCANS and not self._is_3d:
            self.finding = Finding(refusal, is_refusal=True)
