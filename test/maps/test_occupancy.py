"""Grids are free where a robot can go, and closed where it cannot."""

import numpy as np
import pytest

from benchmarks import grids as measure
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.occupancy import FREE, OCCUPIED
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.grid_input import GridInput, from_atlas, read_grid_input
from clipper_ros.maps.occupancy import Grids
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.workflows.mapping.session import Session


def states(grid, *places):
    return grid.cells[measure.pixels(grid, np.array(places, float))].tolist()


def regions(grid, *places):
    return measure.usable(grid, 0.15)[measure.pixels(grid, np.array(places, float))].tolist()


def sheet(xs, ys, zs):
    """Return points 8 cm apart on an upright or level rectangle."""
    axes = (np.arange(low, high + 0.01, 0.08) for low, high in (xs, ys, zs))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def walls(z=0.0):
    sides = [sheet((0, 12), (y, y), (z, z + 2.8)) for y in (0, 10)]
    return np.vstack(sides + [sheet((x, x), (0, 10), (z, z + 2.8)) for x in (0, 12)])


def of_cloud(*parts, origin=(0, 0, 0), **options):
    points = np.vstack(parts)
    points += np.random.default_rng(0).normal(0, 0.005, points.shape)
    return Grids(GridInput(np.array(origin, float), points.astype(np.float32), 0.08), **options)


def test_a_yard_has_its_ramp_free_and_its_kerb_dock_and_furniture_closed():
    site, T_map_site, seen, way, grids = measure.surveyed(1)
    for grid in grids:
        closed, _, outline, free, floor = measure.judge(site, T_map_site, seen, grid)
        assert closed > 0.99 * outline
        assert free > 0.97 * floor
        assert measure.connected_share(grid, way) == 1


@pytest.mark.parametrize("rise", [-1.0, -0.15, 0.15, 0.7])
def test_two_levels_are_never_joined(rise):
    grid = of_cloud(
        walls(-1), sheet((0, 7), (0, 10), (0, 0)), sheet((7, 12), (0, 10), (rise, rise))
    ).draw()
    near, far = regions(grid, (3, 5), (10, 5))
    assert near not in (0, far)
    assert all(
        OCCUPIED in states(grid, *((x, y) for x in np.arange(6.6, 7.4, 0.05))) for y in range(1, 10)
    )


def test_the_shadow_below_a_drop_is_not_free_and_its_edge_is_drawn():
    grid = of_cloud(
        walls(-1), sheet((0, 7), (0, 10), (0, 0)), sheet((8.5, 12), (0, 10), (-1, -1))
    ).draw()
    assert FREE not in states(grid, (7.4, 5), (8, 5))
    assert OCCUPIED in states(grid, (6.8, 5), (6.95, 5), (7.1, 5))


def test_a_reflection_below_the_floor_is_no_drop():
    floor = sheet((0, 12), (0, 10), (0, 0))
    floor = floor[np.abs(floor[:, :2] - 5).max(axis=1) > 0.4]
    assert states(of_cloud(walls(), floor, [(5, 5, -0.8)]).draw(), (5, 5), (5.5, 5)) == [FREE] * 2


def test_each_storey_of_a_cloud_has_a_grid_and_the_top_ceiling_has_none():
    slabs = [sheet((0, 12), (0, 10), (z, z)) for z in (0, 2.8, 3.05, 5.85)]
    partitions = sheet((4, 4), (3, 7), (0, 2.8)), sheet((8, 8), (3, 7), (3.05, 5.85))
    grids = of_cloud(walls(), walls(3.05), *slabs, *partitions, origin=(0, 0, 100))
    assert grids.levels == pytest.approx([100, 103.05], abs=0.05)
    assert regions(grids.draw(0), (4, 5), (8, 5)) == [0, 1]
    assert regions(grids.draw(1), (4, 5), (8, 5)) == [1, 0]


