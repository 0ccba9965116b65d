"""`solve`: the densest clique of an affinity matrix that the caller has built."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array, as_numbers
from clipper_ros.errors import InputError
from clipper_ros.graph.affinity import Affinity, row_blocks, to_bytes
from clipper_ros.graph.search import Rounding, densest_clique
from clipper_ros.limits import MAX_ASSOCIATIONS, check_limit

# How far an entry may be off its mirror image, or above 1, and still count as rounding.
ROUNDING_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """The chosen `nodes`, in rising order, and their `density`: sum(M[nodes, nodes]) / count."""

    nodes: Array
    density: float


def solve(
    affinity: Any, *, start: Array | None = None, rounding: Rounding = "eigenvalue"
) -> Solution:
    """Find the densest clique of a consistency graph: the paper's Algorithm 1.

    Args:
        affinity: symmetric (n, n), dense or SciPy sparse, in [0, 1]. Zero means inconsistent.
            The diagonal holds similarities; one that is zero throughout is read as ones.
        start: (n,) where the ascent begins, not negative. By default it begins at the degrees.
        rounding: "eigenvalue" is the paper's; "exact" finds the densest part of the clique by
            maximum flow.

    Raises:
        InputError: if the matrix or an option is malformed.
    """
    matrix = _as_matrix(affinity)
    diagonal = np.array(matrix.diagonal(), np.float64)
    if not diagonal.any():
        diagonal[:] = 1

    def edges(rows: Array, columns: Array) -> Array:
        block = matrix[rows][:, columns]
        block = block.toarray() if hasattr(block, "toarray") else block
        return np.where(rows[:, None] == columns, np.float32(0), block)

    def weigh(rows: Array, columns: Array, _: int, out: Array) -> None:
        for part in row_blocks(len(rows), len(diagonal)):
            out[part] = to_bytes(edges(rows[part], columns))

    def scores(nodes: Array) -> Array:
        return edges(nodes, nodes) + np.diag(diagonal[nodes])

    nodes = densest_clique(Affinity(weigh, diagonal), start, rounding, scores).nodes
    parts = row_blocks(len(nodes), len(diagonal))
    total = diagonal[nodes].sum() + sum(edges(nodes[p], nodes).sum(dtype=float) for p in parts)
    return Solution(nodes, float(total) / max(len(nodes), 1))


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
        _check_scores(matrix.data, matrix, matrix.T)
    else:
        for part in row_blocks(len(matrix), len(matrix)):
            _check_scores(matrix[part], matrix[part] * np.float32(1), matrix[:, part].T)
    return matrix


def _check_scores(values: Array, rows: Any, mirrored: Any) -> None:
    if values.size == 0:
        return
    if not (values.min() >= 0 and values.max() <= 1 + ROUNDING_ERROR):  # also false for NaN
        raise InputError("affinity has entries outside [0, 1], or NaN; scale the scores to [0, 1]")
    if abs(rows - mirrored).max() > ROUNDING_ERROR or ((rows > 0) != (mirrored > 0)).max():
        raise InputError("affinity is not symmetric; fill both triangles, as in maximum(M, M.T)")
