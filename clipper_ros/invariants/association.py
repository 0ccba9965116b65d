"""`associate`: from two sets of landmarks, through their consistency graph, to inlier pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_numbers
from clipper_ros.errors import InputError
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.certificate import certified
from clipper_ros.graph.search import Rounding, densest_clique
from clipper_ros.invariants.base import Invariant
from clipper_ros.invariants.geometry import centred
from clipper_ros.invariants.gravity import as_up, upright
from clipper_ros.invariants.scaled_points import ScaledPoints
from clipper_ros.limits import MAX_ASSOCIATIONS, check_limit


@dataclass(frozen=True, eq=False)
class Association:
    """The (k, 2) inlier `pairs`, source row then target row, and the `density` of their clique.

    No clique is denser than `upper_bound`, which is infinite without `certify`.
    """

    pairs: Array
    density: float
    upper_bound: float = math.inf


def associate(
    source: ArrayLike,
    target: ArrayLike,
    invariant: Invariant,
    pairs: ArrayLike | None = None,
    *,
    similarity: ArrayLike | None = None,
    up: ArrayLike | None = None,
    start: Array | None = None,
    rounding: Rounding = "eigenvalue",
    certify: bool = False,
) -> Association:
    """Return the densest set of pairs that are one-to-one and consistent with each other.

    Args:
        source, target: one landmark a row, as `invariant` describes them.
        invariant: such as `Points()`.
        pairs: (k, 2) putative pairs, source row then target row. None means all-to-all, in the
            order (0, 0), (0, 1), …
        similarity: (k,) in [0, 1], the diagonal of M, in place of the invariant's own.
        up: `(source_up, target_up)`, each view's vertical, good to a few degrees. Pairs must then
            agree in their heights and inclinations too.
        start, rounding, certify: as for `solve`.

    Raises:
        InputError: if an argument is malformed, or there are more pairs than the limit.
    """
    source_rows, target_rows = as_landmarks(source, target, invariant)
    putative = as_pairs(pairs, len(source_rows), len(target_rows))
    graph = consistency_graph(source_rows, target_rows, invariant, putative, similarity)
    verticals = None if up is None else as_up(up)
    if verticals is not None and graph.size:
        own, other = (centred(invariant._geometry(rows)) for rows in (source_rows, target_rows))
        tolerance, scaled = invariant._tolerance(target_rows), isinstance(invariant, ScaledPoints)
        graph = upright(graph, (own, other), putative, tolerance, verticals, scaled)
    starts = invariant._starts(graph, putative) if start is None and graph.size else [start]
    clique = max((densest_clique(graph, s, rounding) for s in starts), key=lambda c: c.density)
    clique, bound = certified(graph, clique) if certify else (clique, math.inf)
    return Association(putative.take(clique.nodes, axis=0), clique.density, bound)


def consistency_graph(
    source: Array,
    target: Array,
    invariant: Invariant,
    pairs: Array,
    similarity: ArrayLike | None = None,
) -> Affinity:
    """Return M for checked landmarks and pairs. Its weights are computed on first use."""
    if len(pairs) == 0:
        return Affinity(lambda *_: None, np.empty(0))
    if similarity is None and type(invariant).similarity is Invariant.similarity:
        return Affinity(invariant._weigher(source, target, pairs), np.ones(len(pairs)))
    if similarity is None:
        similarity = invariant.similarity(source.take(pairs[:, 0], 0), target.take(pairs[:, 1], 0))
    diagonal = as_numbers(similarity, "similarity").astype(np.float64)
    if diagonal.shape == (len(source), len(target)):
        diagonal = diagonal[pairs[:, 0], pairs[:, 1]]
    if diagonal.shape != (len(pairs),) or not (diagonal.min() >= 0 and diagonal.max() <= 1):
        raise InputError(f"similarity must be {len(pairs)} scores in [0, 1], one for each pair")
    return Affinity(invariant._weigher(source, target, pairs), diagonal)


def as_landmarks(source: ArrayLike, target: ArrayLike, invariant: Invariant) -> tuple[Array, Array]:
    """Return both views as the checked rows of `invariant`."""
    if not isinstance(invariant, Invariant):
        raise InputError(f"invariant is {invariant!r}; give an instance, such as Points()")
    sides = invariant._rows(source, "source"), invariant._rows(target, "target")
    if sides[0].shape[1] != sides[1].shape[1] and len(sides[0]) and len(sides[1]):
        widths = f"{sides[0].shape[1]} and {sides[1].shape[1]}"
        raise InputError(f"source and target have {widths} columns; give rows of the same kind")
    return sides


def as_pairs(pairs: ArrayLike | None, source_count: int, target_count: int) -> Array:
    """Return putative pairs as checked (k, 2) integers; None gives all-to-all."""
    if pairs is None:
        remedy = "pass putative pairs, or fewer landmarks"
        check_limit(source_count * target_count, MAX_ASSOCIATIONS, "all-to-all pairs", remedy)
        return np.indices((source_count, target_count)).reshape(2, -1).T.copy()
    rows = as_numbers(pairs, "pairs")
    if rows.size == 0:
        return np.empty((0, 2), np.int64)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise InputError(f"pairs has shape {rows.shape}; give (k, 2): source row, target row")
    check_limit(len(rows), MAX_ASSOCIATIONS, "pairs", "keep the most similar ones")
    if rows.dtype.kind == "b" or (rows.dtype.kind == "f" and (rows != np.floor(rows)).any()):
        raise InputError("pairs must be whole numbers: they count rows, from 0")
    for side, name, count in ((0, "source", source_count), (1, "target", target_count)):
        if rows[:, side].min() < 0 or rows[:, side].max() >= count:
            bad = np.flatnonzero((rows[:, side] < 0) | (rows[:, side] >= count))[0]
            raise InputError(
                f"pair {bad} names row {rows[bad, side]} of {name}, which has {count} rows; "
                "rows count from 0"
            )
    return np.asarray(rows, np.int64)