@pytest.mark.parametrize("resolution", [0.02, 0.07, 0.1, 0.5])
def test_any_resolution_puts_things_in_their_place_far_from_the_origin(resolution):
    origin = np.array([388_300.37, 9_200_200.11, 0])
    parts = walls(), sheet((0, 12), (0, 10), (0, 0)), sheet((4, 4.3), (3, 3.3), (0.7, 0.7))
    grid = of_cloud(*parts, origin=origin, resolution=resolution).draw()
    assert grid.resolution == resolution
    assert states(grid, *np.add(origin[:2], [(4.15, 3.15), (5.2, 3.15)])) == [OCCUPIED, FREE]


def test_the_heights_say_what_is_in_the_way():
    things = [sheet((x, x + 1), (4, 5), (z, z)) for x, z in ((3, 0.15), (7, 1.5))]
    parts = walls(), sheet((0, 12), (0, 10), (0, 0)), *things
    assert regions(of_cloud(*parts).draw(), (3.5, 4.5), (7.5, 4.5)) == [0, 0]
    assert regions(of_cloud(*parts, step=0.25, headroom=1).draw(), (3.5, 4.5), (7.5, 4.5)) == [1, 1]


def test_a_few_hits_at_one_height_are_a_table_and_at_many_heights_are_specks():
    few = np.array([(x, y, 0.75) for x in np.arange(3.05, 4.6, 0.3) for y in (4.25, 4.55, 4.85)])
    specks = few + np.outer(np.arange(len(few)) % 5, (0, 0, 0.1)) + (5, 0, 0)
    grid = of_cloud(walls(), sheet((0, 12), (0, 10), (0, 0)), few, specks).draw()
    assert set(states(grid, *few)) == {OCCUPIED}
    assert set(states(grid, *specks)) == {FREE}


def test_each_storey_of_a_drive_has_a_grid(room):
    lift, poses = sim.pose(z=3.2), room.lap
    clouds = room.scans([*room.shapes, sim.Box((-2, 0, 1), (0.2, 2, 2))], poses)
    clouds += room.scans([*room.shapes, sim.Box((2, 0, 1), (0.2, 2, 2))], poses)
    with MapFile() as store:
        session = Session(Atlas(store))
        for cloud, T in zip(clouds, [*poses, *lift @ poses], strict=True):
            session.closer.follow(cloud, None, T, None)
        session.flush()
        grids = Grids(from_atlas(session.atlas))
    assert grids.levels == pytest.approx([0, 3.2], abs=0.1)
    assert [[k > 0 for k in regions(grids.draw(s), (-2, 0), (2, 0))] for s in (0, 1)] == [
        [False, True],
        [True, False],
    ]


def test_a_door_that_was_driven_through_is_open_and_a_wall_beside_the_way_stays(
    make_map, room, tmp_path
):
    wall = [sim.Box((0, side * 2.8, 1.5), (0.1, 4.4, 3)) for side in (-1, 1)]
    wall += [sim.Box((4, 0.4, 0.5), (3, 0.1, 1))]
    door, clouds = sim.Box((0, 0, 1.5), (0.1, 1.2, 3)), []
    poses = [sim.pose(x, 0, 0.6) for x in np.arange(-6, 6, 0.25)]
    for T in poses:
        clouds += room.scans(room.shapes + wall + [door] * int(abs(T[0, 3]) > 0.6), [T])
    make_map(tmp_path / "map.db", clouds, poses)
    grid = Grids(read_grid_input(tmp_path / "map.db")).draw()
    before, behind, beside = regions(grid, (-2, 0), (2, 0), (4, 0.4))
    assert (before == behind > 0, beside) == (True, 0)
    assert all(OCCUPIED in states(grid, (x, 0.33), (x, 0.4)) for x in (3, 4, 5))


def test_where_the_floor_gives_no_returns_rays_clear_it(room, make_map, tmp_path):
    clouds = room.scans([*room.shapes, sim.Box((0, 0, 0.5), (1, 1, 1))], room.lap)
    clouds = [each[apply(T, each)[:, 2] > 0.05] for each, T in zip(clouds, room.lap, strict=True)]
    make_map(tmp_path / "map.db", clouds, room.lap)
    grids = Grids(read_grid_input(tmp_path / "map.db"))
    assert not grids.is_floor_seen
    assert regions(grids.draw(), (3, 0), (6.5, 3.5), (0.5, 0)) == [1, 1, 0]
