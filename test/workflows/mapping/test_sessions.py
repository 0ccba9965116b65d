"""How a map grows by sessions."""

import pickle
import shutil
from dataclasses import replace

import numpy as np

from benchmarks.closing import corrected
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import Preview, trajectory
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.simulation import block_route, pose, town_block
from clipper_ros.simulation.drive import SimulatedDrive
from clipper_ros.workflows.mapping.offline import drive_in
from clipper_ros.workflows.mapping.session import Session


def feed(session, clouds, poses):
    for cloud, T in zip(clouds, poses, strict=True):
        session.closer.add(cloud, T)
        session.closer.search()
        yield session.T_map_odom


def test_the_graph_of_places_agrees_with_that_of_all_scans(small_map, small_drive_closed):
    with MapFile(small_map) as store:
        atlas = Atlas(store)
        (stamps, poses), drive = trajectory(atlas, 0), drive_in(atlas, {}, [])
    assert np.array_equal(stamps, small_drive_closed.stamps)
    assert np.abs(poses - small_drive_closed.poses).max() > 2
    assert np.abs(poses - corrected(drive, NoiseModel())).max() < 0.3


def test_a_new_session_has_no_pose_until_it_joins(small_map, second_drive, tmp_path):
    with MapFile(shutil.copy(small_map, tmp_path), as_writer=True) as store:
        session = Session(Atlas(store))
        corrections = list(feed(session, second_drive.clouds[:24], second_drive.poses[:24]))
    assert corrections[0] is None
    assert pose_gap(corrections[-1] @ second_drive.poses[23], second_drive.truth[23])[0] < 1
    with MapFile(tmp_path / "map.db") as store:
        assert Atlas(store).parts() == [[0, 1]]


def test_a_session_elsewhere_stays_apart(small_map, tmp_path):
    other = SimulatedDrive(scene=town_block(7, (50, 40)), truth=block_route(3.0, 0.3, (50, 40)))
    with MapFile(shutil.copy(small_map, tmp_path), as_writer=True) as store:
        session = Session(Atlas(store))
        assert all(T is None for T in feed(session, other.scans(), other.truth))
        assert session.atlas.parts() == [[0], [1]]


def test_a_false_start_does_not_hold_the_map(make_map, second_drive, tmp_path):
    make_map(path := tmp_path / "map.db", second_drive.clouds[-2:], second_drive.poses[-2:])
    make_map(path, second_drive.clouds[:16], second_drive.poses[:16])
    with MapFile(path) as store:
        assert Atlas(store).parts() == [[1], [0]]


def test_a_closure_that_leaves_takes_its_effect_with_it(small_map, tmp_path):
    with MapFile(shutil.copy(small_map, tmp_path), as_writer=True) as store:
        places = (atlas := Atlas(store)).submaps([0])
        before, true = atlas.poses(places), atlas.closures([0])
        false = replace(true[0], T=true[0].T @ pose(0, 5))
        atlas.revise([false])
        assert not np.allclose(atlas.poses(places), before, atol=0.5)
        assert store.save() == ""
        atlas.revise([], [false])
        assert store.save() == ""
    with MapFile(tmp_path / "map.db") as store:
        atlas = Atlas(store)
    assert np.allclose(atlas.poses(places), before, atol=1e-3)
    assert len(atlas.closures([0])) == len(true)


def test_a_preview_keeps_its_budget_as_the_map_grows(small_map):
    with MapFile(small_map) as store:
        places, preview = (atlas := Atlas(store)).submaps([0]), Preview(5000)
        sizes = [len(preview.points(places[:n], atlas.poses(places[:n]))) for n in (2, 10)]
    assert sizes == [5000, 5000]


def test_a_preview_lets_go_of_the_places_that_have_left_the_map(small_map):
    with MapFile(small_map) as store:
        places, preview = (atlas := Atlas(store)).submaps([0]), Preview(10**6)
        sizes = []
        for k in range(8):
            preview.points(places[k : k + 1], atlas.poses(places[k : k + 1]))
            sizes.append(len(pickle.dumps(preview)))
    assert sizes[-1] < 2 * sizes[0]
