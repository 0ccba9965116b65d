"""The arguments of `align` as one problem: all kinds of landmark in one consistency graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import from_parts
from clipper_ros.graph.affinity import Affinity, Weigh
from clipper_ros.invariants import Invariant, Points, ScaledPoints
from clipper_ros.invariants.association import as_landmarks, as_pairs, consistency_graph
from clipper_ros.invariants.base import Tolerance
from clipper_ros.invariants.geometry import Centred, Geometry, centred
from clipper_ros.invariants.gravity import MAX_TILT, upright
from clipper_ros.invariants.oriented import oriented_weigher
from clipper_ros.limits import MAX_ASSOCIATIONS, check_limit
from clipper_ros.registration.landmarks.motions import Motions

# The parts of a residual: the gap where both landmarks are firm, the angle between their axes, and
# the drift of one anchor from the other where they are not.
GAP, ANGLE, DRIFT = 0, 1, 2
# A bare plane was seen about this far from its anchor, in squares of the scene's radius.
LEVER = 0.4


class Kind(NamedTuple):
    """The checked arguments for one invariant."""

    invariant: Invariant
    source: Array
    target: Array
    pairs: Array
    similarity: Any


@dataclass(frozen=True, eq=False)
class Problem:
    """Two views and their putative pairs, which are the nodes of `graph`.

    Attributes:
        source, target: the landmarks of all kinds, one kind after the other.
        first_rows: (kinds + 1, 2) where each kind starts in `source` and in `target`.
        pairs: (2, n) rows of `source` and `target`.
        kind: (n,) of each pair.
        table: the pairs as the kernels take them.
        freedoms: (3, n) the dimensions of each part of a residual; 0 where it says nothing.
        nominal: (3, n) the variance a dimension that the settings expect of each part.
        limits: (3, n) the square that each part may reach.
        levers: (n,) the square of how far from its anchor a bare plane may have been seen; else 0.
        radius: the size of the scene in the target, in metres.
        scaled: the scale is unknown.
        own_measure: the graph knows something that the geometry does not.
        up: the two verticals, and `guess` a rough motion, if they are given.
    """

    source: Centred
    target: Centred
    first_rows: Array
    pairs: Array
    kind: Array
    table: Array
    freedoms: Array
    nominal: Array
    limits: Array
    levers: Array
    graph: Affinity
    radius: float
    scaled: bool
    own_measure: bool
    up: Array | None
    guess: Motions | None = None

    @property
    def kinds(self) -> int:
        """How many invariants were given."""
        return len(self.first_rows) - 1

    def transform(self, motion: Motions) -> Array:
        """Return one motion as `T_target_source` between the caller's frames, less its scale."""
        shift = self.target.centre + motion.move(-self.source.centre)[0]
        return from_parts(motion.rotations[0], shift)

    def motion(self, T_target_source: Array) -> Motions:
        """Return a transform as a motion. An unknown scale is guessed from the views' sizes."""
        sizes = self.source.radius, self.target.radius
        scale = sizes[1] / sizes[0] if self.scaled and min(sizes) > 0 else 1.0
        rotation, shift = T_target_source[:3, :3], T_target_source[:3, 3] - self.target.centre
        return Motions.of(rotation, shift + scale * rotation @ self.source.centre, scale)

    def are_upright(self, motions: Motions) -> Array:
        """Return which motions bring the verticals together, if there are any."""
        if self.up is None:
            return np.ones(motions.size, bool)
        return np.asarray(motions.rotations @ self.up[0] @ self.up[1] >= np.cos(MAX_TILT))

    def sizes(self, nodes: Array | slice) -> Array:
        """Return (2, nodes): how far the pairs' anchors may drift, which is as a patch's size."""
        views = self.source.landmarks, self.target.landmarks
        return np.array(
            [view.across[rows] for view, rows in zip(views, self.pairs[:, nodes], strict=True)]
        )

    def unlikeness(self, nodes: Array) -> Array:
        """Return the log of the larger size over the smaller, for pairs of patches; else 0."""
        own, other = np.where(self.freedoms[DRIFT, nodes] > 0, self.sizes(nodes), 1)
        return np.asarray(np.abs(np.log(own / other)))

    def callers_pairs(self, nodes: Array) -> Array:
        """Return the pairs `nodes` as rows of the arrays that the caller passed."""
        return np.asarray(self.pairs[:, nodes].T - self.first_rows[self.kind[nodes]])


