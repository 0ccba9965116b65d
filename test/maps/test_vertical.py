"""The vertical of a map."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply
from clipper_ros.maps.vertical import find_vertical, levelling
from clipper_ros.odometry.keyframes import thin_scan

ROOM = [sim.Box((0, y, 1.5), (20, 0.2, 3)) for y in (-6, 6)] + [sim.Box((0, 0, 3.1), (20, 12, 0.2))]
ROOM += [sim.Box((x, 0, 1.5), (0.2, 12, 3)) for x in (-10, 10)]
ROOM += [sim.Box((x, y, 0.8), (1.2, 1.5, 1.6)) for x in range(-8, 9, 3) for y in (-4.5, 4.5)]
SCENES = {"room": (sim.Scene(tuple(ROOM)), 0.8), "street": (sim.street(0), 1.8)}


def views(scene, height, change=lambda points: points):
    poses, rng = np.array([sim.pose(x, 0.5, height) for x in (-5, 0, 5)]), np.random.default_rng(0)
    scans = [thin_scan(change(sim.scan(scene, T, sim.SPINNING_32, rng))) for T in poses]
    return [SimpleNamespace(points=lambda x=x: x, range=r) for x, r in scans], poses


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("roll", "pitch"), [(0, 0), (0, 0.2), (0.5, -0.5), (np.pi, 0), (3.0, 0.3)])
def test_it_is_found_however_the_frame_is_tilted(scene, roll, pitch):
    (submaps, poses), T = views(*SCENES[scene]), sim.pose(roll=roll, pitch=pitch)
    found = find_vertical(submaps, T @ poses)
    assert found.up @ T[:3, 2] > np.cos(np.radians(0.5))
    assert bool(found.warning("level it")) == bool(roll or pitch)


@pytest.mark.parametrize("scene", [sim.street(0), sim.corridor(8.0, 5.0)])
def test_a_long_slope_is_no_tilt(scene):
    found = find_vertical(*views(scene, 1.8, lambda p: p + np.outer(p[:, 0], (0, 0, 0.12))))
    assert found.warning("level it") == ""


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(0, np.pi), st.floats(-np.pi, np.pi))
def test_levelling_takes_any_vertical_to_z(tilt, azimuth):
    up = np.array([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)])
    assert np.allclose(apply(levelling(up), up), (0, 0, 1), atol=1e-7)
