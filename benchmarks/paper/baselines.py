"""The methods that the paper compares with. Each takes an affinity matrix with a unit diagonal."""

import numpy as np
from scipy.sparse.linalg import eigsh


def leordeanu(affinity):
    """Spectral matching: the round(λ) largest entries of the principal eigenvector."""
    value, ranking = _principal(affinity)
    return ranking[: round(value)]


def leordeanu_greedy(affinity):
    """Spectral matching that must give a clique: down the eigenvector, past what conflicts."""
    allowed, chosen = np.ones(len(affinity), bool), []
    for node in _principal(affinity)[1]:
        if allowed[node]:
            chosen.append(node)
            allowed &= affinity[node] > 0
    return np.array(chosen)


def _principal(affinity):
    values, vectors = eigsh(affinity, k=1, which="LA", v0=np.ones(len(affinity)))
    return float(values[0]), np.argsort(-np.abs(vectors[:, 0]), kind="stable")


def belachew(binary, *, growth=1.1, tolerance=0.01, most_steps=2000):
    """Belachew and Gillis: minimise ‖M_d − u uᵀ‖² over u ≥ 0 while the penalty d grows.

    M_d has -d where M has 0. For a large d the local minima are the indicators of cliques.
    """
    size, edges = len(binary), binary.sum(dtype=float)
    penalty, most_penalty = edges / max(size**2 - edges, 1), 2 * size * np.sqrt(edges)
    u, step = np.random.default_rng(0).random(size), 1 / size

    def cost_and_gradient(u):
        pull = (1 + penalty) * (binary @ u) - penalty * u.sum()
        return (u @ u) ** 2 / 2 - u @ pull, 2 * ((u @ u) * u - pull)

    for _ in range(most_steps):
        cost, gradient = cost_and_gradient(u)
        step *= 2
        while True:  # Armijo's rule. From u = 0 there is no way back.
            trial = np.maximum(u - step * gradient, 0)
            if trial.any() and cost_and_gradient(trial)[0] <= cost + 0.01 * gradient @ (trial - u):
                break
            step /= 2
        u, penalty = trial, min(growth * penalty, most_penalty)
        if u.max() > 0.5 and np.minimum(u, np.abs(u - 1)).max() < tolerance:
            break
    return np.flatnonzero(u > 0.5)


def heuristic_clique(binary):
    """cliquematch's greedy search from every node, which stands in for PMC's heuristic."""
    import cliquematch

    graph = cliquematch.Graph.from_matrix(adjacency(binary))
    return np.array(graph.get_max_clique(use_dfs=False)) - 1


def adjacency(affinity):
    """Return which distinct nodes are joined."""
    return (affinity > 0) & ~np.eye(len(affinity), dtype=bool)
