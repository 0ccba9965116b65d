"""`solve`: the densest clique of an affinity matrix that the caller has built."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array, as_numbers
from clipper_ros.errors import InputError
from clipper_ros.graph.affinity import (
    CACHED_ENTRIES,
    ROUNDING_ERROR,
    Affinity,
    row_blocks,
    to_bytes,
)
from clipper_ros.graph.certificate import certified
from clipper_ros.graph.search import Clique, Rounding, densest_clique
from clipper_ros.limits import MAX_ASSOCIATIONS, check_limit


@dataclass(frozen=True, eq=False)
class Solution:
    """The chosen `nodes`, in rising order, and their `density`: sum(M[nodes, nodes]) / count.

    No clique is denser than `upper_bound`, which is infinite without `certify`.
    """

    nodes: Array
    density: float
    upper_bound: float = math.inf


def solve(
    affinity: Any,
    *,
    start: Array | None = None,
    rounding: Rounding = "eigenvalue",
    certify: bool = False,
) -> Solution:
    """Find the densest clique of a consistency graph: the paper's Algorithm 1.

    Args:
        affinity: symmetric (n, n), dense or SciPy sparse, in [0, 1]. Zero means inconsistent.
            The diagonal holds similarities; one that is zero throughout is read as ones.
        start: (n,) where the ascent begins, not negative. By default it begins at the degrees.
        rounding: "eigenvalue" is the paper's; "exact" finds the densest part of the clique by
            maximum flow.
        certify: search on exactly, within a fixed effort, and return any denser clique and an
            `upper_bound`. That equals `density` where the optimum is proved, to a part in 10⁹.

    Raises:
        InputError: if the matrix or an option is malformed.
    """
    matrix = _as_matrix(affinity)
    diagonal = np.array(matrix.diagonal(), np.float64)
    if not diagonal.any():
        diagonal[:] = 1

    weights = _as_weights(matrix)

    def weigh(rows: Array, columns: Array, _: int, out: Array) -> None:
        for part in row_blocks(len(rows), len(diagonal)):
            out[part] = _block(weights, rows[part], columns)

    def scores(nodes: Array) -> Array:
        block = _block(matrix, nodes, nodes).astype(np.float64)
        np.fill_diagonal(block, diagonal[nodes])
        return (block + block.T) / 2

    graph = Affinity(weigh, diagonal)
    nodes = densest_clique(graph, start, rounding, scores).nodes
    parts = row_blocks(len(nodes), len(diagonal))
    total = sum(_block(matrix, nodes[part], nodes).sum(dtype=float) for part in parts)
    total += (diagonal - matrix.diagonal())[nodes].sum()
    clique = Clique(nodes, float(total) / max(len(nodes), 1))
    clique, bound = certified(graph, clique, scores) if certify else (clique, math.inf)
    return Solution(clique.nodes, clique.density, bound)


def _block(matrix: Any, rows: Array, columns: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix.take(rows, axis=0).take(columns, axis=1)
    return matrix[rows][:, columns].toarray()


def _as_matrix(affinity: Any) -> Any:
    sparse = hasattr(affinity, "tocsr")
    matrix: Any = affinity if sparse else as_numbers(affinity, "affinity")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"affinity has shape {matrix.shape}; give a square matrix")
    check_limit(matrix.shape[0], MAX_ASSOCIATIONS, "nodes", "prune the graph first")
    if sparse:
        as_numbers(np.empty(0, matrix.dtype), "affinity")
        matrix = matrix.tocsr().astype(np.float64)  # a copy, so the caller's stays as it is
        matrix.sum_duplicates()
    values = matrix.data if sparse else matrix
    if values.size and not (values.min() >= 0 and values.max() <= 1 + ROUNDING_ERROR):
        raise InputError("affinity has entries outside [0, 1], or NaN; scale the scores to [0, 1]")
    return matrix


def _as_weights(matrix: Any) -> Any:
    """Return the edges as bytes, dense or sparse as the matrix is, once they prove symmetric."""
    if isinstance(matrix, np.ndarray):
        weights = np.empty(matrix.shape, np.uint8)
        for part in row_blocks(len(matrix), len(matrix), CACHED_ENTRIES):
            weights[part] = to_bytes(matrix[part])
        np.fill_diagonal(weights, 0)
        for part in row_blocks(len(matrix), len(matrix), 16 * CACHED_ENTRIES):
            _check_symmetric(weights[part], weights[:, part].copy().T.copy())
        return weights
    edges = matrix.tocoo()
    edges.data = to_bytes(edges.data) * (edges.row != edges.col)
    weights = edges.tocsr()
    if weights.nnz:
        _check_symmetric(weights, weights.T)
    return weights


def _check_symmetric(rows: Any, mirrored: Any) -> None:
    """Weights may differ from their mirror image by rounding, but an edge must be one both ways."""
    if abs(rows.astype(np.int16) - mirrored).max() > 1 or ((rows > 0) != (mirrored > 0)).max():
        raise InputError("affinity is not symmetric; fill both triangles, as in maximum(M, M.T)")
