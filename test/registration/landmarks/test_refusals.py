"""`align` refuses, naming the cause, wherever the landmarks fix no one pose."""

import numpy as np
import pytest

from benchmarks.landmark_scenes import KINDS, Recipe, landmark_scene, moved, random_pose
from clipper_ros import align
from clipper_ros.geometry.se3 import from_parts, pose_gap, rotation_from_vector
from clipper_ros.invariants import Planes, Points, ScaledPoints

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RNG = np.random.default_rng(0)
T = random_pose(RNG, 10)
ROUGH = T @ from_parts(rotation_from_vector(np.array([0.2, -0.2, 0.2])), np.array([1.0, -1, 1]))

CORNER = np.c_[np.eye(3), [-3, -5, 1.5]]
ROOM = np.vstack([CORNER, np.c_[np.eye(3), [4, 6, -1.5]]])
SYMMETRIC = {
    "three walls": ("planes", CORNER),
    "three patches": ("patches", np.c_[np.eye(3), 2 - 2 * np.eye(3), [16, 16, 16]]),
    "a room": ("planes", ROOM),
    "a box": ("points", np.indices((2, 2, 2)).reshape(3, -1).T * (1.0, 2, 3)),
}
DEGENERATE = {
    "one plane": ("planes", CORNER[:1]),
    "a corridor": ("planes", ROOM[[0, 2, 3, 5]]),
    "a corridor of patches": (
        "patches",
        np.c_[np.eye(3)[RNG.integers(1, 3, 12)], RNG.uniform(-9, 9, (12, 3)), np.full(12, 4)],
    ),
    "poles": ("lines", np.c_[RNG.uniform(-20, 20, (10, 3)), np.tile([0, 0, 1], (10, 1))]),
    "two points": ("points", np.eye(3)[:2]),
    "points in a row": ("points", np.outer(RNG.uniform(0, 9, 10), [1, 2, 3])),
    "one repeated point": ("points", np.ones((5, 3))),
}


def noisy_views(kind, rows, seed):
    rng = np.random.default_rng(seed)
    source, target = rows + rng.normal(0, 0.002, (2, *rows.shape))
    return source, moved(kind, target, T), KINDS[kind][0]()


def cause(result):
    assert not result.accepted
    return result.reason.split(":")[0]


@pytest.mark.parametrize("scene", SYMMETRIC)
@pytest.mark.parametrize("seed", range(2))
def test_a_symmetric_scene_is_ambiguous_until_a_guess_settles_it(scene, seed):
    views = noisy_views(*SYMMETRIC[scene], seed)
    refused = align(*views)
    assert cause(refused) == "ambiguous"
    assert np.isfinite(refused.T_target_source).all()
    settled = align(*views, guess=ROUGH)
    assert settled.accepted
    assert np.less(pose_gap(settled.T_target_source, T), (0.1, 0.02)).all()


def test_a_guess_midway_between_two_poses_settles_nothing():
    midway = T @ from_parts(rotation_from_vector(np.array([0, 0, np.pi / 4.2])), np.zeros(3))
    walls = np.c_[np.eye(3), np.zeros(3)]
    assert cause(align(*noisy_views("planes", walls, 0), guess=midway)) == "ambiguous"


def test_a_wrong_guess_does_not_overrule_the_landmarks():
    scene = landmark_scene("lines", 0)
    result = align(scene.source, scene.target, KINDS["lines"][0](), guess=T)
    assert result.accepted
    assert pose_gap(result.T_target_source, scene.T_target_source)[0] < 0.1


def test_one_oblique_plane_breaks_a_rooms_symmetry():
    result = align(*noisy_views("planes", np.vstack([ROOM, [0.5, 0.3, 0.8, -2]]), 0))
    assert result.accepted
    assert pose_gap(result.T_target_source, T)[0] < 0.1


def test_signed_normals_and_known_pairs_fix_a_corner():
    result = align(CORNER, moved("planes", CORNER, T), Planes(signed=True), np.c_[:3, :3])
    assert result.accepted
    assert result.T_target_source == pytest.approx(T)


def test_two_floors_for_one_leave_the_height_ambiguous():
    walls = landmark_scene("planes", 0, Recipe(right_angled=0, upright=True), count=8, shared=8)
    source = np.vstack([walls.source, [0, 0, 1, 2]])
    target = np.vstack([walls.source, [0, 0, 1, 2], [0, 0, 1, 5]])
    assert cause(align(source, moved("planes", target, T), Planes())) == "ambiguous"


@pytest.mark.parametrize("scene", DEGENERATE)
def test_a_free_direction_is_refused_although_noise_seems_to_fix_it(scene):
    assert cause(align(*noisy_views(*DEGENERATE[scene], 0))) == "degenerate"


def test_the_free_direction_is_named():
    corridor = ROOM[[0, 2, 3, 5]]
    assert "a shift along (0, 1, 0)" in align(corridor, corridor, Planes()).reason


@pytest.mark.parametrize("kind", KINDS)
def test_a_mirror_image_is_refused(kind):
    scene = landmark_scene(kind, 0)
    mirrored = moved(kind, scene.source, np.diag([1, -1, 1, 1]))
    assert cause(align(mirrored, scene.target, KINDS[kind][0]())) == "mirrored"


def test_points_in_a_plane_are_their_own_mirror_image_and_accepted():
    points = np.random.default_rng(0).random((10, 3)) * (5, 5, 0)
    result = align(*noisy_views("points", points, 0))
    assert result.accepted
    assert pose_gap(result.T_target_source, T)[0] < 0.02


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [8, 30])
def test_unrelated_landmarks_are_refused(kind, count):
    scene = landmark_scene(kind, 0, count=count, shared=0)
    assert cause(align(scene.source, scene.target, KINDS[kind][0]())) == "no_match"


def test_unrelated_points_fit_at_no_scale():
    scene = landmark_scene("points", 0, count=15, shared=0)
    assert cause(align(scene.source, scene.target, ScaledPoints())) == "no_match"


@pytest.mark.parametrize("arguments", [([], np.eye(3), Points()), (CORNER, CORNER, Planes(), [])])
def test_without_pairs_there_is_no_pose(arguments):
    result = align(*arguments)
    assert cause(result) == "too_few_points"
    assert np.isnan(result.T_target_source).all()
