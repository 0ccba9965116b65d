import itertools
import math
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.bunny import bunny_problem
from clipper_ros import associate, solve
from clipper_ros.graph import affinity, certificate
from clipper_ros.invariants import Points
from clipper_ros.kernels.branching import TIE, branch, peel

law = settings(derandomize=True, deadline=None, max_examples=300)


@st.composite
def graphs(draw, largest=13):
    """Scores that are spread, faint, all equal, or apart by less than a byte."""
    size, edge_share = (
        draw(st.integers(1, largest)),
        draw(st.sampled_from([0.3, 0.6, 0.8, 0.95, 1])),
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    spread = rng.random((size, size))
    scores = draw(st.sampled_from([spread, spread**8, spread**0, 1 + 9e-6 - spread / 999]))
    edges = np.triu(scores * (rng.random((size, size)) < edge_share), 1)
    return edges + edges.T + np.diag(scores.diagonal() if draw(st.booleans()) else np.ones(size))


def greatest_density(matrix):
    sets = np.array(list(itertools.product([0.0, 1.0], repeat=len(matrix)))[1:])
    conflicts = (matrix == 0) & ~np.eye(len(matrix), dtype=bool)
    cliques = sets[(sets @ conflicts * sets).sum(axis=1) == 0]
    return ((cliques @ matrix * cliques).sum(axis=1) / cliques.sum(axis=1)).max()


def check_clique(matrix, solution):
    part = matrix[np.ix_(solution.nodes, solution.nodes)]
    assert (part + np.eye(len(part)) > 0).all()
    assert (np.diff(solution.nodes) > 0).all()
    assert solution.density == pytest.approx(part.sum() / len(part), rel=1e-12)


@law
@given(graphs(), st.sampled_from([np.array, scipy.sparse.csr_matrix]), st.booleans())
def test_the_proved_optimum_is_that_of_exhaustive_search(matrix, form, is_misled):
    start = np.eye(len(matrix))[0] if is_misled else None
    solution = solve(form(matrix), start=start, certify=True)
    check_clique(matrix, solution)
    assert solution.upper_bound == solution.density
    assert solution.density == pytest.approx(greatest_density(matrix), rel=TIE)


@law
@given(graphs(), st.integers(0, 4000), st.sampled_from([2, 2048]), st.sampled_from([6, 99]))
def test_the_bound_holds_when_effort_or_memory_runs_out(matrix, effort, searched, stored):
    with (
        mock.patch.multiple(certificate, EFFORT=effort, MAX_SEARCHED_NODES=searched),
        mock.patch.object(affinity, "MAX_STORED_NODES", stored),
        mock.patch("clipper_ros.graph.ascent.MAX_COMPILED_NODES", stored),
    ):
        plain, solution = solve(matrix), solve(matrix, certify=True)
    check_clique(matrix, solution)
    assert plain.density <= solution.density <= solution.upper_bound <= len(matrix) * 1.01
    assert greatest_density(matrix) <= solution.upper_bound * (1 + TIE)


@pytest.mark.parametrize(("size", "edge_share"), [(24, 0.85), (70, 0.3), (140, 0.1)])
def test_larger_optima_are_the_densest_part_of_any_maximal_clique(size, edge_share):
    networkx, rng = pytest.importorskip("networkx"), np.random.default_rng(size)
    edges = np.triu(rng.random((size, size)) * (rng.random((size, size)) < edge_share), 1)
    matrix = edges + edges.T + np.diag(rng.random(size))
    parts = (matrix[np.ix_(c, c)] for c in networkx.find_cliques(networkx.Graph(edges > 0)))
    solution = solve(matrix, start=np.eye(size)[0], certify=True)
    assert solution.upper_bound == pytest.approx(max(map(greatest_density, parts)), rel=TIE)


@settings(law, max_examples=20)
@given(graphs(largest=90), st.integers(0, 200_000))
def test_the_kernels_agree_with_their_twins(matrix, effort):
    edges = certificate._as_bits(matrix)
    arguments = edges, np.arange(len(matrix)), 9, effort
    assert np.array_equal(peel(*arguments), peel.plain(*arguments))
    arguments = matrix, edges, matrix.max(), 1.0, effort
    for compiled, plain in zip(branch(*arguments), branch.plain(*arguments), strict=True):
        assert np.array_equal(compiled, plain)


def test_a_denser_clique_replaces_a_local_maximum():
    matrix = np.kron(np.diag([0.5, 0.5001]), np.ones((3, 3)))
    start = [1, 1, 1, 0, 0, 0]
    assert solve(matrix, start=start, rounding="exact").nodes.tolist() == [0, 1, 2]
    assert solve(matrix, start=start, certify=True).nodes.tolist() == [3, 4, 5]


def test_nothing_is_claimed_unless_asked():
    assert solve(np.eye(3)).upper_bound == math.inf
    assert associate(np.eye(3), np.eye(3), Points()).upper_bound == math.inf


def test_an_empty_graph_is_proved():
    assert solve(np.empty((0, 0)), certify=True).upper_bound == 0
    assert associate(np.eye(3), np.eye(3), Points(), [], certify=True).upper_bound == 0


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("outliers", [0.9, 0.95, 0.99])
def test_the_bunny_is_proved(outliers):
    problem = bunny_problem(1000, outliers, seed=0)
    arguments = problem.source, problem.target, Points(), problem.pairs
    found = associate(*arguments, certify=True)
    assert associate(*arguments).density <= found.density == found.upper_bound
    assert all(len(set(side)) == len(side) for side in found.pairs.T)
