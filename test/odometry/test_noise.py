"""The bound on the odometry's error."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.odometry.noise import Odometer, drift_bound, step_covariance
from clipper_ros.simulation import pose

RANGE, DRIFT = 10.0, 0.04


def readings(poses):
    found = [Odometer.starting_at(poses[0])]
    for start, end in itertools.pairwise(poses):
        found.append(found[-1].after(start, end, RANGE))
    return found


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.floats(-0.99, 0.99), st.floats(-0.99, 0.99))
def test_no_bias_within_the_drift_breaks_the_bound(seed, yaw, scale):
    rng = np.random.default_rng(seed)
    odometry, truth = [pose(4e5, 5e6)], [pose()]
    for length, turn in zip(rng.uniform(0.2, 2, 150), rng.normal(0, 0.2, 150), strict=True):
        odometry.append(odometry[-1] @ pose(length, yaw=turn))
        error = yaw * DRIFT * length / RANGE
        truth.append(truth[-1] @ pose(length * (1 + scale * DRIFT), yaw=turn + error))
    first, found = rng.integers(100), readings(odometry)
    most = drift_bound(found[first], found[-1], odometry[-1][:3, 3], DRIFT)
    seen = pose_gap(invert(odometry[first]) @ odometry[-1], invert(truth[first]) @ truth[-1])
    assert seen[0] <= most[0]
    assert seen[1] <= most[1]


def test_turning_counts_and_rocking_does_not():
    def turn_bound(yaws):
        found = readings([pose(yaw=yaw) for yaw in yaws])
        return drift_bound(found[0], found[-1], np.zeros(3), DRIFT)[1]

    assert turn_bound([0, 0.2] * 50) == 0
    assert 20 * DRIFT < turn_bound(np.arange(0, 20.1, 0.2)) < 40 * DRIFT


def test_a_stretch_weighs_the_same_however_it_is_cut():
    whole, tenth = (step_covariance(pose(), pose(x), RANGE, DRIFT) for x in (10, 1))
    assert np.allclose(whole, 10 * tenth, rtol=0.01, atol=0)
    assert np.linalg.eigvalsh(step_covariance(pose(), pose(), RANGE, DRIFT)).min() > 0
