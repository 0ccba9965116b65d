"""`up` keeps the edges between true pairs, and cuts those that no turn about it can explain."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from benchmarks.landmark_scenes import KINDS, Recipe, landmark_scene, moved, random_pose, two_views
from clipper_ros import InputError, align, associate, kernels
from clipper_ros.invariants import Invariant, Points, ScaledPoints
from clipper_ros.invariants.association import as_landmarks, as_pairs, consistency_graph
from clipper_ros.invariants.geometry import centred
from clipper_ros.invariants.gravity import Z_IS_UP, as_up, upright
from clipper_ros.kernels.upright import cut_tilted
from clipper_ros.simulation import pose

law = settings(derandomize=True, deadline=None, max_examples=200)
seeds = st.integers(0, 2**32 - 1)
INVARIANTS = {kind: entry[0] for kind, entry in KINDS.items()} | {"scaled-points": ScaledPoints}
every_kind = pytest.mark.parametrize("kind", INVARIANTS)
Z = np.array([0.0, 0, 1])


def graphs(source, target, invariant, pairs, up):
    """Return the consistency graph without `up`, and with it."""
    rows = as_landmarks(source, target, invariant)
    pairs = as_pairs(pairs, len(source), len(target))
    graph = consistency_graph(*rows, invariant, pairs)
    views = tuple(centred(invariant._geometry(side)) for side in rows)
    tolerance, scaled = invariant._tolerance(rows[1]), isinstance(invariant, ScaledPoints)
    return graph, upright(graph, views, pairs, tolerance, as_up(up), scaled)


def weights(graph):
    return graph.block(*[np.arange(graph.size)] * 2)


def tilted(vertical, degrees, rng):
    axis = np.cross(vertical, rng.normal(size=3))
    return Rotation.from_rotvec(axis / np.linalg.norm(axis) * math.radians(degrees)).apply(vertical)


def seen_twice(kind, seed, recipe, count, shared, travel=20, degrees=3):
    """Return source, target, true pairs and `up`, with both views in frames of any attitude."""
    rng, rows = np.random.default_rng(seed), kind.removeprefix("scaled-")
    scene = landmark_scene(rows, seed, recipe, count=count, shared=shared, T=np.eye(4))
    frames = random_pose(rng, travel), random_pose(rng, travel)
    scale = 10 ** rng.uniform(-2, 2) if kind == "scaled-points" else 1
    source, target = moved(rows, scene.source, frames[0]), moved(rows, scene.target, frames[1])
    return scale * source, target, scene.pairs, [tilted(T[:3, 2], degrees, rng) for T in frames]


@every_kind
@law
@given(
    seed=seeds,
    size=st.sampled_from([(3, 3, 3), (50, 50, 50), (200, 200, 4), (100, 5, 3)]),
    counts=st.sampled_from([(3, 2), (4, 3), (6, 3), (12, 8), (30, 6)]),
    travel=st.sampled_from([20, 5e6]),
    degrees=st.sampled_from([0, 1, 3]),
)
def test_true_pairs_keep_their_edges(kind, seed, size, counts, travel, degrees):
    source, target, pairs, up = seen_twice(kind, seed, Recipe(size=size), *counts, travel, degrees)
    whole, cut = graphs(source, target, INVARIANTS[kind](), pairs, up)
    assert np.array_equal(weights(cut), weights(whole))


@pytest.mark.parametrize("kind", ["planes", "patches", "lines", "point-normals"])
@settings(law, max_examples=30)
@given(seed=seeds)
def test_true_pairs_with_signed_axes_keep_their_edges(kind, seed):
    rng = np.random.default_rng(seed)
    source, T = landmark_scene(kind, seed, count=12, shared=0).source, random_pose(rng, 20)
    up = tilted(Z, 3, rng), tilted(T[:3, 2], 3, rng)
    invariant = INVARIANTS[kind](signed=True)
    _, cut = graphs(source, moved(kind, source, T), invariant, np.c_[:12, :12], up)
    assert np.count_nonzero(weights(cut)) == 12 * 11


@every_kind
@pytest.mark.parametrize("seed", range(3))
def test_an_upside_down_look_alike_wins_only_without_up(kind, seed):
    """Eight landmarks are in the target as they stand, and twelve others turned over."""
    rng, rows = np.random.default_rng(seed), kind.removeprefix("scaled-")
    centres = np.c_[rng.uniform(-20, 20, (20, 2)), rng.uniform(-40, 40, 20)]
    # Endless landmarks of either sign have a height only if they are level.
    level = np.c_[rng.normal(size=(20, 2)), np.zeros(20)]
    axes = {"planes": np.tile(Z, (20, 1)), "lines": level}.get(kind, rng.normal(size=(20, 3)))
    landmarks = centres, axes / np.linalg.norm(axes, axis=1, keepdims=True), np.full(20, 9.0)
    source = two_views(rows, landmarks, 20, np.eye(4), Recipe(), rng).source
    T = pose(5, -3, 1, yaw=2)
    target = np.r_[moved(rows, source[:8], T), moved(rows, source[8:], T @ pose(roll=np.pi))]
    problem = source, target, INVARIANTS[kind](), np.c_[:20, :20]
    without, given_up = (associate(*problem, up=up).pairs[:, 0] for up in (None, Z_IS_UP))
    assert (len(without) > 8, without.min() >= 8) == (True, True)
    assert (len(given_up) > 4, given_up.max() < 8) == (True, True)


@every_kind
@pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")
@settings(law, max_examples=10)
@given(seed=seeds)
def test_the_compiled_cut_equals_its_twin(kind, seed):
    source, target, _, up = seen_twice(kind, seed, Recipe(size=(6, 6, 6)), 11, 8)
    whole, cut = graphs(source, target, INVARIANTS[kind](), None, up)
    with mock.patch.object(cut_tilted, "_chosen", cut_tilted.plain):
        plain = weights(cut)
    compiled = weights(cut)
    assert cut_tilted.load() is not cut_tilted.plain
    assert np.array_equal(compiled, plain)
    assert np.array_equal(compiled, compiled.T)
    assert np.array_equal(compiled, cut.weights()[: cut.size, : cut.size])
    assert 0 < np.count_nonzero(compiled) <= np.count_nonzero(weights(whole))


@pytest.mark.parametrize("length", [1e-300, 9.81, 1e300])
def test_up_may_have_any_length(length):
    np.testing.assert_allclose(as_up(length * np.array([Z, (3, 4, 0)])), [Z, (0.6, 0.8, 0)])


@pytest.mark.parametrize("function", [associate, align])
@pytest.mark.parametrize("points", [np.eye(3), np.empty((0, 3))], ids=["points", "none"])
@pytest.mark.parametrize(
    "up",
    [Z, [Z], [Z] * 3, [Z, 0 * Z], [Z, np.nan * Z], [Z, (0, np.inf, 0)], [Z, None], [], "z", True],
)
def test_a_bad_up_is_an_input_error(function, points, up):
    with pytest.raises(InputError, match=r"up is not two .*; give \(source_up, target_up\)"):
        function(points, points, Points(), up=up)


def test_an_invariant_without_a_position_is_told_that_up_needs_one():
    class Flat(Invariant):
        def measure(self, a, b):
            return np.linalg.norm(a - b, axis=-1)

    with pytest.raises(InputError, match=r"position.*without `up`"):
        associate(np.eye(2), np.eye(2), Flat(), up=Z_IS_UP)
