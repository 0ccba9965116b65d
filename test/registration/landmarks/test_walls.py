"""Bare planes that stand upright or at right angles, where chance lines up much by itself."""

import numpy as np
import pytest

from benchmarks.landmark_scenes import Recipe, is_right, landmark_scene, moved
from benchmarks.wall_scenes import wall_scene
from clipper_ros import align
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.invariants import Planes, Points

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WALLS = landmark_scene("planes", 1, Recipe(right_angled=0, upright=True), count=14, shared=10)
T = WALLS.T_target_source


def level(*heights):
    return np.array([[0, 0, 1, -height] for height in heights])


def with_levels(source, target, **options):
    """Align `WALLS` with level planes at the heights given for each view."""
    views = [WALLS.source, level(*source)], [WALLS.target, moved("planes", level(*target), T)]
    return align(*map(np.vstack, views), Planes(), **options)


def on_seed(seed):
    _, scene = wall_scene(seed)
    return align(scene.source, scene.target, Planes()), scene


def test_a_floor_in_one_view_is_not_taken_for_the_ceiling_in_the_other():
    result = with_levels([-1.5], [2.5])
    assert result.reason.startswith("ambiguous: too few planes fix the shift along")
    assert result.evidence["confidence"] < 0.99


def test_a_lone_floor_is_accepted_as_a_kind_of_its_own_or_with_a_guess():
    floors = level(-1.5), moved("planes", level(-1.5), T)
    apart = align([WALLS.source, floors[0]], [WALLS.target, floors[1]], [Planes(), Planes()])
    rough = T.copy()
    rough[:3, 3] += 0.3 * T[:3, 2]
    for result in (apart, with_levels([-1.5], [-1.5], guess=rough)):
        assert result.accepted, result.reason
        assert is_right(result, WALLS)


def test_a_second_height_within_the_tolerance_is_a_rival():
    result = with_levels([0, 3, 7, 12], [0, 0.5, 3, 3.5, 7, 7.5, 12, 12.5])
    assert result.reason.startswith("ambiguous")
    assert result.evidence["confidence"] == pytest.approx(0.5, abs=0.15)


def test_a_floor_and_a_ceiling_fix_the_height_although_a_slide_keeps_every_wall():
    result, scene = on_seed(39)
    assert result.accepted, result.reason
    assert is_right(result, scene)


def test_unrelated_walls_get_no_credit_for_standing_upright():
    unrelated = [seed for seed in range(100, 200) if not wall_scene(seed)[0].shared]
    results = [on_seed(seed)[0] for seed in unrelated]
    assert len(results) > 10
    assert not any(each.accepted for each in results)
    assert np.median([each.evidence["confidence"] for each in results]) < 0.1


@pytest.mark.parametrize("seed", [50, 96])
def test_upright_walls_are_their_own_mirror_image_and_not_called_mirrored(seed):
    result, _ = on_seed(seed)
    assert not result.reason.startswith("mirrored")


def test_the_true_pose_is_found_among_the_turns_and_slides_of_right_angles():
    result, scene = on_seed(255)
    assert np.less(pose_gap(result.T_target_source, scene.T_target_source), (0.3, 0.017)).all()


def test_confidence_is_shared_among_equal_poses_and_nil_for_a_free_one():
    box = np.indices((2, 2, 2)).reshape(3, -1).T * (1.0, 2, 3)
    odd = np.vstack([box, [0.3, 5, 0.7], [4, 0.2, 1], [-3, 1, 6]])
    views = odd, box, box[:2], odd * (1, 1, -1)
    clear, symmetric, free, mirrored = (
        align(source, target, Points()).evidence["confidence"]
        for source, target in zip(views, (*views[:3], odd), strict=True)
    )
    assert clear > 0.99
    assert 0.2 < symmetric < 0.4  # a box has four proper poses
    assert free == 0
    assert mirrored < 0.05
