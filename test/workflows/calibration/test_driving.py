"""Calibration from a drive."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from benchmarks.calibration_drive import START_NS, calibrate, error_of
from clipper_ros import InputError
from clipper_ros.geometry.se3 import exponential, invert, logarithm, nudged, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.simulation import bare_floor, pose, street
from clipper_ros.simulation.vehicle import TICK, flat_route, round_the_block
from clipper_ros.workflows.calibration import DriveCalibrator
from clipper_ros.workflows.calibration.checking import check
from clipper_ros.workflows.calibration.driving import calibrator as calibrator_module
from clipper_ros.workflows.calibration.driving.base import UNFOLLOWED
from clipper_ros.workflows.calibration.driving.base import on_base as fit_base
from clipper_ros.workflows.calibration.driving.hand_eye import PairedMotions
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.result import UNKNOWN_VARIANCE

TICKS = np.arange(round(13 / TICK)) * TICK
NO_GROUND = np.empty((0, 4))


def assert_near(T, truth, metres, degrees):
    shift, turn = pose_gap(T, truth)
    assert shift < metres
    assert np.degrees(turn) < degrees


def test_windows_add_up_and_a_sources_clock_is_found(corner_drive, monkeypatch):
    monkeypatch.setattr(calibrator_module, "WINDOW", 24)
    monkeypatch.setattr(calibrator_module, "BEYOND", 10)
    vehicle, clouds = corner_drive
    late = [(time + 0.03 * (name == "rear"), name, rows) for time, name, rows in clouds]
    found = calibrate(vehicle.odometry(), late, base_height=0.0)[0]
    rear, base = found.mountings["rear"], found.base
    assert (found.accepted, rear.scenes, base.unobservable) == (True, 2, ())
    assert_near(rear.T_target_source, vehicle.truth("rear"), 0.02, 0.1)
    assert_near(base.T_base_target, vehicle.mountings["front"], 0.04, 0.2)
    assert np.allclose([rear.time_offset, base.time_offset], [-0.03, -0.05], atol=0.005)


def test_points_without_times_get_them_from_their_azimuth(corner_drive):
    vehicle, clouds = corner_drive
    found = calibrate(vehicle.odometry(), [(*each[:2], each[2][:, :3]) for each in clouds])[0]
    assert found.accepted
    assert_near(found.mountings["rear"].T_target_source, vehicle.truth("rear"), 0.03, 0.1)


def test_a_straight_drive_does_not_place_a_source_along_the_way(corner_drive):
    route = flat_route(np.full(3500, 6 * TICK), np.zeros(3500), (-20, 0))
    vehicle = replace(corner_drive[0], scene=street(3), route=route)
    found = calibrate(vehicle.odometry(), vehicle.clouds())[0]
    assert found.mountings["rear"].reason.startswith("degenerate")
    assert "turn left and right" in found.mountings["rear"].reason
    assert found.base.unobservable == ("x", "y", "z", "roll", "time")


def test_a_bare_field_leaves_all_open(corner_drive):
    vehicle = replace(corner_drive[0], scene=bare_floor(), route=round_the_block(4))
    found = calibrate(vehicle.odometry(), vehicle.clouds())[0]
    assert found.mountings["rear"].reason == found.base.reason == UNFOLLOWED
    assert len(found.base.unobservable) == 7


@pytest.mark.parametrize(
    ("late", "moves", "said"), [(500, True, "one clock"), (0, False, "does not move")]
)
def test_an_odometry_that_cannot_serve_is_named(corner_drive, late, moves, said):
    stamps, poses = corner_drive[0].odometry()
    found = calibrate(
        (stamps + late, poses if moves else poses[[0] * len(poses)]), corner_drive[1][:60]
    )[0]
    assert said in found.base.reason


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="base_height"):
        DriveCalibrator("front", base_height=np.nan)
    with pytest.raises(InputError, match="no sensor 'left'"):
        DriveCalibrator("front").add_cloud("left", np.ones((9, 3)), START_NS)
    with pytest.raises(InputError, match="n times"):
        DriveCalibrator("front").add_cloud("front", np.ones((9, 3)), START_NS, np.ones(4))


def on_base(vehicle, odometry=None):
    """The base's pose from the target's true path, with a millimetre of noise."""
    rng, true = np.random.default_rng(0), vehicle.route[::100] @ vehicle.mountings["front"]
    noisy = [nudged(T, rng.normal(0, np.repeat([1e-3, 5e-5], 3))) for T in true]
    path = Spline(100 * TICK * np.arange(len(true)), np.array(noisy))
    motions = PairedMotions.along(path, Spline(*(odometry or vehicle.odometry())))
    return fit_base([motions], NO_GROUND, None)


@settings(derandomize=True, deadline=None, max_examples=8, phases=[Phase.generate])
@given(st.lists(st.floats(-1, 1), min_size=7, max_size=7))
def test_any_mounting_and_lateness_is_found_but_for_its_height(corner_drive, values):
    x, y, z, roll, pitch, yaw, late = np.multiply(values, (3, 1, 2, 3, 1.5, 3, 0.5))
    mountings = {"front": pose(x, y, z, roll=roll, pitch=pitch, yaw=yaw)}
    route = round_the_block()
    base = on_base(replace(corner_drive[0], mountings=mountings, route=route, lateness=late))
    error = error_of(base.T_base_target, mountings["front"])
    assert (base.accepted, base.unobservable) == (True, ("z",))
    assert np.abs(error[:2]).max() < 0.03
    assert np.degrees(np.abs(error[3:])).max() < 0.2
    assert error @ np.linalg.solve(base.covariance, error) < 30
    assert base.time_offset == pytest.approx(-late, abs=0.005)
    assert base.odometry_scale == pytest.approx(1 / 1.02, abs=0.005)


@pytest.mark.parametrize("part", [0.1, 0.2, 0.6, 0.7])
def test_wheels_that_spin_in_a_turn_do_not_shift_the_base(corner_drive, part):
    vehicle = replace(corner_drive[0], route=round_the_block(), slips=0)
    times, poses = vehicle.odometry()
    twists = logarithm(invert(poses[:-1]) @ poses[1:])
    turning = times[1:][twists[:, 5] > twists[:, 5].max() / 3]
    start = turning[int(part * len(turning))]
    twists[(times[1:] > start) & (times[1:] < start + 0.7), :3] *= 1.4
    spun = np.array(list(accumulate(map(exponential, twists), np.matmul, initial=np.eye(4))))
    base = on_base(vehicle, (times, spun))
    assert base.accepted
    assert np.abs(error_of(base.T_base_target, vehicle.mountings["front"])[:2]).max() < 0.04


@pytest.mark.parametrize(
    ("steps", "yaws", "left_open"),
    [
        (0 * TICKS, 0.5 * TICKS, "x y z yaw time"),
        (0 * TICKS + 5 * TICK, 0.2 * TICKS, "x y z yaw time"),
        (TICK * (4 + 2 * np.sin(TICKS)), 0 * TICKS, "x y z roll"),
    ],
    ids=["on the spot", "one circle", "straight at changing speed"],
)
def test_a_poor_manoeuvre_names_what_it_leaves_open(corner_drive, steps, yaws, left_open):
    base = on_base(replace(corner_drive[0], route=flat_route(steps, yaws)))
    assert (base.accepted, " ".join(base.unobservable)) == (False, left_open)
    assert "for x, y" in base.reason


def test_an_odometry_of_another_drive_is_refused(corner_drive):
    vehicle = corner_drive[0]
    weaving = replace(vehicle, route=flat_route(0 * TICKS + 6 * TICK, 0.6 * np.sin(TICKS)))
    assert on_base(vehicle, weaving.odometry()).reason.startswith("no_match")


def wheels(vehicle, way, turn):
    """An exact odometry, but that its distances and turns are so many times too large."""
    poses = vehicle.route[::10]
    twists = logarithm(invert(poses[:-1]) @ poses[1:]) * np.repeat([way, turn], 3)
    chained = accumulate(map(exponential, twists), np.matmul, initial=np.eye(4))
    return 10 * TICK * np.arange(len(poses)), np.array(list(chained))


@pytest.mark.parametrize(("way", "turn"), [(1, 1.26), (2, 2), (3.28, 1), (1000, 0.4)])
def test_both_scales_are_found_however_far_from_one(corner_drive, way, turn):
    vehicle = replace(corner_drive[0], route=round_the_block())
    base = on_base(vehicle, wheels(vehicle, way, turn))
    assert base.accepted
    assert np.abs(error_of(base.T_base_target, vehicle.mountings["front"])[:2]).max() < 0.03
    assert np.allclose([way * base.odometry_scale, turn * base.odometry_turn_scale], 1, atol=0.01)


def test_swapped_wheels_are_refused_and_a_base_with_z_down_can_be_declared(corner_drive):
    vehicle, clouds = corner_drive
    front, odometry = [each for each in clouds if each[1] == "front"], wheels(vehicle, 1, -1)
    base = calibrate(odometry, front, base_height=0.0)[0].base
    assert (base.cause, "swapped" in base.reason) == ("mirrored", True)
    base = calibrate(odometry, front, base_height=-1e-3)[0].base
    assert_near(base.T_base_target, pose(roll=np.pi) @ vehicle.mountings["front"], 0.05, 0.3)


def test_a_base_that_shakes_between_sweeps_is_named_and_its_height_stays_open(corner_drive):
    vehicle, clouds = corner_drive
    stamps, poses = vehicle.odometry()
    gait = np.array([pose(roll=0.04 * np.sin(2 * np.pi * 4.3 * t)) for t in stamps])
    base = calibrate((stamps, poses @ gait), [e for e in clouds if e[1] == "front"])[0].base
    assert "shakes" in base.reason + "".join(base.remarks)
    assert "z" in base.unobservable


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 9999))
def test_a_spline_follows_a_steady_motion_and_its_velocity(seed):
    rng = np.random.default_rng(seed)
    velocity, times = rng.normal(0, [3, 3, 3, 0.4, 0.4, 0.4]), rng.uniform(0.1, 0.25, 30).cumsum()
    spline, at = (
        Spline(times, np.array([exponential(velocity * t) for t in times])),
        times[10:12] + 0.07,
    )
    poses, rates = spline.at(at)
    assert np.allclose(poses[0], exponential(velocity * at[0]), atol=2e-3)
    assert np.allclose(rates[0].reshape(2, 3) @ poses[0, :3, :3], velocity.reshape(2, 3), atol=0.05)
    step = logarithm(invert(poses[0]) @ poses[1])
    assert np.allclose(step, velocity * np.diff(at), atol=5e-3)


def test_a_check_tells_a_move_from_noise_and_from_not_knowing():
    T, sharp = pose(1, 2, 3, yaw=1), np.diag([1e-5] * 3 + [1e-7] * 3)
    nudges = {"holds": [0.01, 0, 0, 0, 0.001, 0], "moved": [0, 0, 0, 0, np.radians(0.5), 0]}
    stored, no_height = UncertainPose(T), UncertainPose(T, np.diag(np.eye(6)[2] * UNKNOWN_VARIANCE))
    for state, error in nudges.items():
        assert check(stored, UncertainPose(nudged(T, np.array(error)), sharp)).state == state
    assert check(stored, UncertainPose(T, 1e4 * sharp)).state == "unknown"
    assert check(no_height, UncertainPose(pose(0, 0, 1) @ T, sharp)).state == "holds"
