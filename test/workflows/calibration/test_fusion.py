"""How the poses of several scenes, or windows of a drive, become one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import nudged, offset, pose_gap, turned
from clipper_ros.workflows.calibration import Calibrator, Mounting, calibrator
from clipper_ros.workflows.calibration.fusion import TimedPose, fuse_scenes, fuse_windows

TRUTH = sim.pose(1, -2, 0.5, roll=0.3, pitch=1.2, yaw=3.1)


def found(*shift, deviations=(0.003,) * 3 + (0.0003,) * 3, **turn):
    T = TRUTH @ sim.pose(**turn)
    T[: len(shift), 3] += shift
    covariance = np.diag(np.square(deviations))
    return Mounting(accepted=True, reason="", T_target_source=T, covariance=covariance, scenes=1)


def combined(*scenes):
    return fuse_scenes(dict(enumerate(scenes, 1)))


def test_scenes_that_agree_give_their_mean_and_spread():
    result = combined(found(0.004, yaw=0.001), found(-0.004, yaw=-0.001))
    assert result.T_target_source == pytest.approx(TRUTH, abs=1e-7)
    assert (result.scenes, result.remarks) == (2, ())
    assert (result.spread_m, result.spread_rad) == pytest.approx((0.004, 0.001), rel=1e-3)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.permutations([found(0.002), found(-0.002), found(), found(3.0), found(yaw=3.0)]))
def test_a_minority_is_left_out_in_any_order(scenes):
    result = combined(*scenes)
    assert (result.accepted, result.scenes, len(result.remarks)) == (True, 3, 2)
    assert result.T_target_source == pytest.approx(TRUTH, abs=1e-6)


def test_a_near_miss_hardly_pulls():
    result = combined(found(0.002), found(-0.002), found(0, 0.002), found(0.08))
    assert pose_gap(result.T_target_source, TRUTH)[0] < 0.002


@pytest.mark.parametrize("shifts", [(0, 0.5), (0, 0, 0.5, 0.5), (0, 1, 2)])
def test_without_a_majority_nothing_is_accepted(shifts):
    result = combined(*map(found, shifts))
    assert not result.accepted
    assert result.reason.startswith("ambiguous: the scenes disagree")


def test_each_scene_counts_along_what_it_fixes_and_a_weak_direction_is_named():
    loose_x = found(0.04, deviations=(0.05, 0.002, 0.002, 3e-4, 3e-4, 0.01))
    loose_y = found(0, 0.04, deviations=(0.002, 0.05, 0.002, 3e-4, 3e-4, 3e-4))
    position, rotation = combined(loose_x).remarks
    assert "0.050 m along (1.00, 0.00, 0.00)" in position
    assert "0.57 deg about (0.00, 0.00, 1.00)" in rotation
    both = combined(loose_x, loose_y)
    assert pose_gap(both.T_target_source, TRUTH)[0] < 0.001
    assert both.remarks == ()


def test_scatter_beyond_the_covariances_widens_the_result():
    calm, scattered = (combined(found(x), found(-x)).covariance[0, 0] for x in (0.001, 0.03))
    assert calm == pytest.approx(0.003**2 / 2)
    assert scattered > 10 * calm


def test_memory_is_bounded_and_refusals_push_no_accepted_scene_out():
    rig = Calibrator("top", ["left"])
    rig.record({"left": found()})
    for _ in range(3 * calibrator.KEPT_REFUSALS):
        result = rig.record({"left": Mounting(accepted=False, reason="degenerate: a floor")})
    assert result.accepted
    assert len(result.mountings["left"].remarks) == calibrator.KEPT_REFUSALS


def test_windows_that_disagree_are_outvoted_or_refused():
    covariance = np.diag([1e-5] * 3 + [1e-7] * 4)
    same, other = (TimedPose(sim.pose(1, 0, 0, yaw=yaw), covariance) for yaw in (0, 0.03))
    assert fuse_windows([same, other])[0].reason.startswith("ambiguous")
    outvoted = fuse_windows([same, same, other])[0]
    assert (outvoted.accepted, outvoted.scenes) == (True, 2)
    assert np.allclose(outvoted.T_target_source, same.T, atol=1e-4)


def test_a_window_whose_clock_alone_differs_is_outvoted():
    covariance = np.diag([1e-5] * 3 + [1e-7] * 4)
    mounting = fuse_windows([TimedPose(TRUTH, covariance, s) for s in (0.08, 0.03, 0.031)])[0]
    assert (mounting.scenes, mounting.time_offset) == (2, pytest.approx(0.0305))


def test_a_gap_counts_against_what_the_scenes_state():
    loose_x = (0.05, 0.002, 0.002, 3e-4, 3e-4, 3e-4)
    assert combined(found(), found(0.15, deviations=loose_x)).accepted
    assert not combined(found(), found(0, 0.15, deviations=loose_x)).accepted


def random_windows(rng):
    """Five with errors as their covariances state, and one that is a metre off."""
    roots = rng.normal(size=(6, 7, 12)) * np.repeat([1e-3, 1e-4, 1e-4], (3, 3, 1))[:, None]
    errors = (roots @ rng.normal(size=(6, 12, 1)))[..., 0]
    errors[0, 0] += 1
    return [
        TimedPose(nudged(TRUTH, error[:6]), root @ root.T, 0.03 + error[6])
        for root, error in zip(roots, errors, strict=True)
    ]


def assert_alike(mounting, T, covariance):
    """To a twentieth of a standard deviation."""
    error = offset(mounting.T_target_source, T)
    assert (mounting.accepted, mounting.scenes) == (True, 5)
    assert error @ np.linalg.solve(covariance, error) < 0.05**2
    assert np.linalg.eigvals(np.linalg.solve(covariance, mounting.covariance)) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_order_of_the_windows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    windows = random_windows(rng)
    first, second = (fuse_windows(each)[0] for each in (windows, rng.permutation(windows)))
    assert_alike(second, first.T_target_source, first.covariance)
    assert second.time_offset == pytest.approx(first.time_offset, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_in_another_frame_the_scenes_give_the_same_pose(seed):
    rng = np.random.default_rng(seed)
    scenes = [(each.T, each.covariance[:6, :6]) for each in random_windows(rng)]
    frame = nudged(np.eye(4), rng.normal(size=6))
    here, there = (
        combined(
            *(replace(found(), T_target_source=F @ T, covariance=turned(C, F)) for T, C in scenes)
        )
        for F in (np.eye(4), frame)
    )
    assert_alike(there, frame @ here.T_target_source, turned(here.covariance, frame))
