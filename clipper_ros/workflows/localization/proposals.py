"""Rough poses of a scan anywhere in a map: from the floor plans, then checked coarsely in 3D."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.view import View
from clipper_ros.registration.pose import apply, from_parts, rotation_from_vector
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.contest import Contest
from clipper_ros.registration.scans.plans import level_frame, sides, standing
from clipper_ros.workflows.localization.crops import HEADROOM, into, out_of, slab
from clipper_ros.workflows.localization.index import Index
from clipper_ros.workflows.localization.survey import COS_LEVEL

# So many peaks are checked however low they are, and up to so many from this share of the highest.
FEWEST, MOST, SERIOUS = 3, 12, 0.75
# So many are checked around a guess.
NEAR_GUESS = 2
# At each, the floors that hold this share of what the best holds, and at most so many.
FLOOR_SHARE, FLOORS = 0.75, 8
# In the scan's radii: how far the check reaches, and how far a slope may lift the scan's edge.
REACH, SLOPE = 1.4, 0.1
# A scan has a ceiling if this share of it faces up or down and is not the ground.
CEILING = 0.03


@dataclass(frozen=True, eq=False)
class Proposal:
    """A pose `T` of the scan's centred frame in the levelled one, and how good it looks."""

    T: Array
    score: float


def ups(scan: View) -> tuple[list[Array], list[Array]]:
    """Return the directions in a scan that are likely to be up, and the others that may be.

    What was taken for the ground may be a ceiling, or a wall.
    """
    surface, up = scan.surface, scan.surface.ground.up.astype(np.float64)
    faces_up = surface.flat & (np.abs(surface.normals @ up) > COS_LEVEL)
    has_ceiling = (faces_up & ~surface.ground.members).mean() > CEILING
    walls = sorted(sides(scan, up), key=lambda side: -abs(side[2]))
    ordered = [up, -up, *(sign * side for side in walls for sign in (1, -1))]
    likely = 4 if abs(walls[0][2]) > abs(up[2]) else 2 if has_ceiling else 1
    return ordered[:likely], ordered[likely:]


def from_plans(
    index: Index, scan: View, directions: Sequence[Array], near: Array | None = None
) -> list[Proposal]:
    """Return the best peaks for the `directions` as up: of the whole map, or `near` a place."""
    level, cell = index.cell_for(scan.cloud.radius)
    circle = None if near is None else (complex(*near[:2]), scan.cloud.radius / 2 + cell)
    found = []
    for up in directions:
        levelling = level_frame(up)
        for peak in index.peaks(level, standing(scan, levelling), MOST, circle):
            turn = rotation_from_vector(np.array([0, 0, peak.angle]))
            T = from_parts(turn, np.array([peak.place.real, peak.place.imag, 0])) @ levelling
            found.append(Proposal(T, peak.height))
    found.sort(key=lambda each: -each.score)
    serious = sum(each.score >= SERIOUS * found[0].score for each in found)
    return found[: min(max(serious, FEWEST), MOST) if near is None else NEAR_GUESS]


def checked(index: Index, scan: View, peak: Proposal) -> Iterator[Proposal]:
    """Yield a peak's pose on each floor that it may be on, aligned and with the verdict's score."""
    radius, voxel = scan.cloud.radius, scan.voxel_size
    column = index.around(peak.T[:3, 3], REACH * radius, voxel)
    if len(column) == 0:
        return
    turned = apply(from_parts(peak.T[:3, :3], np.zeros(3)), thin(scan.surface.points, 400))
    for height in _floors(turned, column, voxel):
        lift = np.array([0, 0, height], np.float32)
        T = from_parts(peak.T[:3, :3], peak.T[:3, 3] + lift)
        if view := slab(column - lift, scan, T, HEADROOM * voxel + SLOPE * radius):
            contest = Contest(scan, view)
            contest.enter(into(view, T), refinement.ROUGH)
            yield Proposal(out_of(view, contest.candidates[0].T), contest.candidates[0].score)


def _floors(scan: Array, column: Array, voxel: float) -> list[float]:
    """Return the lifts at which most of a scan's points are in occupied voxels of the map."""
    reach = math.ceil(float(np.abs(column[:, :2]).max()) / voxel) + 1
    (x, y, z), own = np.floor(column.T / voxel).astype(int), np.floor(scan / voxel).astype(int)
    own = own[(np.abs(own[:, :2]) < reach).all(axis=1)]
    if len(own) == 0:
        return []
    # Empty layers are left out, so a stray far above or below costs nothing.
    lifts = np.unique(np.unique(z)[:, None] - np.unique(own[:, 2]))
    layers, z = np.unique(z, return_inverse=True)
    occupied = np.zeros((2 * reach, 2 * reach, len(layers)), bool)
    occupied[x + reach, y + reach, z] = True
    point, layer = np.nonzero(occupied[own[:, 0] + reach, own[:, 1] + reach])
    votes = np.bincount(np.searchsorted(lifts, layers[layer] - own[point, 2]), None, len(lifts))
    found: list[float] = []
    for k in np.argsort(-votes, kind="stable"):
        if votes[k] <= FLOOR_SHARE * votes.max() or len(found) == FLOORS:
            break
        if votes[k] >= votes[np.abs(lifts - lifts[k]) <= 1].max() and all(
            abs(lifts[k] * voxel - other) > 1.5 * voxel for other in found
        ):
            found.append(float(lifts[k] * voxel))
    return found
