"""A guess is a prior and a vertical is an invariant: both help, and neither decides."""

import json

import numpy as np
import pytest

from benchmarks.landmark_scenes import KINDS, landmark_scene, moved, random_pose
from clipper_ros import align
from clipper_ros.geometry.se3 import fit_rotation, from_parts, pose_gap, rotation_from_vector
from clipper_ros.invariants import Planes
from clipper_ros.registration.landmarks.verdict import ACCEPTED

TWENTY_DEGREES = [
    from_parts(rotation_from_vector(np.radians(20) * axis), np.zeros(3))
    for axis in np.vstack([np.eye(3), -np.eye(3)])
]


def test_a_corner_among_other_planes_passes_with_a_guess_and_asks_for_one_without():
    T = random_pose(np.random.default_rng(0), 5)
    corner = np.c_[np.eye(3), [-6, -9, 1.5]]
    source = np.vstack([corner, [0.8, 0.6, 0, -14]])
    target = moved("planes", np.vstack([corner, [0.3, -0.8, 0.5, 7]]), T)
    assert "give a rough guess" in align(source, target, Planes()).reason
    result = align(source, target, Planes(), guess=T @ TWENTY_DEGREES[2])
    assert result.accepted, result.reason
    assert result.T_target_source == pytest.approx(T)


@pytest.mark.parametrize("off", TWENTY_DEGREES)
def test_the_real_planes_of_two_lidars_pass_from_a_rough_guess(data, off):
    example = json.loads((data / "two_lidars_planes.json").read_text())
    source, target, pairs = (np.array(example[key]) for key in ("source", "target", "pairs"))
    own, other = source[pairs[:, 0]], target[pairs[:, 1]]
    shift = np.linalg.solve(other[:, :3], own[:, 3] - other[:, 3])
    T = from_parts(fit_rotation(other[:, :3].T @ own[:, :3]), shift)
    for guess in (T @ off, off @ T):
        result = align(source, target, Planes(), guess=guess)
        assert result.accepted, result.reason
        assert result.pairs.tolist() == pairs.tolist()
    assert "give a rough guess" in align(source, target, Planes()).reason


@pytest.mark.parametrize("kind", KINDS)
def test_a_guess_does_not_make_unrelated_views_pass(kind):
    for seed in range(6):
        scene = landmark_scene(kind, seed, count=12, shared=0)
        result = align(scene.source, scene.target, KINDS[kind][0](), guess=scene.T_target_source)
        assert not result.accepted


def test_the_vertical_tells_a_room_from_itself_upside_down():
    T = random_pose(np.random.default_rng(1), 5)
    room = np.c_[np.vstack([np.eye(3)] * 2), [-3, -5, 1.5, 4, 6, -1.5]]
    room = np.vstack([room, [1, 0, 0, -1], [0.6, 0.8, 0, 0.5], [0.6, -0.8, 0, -0.3]])
    views = room, moved("planes", room, T), Planes()
    assert align(*views).cause == "ambiguous"
    result = align(*views, up=((0, 0, 1), T[:3, 2] + 0.03))
    assert result.accepted, result.reason
    assert pose_gap(result.T_target_source, T)[0] < 1e-6


def test_accepted_is_a_threshold_on_the_confidence():
    scenes = [landmark_scene("planes", seed, count=12, shared=seed) for seed in range(3, 13)]
    results = [align(scene.source, scene.target, Planes()) for scene in scenes]
    assert {each.accepted for each in results} == {True, False}
    assert all(each.accepted == (each.evidence["confidence"] >= ACCEPTED) for each in results)
