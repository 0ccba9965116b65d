"""The kernels behind `align` agree with their NumPy twins."""

import numpy as np
import pytest

from benchmarks.landmark_scenes import KINDS, landmark_scene
from clipper_ros.kernels.landmarks import mark_near, measure, one_to_one, sum_equations
from clipper_ros.kernels.seeds import grow_cliques
from clipper_ros.registration.landmarks.fit import shortlist
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import as_kinds, as_problem


@pytest.fixture(params=KINDS)
def case(request):
    scene = landmark_scene(request.param, 0)
    kinds = as_kinds(scene.source, scene.target, KINDS[request.param][0](), None, None)
    problem = as_problem(kinds)
    truth = problem.motion(scene.T_target_source)
    shifts = truth.shifts + np.array([[0, 0, 0], [1e3, 2e3, 4e3], [0.05, 0, 0]])
    return problem, shortlist(problem, Motions.of(truth.rotations, shifts, 1.0))


def test_residuals_and_equations(case):
    problem, fits = case
    entries = problem.table, fits.nodes, fits.motions.rows, fits.owners
    left = measure(*entries)
    assert left.shape[1] >= 30
    assert left == pytest.approx(measure.plain(*entries), abs=1e-9)
    weights = np.random.default_rng(0).random((3, len(fits.nodes)))
    sums = problem.table, fits.nodes, fits.pivots, fits.owners, left, weights
    assert sum_equations(*sums) == pytest.approx(sum_equations.plain(*sums), abs=1e-6)


def test_near_pairs(case):
    problem, fits = case
    marks = np.zeros((2, fits.motions.size, problem.graph.size), np.uint8)
    for body, out in zip((mark_near, mark_near.plain), marks, strict=True):
        body(problem.table, problem.limits, fits.motions.rows, out)
    assert marks[0].any()
    assert np.array_equal(*marks)


def test_cliques(case):
    weights = case[0].graph.weights()
    arguments = weights, np.arange(0, case[0].graph.size, 7), 20, 12
    cliques = grow_cliques(*arguments)
    assert np.array_equal(cliques, grow_cliques.plain(*arguments))
    for nodes in (each[each >= 0] for each in cliques):
        assert np.count_nonzero(weights[np.ix_(nodes, nodes)]) == len(nodes) * (len(nodes) - 1)


@pytest.mark.parametrize("seed", range(5))
def test_one_to_one_also_with_ties(seed):
    rng = np.random.default_rng(seed)
    owners, sides = np.sort(rng.integers(0, 4, 60)), rng.integers(0, 9, (2, 60))
    costs = rng.choice([0.0, 1.0, 2.0, np.inf], 60)
    kept = one_to_one(owners, *sides, costs)
    assert np.array_equal(kept, one_to_one.plain(owners, *sides, costs))
    for side in sides:
        assert len(set(zip(owners[kept], side[kept], strict=True))) == kept.sum() > 0
