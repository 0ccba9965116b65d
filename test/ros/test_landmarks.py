"""Landmarks through the real node, by topic and by service."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, Transform
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from clipper_ros.geometry.se3 import apply
from clipper_ros.msg import Associations, LandmarkPair, Registration
from clipper_ros.ros.clipper.landmarks import LINES, PATCHES, PLANES, POINTS, rows_of, to_landmarks
from clipper_ros.ros.conversions import to_associations, to_stamp, to_transform
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import pose
from clipper_ros.srv import RegisterLandmarks

TRUTH = pose(4, -2, 1, roll=0.3, pitch=-0.2, yaw=2)
COUNT = 12
# The target lists the landmarks in this order, so that no index equals its partner's by luck.
ORDER = np.roll(np.arange(COUNT), 5)
RIGHT = {(int(source), target) for target, source in enumerate(ORDER)}


def rows(kind, T):
    rng = np.random.default_rng(kind)
    points = apply(T, rng.uniform(-15, 15, (COUNT, 3)))
    axes = rng.normal(size=(COUNT, 3)) @ T[:3, :3].T
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    columns = {
        POINTS: [points],
        LINES: [points, axes],
        PLANES: [axes, -(axes * points).sum(axis=1)],
        PATCHES: [axes, points, rng.uniform(4, 40, COUNT)],
    }
    return np.column_stack(columns[kind])


def pair_of(source, target, **fields):
    pair = LandmarkPair(source=to_landmarks(source), target=to_landmarks(target), **fields)
    pair.target.header.frame_id = "map"
    return pair


def scene(*kinds, **fields):
    source = {kind: rows(kind, np.eye(4)) for kind in kinds}
    return pair_of(source, {kind: rows(kind, TRUTH)[ORDER] for kind in kinds}, **fields)


def inliers_of(answer):
    return {one.kind: set(zip(one.source, one.target, strict=True)) for one in answer.inliers}


@pytest.fixture(scope="module")
def node(start_shared_node):
    return start_shared_node("clipper_node", "clipper")


@pytest.fixture(scope="module")
def ask(node):
    return lambda pair: node.call(RegisterLandmarks, "register_landmarks", pair=pair).registration


@contextmanager
def changed(node, **parameters):
    before = {name: node.parameter(name) for name in parameters}
    try:
        assert all(node.set_parameter(*each).successful for each in parameters.items())
        yield
    finally:
        assert all(node.set_parameter(*each).successful for each in before.items())


def test_rows_survive_the_message():
    sent = {kind: rows(kind, TRUTH) for kind in (POINTS, LINES, PLANES, PATCHES)}
    np.testing.assert_equal(rows_of(to_landmarks(sent)), sent)


@pytest.mark.parametrize("kind", [PLANES, PATCHES])
def test_the_topic_gives_associations_a_transform_and_markers(node, assert_pose, kind):
    answers = node.probe.listen(Registration, f"{node.name}/registration")
    transforms = node.probe.listen(TFMessage, "/tf")
    drawn = node.probe.listen(MarkerArray, f"{node.name}/markers")
    publisher = node.probe.publisher(LandmarkPair, f"{node.name}/landmark_pair")
    pair = scene(kind, id=7)
    pair.source.header.stamp = to_stamp(12.5)
    publisher.publish(pair)

    wait_until(lambda: answers and transforms and drawn, "all three outputs")
    (answer,), (link,) = answers, transforms[0].transforms
    assert (answer.accepted, answer.id) == (True, 7)
    assert inliers_of(answer) == {kind: RIGHT}
    assert (link.header.frame_id, link.header.stamp) == ("map", to_stamp(12.5))
    assert_pose(link.transform, TRUTH)
    assert len(drawn[0].markers[0].points) == 2 * COUNT


@pytest.mark.parametrize("kinds", [[POINTS], [LINES], [LINES, PATCHES], [POINTS, LINES, PLANES]])
def test_each_kind_and_mixtures_give_the_pose(ask, assert_pose, kinds):
    answer = ask(scene(*kinds))
    assert answer.accepted, answer.reason
    assert_pose(answer.transform, TRUTH)
    assert inliers_of(answer) == dict.fromkeys(kinds, RIGHT)


def test_a_kind_that_one_view_lacks_is_left_out(ask):
    pair = scene(POINTS, PLANES)
    pair.source.points = []
    assert inliers_of(ask(pair)) == {PLANES: RIGHT}


def test_putative_associations_restrict_their_kind_alone(ask):
    right = sorted(RIGHT)[:8]
    entries = [np.array(right[:4]), np.array([*right[4:], (9, 9), (10, 10)])]
    answer = ask(scene(POINTS, PLANES, putative=[to_associations(POINTS, one) for one in entries]))
    assert inliers_of(answer) == {POINTS: set(right), PLANES: RIGHT}


def test_a_guess_settles_a_tie(ask, assert_pose):
    walls = np.array([[1.0, 0, 0, -2], [0, 1, 0, -3], [0, 0, 1, 1]])
    views = {PLANES: walls}, {PLANES: walls @ np.linalg.inv(TRUTH)}
    assert ask(pair_of(*views)).reason.startswith("ambiguous")
    answer = ask(pair_of(*views, guess=[to_transform(TRUTH @ pose(0.3, yaw=0.1))]))
    assert answer.accepted, answer.reason
    assert_pose(answer.transform, TRUTH)


def test_the_scale_is_estimated_on_request(node, ask, assert_pose):
    source = rows(POINTS, np.eye(4))
    pair = pair_of({POINTS: source}, {POINTS: apply(TRUTH, 2.5 * source)})
    with changed(node, estimate_scale=True):
        answer = ask(pair)
    assert answer.accepted, answer.reason
    assert answer.scale == pytest.approx(2.5)
    assert_pose(answer.transform, TRUTH)


@pytest.mark.parametrize(("kind", "name"), [(LINES, "line"), (PLANES, "plane"), (PATCHES, "patch")])
@pytest.mark.parametrize("suffix", ["", "_angle"])
def test_each_kind_has_tolerances_of_its_own(node, ask, kind, name, suffix):
    rng = np.random.default_rng(0)
    source, target = rows(kind, np.eye(4)), rows(kind, TRUTH)[ORDER]
    axis, place = np.s_[:, :3], np.s_[:, 3:6]
    axis, place = (place, axis) if kind == LINES else (axis, place)
    target[axis] += rng.normal(0, 0.002, (COUNT, 3))
    target[place] += rng.normal(0, 0.02, target[place].shape)
    pair = pair_of({kind: source}, {kind: target})
    # A tilt also excuses a distance, so the spread of angles is kept small throughout.
    tight = {"sigma_angle": 1e-5, "epsilon_angle": 0.1} | {
        f"sigma{suffix}": 1e-5,
        f"epsilon{suffix}": 3e-5,
    }
    others = {"line", "plane", "patch"} - {name}
    with changed(node, **{f"{other}_{key}": tight[key] for other in others for key in tight}):
        assert inliers_of(ask(pair)) == {kind: RIGHT}
    with changed(node, **{f"{name}_{key}": value for key, value in tight.items()}):
        assert len(inliers_of(ask(pair)).get(kind, ())) < COUNT


def test_signed_normals_and_the_vertical_together_settle_a_corner(node, ask, assert_pose):
    truth = pose(4, -2, 1, roll=0.03, yaw=2)
    walls = np.array([[1.0, 0, 0, 2], [0, 1, 0, 3], [0, 0, 1, 1]])
    pair = pair_of({PLANES: walls}, {PLANES: walls @ np.linalg.inv(truth)})
    for alone in ("signed", "z_is_up"):
        with changed(node, **{alone: True}):
            assert not ask(pair).accepted
    with changed(node, signed=True, z_is_up=True):
        answer = ask(pair)
    assert answer.accepted, answer.reason
    assert_pose(answer.transform, truth)


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (LandmarkPair(), "too_few_points: the views share no kind"),
        (scene(POINTS, putative=[Associations(kind=9)]), "bad_input: .* kind 9"),
        (scene(POINTS, putative=[Associations(source=[1])]), "bad_input: .* 1 source and 0 target"),
        (scene(POINTS, putative=[Associations(source=[1], target=[99])]), "bad_input: .*99"),
        (scene(POINTS, guess=[Transform(rotation=Quaternion(w=0.0))]), "bad_input: .*quaternion"),
        (pair_of(*[{POINTS: np.full((5, 3), np.nan)}] * 2), "bad_input: .*NaN"),
        (pair_of(*[{PLANES: np.zeros((5, 4))}] * 2), "bad_input: .*length 0; remove or mend"),
        (pair_of(*[{LINES: np.zeros((5, 6))}] * 2), "bad_input: .*length 0; remove or mend"),
        (pair_of(*[{PATCHES: -np.ones((5, 7))}] * 2), "bad_input: .*negative area; give"),
        (pair_of(*[{PATCHES: np.full((5, 7), np.inf)}] * 2), "bad_input: .*infinity; remove"),
        (pair_of(*[{LINES: np.tile([1e300, 0, 0, 0, 0, 1], (5, 1))}] * 2), "bad_input: .*origin"),
    ],
)
@pytest.mark.parametrize("z_is_up", [False, True])
def test_a_broken_pair_is_refused_by_name(node, ask, pair, cause, z_is_up):
    with changed(node, z_is_up=z_is_up):
        answer = ask(pair)
    assert not answer.accepted
    assert re.match(cause, answer.reason)
    assert ask(scene(POINTS)).accepted
