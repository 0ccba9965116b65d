"""Each compiled kernel for landmarks gives what its NumPy twin gives, to the last bit."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.landmark_scenes import Recipe, landmark_scene
from clipper_ros import kernels
from clipper_ros.features.grid import Grid
from clipper_ros.invariants import Lines, Patches, Planes, PointNormals, Points
from clipper_ros.kernels.oriented import weigh_oriented
from clipper_ros.kernels.regions import grow_regions
from clipper_ros.kernels.triangles import sum_triangles
from clipper_ros.registration.landmarks.problem import as_kinds, as_problem

pytestmark = pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")

law = settings(derandomize=True, deadline=None, max_examples=20)
seeds = st.integers(0, 9999)
options = st.fixed_dictionaries(dict.fromkeys(["binary", "signed", "angle_only"], st.booleans()))


@law
@given(seeds, options)
def test_weigh_oriented(seed, options):
    invariants = {
        "planes": Planes(**options),
        "lines": Lines(**options),
        "patches": Patches(),
        "point-normals": PointNormals(**options),
        "points": Points(),
    }
    small = Recipe(size=(3, 3, 3))
    scenes = [
        landmark_scene(kind, seed, small, count=5, shared=4, T=np.eye(4)) for kind in invariants
    ]
    views = [scene.source for scene in scenes], [scene.target for scene in scenes]
    graph = as_problem(as_kinds(*views, list(invariants.values()), None, None)).graph
    nodes = np.arange(graph.size)
    compiled = graph.block(nodes, nodes)
    with mock.patch.object(weigh_oriented, "_chosen", weigh_oriented.plain):
        plain = graph.block(nodes, nodes)
    assert np.array_equal(compiled, plain)
    assert np.array_equal(compiled, compiled.T)
    assert 0 < np.count_nonzero(compiled) < compiled.size


@law
@given(seeds, st.integers(1, 40), st.integers(1, 40))
def test_sum_triangles(seed, rows, columns):
    rng = np.random.default_rng(seed)
    shapes = (rows, columns), (rows, columns), (60, rows), (60, columns)
    lengths = [rng.uniform(1, 1.3, shape).astype(np.float32) for shape in shapes]
    lengths[2][0] = np.nan
    compiled = sum_triangles(*lengths, 5000.0, 0.03)
    assert np.array_equal(compiled, sum_triangles.plain(*lengths, 5000.0, 0.03))
    assert compiled.any()


@law
@given(seeds, st.integers(50, 300))
def test_grow_regions(seed, count):
    rng = np.random.default_rng(seed)
    points = (rng.random((count, 3)) * (4, 4, 0.3)).astype(np.float32)
    grid = Grid(points, 0.5)
    points = points[grid.order]
    normals = rng.normal((0, 0, 1), 0.2, (count, 3)) * rng.choice([-1, 1], (count, 1))
    surfels = np.c_[points, normals / np.linalg.norm(normals, axis=1, keepdims=True)]
    arguments = surfels.astype(np.float32), *grid.within(points, 0.8), rng.permutation(count)[:20]
    compiled = grow_regions(*arguments, 0.1, 0.9)
    assert np.array_equal(compiled, grow_regions.plain(*arguments, 0.1, 0.9))
    assert np.count_nonzero(compiled >= 0) > 20
