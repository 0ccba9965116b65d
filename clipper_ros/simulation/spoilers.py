"""What spoils a scan outdoors. Each takes the points of one, in its sensor's frame with z up."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.simulation.shapes import Box, Cylinder, Shape, first_hits

ROOF_AND_MAST = (
    Box((-0.5, 0, -0.8), (3.4, 1.7, 0.8)),
    Cylinder((-1.1, 0.35, 0.1), 0.08, 1.4),
    Box((0.7, -0.45, -0.2), (0.25, 0.25, 0.5)),
)
TRAILER = (Box((-6.5, 0, 0.1), (7.0, 2.4, 2.6)),)


def with_solids(points: Array, solids: Iterable[Shape], rng: np.random.Generator) -> Array:
    """Return the scan with its rays stopped by `solids`."""
    rays, ranges = _rays(points)
    for solid in solids:
        hits = first_hits(solid, np.zeros(3), rays)
        ranges = np.where(hits < ranges, hits + rng.normal(0, 0.01, len(rays)), ranges)
    return _points(rays, ranges)


def with_dust(points: Array, rng: np.random.Generator, share: float = 0.01) -> Array:
    """Return the scan with a `share` of its rays ending in the air, mostly within ten metres."""
    rays, ranges = _rays(points)
    early = np.where(rng.random(len(rays)) < share, 0.5 + rng.gamma(2, 2, len(rays)), np.inf)
    return _points(rays, np.minimum(ranges, early))


def with_lorry(points: Array, rng: np.random.Generator) -> Array:
    """Return the scan with a lorry in the next lane."""
    centre = rng.uniform(-6, 6), rng.choice([-1, 1]) * rng.uniform(3.4, 4.5), 0.4
    return with_solids(points, [Box(centre, (rng.uniform(9, 16), 2.5, 3.6))], rng)


def with_crowd(points: Array, rng: np.random.Generator) -> Array:
    """Return the scan with thirty people around the sensor."""
    spots = rng.uniform(3, 12, 30) * np.exp(2j * np.pi * rng.random(30))
    return with_solids(points, [Cylinder((s.real, s.imag, -0.8), 0.25, 1.8) for s in spots], rng)


def with_ghosts(points: Array, rng: np.random.Generator) -> Array:
    """Return the scan with a pane of glass in 60° of it, behind which the scene is mirrored."""
    heading = rng.uniform(0, 2 * np.pi)
    normal = np.array([np.cos(heading), np.sin(heading), 0], points.dtype)

    def faces_pane(cloud: Array) -> Array:
        return np.asarray(cloud @ normal > np.cos(np.pi / 6) * np.hypot(cloud[:, 0], cloud[:, 1]))

    if not (facing := faces_pane(points)).any():
        return points
    before = np.quantile(points[facing] @ normal, 0.7) - points @ normal
    ghosts = (points + 2 * before[:, None] * normal)[before > 0]
    ghosts = rng.permutation(ghosts[faces_pane(ghosts)])
    lost = rng.permutation(np.flatnonzero(facing))[: min(len(ghosts), facing.sum() // 2)]
    spoiled = points.copy()
    spoiled[lost] = ghosts[: len(lost)]
    return spoiled


def narrowed(points: Array, rng: np.random.Generator) -> Array:
    """Return what a sensor with 70° to 200° of view sees of the scan."""
    headings = np.arctan2(points[:, 1], points[:, 0])
    offsets = (headings - rng.choice(headings) + np.pi) % (2 * np.pi) - np.pi
    return np.asarray(points[np.abs(offsets) < np.radians(rng.uniform(35, 100))])


def thinned(points: Array, rng: np.random.Generator) -> Array:
    """Return some hundreds or thousands of the scan's points."""
    return np.asarray(points[rng.random(len(points)) < 10 ** rng.uniform(2.5, 4) / len(points)])


def _rays(points: Array) -> tuple[Array, Array]:
    ranges = np.linalg.norm(points, axis=1)
    return points[ranges > 0] / ranges[ranges > 0, None], ranges[ranges > 0]


def _points(rays: Array, ranges: Array) -> Array:
    return np.asarray(rays * ranges[:, None], np.float32)
