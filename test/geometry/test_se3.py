"""The laws of poses, with and without their uncertainty."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.geometry import se3
from clipper_ros.geometry.uncertain_pose import UncertainPose

seeded = pytest.mark.parametrize("seed", range(3))


def poses(rng, count):
    return se3.from_quaternion(rng.normal(size=(count, 7)) * [9, 9, 9, 1, 1, 1, 1])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_each_form_gives_the_pose_back_alone_and_in_a_stack(seed):
    a, b = poses(np.random.default_rng(seed), 6).reshape(2, 3, 4, 4)
    for T, other in ((a, b), (a[0], b[0])):
        assert np.allclose(se3.invert(T) @ T, np.eye(4))
        assert np.allclose(se3.from_quaternion(se3.to_quaternion(T)), T)
        assert np.allclose(se3.nudged(other, se3.offset(T, other)), T)
        assert np.allclose(se3.interpolate(T, other, 0.3), se3.interpolate(other, T, 0.7))
    assert np.allclose(se3.from_euler(se3.to_euler(a[0])), a[0])
    assert np.allclose(se3.skew(a[:, :3, 3]) @ b[0, :3, 3], np.cross(a[:, :3, 3], b[0, :3, 3]))


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2])
def test_a_sensor_that_looks_straight_up_or_down_has_angles_too(pitch):
    T = se3.from_euler([1, 2, 3, 0.4, pitch, 1.1])
    assert se3.to_euler(T)[3] == pytest.approx(0)
    assert np.allclose(se3.from_euler(se3.to_euler(T)), T)


@seeded
def test_a_chain_has_the_covariance_of_its_samples(seed):
    rng = np.random.default_rng(seed)
    roots, (a, b, frame) = rng.normal(0, 1e-3, (2, 6, 6)), poses(rng, 3)
    first, second = (UncertainPose(T, r @ r.T) for T, r in zip((a, b), roots, strict=True))
    drawn = [
        se3.nudged(T, rng.normal(size=(20_000, 6)) @ root.T)
        for T, root in zip((a, b), roots, strict=True)
    ]
    chain = frame @ first @ second @ frame
    errors = se3.offset(frame @ drawn[0] @ drawn[1] @ frame, chain.T)
    whitened = errors @ np.linalg.inv(np.linalg.cholesky(chain.covariance)).T
    assert np.allclose(np.cov(whitened.T), np.eye(6), atol=0.05)
    assert 0.95 < np.mean([chain.expects(se3.nudged(chain.T, e)) for e in errors[:400]]) < 1


@seeded
def test_a_doubt_in_metres_is_the_same_in_any_frame(seed):
    T, frame = poses(np.random.default_rng(seed), 2)
    assert (frame @ UncertainPose.within(T, 2.5) @ frame).doubt(30) == pytest.approx(2.5)
    assert np.isfinite((frame @ UncertainPose.within(T, np.inf)).covariance).all()
