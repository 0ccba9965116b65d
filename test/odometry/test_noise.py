"""The bound on the odometry's error, and what is learnt of it."""

import functools
import itertools
import operator

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose, isotropic
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.simulation import block_route, pose
from clipper_ros.simulation.drive import with_drift

RANGE, DRIFT = 10.0, 0.04


def readings(poses, scene_range=RANGE):
    noise, found = NoiseModel(DRIFT), [None]
    for T in poses:
        found.append(noise.read(found[-1], T, scene_range))
    return found[1:]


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
    most = found[0].noise.bound([found[first]], found[-1], odometry[-1][:3, 3])
    seen = pose_gap(invert(odometry[first]) @ odometry[-1], invert(truth[first]) @ truth[-1])
    assert seen[0] <= most[0]
    assert seen[1] <= most[1]


def test_turning_counts_and_rocking_does_not():
    def turn_bound(yaws):
        found = readings([pose(yaw=yaw) for yaw in yaws])
        return found[0].noise.bound(found[:1], found[-1], np.zeros(3))[1].item()

    assert turn_bound([0, 0.2] * 50) == 0
    assert 20 * DRIFT < turn_bound(np.arange(0, 20.1, 0.2)) < 40 * DRIFT


def test_a_stretch_weighs_the_same_however_it_is_cut():
    found = readings([pose(x, yaw=0) for x in range(11)])
    noise = found[0].noise
    steps = [noise.between(*pair) for pair in itertools.pairwise(found)]
    whole, chained = noise.between(found[0], found[-1]), functools.reduce(operator.matmul, steps)
    assert np.allclose(whole.covariance, chained.covariance, rtol=0.01, atol=1e-12)
    assert np.linalg.eigvalsh(noise.between(found[0], found[0]).covariance).min() > 0


def learnt_on(truth, poses, unchecked=()):
    """Return the prediction from the last pose to the first, with ICP that knows the truth."""
    found = readings(poses, 16.0)
    noise = found[0].noise
    for k, reading in enumerate(found):
        step = UncertainPose(invert(truth[k - 1]) @ truth[k], 1e-8 * np.eye(6))
        noise.learn(found[k - 1] if k else None, reading, None if k in unchecked else step)
    return noise.predict(found[-1], found[0]).widened(isotropic(0.5, 0.026) / 9)


def test_the_model_learns_each_direction_from_the_drive():
    truth = pose(5e5, 4e6, 0, yaw=1) @ block_route(8.0, 1.0, (50.0, 40.0))
    true, drifting = invert(truth[0]) @ truth[-1], with_drift(truth, yaw=0.002, scale=0.02)
    exact, learnt = learnt_on(truth, truth), learnt_on(truth, drifting)
    assert exact.expects(true)
    assert not exact.expects(pose(0, 3) @ true)
    assert pose_gap(learnt.T, true)[0] > 5
    assert learnt.expects(true)
    assert not learnt.expects(pose(0, 0, 6) @ true)
    assert learnt_on(truth, drifting, unchecked=range(99)).expects(pose(0, 0, 6) @ true)


def test_one_step_that_icp_cannot_check_does_not_lose_the_floor():
    truth = block_route(8.0, 1.0, (50.0, 40.0))
    prediction = learnt_on(truth, truth, unchecked=[len(truth) - 2])
    assert not prediction.expects(pose(0, 0, 3) @ invert(truth[0]) @ truth[-1])
