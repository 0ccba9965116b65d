"""Lines 14 and 15 of the paper's Algorithm 1: from u to a set of nodes, always a clique."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.ascent import Iterate
from clipper_ros.limits import MAX_EXACT_NODES, check_limit


def feasible_nodes(graph: Affinity, at: Iterate) -> Array:
    """Return the nodes of u, largest first. Of two that still conflict, the larger stays."""
    nodes = at.u.nonzero()[0]
    nodes = nodes[np.argsort(-at.u[nodes], kind="stable")]
    contested = at.conflict[nodes].nonzero()[0]
    if len(contested) == 0:
        return nodes
    keep = np.ones(len(nodes), bool)
    while len(contested):
        winner, rest = contested[:1], contested[1:]
        keep[rest] = graph.block(nodes[winner], nodes[rest])[0] > 0
        contested = rest[keep[rest]]
    return nodes[keep]


def round_by_eigenvalue(graph: Affinity, at: Iterate) -> Array:
    """Return the round(uᵀ M u) nodes with the largest u, in order of index."""
    return np.sort(feasible_nodes(graph, at)[: max(round(float(at.u @ at.support)), 1)])


def densest_subgraph(matrix: Array) -> Array:
    """Return the nodes S that maximise sum(matrix[S, S]) / |S| (Goldberg, 1984).

    A minimum cut gives the S with the greatest sum(matrix[S, S]) - λ|S|. Setting λ to the density
    of that S and cutting again reaches the optimum in a few rounds (Dinkelbach's method).
    """
    nodes = np.arange(len(matrix))
    density = matrix.sum() / len(matrix)
    while True:
        part = nodes[_best_cut(matrix[np.ix_(nodes, nodes)], density)]
        denser = matrix[np.ix_(part, part)].sum() / max(len(part), 1)
        if denser <= density * (1 + 1e-12):
            return nodes
        nodes, density = part, denser


def check_exact_size(nodes: int) -> None:
    """Refuse a clique whose flow network would not fit in memory."""
    remedy = 'use the default rounding="eigenvalue"'
    check_limit(nodes, MAX_EXACT_NODES, "nodes for exact rounding", remedy)


def _best_cut(matrix: Array, density: float) -> Array:
    """Return the S that maximises Σ (degree - density) over S, less the weight that leaves S."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    source, sink = len(matrix), len(matrix) + 1
    gain = matrix.sum(axis=1) - density
    capacity = np.pad(matrix, (0, 2))
    np.fill_diagonal(capacity, 0)
    capacity[source, :source], capacity[:source, sink] = np.maximum(gain, 0), np.maximum(-gain, 0)
    # SciPy's flows are 32-bit integers.
    network = csr_matrix(np.rint(capacity * (2**29 / max(capacity.max(), 1e-9))).astype(np.int32))
    found = maximum_flow(network, source, sink)
    flow = found.flow if hasattr(found, "flow") else found.residual  # its name in SciPy 1.8
    spare = (network - flow) > 0
    return np.sort(breadth_first_order(spare, source, return_predecessors=False)[1:])
