import numpy as np
import pytest

from clipper_ros import simulation as sim
from clipper_ros.features.cleaning import clean
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.surface import sample_surface
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import apply

HEIGHT = 1.7
WALL = sim.Scene((sim.Box((10.1, 0, 4), (0.2, 30, 8)),))


@pytest.fixture(scope="module")
def scan():
    return sim.scan(WALL, sim.pose(0, 0, HEIGHT), sim.SPINNING_32, np.random.default_rng(0))


@pytest.mark.parametrize("roll", [0, 1.2, 3.1])
def test_the_ground_is_found_whichever_way_is_up(roll):
    T = sim.pose(0, 0, 0, roll=roll)
    scan = sim.scan(
        sim.street(1), sim.pose(0, 0, HEIGHT), sim.SPINNING_64, np.random.default_rng(0)
    )
    cloud = clean(apply(T, scan))
    surface = sample_surface(cloud, natural_size(cloud))
    heights = scan[surface.rows, 2] + HEIGHT
    assert surface.ground.up @ T[:3, 2] > 0.999
    assert surface.ground.members[heights < 0.1].mean() > 0.95
    assert surface.ground.members[heights > 2].mean() < 0.01


def test_a_wall_is_flat_and_has_its_normal(scan):
    surface = sample_surface(clean(scan), 0.4)
    wall = (scan[surface.rows, 2] > 0) & (np.abs(scan[surface.rows, 1]) < 8)
    assert surface.flat[wall].all()
    assert np.abs(surface.normals[wall, 0]).min() > 0.99


def test_the_voxel_size_follows_the_unit_and_the_spacing(scan):
    size = natural_size(clean(scan))
    assert natural_size(clean(scan * 1024)) == pytest.approx(size * 1024)
    assert natural_size(clean(scan[::37])) > size


def test_free_space_ends_at_what_was_hit_and_at_the_field_of_view(scan):
    cloud = clean(scan)
    before, at, behind, overhead, sky = (5, 0, 0.5), (10, 0, 1), (15, 0, 1), (2, 0, 5), (-9, 0, 2)
    points = np.array([before, at, behind, overhead, sky]) - cloud.centre
    assert FreeSpace(cloud).contains(points, 0.3).tolist() == [True, False, False, False, False]


def test_a_cloud_far_from_its_origin_has_no_known_rays(scan):
    assert FreeSpace(clean(scan)).is_known
    assert not FreeSpace(clean(scan + np.array([5e5, 4e6, 0]))).is_known
