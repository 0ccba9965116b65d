"""Proposes the places in a map at which a scan may be, and lets those that look alike contest.

The bird's-eye views give peaks, and a coarse alignment picks the floors at each. A pose takes the
scan's own frame to the map's levelled one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap, shift_by, turn_about_z
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.contradictions import Sight
from clipper_ros.maps.index import HEADROOM, Index, slab
from clipper_ros.maps.rivals import Rivals
from clipper_ros.maps.survey import COS_LEVEL
from clipper_ros.registration.match import match
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.birds_eye import STANDING, level_frame, sides, standing
from clipper_ros.registration.scans.evidence import Hypothesis
from clipper_ros.registration.scans.hypothesis_set import (
    CLOSE_SCORE,
    SAME_ANGLE,
    SAME_SHIFT,
)

# A scan has a ceiling if this share of it faces up or down and is not the ground.
CEILING = 0.03
# So many peaks are checked however low they are, and up to so many from this share of the highest.
FEWEST_PEAKS, BATCH, SERIOUS = 3, 12, 0.75
# Where the map repeats, more batches follow, up to so many peaks.
MOST_PEAKS = 48
# A pose may look alike from this share of the greatest overlap, or from this if its score is close.
OVERLAP_SHARES = (0.93, 0.8)
# None does below this overlap. Where some do, all enter the contest from this share.
LOWER_SHARE = 0.6
# So many are checked around a guess.
NEAR_GUESS = 2
# They are checked with voxels this many times the usual size.
COARSE = 2.0
# At each, the floors that hold this share of what the best holds, and at most so many.
FLOOR_SHARE, FLOORS = 0.75, 8
# In the scan's radii: how far that check reaches, and how far a slope may lift the scan's edge.
CHECKED_RADII, SLOPE = 1.4, 0.1


class Checked(NamedTuple):
    """A pose, with the verdict's score and an overlap."""

    T: Array
    score: float
    overlap: float


