"""A map follows the world, and grows with the site and not with the hours."""

import numpy as np
import pytest

from benchmarks.grids import pixels
from clipper_ros import read_cloud, read_map
from clipper_ros import simulation as sim
from clipper_ros.cli.main import main
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.occupancy import FREE
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, trajectory
from clipper_ros.maps.grid_input import read_grid_input
from clipper_ros.maps.occupancy import Grids
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.simulation.drive import with_drift

DAY_NS = 86_400 * 10**9


def crate(x):
    return sim.Box((x, 0, 0.6), (1.4, 1, 1.2))


def count_at(points, x, y=0.0):
    return ((np.abs(points - (x, y, 0.8)) < (0.9, 0.7, 0.7)).all(axis=1)).sum()


def cloud_of(path):
    with MapFile(path) as store:
        save_cloud(path.with_suffix(".pcd"), Atlas(store))
    return read_cloud(path.with_suffix(".pcd"))


def test_what_has_gone_leaves_the_cloud_the_grid_and_the_index_by_the_calendar(
    room, make_map, tmp_path
):
    for day, x in ((1, 2.5), (0, -2.5)):
        stamps = [1_700_000_000 * 10**9 + day * DAY_NS + k * 10**9 for k in range(len(room.lap))]
        clouds = room.scans([*room.shapes, crate(x)], room.lap, day)
        make_map(tmp_path / f"{day}.db", clouds, room.lap, stamps)
    assert main(["merge", f"{tmp_path}/1.db", f"{tmp_path}/0.db", "--out", str(tmp_path)]) == 0
    for points in (read_cloud(tmp_path / "map.pcd"), read_map(tmp_path / "map.db").overview()):
        assert count_at(points, -2.5) < 5 < 200 < count_at(points, 2.5)
    grid = Grids(read_grid_input(tmp_path / "map.db")).draw()
    cells = grid.cells[pixels(grid, np.array([(-2.5, 0.5), (-2.5, 0), (2.5, 0.5), (2.5, 0)]))]
    assert (cells == FREE).tolist() == [True, True, False, False]


def test_a_passer_by_leaves_and_a_rail_stays(room, make_map, tmp_path):
    still, clouds = [*room.shapes, sim.Box((-2.5, 0, 1), (1.6, 0.05, 0.05))], []
    for k, T in enumerate(room.lap):
        walker = [sim.Cylinder((2 + 0.1 * k, 0, 0.9), 0.2, 1.8)] * (k < 8)
        clouds += room.scans(still + walker, [T], k)
    make_map(tmp_path / "map.db", clouds, room.lap)
    points = cloud_of(tmp_path / "map.db")
    assert count_at(points, 2.4) < 5
    rail = np.sort(points[np.abs(points - (-2.5, 0, 1)).max(axis=1) < 0.85, 0])
    assert (np.ptp(rail) > 1.4, np.diff(rail).max() < 0.2) == (True, True)


@pytest.fixture(scope="module")
def patrol(room, make_map, tmp_path_factory):
    """Seven rounds, in the last two of which there is a crate: the map, the truth, its `Drive`."""
    path, truth = tmp_path_factory.mktemp("patrol") / "map.db", np.tile(room.lap, (7, 1, 1))
    clouds = (
        room.scans(room.shapes, room.lap) * 5 + room.scans([*room.shapes, crate(2)], room.lap) * 2
    )
    return path, truth, make_map(path, clouds, with_drift(truth, yaw=2e-4, scale=0.005))


def test_a_revisit_that_adds_nothing_keeps_only_its_way_and_a_change_enters(patrol, room):
    path, truth, drive = patrol
    with MapFile(path) as store:
        atlas = Atlas(store)
        rounds = np.bincount([each.id // len(room.lap) for each in atlas.submaps()], minlength=7)
        assert (rounds[3:5].sum() < 2, rounds[0] > 4, rounds[5] > 0) == (True, True, True)
        assert len(atlas.closures([0])) == len(drive.closures) > 30
        poses = trajectory(atlas, 0)[1]
    assert max(pose_gap(*pair)[0] for pair in zip(poses, truth, strict=True)) < 0.15
    assert count_at(cloud_of(path), 2) > 200


def test_an_edit_keeps_such_a_way(patrol, tmp_path):
    move = sim.pose(1, 2, 3, yaw=0.5)
    assert (
        main(["edit", str(patrol[0]), "--transform", "1 2 3 0 0 0.5", "--out", f"{tmp_path}/b.db"])
        == 0
    )
    with MapFile(patrol[0]) as old, MapFile(tmp_path / "b.db") as new:
        before, after = Atlas(old), Atlas(new)
        assert len(before.submaps()) == len(after.submaps()) < len(after.way(0))
        assert np.allclose(move @ trajectory(before, 0)[1], trajectory(after, 0)[1], atol=0.02)
