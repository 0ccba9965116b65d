"""A bound on the density of every clique, which proves the best one where that is cheap."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import ROUNDING_ERROR, Affinity, row_blocks
from clipper_ros.graph.search import Clique
from clipper_ros.kernels.branching import branch, peel
from clipper_ros.kernels.score import FULL_WEIGHT

# The steps that pruning may take, and the search again. Each is about a nanosecond.
EFFORT = 2**27
# The search holds its part of M as floats, in 32 MiB.
MAX_SEARCHED_NODES = 2048
# A byte is within this many units of the caller's score, in either triangle.
BYTE_ERROR = 2


def certified(
    graph: Affinity, found: Clique, scores: Callable[[Array], Array] | None = None
) -> tuple[Clique, float]:
    """Return `found` or a denser clique, and a density that no clique exceeds.

    `scores(nodes)` gives a symmetric part of M, where densities are of numbers finer than bytes.
    """
    if graph.size == 0:
        return found, found.density
    # A denser clique has at least this many nodes, and is no denser than its heaviest row.
    size = int(found.density / (1 + ROUNDING_ERROR)) + 1
    weights, conflicts = graph.sum_rows(np.arange(graph.size), np.ones(graph.size, np.int32))
    degrees = graph.size - conflicts
    rows = (weights + (BYTE_ERROR * degrees if scores else 0)) / FULL_WEIGHT + graph.diagonal
    nodes = np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees + 1 >= size)]
    if graph.fits:
        nodes = peel(_as_bits(graph.weights()), nodes, size, EFFORT)
    elif len(nodes) and (part := graph.subgraph(nodes)).fits:
        nodes = nodes[peel(_as_bits(part.weights()), np.arange(part.size), size, EFFORT)]
    bound = float(rows[nodes].max(initial=0))
    if bound > found.density and len(nodes) <= MAX_SEARCHED_NODES:
        matrix = (scores or graph.scores)(nodes)
        better, unsettled = branch(matrix, _as_bits(matrix), matrix.max(), found.density, EFFORT)
        bound = min(bound, float(unsettled))
        if len(better):
            density = float(matrix[np.ix_(better, better)].sum()) / len(better)
            found = Clique(np.sort(nodes[better]), density)
    return found, max(bound, found.density)


def _as_bits(matrix: Array) -> Array:
    """Return the edges of a square matrix as rows of 64-bit words."""
    size = len(matrix)
    packed = np.zeros((size, -(-size // 64) * 8), np.uint8)
    for part in row_blocks(size, size):
        edges = matrix[part] > 0
        np.fill_diagonal(edges[:, part], False)
        packed[part, : -(-size // 8)] = np.packbits(edges, axis=1, bitorder="little")
    return packed.view("<u8")
