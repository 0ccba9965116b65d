import itertools
import os

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.data import DIMACS
from clipper_ros import InputError, solve
from clipper_ros.graph import affinity
from clipper_ros.graph.rounding import densest_subgraph
from clipper_ros.graph.search import densest_clique

PAPER_EXAMPLE = np.array(
    [
        [1, 1, 0, 0, 0],
        [1, 1, 0, 0, 0],
        [0, 0, 1, 0.2, 0.2],
        [0, 0, 0.2, 1, 0.2],
        [0, 0, 0.2, 0.2, 1],
    ]
)
law = settings(derandomize=True, deadline=None, max_examples=60)
seeds = st.integers(0, 2**32 - 1)


def random_graph(size, edge_share, seed, planted=0):
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) * (rng.random((size, size)) < edge_share)
    clique = np.sort(rng.choice(size, planted, replace=False))
    matrix[np.ix_(clique, clique)] = 1
    matrix = np.triu(matrix, 1)
    return matrix + matrix.T + np.eye(size), clique


def density(matrix, nodes):
    return matrix[np.ix_(nodes, nodes)].sum() / len(nodes)


def is_clique(matrix, nodes):
    return (matrix[np.ix_(nodes, nodes)] + np.eye(len(nodes)) > 0).all()


@pytest.mark.parametrize("rounding", ["eigenvalue", "exact"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix, scipy.sparse.coo_matrix])
def test_the_papers_example_prefers_the_denser_clique(form, rounding):
    solution = solve(form(PAPER_EXAMPLE), rounding=rounding)
    assert solution.nodes.tolist() == [0, 1]
    assert solution.density == pytest.approx(2)


def test_the_binary_form_of_the_example_prefers_the_larger_clique():
    assert solve(PAPER_EXAMPLE > 0).nodes.tolist() == [2, 3, 4]


def test_a_start_vector_chooses_the_local_maximum():
    solution = solve(PAPER_EXAMPLE, start=[0, 0, 1, 1, 1], rounding="exact")
    assert solution.nodes.tolist() == [2, 3, 4]
    assert solution.density == pytest.approx(1.4)


def test_similarity_on_the_diagonal_settles_a_tie():
    matrix = np.kron(np.eye(2), np.ones((3, 3)))
    np.fill_diagonal(matrix, [0.5, 0.5, 0.5, 1, 1, 1])
    assert solve(matrix).nodes.tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("matrix", "size"),
    [
        (np.empty((0, 0)), 0),
        ([[1]], 1),
        (np.eye(40), 1),
        (np.zeros((7, 7)), 1),
        (np.ones((9, 9)), 9),
    ],
)
def test_trivial_graphs(matrix, size):
    assert len(solve(matrix).nodes) == len(solve(matrix, rounding="exact").nodes) == size


@law
@given(st.integers(1, 60), st.floats(0, 1), seeds, st.sampled_from(["eigenvalue", "exact"]))
def test_every_answer_is_a_clique_of_the_stated_density(size, edge_share, seed, rounding):
    matrix, _ = random_graph(size, edge_share, seed)
    matrix.flags.writeable = False
    solution = solve(matrix, rounding=rounding)
    assert is_clique(matrix, solution.nodes)
    assert solution.density == pytest.approx(density(matrix, solution.nodes))


@law
@given(seeds)
def test_a_planted_clique_is_found_in_any_order(seed):
    matrix, clique = random_graph(150, 0.2, seed, planted=15)
    assert solve(matrix).nodes.tolist() == clique.tolist()


@law
@given(st.integers(1, 8), st.floats(0.2, 1), seeds)
def test_exact_rounding_equals_brute_force(size, edge_share, seed):
    matrix = random_graph(size, edge_share, seed)[0] ** 3
    np.fill_diagonal(matrix, np.random.default_rng(seed).random(size))
    subsets = (s for k in range(size) for s in itertools.combinations(range(size), k + 1))
    best = max(density(matrix, subset) for subset in subsets)
    assert density(matrix, densest_subgraph(matrix)) == pytest.approx(best, rel=1e-6)


@law
@given(seeds, st.floats(0.9, 1))
def test_a_binary_clique_leaves_out_no_node_that_fits(seed, edge_share):
    matrix = random_graph(120, edge_share, seed)[0] > 0
    nodes = solve(matrix).nodes
    assert np.flatnonzero(matrix[nodes].all(axis=0)).tolist() == nodes.tolist()


@pytest.mark.parametrize("planted", [20, 200, 560])
def test_a_graph_too_large_to_store_gives_the_same_clique(monkeypatch, planted):
    matrix, clique = random_graph(600, 0.1, seed=1, planted=planted)
    monkeypatch.setattr(affinity, "MAX_STORED_NODES", 256)
    monkeypatch.setattr("clipper_ros.graph.ascent.MAX_COMPILED_NODES", 256)
    assert solve(matrix).nodes.tolist() == clique.tolist()


def test_dimacs_cliques_are_true_and_large(data):
    with np.load(os.fspath(data / "dimacs.npz")) as graphs:
        found = {name: solve(graphs[name]).nodes for name in DIMACS}
        assert all(is_clique(graphs[name], nodes) for name, nodes in found.items())
    assert np.mean([len(found[name]) / DIMACS[name] for name in DIMACS]) >= 0.85


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.triu(np.ones((3, 3))), {}, "not symmetric"),
        (scipy.sparse.csr_matrix(np.triu(np.ones((3, 3)))), {}, "not symmetric"),
        (np.full((2, 2), 2), {}, r"outside \[0, 1\]"),
        (np.full((2, 2), np.nan), {}, "NaN"),
        ([["a"]], {}, "real numbers"),
        (scipy.sparse.coo_matrix((10**6, 10**6)), {}, "limit"),
        (np.eye(2), {"start": [1]}, "one number a node"),
        (np.eye(2), {"start": [0, 0]}, "above zero"),
        (np.eye(2), {"rounding": "best"}, "eigenvalue"),
    ],
)
def test_malformed_input_names_its_cause(matrix, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(matrix, **options)


@pytest.mark.parametrize("seed", range(6))
def test_a_sample_does_not_choose_between_two_cliques_of_like_size(seed):
    matrix, larger = random_graph(1000, 0.05, seed, planted=104)
    smaller = np.random.default_rng(seed).permutation(np.setdiff1d(range(1000), larger))[:100]
    matrix[np.ix_(smaller, smaller)] = 1
    whole = affinity.Affinity(lambda *_: None, np.ones(1000))
    whole._stored = np.pad(affinity.to_bytes(matrix - np.eye(1000)), (0, 8))
    assert np.array_equal(solve(matrix).nodes, densest_clique(whole).nodes)


def test_a_sole_clique_is_found_from_a_fifth_of_the_weights():
    (matrix, clique), asked = random_graph(1000, 0.05, 0, planted=100), []
    weights = affinity.to_bytes(matrix - np.eye(1000))

    def weigh(rows, columns, _, out):
        asked.append(out.size)
        out[:] = weights[np.ix_(rows, columns)]

    assert np.array_equal(densest_clique(affinity.Affinity(weigh, np.ones(1000))).nodes, clique)
    assert sum(asked) < matrix.size / 5
