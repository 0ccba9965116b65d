"""Loop closure where places look alike: the odometry's own prediction is a rival."""

from dataclasses import replace

import numpy as np
import pytest

from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import DEFAULT_DRIFT, Odometer
from clipper_ros.simulation import spoilers
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.loop_closure import LoopCloser
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.gauge import Gauge
from clipper_ros.workflows.loop_closure.offline import Scan, close_loops

LIDAR = sim.Lidar(beams=16, columns=360, elevation_deg=(-15, 15), max_range=30)


def closed(clouds, poses):
    closer = LoopCloser()
    scans = (Scan(cloud, None, T) for cloud, T in zip(clouds, poses, strict=True))
    return close_loops(scans, closer).closures, closer.counts()


def false_ones(closures, truth):
    gaps = (
        pose_gap(c.T_target_source, invert(truth[c.target]) @ truth[c.source]) for c in closures
    )
    return [shift for shift, _ in gaps if shift > 0.5]


def two_storeys():
    """The same walls on both, and a slot in the deck through which the drive climbs."""
    rng = np.random.default_rng(0)
    shapes = [sim.Box((0, 0, 6.1), (60, 60, 0.2))]
    shapes += [sim.Box((0, y, 3), (60, 0.2, 6)) for y in (-17, 19)]
    shapes += [sim.Box((x, 0, 3), (0.2, 60, 6)) for x in (-18, 21)]
    shapes += [sim.Box((0, 15, 3), (60, 30, 0.2)), sim.Box((-15, -15, 3), (30, 30, 0.2))]
    for angle in np.arange(14) * np.pi / 7:
        spot = rng.choice([5, 15]) * np.exp(1j * angle)
        shapes.append(sim.Box((spot.real, spot.imag, 3), (*rng.uniform(0.8, 3, 2), 6), angle))
    return sim.Scene(tuple(shapes))


@pytest.mark.parametrize("yaw_drift", [0, 0.001])
def test_the_storey_above_is_not_the_one_below(yaw_drift):
    angles, rng = np.arange(0, 3.1 * np.pi, 0.15), np.random.default_rng(0)
    heights = 1.5 + 3.1 * np.clip((angles - 1.55 * np.pi) / (0.4 * np.pi), 0, 1)
    ways = zip(angles, heights, strict=True)
    truth = np.array([sim.pose(10 * np.cos(a), 10 * np.sin(a), z, yaw=a) for a, z in ways])
    scene = two_storeys()
    clouds = [sim.scan(scene, T, LIDAR, rng) for T in truth]
    closures, counts = closed(clouds, with_drift(truth, yaw=yaw_drift))
    assert false_ones(closures, truth) == []
    assert counts["contradicted"] > 0


def test_the_vehicles_roof_closes_no_loop_in_a_bare_corridor():
    rng, corridor = np.random.default_rng(0), sim.corridor(7, 4)
    truth = np.array([sim.pose(x, 0, 1.8) for x in [*range(0, 30, 2), *range(30, 0, -2)]])
    scans = (sim.scan(corridor, T, LIDAR, rng) for T in truth)
    clouds = [spoilers.with_solids(scan, spoilers.ROOF_AND_MAST, rng) for scan in scans]
    closures, counts = closed(clouds, truth)
    assert closures == []
    assert counts["registrations"] > 0


def gauged(truth, poses, unchecked=()):
    """Return the prediction from the last keyframe to the first, with ICP that knows the truth."""
    gauge, odometer, keyframes = Gauge(DEFAULT_DRIFT), Odometer.starting_at(poses[0]), []
    first = Keyframe(
        id=0, stamp_ns=None, pose=poses[0], range=16.0, odometer=odometer, step_covariance=None
    )
    gauge.add(first, None, None)
    keyframes.append(first)
    for k in range(1, len(poses)):
        keyframe, before = replace(first, id=k, pose=poses[k]), keyframes[-1]
        step = Match(keyframe, before, invert(truth[k - 1]) @ truth[k], 1e-8 * np.eye(6))
        gauge.add(keyframe, before, None if k in unchecked else step)
        keyframes.append(keyframe)
    return gauge.predict(keyframes[-1], first)


def test_the_gauge_learns_each_direction_from_the_drive():
    truth = sim.pose(5e5, 4e6, 0, yaw=1) @ sim.block_route(8.0, 1.0, (50.0, 40.0))
    true, drifting = invert(truth[0]) @ truth[-1], with_drift(truth, yaw=0.002, scale=0.02)
    exact, learnt = gauged(truth, truth), gauged(truth, drifting)
    assert exact.expects(true)
    assert not exact.expects(sim.pose(0, 3) @ true)
    assert pose_gap(learnt.T_target_source, true)[0] > 5
    assert learnt.expects(true)
    assert not learnt.expects(sim.pose(0, 0, 6) @ true)
    assert gauged(truth, drifting, unchecked=range(99)).expects(sim.pose(0, 0, 6) @ true)


def test_one_step_that_icp_cannot_check_does_not_lose_the_floor():
    truth = sim.block_route(8.0, 1.0, (50.0, 40.0))
    prediction = gauged(truth, truth, unchecked=[len(truth) - 2])
    assert not prediction.expects(sim.pose(0, 0, 3) @ invert(truth[0]) @ truth[-1])