class Places:
    """The search of one scan, whose voxels have some `size`.

    Attributes:
        ups: the directions in the scan that are likely to be up, and the others that may be.
        checked: the poses that have been aligned so far.
    """

    def __init__(self, index: Index, scan: Scales, size: float) -> None:
        self._index = index
        self._scan, self._coarse = in_parallel(scan.view, [size, rescaled(size, COARSE)])
        self.ups, self._sight = _ups(self._scan), Sight(self._coarse)
        self.checked: list[Checked] = []
        self._lower: list[Array] = []  # peaks that wait for the contest

    def peaks(self, ups: Sequence[Array], near: Array | None = None) -> list[Hypothesis]:
        """Return poses of the scan's centre, with no height: in the whole map, or `near` a spot."""
        radius = self._coarse.cloud.radius
        level, cell = self._index.cell_for(radius)
        circle = None if near is None else (complex(*near[:2]), radius / 2 + cell)
        found = []
        for levelling in map(level_frame, ups):
            for peak in self._index.peaks(
                level, standing(self._coarse, levelling), MOST_PEAKS, circle
            ):
                T = from_parts(turn_about_z(peak.angle), np.r_[peak.place.real, peak.place.imag, 0])
                found.append(Hypothesis(T @ levelling, peak.height))
        found.sort(key=lambda each: -each.support)
        return found[: MOST_PEAKS if near is None else NEAR_GUESS]

    def check(self, peaks: list[Hypothesis]) -> list[Checked]:
        """Align the highest peaks coarsely. Once two look alike, the rest is for the contest."""
        serious = sum(each.support >= SERIOUS * peaks[0].support for each in peaks)
        count, before = min(max(serious, FEWEST_PEAKS), BATCH), len(self.checked)
        poses = [each.T for each in peaks]
        for end in range(FEWEST_PEAKS, count + FEWEST_PEAKS, FEWEST_PEAKS):
            for found in in_parallel(self._on_floors, poses[end - FEWEST_PEAKS : min(end, count)]):
                self.checked += found
            if not self.are_one(most_alike(self.checked)):
                self._lower += poses[min(end, count) :]
                break
        return self.checked[before:]

    def contest(
        self, poses: list[Array], vouched: list[Array], rivals: Rivals, T_odom_scan: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return the look-alikes that are left, the likeliest first, and those that are out."""
        T_scan_odom = invert(T_odom_scan)

        def aligned(peak: Array) -> list[tuple[Array, float]]:
            return [rivals.aligned(T @ T_scan_odom) for T, _ in self._lifted(peak)]

        poses = poses + [each.T for each in self.checked]
        entries = [(T @ T_scan_odom, rivals.aligned(T @ T_scan_odom)[1]) for T in poses]
        most = max(overlap for _, overlap in entries)
        for first in range(0, len(self._lower), BATCH):
            batch = list(chain(*in_parallel(aligned, self._lower[first : first + BATCH])))
            most = max([most, *(overlap for _, overlap in batch)])
            if all(overlap < LOWER_SHARE * most for _, overlap in batch):
                break
            entries += batch
        out = rivals.contest(
            [T for T, overlap in entries if overlap >= LOWER_SHARE * most],
            [T @ T_scan_odom for T in vouched],
        )
        return [T @ T_odom_scan for T in rivals.fitting or rivals.places], [
            T @ T_odom_scan for T in out
        ]

    def lifts(self, T: Array) -> list[float]:
        """Return how far above a pose it would be on each floor that fits there."""
        centre = apply(T, self._scan.cloud.centre)
        floors = self._lifted(from_parts(T[:3, :3], centre * (1, 1, 0)))
        return [apply(each, self._scan.cloud.centre)[2] - centre[2] for each, _ in floors]

    def are_one(self, poses: list[Array]) -> bool:
        """Return whether some poses are all the same answer."""
        return all(self.is_same(T, poses[0]) for T in poses)

    def is_same(self, Ta: Array, Tb: Array) -> bool:
        """Return whether two are."""
        shift, angle = pose_gap(Ta, Tb, self._scan.cloud.centre)
        return shift < SAME_SHIFT * self._scan.voxel_size and angle < SAME_ANGLE

    def _lifted(self, peak: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the pose on each floor that a peak may be on, and the coarse map around it."""
        scan = self._coarse
        radius, voxel = scan.cloud.radius, scan.voxel_size
        column = self._index.around(peak[:3, 3], CHECKED_RADII * radius, voxel)
        points, normals = (
            thin(e, 400) @ peak[:3, :3].T for e in (scan.surface.points, scan.surface.normals)
        )
        for height in _floors(points, np.abs(normals[:, 2]) < STANDING, column, voxel):
            lift = np.array([0, 0, height], np.float32)
            yield shift_by(lift) @ peak @ shift_by(-scan.cloud.centre), column - lift

    def _on_floors(self, peak: Array) -> list[Checked]:
        scan, found = self._coarse, []
        for T, points in self._lifted(peak):
            if view := slab(
                points, scan, T, HEADROOM * scan.voxel_size + SLOPE * scan.cloud.radius
            ):
                each = match(scan, view, T, refinement.ROUGH, refine=False)
                found.append(Checked(each.T, each.score, self._sight.overlap(view, each.T)))
        return found


def most_alike(checked: Sequence[Checked]) -> list[Array]:
    """Return the poses that may look alike."""
    if not checked:
        return []
    most, top = max(each.overlap for each in checked), max(each.score for each in checked)
    if most < LOWER_SHARE:  # Nothing is much like the scan. That is for the verdict alone.
        return [max(checked, key=lambda each: each.score).T]
    return [
        each.T
        for each in checked
        if each.overlap >= OVERLAP_SHARES[each.score > top - CLOSE_SCORE] * most
    ]


def _ups(scan: View) -> tuple[list[Array], list[Array]]:
    """Return the directions in a scan that are likely to be up, and the others that may be.

    What was taken for the ground may be a ceiling, or a wall.
    """
    surface, up = scan.surface, scan.surface.ground.up.astype(np.float64)
    faces_up = surface.flat & (np.abs(surface.normals @ up) > COS_LEVEL)
    has_ceiling = (faces_up & ~surface.ground.members).mean() > CEILING
    walls = sorted(sides(scan, up), key=lambda side: -abs(side[2]))
    ordered = [up, -up, *(sign * side for side in walls for sign in (1, -1))]
    likely = 4 if abs(walls[0][2]) > abs(up[2]) else 2 if has_ceiling or up[2] < 0 else 1
    return ordered[:likely], ordered[likely:]


def _floors(scan: Array, stands: Array, column: Array, voxel: float) -> list[float]:
    """Return the lifts at which most of a scan's points are in occupied voxels of the map."""
    reach = math.ceil(float(np.abs(column[:, :2]).max(initial=0)) / voxel) + 1
    (x, y, z), own = np.floor(column.T / voxel).astype(int), np.floor(scan / voxel).astype(int)
    is_inside = (np.abs(own[:, :2]) < reach).all(axis=1)
    own, stands = own[is_inside], stands[is_inside]
    if len(own) == 0 or len(column) == 0:
        return []
    # Empty layers are left out, so a stray far above or below costs nothing.
    lifts = np.unique(np.unique(z)[:, None] - np.unique(own[:, 2]))
    layers, z = np.unique(z, return_inverse=True)
    occupied = np.zeros((2 * reach, 2 * reach, len(layers)), bool)
    occupied[x + reach, y + reach, z] = True
    point, layer = np.nonzero(occupied[own[:, 0] + reach, own[:, 1] + reach])
    lift = np.searchsorted(lifts, layers[layer] - own[point, 2])
    votes, upright = (np.bincount(lift, each, len(lifts)) for each in (None, stands[point]))
    # A floor may lose most of its own votes at the border between two layers.
    is_alike = upright >= FLOOR_SHARE * upright[votes.argmax()]
    is_likely = votes > np.where(is_alike, FLOOR_SHARE / 2, FLOOR_SHARE) * votes.max()
    found: list[float] = []
    for k in sorted(np.flatnonzero(is_likely), key=lambda k: -votes[k]):
        if votes[k] >= votes[np.abs(lifts - lifts[k]) <= 1].max() and all(
            abs(lifts[k] * voxel - other) > 1.5 * voxel for other in found
        ):
            found.append(float(lifts[k] * voxel))
    return found[:FLOORS]


def find_rivals(index: Index, scan: Scales, own: Array, rivals: Rivals, T_odom_scan: Array) -> bool:
    """Let the look-alikes of a usable scan's `own` pose contest it. Return whether it has any."""
    places = Places(index, scan, index.voxel_for(scan.cloud))
    checked = places.check(places.peaks(places.ups[0]))
    if len(rivals.places) < 2 and places.are_one([own, *most_alike(checked)]):
        return False
    left, out = places.contest([own], [own], rivals, T_odom_scan)
    return len(left) + len(out) > 1
