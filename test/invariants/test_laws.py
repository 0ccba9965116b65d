"""Each invariant holds to its law: what a motion, a sign, a slide or a scale may not change."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.landmark_scenes import KINDS, Recipe, landmark_scene, moved, random_pose
from clipper_ros import InputError, associate
from clipper_ros.invariants import Lines, Patches, Planes, PointNormals, Points, ScaledPoints
from clipper_ros.invariants.association import as_landmarks, as_pairs, consistency_graph

law = settings(derandomize=True, deadline=None, max_examples=15)
seeds = st.integers(0, 2**32 - 1)
AXES = {"planes": np.s_[:4], "patches": np.s_[:3], "lines": np.s_[3:], "point-normals": np.s_[3:]}
oriented = pytest.mark.parametrize("kind", AXES)


def affinity(source, target, invariant, pairs=None):
    """Return M as numbers from 0 to 1."""
    source, target = as_landmarks(source, target, invariant)
    graph = consistency_graph(source, target, invariant, as_pairs(pairs, len(source), len(target)))
    return graph.weights()[: graph.size, : graph.size] / 255 + np.diag(graph.diagonal)


def assert_same(a, b):
    """Rounding may move a weight by a step or two, or the rare one at ε across it."""
    assert np.mean(np.abs(a - b) > 0.01) < 0.001


def small_scene(kind, seed):
    return landmark_scene(kind, seed, Recipe(right_angled=0.4), count=10, shared=7)


def same_rows(count):
    return np.c_[:count, :count]


@oriented
@law
@given(seed=seeds, travel=st.sampled_from([10, 5e6]))
def test_moving_either_view_changes_no_weight(kind, seed, travel):
    scene, rng, invariant = small_scene(kind, seed), np.random.default_rng(seed), KINDS[kind][0]()
    views = [moved(kind, rows, random_pose(rng, travel)) for rows in (scene.source, scene.target)]
    assert_same(affinity(*views, invariant), affinity(scene.source, scene.target, invariant))


@oriented
@law
@given(seed=seeds)
def test_a_moved_copy_is_a_clique_of_full_weight(kind, seed):
    rows = small_scene(kind, seed).source
    copy = moved(kind, rows, random_pose(np.random.default_rng(seed), 100))
    assert affinity(rows, copy, KINDS[kind][0](), same_rows(10)).min() > 0.99


@oriented
@law
@given(seed=seeds)
def test_the_sign_and_length_of_an_axis_change_no_weight(kind, seed):
    scene, rng, invariant = small_scene(kind, seed), np.random.default_rng(seed), KINDS[kind][0]()
    rescaled = scene.source.copy()
    rescaled[:, AXES[kind]] *= rng.choice([-3, -1, 0.2], (10, 1))
    assert_same(
        affinity(rescaled, scene.target, invariant), affinity(scene.source, scene.target, invariant)
    )


@oriented
@law
@given(seed=seeds)
def test_swapping_the_views_changes_no_weight(kind, seed):
    scene, pairs, invariant = small_scene(kind, seed), as_pairs(None, 10, 10), KINDS[kind][0]()
    assert_same(
        affinity(scene.source, scene.target, invariant, pairs),
        affinity(scene.target, scene.source, invariant, pairs[:, ::-1]),
    )


@oriented
@law
@given(seed=seeds)
def test_binary_weights_have_the_same_edges(kind, seed):
    scene, make = small_scene(kind, seed), KINDS[kind][0]
    weighted, binary = (affinity(scene.source, scene.target, make(binary=b)) for b in (False, True))
    off_diagonal = ~np.eye(100, dtype=bool)
    assert np.array_equal(binary[off_diagonal], weighted[off_diagonal] > 0)


@oriented
@pytest.mark.parametrize("signed", [False, True])
def test_the_plain_form_is_the_papers(kind, signed):
    scene, pairs = small_scene(kind, 0), as_pairs(None, 10, 10)
    angles = []
    for rows, side in zip((scene.source, scene.target), pairs.T, strict=True):
        axes = rows[side, AXES[kind]][:, :3]
        cos = np.clip(axes @ axes.T, -1, 1)
        angles.append(np.arccos(cos if signed else np.abs(cos)))
    x = np.abs(angles[0] - angles[1])
    expected = (x <= 0.1) * (pairs[:, None] != pairs).all(axis=2) * np.exp(-0.5 * (x / 0.05) ** 2)
    invariant = KINDS[kind][0](angle_only=True, signed=signed, sigma_angle=0.05, epsilon_angle=0.1)
    found = affinity(scene.source, scene.target, invariant)
    assert_same(found - np.diag(found.diagonal()), expected)


@pytest.mark.parametrize(
    ("make", "first", "second", "changed"),
    [
        (Planes, [0, 0, 1, 0], [0, 0, 1, -3], [0, 0, 1, -5]),
        (Lines, [0, 0, 0, 0, 0, 1], [3, 0, 0, 0, 0, 1], [4, 0, 0, 0, 0, 1]),
        (Lines, [0, 0, 0, 0, 0, 1], [3, 0, 0, 0, 1, 0], [4, 0, 0, 0, 1, 0]),
        (Patches, [0, 0, 1, 0, 0, 0, 4], [0, 0, 1, 2, 0, 1, 4], [0, 0, 1, 2, 0, 2, 4]),
        (Patches, [0, 0, 1, 0, 0, 0, 4], [1, 0, 0, 2, 0, 1, 4], [1, 0, 0, 9, 0, 1, 4]),
        (PointNormals, [0, 0, 0, 0, 0, 1], [1, 0, 0, 0, 0, 1], [1.2, 0, 0, 0, 0, 1]),
    ],
)
def test_a_distance_tells_apart_what_the_angle_cannot(make, first, second, changed):
    views = [first, second], [first, changed]
    assert affinity(*views, make(), same_rows(2))[0, 1] == 0
    assert affinity(*views, make(angle_only=True), same_rows(2))[0, 1] == 1


@law
@given(seeds)
def test_normals_only_take_edges_away_from_points(seed):
    scene = landmark_scene("point-normals", seed, Recipe(size=(2, 2, 2)), count=10, shared=7)
    with_normals = affinity(scene.source, scene.target, PointNormals())
    without = affinity(scene.source[:, :3], scene.target[:, :3], Points())
    assert (with_normals <= without + 0.01).all()
    assert np.count_nonzero(with_normals) < np.count_nonzero(without)


def test_a_signed_normal_must_point_the_same_way():
    views = [[0, 0, 1, 0], [0, 0.6, 0.8, 2]], [[0, 0, 1, 0], [0, -0.6, -0.8, -2]]
    assert affinity(*views, Planes(), same_rows(2))[0, 1] == 1
    assert affinity(*views, Planes(signed=True), same_rows(2))[0, 1] == 0


@law
@given(seeds, st.sampled_from([30, 1e6]))
def test_any_point_of_a_line_stands_for_it(seed, reach):
    lines = small_scene("lines", seed).source
    slid = lines.copy()
    slid[:, :3] += lines[:, 3:] * np.random.default_rng(seed).uniform(-reach, reach, (10, 1))
    assert affinity(lines, slid, Lines(), same_rows(10)).min() > 0


def test_a_partial_view_lowers_a_patchs_similarity_but_keeps_its_edges():
    whole = np.array([[0, 0, 1, 0, 0, 0, 100], [1, 0, 0, 8, 0, 2, 20], [0, 1, 0, 0, 6, 2, 20]])
    partial = whole.copy()
    partial[0, 3], partial[0, 6] = 3, 10
    found = affinity(whole, partial, Patches(), same_rows(3))
    assert found.min() > 0
    assert found[0, 0] < 0.5 < found[1, 1]


@law
@given(seeds, st.floats(1e-3, 1e3), st.booleans())
def test_scale_changes_no_weight_of_scaled_points(seed, scale, binary):
    scene, invariant = small_scene("points", seed), ScaledPoints(binary=binary)
    rescaled = scale * moved("points", scene.target, random_pose(np.random.default_rng(seed), 1e3))
    found = affinity(scene.source, rescaled, invariant)
    assert np.mean(np.abs(found - affinity(scene.source, scene.target, invariant)) > 0.05) < 0.01
    true = scene.pairs @ (10, 1)
    assert found[np.ix_(true, true)].min() > (0.99 if binary else 0.5)


@oriented
def test_associate_finds_the_shared_landmarks(kind):
    for seed in range(5):
        scene = landmark_scene(kind, seed)
        found = associate(scene.source, scene.target, KINDS[kind][0]()).pairs
        right = (found[:, None] == scene.pairs).all(axis=2).sum()
        assert right >= 0.75 * max(len(found), len(scene.pairs))


@pytest.mark.parametrize(
    ("invariant", "rows", "cause"),
    [
        (Planes(), [[0, 0, 1, 2], [0, 0, 0, 2]], "row 1 of source has a normal"),
        (Lines(), [[1, 2, 3, 0, 0, 0]], "row 0 of source has a normal or direction of length 0"),
        (Patches(), [[0, 0, 1, 0, 0, 0, -1]], "negative area"),
        (PointNormals(), [[0, 0, 1]], r"\(n, 6\)"),
    ],
)
def test_malformed_rows_name_their_cause(invariant, rows, cause):
    with pytest.raises(InputError, match=cause):
        associate(rows, rows, invariant)
