"""Loop closure where places look alike: the odometry's own prediction is a rival."""

import numpy as np
import pytest

from benchmarks.closing import close_loops
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation import spoilers
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.loop_closure import LoopCloser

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
