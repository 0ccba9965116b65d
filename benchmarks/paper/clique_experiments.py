"""Maximum cliques of graphs that have no weights: random ones, and those of DIMACS."""

import numpy as np

from benchmarks.data import DIMACS, data_path
from benchmarks.paper.contest import on_binary
from benchmarks.paper.report import Report

NODES = 200
SPARSITIES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def random_graph(nodes, sparsity, seed):
    """Return the complete graph less the share `sparsity` of its edges, chosen at random."""
    rows, columns = np.triu_indices(nodes, 1)
    kept = np.random.default_rng(seed).permutation(len(rows))[round(sparsity * len(rows)) :]
    edges = np.zeros((nodes, nodes), bool)
    edges[rows[kept], columns[kept]] = True
    return edges | edges.T


def clique_size(edges, nodes):
    """Return how many `nodes` there are if they form a clique, and otherwise 0."""
    is_clique = (edges[np.ix_(nodes, nodes)] | np.eye(len(nodes), dtype=bool)).all()
    return len(nodes) if is_clique else 0


def against_sparsity(trials, seconds):
    """The error in clique size and the time, on 200 nodes.

    The error is against the largest clique that any method found, which is the maximum wherever
    the exact search finished.
    """
    report = Report("sparsity", {"error in clique size": ".1f", "time (ms)": ".1f"})
    for sparsity in SPARSITIES:
        graphs = [random_graph(NODES, sparsity, seed) for seed in range(trials)]
        contests = [on_binary(edges, seconds) for edges in graphs]
        report.add(f"{sparsity:g}", list(map(_errors, graphs, contests)))
        report.note_unfinished(f"{sparsity:g}", contests)
    return report


def _errors(edges, outcomes):
    sizes = {method: clique_size(edges, outcome.nodes) for method, outcome in outcomes.items()}
    return {m: (sizes[m] - max(sizes.values()), 1e3 * outcomes[m].seconds) for m in outcomes}


def dimacs(_trials, seconds):
    """The clique found as a share of the largest, and the time."""
    report = Report("graph", {"share of the largest clique": ".2f", "time (ms)": ".1f"})
    with np.load(data_path("dimacs.npz")) as graphs:
        for name, largest in DIMACS.items():
            outcomes = on_binary(edges := graphs[name], seconds)
            scores = {
                method: (clique_size(edges, outcome.nodes) / largest, 1e3 * outcome.seconds)
                for method, outcome in outcomes.items()
            }
            report.add(name, [scores])
            report.note_unfinished(name, [outcomes])
    report.add("mean", list(report.rows.values()))
    return report
