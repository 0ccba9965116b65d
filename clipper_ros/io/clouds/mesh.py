"""Points on the faces of a mesh, whose corners alone would not show its walls."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from clipper_ros.arrays import Array

# Metres between the points, unless they would be more than so many; and so many at once.
SPACING, MAX_POINTS, AT_ONCE = 0.05, 10_000_000, 2**18
# Metres: a face is level within the first, and a slab is no thicker than the second.
LEVEL, SLAB = 0.01, 0.6


def sample_faces(vertices: Array, triangles: Array) -> Iterator[Array]:
    """Yield points that are spread evenly over (m, 3) triangles, always the same."""
    a, b, c = vertices[triangles.T]
    with np.errstate(over="ignore", invalid="ignore"):
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        areas[~np.isfinite(areas)] = 0
        ends = (areas * ~_is_underside(vertices[triangles, 2], areas)).cumsum()
    if len(ends) == 0 or not np.isfinite(ends[-1]):
        return
    count, rng = int(min(ends[-1] / SPACING**2, MAX_POINTS)), np.random.default_rng(0)
    for start in range(0, count, AT_ONCE):
        numbers = np.arange(start, min(start + AT_ONCE, count))
        faces = np.searchsorted(ends, (numbers + 0.5) / count * ends[-1])
        across, along = np.sqrt(rng.random((len(faces), 1))), rng.random((len(faces), 1))
        yield a[faces] + across * (b[faces] - a[faces] + along * (c[faces] - b[faces]))


def _is_underside(heights: Array, areas: Array) -> Array:
    """Return which faces are the bottom of the lowest slab. It would pass for the ground."""
    rises = heights.max(axis=1) - heights.min(initial=np.inf)
    is_bottom = rises < LEVEL
    is_top = ~is_bottom & (rises < SLAB) & (np.ptp(heights, axis=1) < LEVEL)
    return np.asarray(is_bottom & (areas[is_top].sum() > areas[is_bottom].sum() / 2))
