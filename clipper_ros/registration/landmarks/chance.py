"""What chance offers in place of a landmark's partner. It is read off each view.

Built scenes are upright and square, so parallel axes prove nothing. What counts is how close a
partner lies, against how crowded its place is with others that are parallel to it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.graph.affinity import CACHED_ENTRIES, row_blocks
from clipper_ros.invariants.geometry import Geometry
from clipper_ros.registration.landmarks.problem import ANGLE, DRIFT, GAP, Problem

# The volume of the unit ball in 0 to 3 dimensions.
BALL = 1, 2, math.pi, 4 * math.pi / 3
# Each landmark is compared with so many others. Of more points or lines a sample speaks for all.
STAND_INS, SAMPLE = 160, 32
# Planes and patches are one wall within these shares of the squared limits of gap and angle.
SAME_WALL, SAME_NORMAL = 0.1, 0.5
# A similarity of zero is taken as strong evidence, not as proof.
MIN_SIMILARITY = 0.01
# The nats that a pair gains for its `bulks`, which are counted up to the second.
BULK, MAX_BULK = 1.0, 1.5


class Chance(NamedTuple):
    """Of each pair, and of each kind. A *wall* is a point, a line, or all surfaces in one plane.

    Attributes:
        walls: (2, n) those of each pair's source and target.
        gaps: (n,) the log of the density with which a pair of walls has this gap by chance.
        drifts: (n,) that density, and not its log, for the drift of two patches in one wall.
        shares: (n,) one over the root of how many pairs there can be between those walls.
        bulks: (n,) the log of how many more bare planes their walls have than is usual.
        counts: (kinds, 2) how many walls of each view are in some pair.
        priors: for each kind, the log odds of one given set of 0, 1, … pairs of walls.
    """

    walls: Array
    gaps: Array
    drifts: Array
    shares: Array
    bulks: Array
    counts: Array
    priors: list[Array]


def by_chance(problem: Problem) -> Chance:
    """Return what chance offers. Any count of shared walls is as likely as another."""
    size = problem.graph.size
    walls, gaps, drifts = np.empty((2, size), np.int64), np.empty(size), np.ones(size)
    shares, bulks = np.ones(size), np.zeros(size)
    counts, priors = np.zeros((problem.kinds, 2), int), [np.zeros(1)] * problem.kinds
    ends = np.searchsorted(problem.kind, np.arange(problem.kinds + 1))
    for kind in np.flatnonzero(np.diff(ends)):
        nodes, sides = slice(ends[kind], ends[kind + 1]), []
        for side, view in enumerate((problem.source, problem.target)):
            first, last = problem.first_rows[kind : kind + 2, side]
            rows = problem.pairs[side, nodes] - first
            landmarks = Geometry(*(field[first:last] for field in view.landmarks))
            wall, crowding = _crowding(problem, ends[kind], landmarks)
            walls[side, nodes] = first + wall[rows]
            counts[kind, side] = np.count_nonzero(np.bincount(wall[rows]))
            sides.append((crowding[:, rows], np.bincount(wall)[wall[rows]]))
        (own, own_sizes), (other, sizes) = sides
        crowding = other if problem.scaled else np.sqrt(own * other)
        alike = problem.graph.diagonal[nodes] + MIN_SIMILARITY
        if problem.freedoms[DRIFT, ends[kind]]:  # large patches are seen again, at a like size
            extents = problem.sizes(nodes)
            alike = alike * extents.min(axis=0) ** 3 / extents.max(axis=0)
        shares[nodes], drifts[nodes] = (own_sizes * sizes) ** -0.5, crowding[1]
        gaps[nodes] = np.log(crowding[0] * alike.mean() / alike)
        if problem.levers[ends[kind]]:  # a wall that comes in pieces is large, and is seen again
            pieces = -np.log(shares[nodes])
            usual = np.average(pieces, weights=shares[nodes] ** 2)
            bulks[nodes] = np.minimum(pieces - usual, MAX_BULK)
            gaps[nodes] += usual - BULK * bulks[nodes]
        fewer, more = sorted(counts[kind])
        filled, matched = min((1 / (own_sizes * sizes)).sum() / (fewer * more), 1), np.arange(fewer)
        steps = (matched + 1) / ((fewer - matched) * (more - filled * matched) * filled)
        priors[kind] = np.concatenate([[0], np.cumsum(np.log(steps))]) - math.log(fewer + 1)
    return Chance(walls, gaps, drifts, shares, bulks, counts, priors)


def _crowding(problem: Problem, node: int, landmarks: Geometry) -> tuple[Array, Array]:
    """Return the wall of each landmark of one kind, and (2, n) densities of gap and drift there."""
    anchors, axes, count = landmarks.anchors, landmarks.axes, len(landmarks.axes)
    freedom, limits = int(problem.freedoms[GAP, node]), problem.limits[:, node]
    reach = 2 * problem.radius
    is_sample = freedom > 1 and count > STAND_INS
    rows = thin(np.arange(count), SAMPLE if is_sample else count)
    others = thin(np.arange(count), STAND_INS)
    walls, densities = np.arange(count), np.empty((2, len(rows)))
    for part in row_blocks(len(rows), len(others), CACHED_ENTRIES):
        own = rows[part]
        cos = axes[own] @ axes[others].T
        squares = dots(anchors[own], anchors[own])[:, None] - 2 * anchors[own] @ anchors[others].T
        gaps = whole = np.abs(squares + dots(anchors[others], anchors[others]))
        if freedom < 3:
            up = axes[own] @ anchors[others].T - dots(axes[own], anchors[own])[:, None]
            down = dots(axes[others], anchors[others]) - anchors[own] @ axes[others].T
            along = (up + np.sign(cos) * down) ** 2 / 4
            gaps = along if freedom == 1 else np.abs(whole - along)
        chords = (2 - 2 * np.abs(cos)) * (problem.freedoms[ANGLE, node] > 0)
        same, shares = own[:, None] == others, 1.0
        if freedom == 1:
            slack = limits[GAP] + SAME_WALL * limits[ANGLE] * whole / 4
            same |= (chords <= SAME_NORMAL * limits[ANGLE]) & (gaps <= SAME_WALL * slack)
            walls[own] = np.minimum(own, np.where(same, others, count).min(axis=1))
            shares = 1 / np.maximum(same.sum(axis=0), 1)
        fellows = ((chords <= limits[ANGLE]) & ~same) * shares * count / len(others)
        densities[0, part] = (fellows * _loose(gaps, limits[GAP], reach, freedom)).sum(axis=1)
        densities[1, part] = 0
        if problem.freedoms[DRIFT, node]:
            beside = (same & (own[:, None] != others)) * count / len(others)
            closest = 2 * landmarks.across[own, None] ** 2
            densities[1, part] = (beside * _loose(whole, closest, reach, 2)).sum(axis=1)
    walls = walls[walls]
    # The true partner is no stand-in. One that may be anywhere in the scene takes its place.
    densities += [[1 / (BALL[freedom] * reach**freedom)], [1 / (BALL[2] * reach**2)]]
    densities[0] /= np.count_nonzero(np.bincount(walls))
    if is_sample:
        densities = np.exp(np.log(densities).mean(axis=1, keepdims=True)).repeat(count, axis=1)
    return walls, densities


def _loose(squares: Array, limit: Array | float, reach: float, freedom: int) -> Array:
    """Return a density that favours no size of residual, from its limit up to that of the scene.

    A kernel that falls as one over the volume within reach needs no bandwidth.
    """
    span = np.log(np.maximum(reach**2 / limit, 1)) * freedom / 2
    return np.asarray(
        np.sqrt(np.maximum(squares, limit)) ** -freedom / (BALL[freedom] * (1 + span))
    )
