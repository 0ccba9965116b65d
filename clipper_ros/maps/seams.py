"""How well a map agrees with itself: where scan matching would move its overlapping submaps."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.view import View, map_view
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.pose_graph import MIN_LOOP
from clipper_ros.maps.submaps import Submap
from clipper_ros.registration.match import match
from clipper_ros.registration.scans.evidence import LOW_OVERLAP
from clipper_ros.registration.scans.refinement import WIDE

# In ranges: the voxel, and how near, and how near in height, a revisit must be to overlap.
VOXEL, NEAR, LEVEL = 1 / 24, 0.5, 0.1
POINTS = 600


class Seam(NamedTuple):
    """The metres between the shared surfaces of two submaps, their scans' numbers, and where."""

    gap: float
    source: int
    target: int
    position: Array


def measure_seams(atlas: Atlas) -> list[Seam]:
    """Return the seam of each submap with the one before, and with the nearest of another pass."""
    poses = atlas.poses(submaps := atlas.submaps())
    view_of, seams = functools.lru_cache(8)(_view), []
    for own, other in _overlapping(submaps, poses):
        source, T = submaps[own], invert(poses[other]) @ poses[own]
        if (view := view_of(submaps[other])) and (
            gap := _gap(source.points(), view, T)
        ) is not None:
            seams.append(Seam(gap, source.id, submaps[other].id, poses[own, :3, 3]))
    return seams


def _overlapping(submaps: Sequence[Submap], poses: Array) -> Iterator[tuple[int, int]]:
    sessions, driven = (
        np.array([(e.session, e.odometer.distance) for e in submaps]).reshape(-1, 2).T
    )
    for k, submap in enumerate(submaps):
        is_own = sessions[:k] == submap.session
        if k and is_own[-1]:
            yield k, k - 1
        steps = (poses[:k, :3, 3] - poses[k, :3, 3]) / submap.range
        squares = dots(steps, steps) + (NEAR / LEVEL * steps[:, 2]) ** 2
        squares[is_own & (driven[k] - driven[:k] < MIN_LOOP * submap.range)] = np.inf
        if squares.min(initial=np.inf) < NEAR**2:
            yield k, int(squares.argmin())


def _view(submap: Submap) -> View | None:
    return map_view(submap.points(), np.zeros(3), VOXEL * submap.range)


def _gap(points: Array, view: View, T: Array) -> float | None:
    """Return the RMS by which ICP moves points across their surfaces. A slide does not count."""
    points = thin(points, POINTS)
    moved = apply(match(points, view, T, WIDE[2:], refine=False).T, points)
    found = view.surface.grid.nearest(moved, view.voxel_size)
    if (found >= 0).mean() < LOW_OVERLAP:
        return None
    across = dots(moved - apply(T, points), view.surface.normals[found])[found >= 0]
    return float(np.sqrt(np.mean(across**2)))
