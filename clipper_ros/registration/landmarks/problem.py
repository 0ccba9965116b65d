"""The arguments of `align` as one problem: all kinds of landmark in one consistency graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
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
from clipper_ros.invariants.gravity import upright
from clipper_ros.invariants.oriented import oriented_weigher
from clipper_ros.limits import MAX_ASSOCIATIONS, check_limit
from clipper_ros.registration.landmarks.layout import poles
from clipper_ros.registration.landmarks.matches import ANGLE, Matches, Motion

# A similarity of zero is taken as strong evidence, not as proof.
MIN_SIMILARITY = 0.01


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
        pairs: (n, 2) rows of `source` and `target`.
        matches: the landmarks and tolerances of each pair.
        radius: the size of the scene in the target, in metres.
        scaled: the scale is unknown.
        own_measure: the graph knows something that the geometry does not.
    """

    source: Centred
    target: Centred
    first_rows: Array
    pairs: Array
    matches: Matches
    graph: Affinity
    radius: float
    scaled: bool
    own_measure: bool
    up: Array | None

    @cached_property
    def counts(self) -> Array:
        """(kinds, 2) how many landmarks of the source and of the target are in some pair."""
        kinds = range(len(self.first_rows) - 1)
        sides = [self.pairs[self.matches.kind == kind].T for kind in kinds]
        return np.array([[len(np.unique(rows)) for rows in both] for both in sides])

    @cached_property
    def likeness(self) -> Array:
        """The similarity of each pair over the mean of its kind."""
        alike, kind = self.graph.diagonal + MIN_SIMILARITY, self.matches.kind
        return np.asarray(alike * np.bincount(kind)[kind] / np.bincount(kind, alike)[kind])

    @cached_property
    def poles(self) -> Array:
        """The three directions that the target's bare planes are built around. It has some."""
        bare = self.matches.bare
        normals = self.target.landmarks.axes[np.unique(self.pairs[bare, 1])]
        return poles(normals, self.matches.limits[bare, ANGLE].max())

    def transform(self, motion: Motion) -> Array:
        """Return `motion` as `T_target_source` between the caller's frames, less its scale."""
        return from_parts(motion.rotation, self.target.centre + motion.move(-self.source.centre))

    def motion(self, T_target_source: Array) -> Motion:
        """Return a transform as a motion. An unknown scale is guessed from the views' sizes."""
        sizes = self.source.radius, self.target.radius
        scale = sizes[1] / sizes[0] if self.scaled and min(sizes) > 0 else 1.0
        turned = Motion(T_target_source[:3, :3], T_target_source[:3, 3], scale)
        return turned._replace(shift=turned.move(self.source.centre) - self.target.centre)

    def callers_pairs(self, nodes: Array) -> Array:
        """Return the pairs `nodes` as rows of the arrays that the caller passed."""
        return np.asarray(self.pairs[nodes] - self.first_rows[self.matches.kind[nodes]])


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


def as_problem(kinds: Sequence[Kind], up: Array | None = None) -> Problem:
    """Join `kinds`, of which at least one has pairs."""
    used = [kind for kind in kinds if len(kind.pairs)]
    source = centred(Geometry.joined([kind.invariant._geometry(kind.source) for kind in used]))
    target = centred(Geometry.joined([kind.invariant._geometry(kind.target) for kind in used]))
    sizes = [(len(k.source), len(k.target)) if len(k.pairs) else (0, 0) for k in kinds]
    first_rows = np.cumsum([(0, 0), *sizes], axis=0)
    pairs = np.vstack([k.pairs + first for k, first in zip(kinds, first_rows, strict=False)])

    counts = [len(kind.pairs) for kind in used]
    positions = np.repeat(np.arange(len(kinds)), [len(kind.pairs) for kind in kinds])
    settings = [kind.invariant._tolerance(kind.target) for kind in used]
    tolerance = Tolerance(*(np.repeat(field, counts) for field in zip(*settings, strict=True)))

    graphs = [
        consistency_graph(k.source, k.target, k.invariant, k.pairs, k.similarity) for k in used
    ]
    graph = graphs[0]
    if len(graphs) > 1:
        weigh = _joint_weigher(oriented_weigher(source, target, pairs, tolerance), graphs)
        graph = Affinity(weigh, np.concatenate([each.diagonal for each in graphs]))
    scaled = isinstance(used[0].invariant, ScaledPoints)
    if up is not None:
        graph = upright(graph, (source, target), pairs, tolerance, up, scaled)

    sides = source.landmarks.take(pairs[:, 0]), target.landmarks.take(pairs[:, 1])
    return Problem(
        source,
        target,
        first_rows,
        pairs,
        Matches.of(*sides, positions, tolerance),
        graph,
        # Three planes meet in a point and have no radius; their tolerances still imply a size.
        radius=max(target.radius, *(each.sigma / each.sigma_angle for each in settings)),
        scaled=scaled,
        up=up,
        own_measure=any(
            type(kind.invariant).measure not in (Invariant.measure, Points.measure) for kind in used
        ),
    )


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
