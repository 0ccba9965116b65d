"""The signature of a place."""

import numpy as np

from clipper_ros.simulation import SPINNING_16, pose, scan, street
from clipper_ros.workflows.loop_closure.appearance import describe, likely_turns, similarity


def signature(seed, T, scene_range):
    points = scan(street(seed), T, SPINNING_16, np.random.default_rng(0))
    return describe(points.astype("f4"), scene_range)


def test_a_place_is_most_like_itself_from_another_lane_heading_and_range():
    known = np.array([signature(seed, pose(0, -1.5, 1.8), 15) for seed in range(6)])
    assert np.isclose(similarity(known[0], known)[0], 1, atol=1e-4)
    for seed in range(6):
        again = signature(seed, pose(2, 1.5, 1.8, yaw=1.0 + seed), 17)
        assert similarity(again, known).argmax() == seed


def test_the_turn_between_two_visits_is_among_the_likely_ones():
    for seed in range(6):
        first = signature(seed, pose(0, -1.5, 1.8), 15)
        again = signature(seed, pose(2, 1.5, 1.8, yaw=1.0 + seed), 17)
        errors = (likely_turns(again, first, 2) - (1.0 + seed) + np.pi / 2) % np.pi - np.pi / 2
        assert np.abs(errors).min() < np.radians(4)
