"""The ray caster is the truth of other tests, so it is held to geometry worked out by hand."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from clipper_ros import simulation as sim

EXACT = sim.Lidar(beams=16, columns=360, range_noise=0.0)


def world_points(scene, T_world_sensor, lidar=EXACT):
    points = sim.scan(scene, T_world_sensor, lidar, np.random.default_rng(0))
    return points @ T_world_sensor[:3, :3].T + T_world_sensor[:3, 3]


def box_surface(offsets):
    turned = offsets @ sim.pose(yaw=0.5)[:3, :3]
    return np.abs(turned / (1, 2, 3)).max(axis=1) - 1


@pytest.mark.parametrize(
    ("shape", "surface"),
    [
        (sim.Box((8, 2, 3), (2, 4, 6), 0.5), box_surface),
        (sim.Cylinder((8, 2, 10), 1.0, 20), lambda p: np.hypot(p[:, 0], p[:, 1]) - 1),
        (sim.Sphere((8, 2, 3), 2.0), lambda p: np.linalg.norm(p, axis=1) - 2),
    ],
)
def test_returns_lie_on_the_near_side_of_the_solid(shape, surface):
    points = world_points(sim.Scene((shape,)), sim.pose(1, -1, 2, roll=0.1, yaw=2))
    offsets = points[points[:, 2] > 1e-4] - shape.centre
    assert len(offsets) > 50
    np.testing.assert_allclose(surface(offsets), 0, atol=1e-4)
    assert offsets[:, 0].mean() < -0.3


def test_a_corridor_hides_all_that_is_outside_it():
    points = world_points(sim.corridor(width=4, height=3), sim.pose(0, 0.5, 1))
    np.testing.assert_allclose(points[:, 1:].min(axis=0), (-2, 0), atol=1e-4)
    np.testing.assert_allclose(points[:, 1:].max(axis=0), (2, 3), atol=1e-4)


def test_noise_lies_along_the_ray_and_misses_keep_their_rows():
    lidar, rng = sim.Lidar(range_noise=0.05), np.random.default_rng(0)
    points = sim.scan(sim.bare_floor(), sim.pose(z=2), lidar, rng, organised=True)
    assert points.shape == (32 * 1024, 3)
    assert np.isnan(points[16 * 1024 :]).all()
    ranges = np.linalg.norm(points, axis=1)
    assert np.nanstd(ranges + 2 * ranges / points[:, 2]) == pytest.approx(0.05, rel=0.05)


def test_the_pose_of_a_street_pair_maps_source_onto_target():
    source, target, T = sim.street_pair(1)
    walls, tree = source[source[:, 2] > 0], cKDTree(target)
    assert np.median(tree.query(walls @ T[:3, :3].T + T[:3, 3])[0]) < 0.25
    assert np.median(tree.query(walls)[0]) > 1
    np.testing.assert_array_equal(source, sim.street_pair(1)[0])


def test_the_route_round_the_block_is_smooth_closed_and_clear():
    route = sim.block_route(step=2.0, laps=1.0)
    steps = np.roll(route[:, :3, 3], -1, axis=0) - route[:, :3, 3]
    np.testing.assert_allclose(np.sum(steps * route[:, :3, 0], axis=1)[:-1], 2, atol=0.05)
    assert np.linalg.norm(steps[-1]) <= 2
    scene, rng = sim.town_block(), np.random.default_rng(0)
    for T in route[::6]:
        assert np.linalg.norm(sim.scan(scene, T, EXACT, rng), axis=1).min() > 1.5
