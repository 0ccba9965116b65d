"""`clean` keeps the scene, and sets aside what is not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import simulation as sim
from clipper_ros.features.cleaning import clean
from clipper_ros.geometry.se3 import apply
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.simulation import spoilers


@pytest.fixture(scope="module")
def street():
    return sim.street_pair(2)[1]


def kept(points):
    return np.isin(np.arange(len(points)), clean(points).rows)


def test_a_huge_cloud_is_thinned_and_keeps_its_shape_and_its_rows(street, monkeypatch):
    monkeypatch.setattr("clipper_ros.features.cleaning.AMPLE_POINTS", len(street))
    noise = np.random.default_rng(0).normal(0, 0.002, (5, *street.shape))
    cloud = clean(points := (street + noise).reshape(-1, 3))
    assert len(street) / 10 < len(cloud.points) < 2 * len(street)
    gaps = np.linalg.norm(cloud.points + cloud.centre - points[cloud.rows], axis=1)
    assert gaps.max() < cloud.radius / 50


def changed(spoiled, points):
    return np.linalg.norm(spoiled - points, axis=1) > 0.01


@pytest.mark.parametrize("voxel", [0.01, 0.5])
def test_a_clean_scan_stays_whole_even_if_it_was_thinned(street, voxel):
    assert kept(average_voxels(street, voxel)[0]).mean() > 0.98


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.floats(-3, 3), st.floats(-3, 3), st.sampled_from([0.01, 1, 1000]))
def test_dust_and_the_vehicle_go_in_any_attitude_and_unit(street, roll, yaw, unit):
    rng = np.random.default_rng(0)
    with_body = spoilers.with_solids(street, spoilers.ROOF_AND_MAST, rng)
    spoiled = spoilers.with_dust(with_body, rng)
    stays = kept(unit * apply(sim.pose(roll=roll, yaw=yaw), spoiled))
    is_dust = changed(spoiled, with_body)
    assert stays[is_dust].mean() < 0.2
    assert stays[changed(with_body, street) & ~is_dust].mean() < 0.02
    assert stays[~changed(spoiled, street)].mean() > 0.98


@pytest.mark.parametrize("fill", [120.0, 655.35])
def test_a_fill_value_for_no_return_goes(fill):
    lidar, rng = sim.SPINNING_16, np.random.default_rng(0)
    points = sim.scan(sim.street(1), sim.pose(0, 0, 1.8), lidar, rng, organised=True)
    missing = np.isnan(points[:, 0])
    filled = np.where(missing[:, None], fill * lidar.rays(rng), points)
    assert missing.mean() > 0.05
    assert not kept(filled)[missing].any()
    assert clean(filled).radius == pytest.approx(clean(points).radius, rel=0.05)


def test_a_map_that_was_cut_to_a_ball_keeps_its_rim(street):
    ranges = np.linalg.norm(street, axis=1)
    assert kept(street[ranges < 15])[ranges[ranges < 15] > 14.9].mean() > 0.8


def test_the_first_rings_on_the_floor_are_no_vehicle():
    hall = sim.Scene((sim.Box((25, 0, 4), (1, 60, 8)), sim.Box((0, 25, 4), (60, 1, 8))))
    lidar = sim.Lidar(beams=8, elevation_deg=(-25, 10))
    points = sim.scan(hall, sim.pose(0, 0, 1), lidar, np.random.default_rng(0))
    assert kept(points)[np.linalg.norm(points, axis=1) < 5].all()