def as_kinds(source: Any, target: Any, invariant: Any, pairs: Any, similarity: Any) -> list[Kind]:
    """Return the checked arguments of `align`, with one entry for each invariant."""
    if not isinstance(invariant, list | tuple):
        return [_as_kind(source, target, invariant, pairs, similarity)]
    count = len(invariant)
    if count == 0:
        raise InputError("the list of invariants is empty; give at least one, such as Points()")
    lists = {"source": source, "target": target, "pairs": pairs, "similarity": similarity}
    for name, values in lists.items():
        if values is None and name in ("pairs", "similarity"):
            lists[name] = [None] * count
        elif not isinstance(values, list | tuple) or len(values) != count:
            raise InputError(f"{name} must be a list of {count}, one entry for each invariant")
    kinds = [
        _as_kind(a, b, each, putative, scores)
        for each, a, b, putative, scores in zip(invariant, *lists.values(), strict=True)
    ]
    filled = [kind.invariant for kind in kinds if len(kind.pairs)]
    if len(filled) > 1 and any(isinstance(each, ScaledPoints) for each in filled):
        raise InputError("ScaledPoints cannot join other kinds, which have a scale; align it alone")
    total = sum(len(kind.pairs) for kind in kinds)
    check_limit(total, MAX_ASSOCIATIONS, "pairs of all kinds", "pass putative pairs, or fewer")
    return kinds


def _as_kind(source: Any, target: Any, invariant: Invariant, pairs: Any, similarity: Any) -> Kind:
    a, b = as_landmarks(source, target, invariant)
    return Kind(invariant, a, b, as_pairs(pairs, len(a), len(b)), similarity)


def as_problem(
    kinds: Sequence[Kind], up: Array | None = None, guess: Array | None = None
) -> Problem:
    """Join `kinds`, of which at least one has pairs."""
    used = [kind for kind in kinds if len(kind.pairs)]
    views = zip(
        *([k.invariant._geometry(rows) for rows in (k.source, k.target)] for k in used), strict=True
    )
    source, target = (centred(Geometry.joined(parts), roughly=True) for parts in views)
    sizes = [(len(k.source), len(k.target)) if len(k.pairs) else (0, 0) for k in kinds]
    first_rows = np.cumsum([(0, 0), *sizes], axis=0)
    pairs = np.vstack([k.pairs + first for k, first in zip(kinds, first_rows, strict=False)])

    counts = [len(kind.pairs) for kind in used]
    settings = [kind.invariant._tolerance(kind.target) for kind in used]
    tolerance = Tolerance(*(np.repeat(field, counts) for field in zip(*settings, strict=True)))
    scaled = isinstance(used[0].invariant, ScaledPoints)
    # Three planes meet in a point and have no radius; their tolerances still imply a size.
    radius = max(target.radius, *(each.sigma / each.sigma_angle for each in settings))

    graphs = [
        consistency_graph(k.source, k.target, k.invariant, k.pairs, k.similarity) for k in used
    ]
    graph = graphs[0]
    if len(graphs) > 1:
        weigh = _joint_weigher(oriented_weigher(source, target, pairs, tolerance), graphs)
        graph = Affinity(weigh, np.concatenate([each.diagonal for each in graphs]))
    if up is not None:
        graph = upright(graph, (source, target), pairs, tolerance, up, scaled)

    a, b = source.landmarks.take(pairs[:, 0]), target.landmarks.take(pairs[:, 1])
    along, across = a.along == 0, a.across == 0
    is_patch = np.isfinite(a.across) & ~across
    drift = np.where(is_patch, (a.across**2 + b.across**2) / 2, 1.0)
    freedoms = np.array([along + 2.0 * across, 2 * a.axes.any(axis=1), 2 * is_patch])
    most_drift = np.where(is_patch, 2 * (tolerance.epsilon / tolerance.sigma) ** 2 * drift, np.inf)
    problem = Problem(
        source,
        target,
        first_rows,
        pairs.T.copy(),
        np.repeat(np.arange(len(kinds)), [len(kind.pairs) for kind in kinds]),
        np.column_stack([a.anchors, a.axes, b.anchors, b.axes, along, across, tolerance.signed]),
        freedoms,
        # σ is that of a measure between two pairs, so one pair has half its variance.
        np.array([tolerance.sigma**2 / 2, tolerance.sigma_angle**2 / 2, drift]),
        np.array([tolerance.epsilon**2 * freedoms[GAP], tolerance.epsilon_angle**2, most_drift]),
        np.isinf(a.across) * LEVER * target.radius**2,
        graph,
        radius,
        scaled,
        own_measure=any(
            type(kind.invariant).measure not in (Invariant.measure, Points.measure) for kind in used
        ),
        up=up,
    )
    return problem if guess is None else replace(problem, guess=problem.motion(guess))


def _joint_weigher(between_kinds: Weigh, graphs: Sequence[Affinity]) -> Weigh:
    """Weigh edges within a kind by its own invariant, and the others by the geometry."""
    ends = np.cumsum([0, *(graph.size for graph in graphs)])

    def weigh(rows: Array, columns: Array, skip: int, out: Array) -> None:
        between_kinds(rows, columns, skip, out)
        for graph, first, last in zip(graphs, ends, ends[1:], strict=False):
            i, j = (np.flatnonzero((nodes >= first) & (nodes < last)) for nodes in (rows, columns))
            if len(i) and len(j):
                out[np.ix_(i, j)] = graph.block(rows[i] - first, columns[j] - first)

    return weigh
