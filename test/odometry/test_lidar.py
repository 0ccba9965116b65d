"""`LidarOdometry` on simulated drives."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.odometry import drift_of, fast_drive, tunnel_drive
from clipper_ros import InputError
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, exponential, invert, pose_gap
from clipper_ros.odometry import LidarOdometry
from clipper_ros.odometry.deskewing import straighten
from clipper_ros.odometry.following import Follower
from clipper_ros.odometry.local_map import LocalMap
from clipper_ros.simulation.drive import SimulatedDrive, with_drift

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@functools.cache
def street(seed=0):
    truth = np.array([sim.pose(x, np.sin(x / 9), 1.8, yaw=0.02 * x) for x in np.arange(-20, 20.0)])
    return truth, list(SimulatedDrive(scene=sim.street(seed), truth=truth).scans())


def follow(scans, others=None, odometry=None):
    odometry, others = (
        odometry or LidarOdometry(),
        [None] * len(scans) if others is None else others,
    )
    return [odometry.add(x, T_odom_lidar=T) for x, T in zip(scans, others, strict=True)]


def drift(truth, steps):
    return drift_of(truth, [each.T_odom_lidar for each in steps])


def test_the_scans_alone_give_the_path_in_the_frame_of_the_first():
    truth, scans = street()
    steps = follow(scans)
    assert np.allclose(steps[0].T_odom_lidar, np.eye(4))
    assert drift(truth, steps) < 0.005
    assert {(each.reason, each.session, each.is_placed) for each in steps} == {("", 0, True)}
    assert np.linalg.eigvalsh(steps[-1].covariance).min() > 0
    assert np.trace(steps[-1].covariance) > np.trace(steps[5].covariance)


@pytest.mark.parametrize("turn", [0, 0.7, 2.5])
def test_it_recovers_from_a_gap_with_a_sharp_turn(turn):
    truth, scans = street()
    T = sim.pose(yaw=turn)
    steps = follow(scans[:10] + [apply(invert(T), each) for each in scans[18:24]])
    assert drift([truth[0], truth[23] @ T], steps) < 0.01
    assert steps[-1].session == 0


def test_another_place_begins_a_new_session():
    _, scans = tunnel_drive(0, 3.0)
    steps = follow(street()[1][:8] + scans)
    assert [each.is_placed for each in steps[7:11]] == [True, False, False, True]
    assert [each.session for each in steps[9:12]] == [0, 1, 1]
    assert steps[8].cause == "no_match"


def test_a_covered_sensor_costs_nothing_but_its_scans():
    truth, scans = street()
    blind = [np.empty((0, 3)), np.zeros((500, 3)), np.full((500, 3), np.nan)]
    steps = follow([blind[0], *scans[:8], *blind, *scans[11:16]])
    assert [each.cause for each in steps[9:12]] == ["too_few_points"] * 3
    assert not steps[0].is_placed
    assert drift(truth[:16], steps) < 0.01


def test_sweeps_at_speed_are_deskewed_from_the_first():
    truth, sweeps = fast_drive(0, 25)
    odometry = LidarOdometry()
    steps = [odometry.add(x[:, :3], 10**18 + k * 10**8, x[:, 3]) for k, x in enumerate(sweeps)]
    assert drift(truth, steps) < 0.005
    assert np.linalg.norm(steps[-1].velocity[:3]) == pytest.approx(20, abs=1.5)


@pytest.mark.parametrize("size", [(4.0, 3.0), (10.0, 6.0)])
def test_in_a_tunnel_the_length_is_the_wheels_or_unknown(size):
    truth, rng = tunnel_drive(0, 15.0)[0], np.random.default_rng(0)
    scans = [sim.scan(sim.corridor(*size), T, sim.SPINNING_16, rng) for T in truth]
    with_wheels, alone = follow(scans, with_drift(truth, yaw=0.002, scale=0.01)), follow(scans)
    assert drift(truth, with_wheels) < 0.012
    assert {each.cause for each in with_wheels[1:] + alone[1:]} == {"degenerate"}
    assert "unknown" in alone[-1].reason
    along, across = np.sqrt(alone[-1].covariance.diagonal()[:2])
    assert along > 15 / 3 > 10 * across


def test_a_bare_field_never_fixes_the_pose():
    rng = np.random.default_rng(0)
    poses = [sim.pose(x, 0, 1.5, pitch=0.05) for x in range(20)]
    steps = follow([sim.scan(sim.bare_floor(), T, sim.SPINNING_32, rng) for T in poses])
    assert {each.cause for each in steps[1:]} == {"degenerate"}


def test_bare_corridors_do_not_spoil_an_exact_odometry():
    rng, follower = np.random.default_rng(3), Follower()
    scene, lidar = sim.corridor(7.0, 4.0), sim.Lidar(columns=400, max_range=30)
    for x in np.arange(-40, 40, 2.0):
        truth = sim.pose(x, 0, 1.8)
        pose = follower.add(sim.scan(scene, truth, lidar, rng), None, None, truth).pose
    assert pose_gap(pose, truth)[0] < 0.05
    assert follower.odometry.scale == pytest.approx(1, abs=0.002)


def test_the_scale_of_another_odometry_is_learnt():
    (truth, scans), odometry = street(), LidarOdometry()
    wheels = with_drift(truth, yaw=0.002, scale=0.05)
    steps = follow(scans, wheels, odometry)
    assert np.allclose(steps[0].T_odom_lidar, wheels[0])
    assert drift(truth, steps) < 0.005
    assert odometry.scale == pytest.approx(1 / 1.05, abs=0.005)


def test_an_odometry_that_never_moves_is_not_believed():
    (truth, scans), follower = street(), Follower()
    poses = [follower.add(each, None, None, np.eye(4)).pose for each in scans]
    assert follower.stands_still
    assert drift_of(truth, poses) < 0.005


@pytest.mark.parametrize(("scale", "most"), [(0.0, 1e-9), (0.03, 0.006)])
def test_a_map_keeps_a_good_odometry_and_corrects_a_poor_one(scale, most):
    (truth, scans), follower = street(), Follower()
    others = with_drift(truth, yaw=0.0, scale=scale)
    poses = [follower.add(x, None, None, T).pose for x, T in zip(scans, others, strict=True)]
    assert drift_of(truth, poses) < most


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ({"scan": np.ones((5, 2))}, "shape"),
        ({"stamp_ns": 1.5}, "whole nanoseconds"),
        ({"times": np.zeros(3)}, "differ in shape"),
        ({"T_odom_lidar": np.zeros((4, 4))}, "T_odom_lidar"),
    ],
)
def test_a_malformed_argument_is_named_and_not_counted(arguments, why):
    (truth, scans), odometry = street(), LidarOdometry()
    steps = follow(scans[:3], odometry=odometry)
    with pytest.raises(InputError, match=why):
        odometry.add(**{"scan": scans[3], **arguments})
    assert drift(truth[:6], steps + follow(scans[3:6], odometry=odometry)) < 0.01


def test_the_local_map_forgets_what_its_scans_no_longer_see():
    (truth, scans), recent = street(), LocalMap(3)
    recent.add(scans[0], sim.pose(1000))
    assert recent.view(1.0).surface.points[:, 0].max() < 100
    for T, points in zip(truth[:3], scans[:3], strict=True):
        recent.add(points, T)
        view = recent.view(1.0)
    assert view.surface.points[:, 0].max() < 100
    seen = apply(truth[0], scans[0]) - view.cloud.centre
    assert (view.surface.grid.nearest(seen, 1.5) >= 0).all()


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_straightening_is_the_steady_motion(seed):
    rng = np.random.default_rng(seed)
    velocity, seconds = rng.normal(0, [10] * 3 + [0.5] * 3), rng.uniform(-0.05, 0.05, 5)
    points = rng.normal(0, 10, (5, 3)).astype(np.float32)
    exact = [apply(exponential(velocity * t), p) for t, p in zip(seconds, points, strict=True)]
    assert np.allclose(straighten(points, seconds, velocity), exact, atol=0.005)
    assert pose_gap(exponential(velocity) @ exponential(-velocity), np.eye(4))[0] < 1e-9
