"""Landmarks through the real node, by topic and by service."""

import re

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
    assert node.set_parameter("estimate_scale", True).successful
    answer = ask(pair)
    assert node.set_parameter("estimate_scale", False).successful
    assert answer.accepted, answer.reason
    assert answer.scale == pytest.approx(2.5)
    assert_pose(answer.transform, TRUTH)


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (LandmarkPair(), "too_few_points: the views share no kind"),
        (scene(POINTS, putative=[Associations(kind=9)]), "bad_input: .* kind 9"),
        (scene(POINTS, putative=[Associations(source=[1])]), "bad_input: .* 1 source and 0 target"),
        (scene(POINTS, putative=[Associations(source=[1], target=[99])]), "bad_input: .*99"),
        (scene(POINTS, guess=[Transform(rotation=Quaternion(w=0.0))]), "bad_input: .*quaternion"),
        (pair_of(*[{POINTS: np.full((5, 3), np.nan)}] * 2), "bad_input: .*NaN"),
        (pair_of(*[{PLANES: np.zeros((5, 4))}] * 2), "bad_input"),
    ],
)
def test_a_broken_pair_is_refused_by_name(ask, pair, cause):
    answer = ask(pair)
    assert not answer.accepted
    assert re.match(cause, answer.reason)
