"""`align` finds the pose from each kind of landmark, and from several together."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.landmark_scenes import KINDS, Recipe, landmark_scene, moved, random_pose
from benchmarks.landmarks import few_inliers, pose_error, scale_errors, scene_trials
from clipper_ros import InputError, align
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap
from clipper_ros.invariants import Invariant, Lines, Planes, Points, ScaledPoints

law = settings(derandomize=True, deadline=None, max_examples=3)
seeds = st.integers(0, 2**32 - 1)
each_kind = pytest.mark.parametrize("kind", KINDS)
UTM = from_parts(np.eye(3), np.array([512_000.0, 5_400_000.0, 300.0]))


def assert_pose(result, truth, shift=0.3, angle=0.017):
    assert result.accepted, result.reason
    assert np.less(pose_gap(result.T_target_source, truth), (shift, angle)).all()


def as_set(pairs):
    return set(map(tuple, pairs.tolist()))


@pytest.mark.parametrize("kind", ["patches", "planes", "lines"])
def test_random_scenes_are_accepted_right_and_within_their_covariance(kind):
    tally = scene_trials(kind, range(1000, 1020))
    assert tally.right >= 19
    assert tally.wrong == 0
    assert tally.covered >= 17


@pytest.mark.parametrize("kind", ["points", "lines"])
def test_the_covariance_is_neither_too_small_nor_too_large_far_from_the_origin(kind):
    away, squares = from_parts(np.eye(3), np.array([300.0, 0, 0])), []
    for seed in range(20):
        scene = landmark_scene(kind, seed, count=12, shared=12)
        result = align(moved(kind, scene.source, away), scene.target, KINDS[kind][0](), scene.pairs)
        error = pose_error(result, scene.T_target_source @ invert(away))
        squares.append(error @ np.linalg.solve(result.covariance, error))
    assert 3 < np.mean(squares) < 9  # χ² with six degrees of freedom


@pytest.mark.usefixtures("data")
def test_the_bunny_gives_its_scale():
    assert np.mean(scale_errors(range(20)) <= 0.03) >= 0.95


@pytest.mark.usefixtures("data")
def test_near_misses_are_dropped_at_99_percent_outliers():
    precision, recall, _ = few_inliers(range(12))
    assert precision >= 0.9
    assert recall >= 0.95


@each_kind
def test_exact_landmarks_give_the_exact_pose_and_every_pair(kind):
    scene = landmark_scene(kind, 3, Recipe(tilt=0, noise=0, line_noise=0), count=16, shared=12)
    before = scene.source.copy()
    result = align(scene.source, scene.target, KINDS[kind][0]())
    assert_pose(result, scene.T_target_source, 1e-6, 1e-8)
    assert as_set(result.pairs) == as_set(scene.pairs)
    assert result.scale == 1
    assert np.array_equal(scene.source, before)


@each_kind
@law
@given(seed=seeds)
def test_swapping_inverts_and_shuffling_permutes(kind, seed):
    scene = landmark_scene(kind, seed, Recipe(right_angled=0.3), count=14, shared=10)
    order = np.random.default_rng(seed).permutation(14)
    forward = align(scene.source, scene.target, KINDS[kind][0]())
    back = align(scene.target, scene.source[order], KINDS[kind][0]())
    assert_pose(back, invert(forward.T_target_source), 0.05, 0.001)
    assert as_set(np.c_[order[back.pairs[:, 1]], back.pairs[:, 0]]) == as_set(forward.pairs)


@each_kind
def test_map_coordinates_and_a_stray_change_nothing(kind):
    scene, invariant = landmark_scene(kind, 1), KINDS[kind][0]()
    near = align(scene.source, scene.target, invariant)
    stray = moved(kind, scene.source[:1], from_parts(np.eye(3), np.full(3, 1e9)))
    far = align(np.vstack([scene.source, stray]), moved(kind, scene.target, UTM), invariant)
    assert_pose(far, UTM @ near.T_target_source, 0.02, 0.001)
    assert as_set(far.pairs) == as_set(near.pairs)


@pytest.mark.parametrize("kind", ["planes", "lines", "point-normals"])
@pytest.mark.parametrize("option", ["binary", "angle_only"])
def test_the_papers_plain_forms_reach_the_pose_too(kind, option):
    scene = landmark_scene(kind, 2, count=20, shared=15)
    result = align(scene.source, scene.target, KINDS[kind][0](**{option: True}))
    assert_pose(result, scene.T_target_source)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(derandomize=True, deadline=None, max_examples=24)
@given(seeds, st.sampled_from([Points, ScaledPoints, *(make for make, _, _ in KINDS.values())]))
def test_any_few_rows_and_repeated_pairs_get_a_one_to_one_answer(seed, make):
    rng = np.random.default_rng(seed)
    source, target = rng.integers(1, 3, (2, 3, make.width)) * rng.choice([1e-6, 1, 1e6])
    result = align(source, target, make(), rng.integers(0, 3, (5, 2)))
    assert result.accepted == (result.reason == "")
    assert len(set(result.pairs[:, 0])) == len(set(result.pairs[:, 1])) == len(result.pairs)


def test_many_pairs_are_searched_on_a_sample():
    scene = landmark_scene("points", 0, count=150, shared=80)
    assert_pose(align(scene.source, scene.target, Points()), scene.T_target_source)


def test_poles_and_the_ground_fix_what_neither_does_alone():
    rng = np.random.default_rng(0)
    T = random_pose(rng, 10)
    poles = np.c_[rng.uniform(-20, 20, (8, 3)), np.tile([0, 0, 1], (8, 1))]
    source = [poles, np.empty((0, 3)), np.array([[0, 0, 1, 1.5]])]
    target = [moved("lines", poles[::-1], T), np.ones((2, 3)), moved("planes", source[2], T)]
    assert align(source[0], target[0], Lines()).reason.startswith("degenerate")

    result = align(source, target, [Lines(), Points(), Planes()], [None, None, [[0, 0]]])
    assert_pose(result, T, 1e-6, 1e-8)
    assert result.kinds.tolist() == [0] * 8 + [2]
    assert result.pairs.tolist() == [[i, 7 - i] for i in range(8)] + [[0, 0]]


def test_a_few_landmarks_of_every_kind_make_one_pose():
    T = random_pose(np.random.default_rng(5), 10)
    scenes = [landmark_scene(kind, k, count=5, shared=2, T=T) for k, kind in enumerate(KINDS)]
    views = [scene.source for scene in scenes], [scene.target for scene in scenes]
    result = align(*views, [make() for make, _, _ in KINDS.values()])
    assert_pose(result, T)
    for kind, scene in enumerate(scenes):
        assert as_set(result.pairs[result.kinds == kind]) == as_set(scene.pairs)


@pytest.mark.parametrize("scale", [1e-3, 0.5, 1e3])
def test_scale_turn_and_shift_map_the_source_onto_the_target(scale):
    rng = np.random.default_rng(1)
    source, T = rng.uniform(50, 51, (12, 3)), random_pose(rng, 10)
    result = align(source, apply(T, scale * source), ScaledPoints())
    assert result.scale == pytest.approx(scale)
    assert_pose(result, T, 1e-5, 1e-8)


class Beacons(Invariant):
    """Rows of x y z and a reading whose differences both views agree on."""

    def measure(self, a, b):
        return np.linalg.norm(a - b, axis=-1)


class PlacedBeacons(Beacons):
    def position(self, rows):
        return rows[:, :3]


def test_a_users_measure_rules_out_what_the_geometry_allows():
    T = random_pose(np.random.default_rng(0), 5)
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * (1, 2, 3)
    readings = np.array([0, 1, 3, 7, 12, 20, 30, 44])
    assert align(corners, apply(T, corners), Beacons()).reason.startswith("ambiguous")
    result = align(
        np.c_[corners, readings], np.c_[apply(T, corners), readings + 5], PlacedBeacons()
    )
    assert_pose(result, T, 1e-6, 1e-8)


def test_a_users_similarity_settles_a_symmetric_shape():
    rectangle = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]])
    result = align(rectangle, rectangle, Points(), similarity=np.eye(4)[::-1])
    assert result.accepted
    assert result.pairs.tolist() == [[0, 3], [1, 2], [2, 1], [3, 0]]


POINTS = np.arange(12.0).reshape(4, 3)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((np.eye(4), np.eye(4), Beacons()), {}, r"position\(rows\)"),
        ((POINTS, POINTS, Points()), {"guess": np.eye(3)}, "guess must be"),
        ((POINTS, POINTS, Points()), {"similarity": [2] * 16}, r"in \[0, 1\]"),
        ((POINTS * 1e30, POINTS, Points()), {}, "from the origin"),
        ((POINTS, POINTS, "points"), {}, "instance"),
        ((POINTS, [POINTS], [Points()]), {}, "source must be a list of 1"),
        (([POINTS], [POINTS], [Points()], [None, None]), {}, "pairs must be a list of 1"),
        (([], [], []), {}, "empty"),
        (([POINTS] * 2, [POINTS] * 2, [Points(), ScaledPoints()]), {}, "align it alone"),
        (([np.ones((400, 3))] * 2, [np.ones((400, 3))] * 2, [Points()] * 2), {}, "limit"),
    ],
)
def test_malformed_input_names_its_cause(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        align(*arguments, **options)


def test_a_large_problem_gives_all_its_inliers():
    rng = np.random.default_rng(0)
    source, truth = rng.uniform(-5, 5, (10_000, 3)), random_pose(rng, 5)
    target = apply(truth, source) + rng.normal(0, 0.005, source.shape)
    target[:1000] = apply(truth, rng.uniform(-5, 5, (1000, 3)))
    result = align(source, target, Points(), np.c_[range(10_000), range(10_000)])
    assert_pose(result, truth, 0.001, 0.001)
    assert result.pairs.min() >= 1000
    assert 8950 < len(result.pairs) == result.evidence["inliers"]


def test_two_motions_with_many_inliers_each_are_ambiguous():
    rng = np.random.default_rng(0)
    source = rng.uniform(-5, 5, (8200, 3))
    target = np.vstack([apply(random_pose(rng, 5), half) for half in np.split(source, 2)])
    target += rng.normal(0, 0.005, source.shape)
    assert align(source, target, Points(), np.c_[range(8200), range(8200)]).cause == "ambiguous"
