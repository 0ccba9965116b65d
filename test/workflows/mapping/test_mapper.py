"""`Mapper`, from scans to a map.db."""

import numpy as np
import pytest

from benchmarks.odometry import drift_of, tunnel_drive
from clipper_ros import InputError, read_map
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.seams import measure_seams
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.localization import Localizer
from clipper_ros.workflows.mapping import Mapper

TILT = sim.pose(pitch=0.35)


@pytest.fixture(scope="module")
def alone(small_drive, tmp_path_factory):
    """The closed mapper of a tilted LiDAR with no odometry, and its file."""
    with Mapper(path := tmp_path_factory.mktemp("alone") / "map.db") as mapper:
        for cloud, stamp_ns in zip(small_drive.clouds, small_drive.stamps_ns, strict=True):
            assert mapper.add(apply(invert(TILT), cloud), stamp_ns) is not None
    return mapper, path


def test_scans_alone_give_a_level_map_with_its_closures(alone, small_drive):
    (mapper, _), truth = alone, small_drive.simulated.truth @ TILT
    stamps, poses = mapper.trajectory()
    assert np.allclose(stamps, np.array(small_drive.stamps_ns) / 1e9, rtol=0, atol=1e-3)
    assert np.abs(poses[:, 2, :3] - truth[:, 2, :3]).max() < np.radians(0.5)
    assert drift_of(truth[:30], poses[:30]) < 0.005
    assert mapper.closures
    for each in mapper.closures:
        expected = invert(truth[each.target]) @ truth[each.source]
        assert pose_gap(each.T_target_source, expected)[0] < 0.1
    with pytest.raises(InputError, match="closed"):
        mapper.add(small_drive.clouds[0])


@pytest.mark.parametrize("odometry", [None, np.eye(4)], ids=["none", "still"])
def test_scans_alone_are_localised_in_it(alone, small_drive, second_drive, odometry):
    mapper, path = alone
    T_map_world = mapper.trajectory()[1][0] @ invert(small_drive.simulated.truth[0] @ TILT)
    localizer = Localizer(read_map(path))
    fixes = [localizer.add(cloud, odometry) for cloud in second_drive.clouds[:15]]
    for fix, truth in zip(fixes[4:], second_drive.truth[4:], strict=False):
        assert pose_gap(fix.T_map_lidar, T_map_world @ truth)[0] < 0.3


def test_the_worst_seam_is_where_a_submap_is_misplaced(alone, tmp_path):
    (path := tmp_path / "copy.db").write_bytes(alone[1].read_bytes())
    with MapFile(path, as_writer=True) as store:
        atlas = Atlas(store)
        assert max(each.gap for each in measure_seams(atlas)) < 0.06
        submaps = atlas.submaps()
        moved, poses = submaps[8], atlas.poses(submaps)
        poses[8, :3, 3] += 0.3, 0.3, 0.2
        atlas.place_at({each.key: T for each, T in zip(submaps, poses, strict=True)})
        worst = max(measure_seams(atlas), key=lambda each: each.gap)
    assert moved.id in (worst.source, worst.target)
    assert worst.gap > 0.15


def test_a_robot_that_is_carried_off_begins_a_session_that_joins(small_drive):
    truth, clouds = small_drive.simulated.truth, small_drive.clouds
    with Mapper() as mapper:
        poses = [mapper.add(each) for each in clouds[:32] + tunnel_drive(0, 2.0)[1] + clouds[5:22]]
    assert all(each is None for each in poses[32:40])
    assert mapper.counts()["sessions"] == 3
    stamps, placed = mapper.trajectory()
    assert stamps.tolist() == [*range(32), *range(39, len(poses))]
    assert pose_gap(invert(placed[0]) @ placed[-1], invert(truth[0]) @ truth[21])[0] < 0.2


def test_a_corridor_keeps_the_length_of_its_odometry_and_its_seams_say_nothing_of_it():
    truth, scans = tunnel_drive(0, 20.0)
    with Mapper() as mapper:
        for scan, T in zip(scans, with_drift(truth, yaw=0.003, scale=0.01), strict=True):
            mapper.add(scan, T_odom_lidar=T)
    assert drift_of(truth, mapper.trajectory()[1]) < 0.015
    seams = mapper.atlas.factors([0])
    assert seams
    assert all(each.covariance[0, 0] > 100 * each.covariance[1, 1] for each in seams)


def test_one_corner_of_a_ring_of_bare_corridors_is_not_taken_for_the_next():
    walls = [sim.Box((0, y, 2), (90, 0.2, 4)) for y in (-23, 23)]
    walls += [sim.Box((x, 0, 2), (0.2, 60, 4)) for x in (-33, 33)]
    scene = sim.Scene(
        (sim.Box((0, 0, 2), (52, 32, 4)), sim.Box((0, 0, 4.1), (90, 60, 0.2)), *walls)
    )
    truth, rng = sim.block_route(2.0, 1.3, (60.0, 40.0)), np.random.default_rng(1)
    with Mapper() as mapper:
        for T in truth:
            mapper.add(
                sim.scan(scene, T, sim.Lidar(columns=200, max_range=25), rng), T_odom_lidar=T
            )
    assert mapper.closures
    for each in mapper.closures:
        expected = invert(truth[each.target]) @ truth[each.source]
        assert pose_gap(each.T_target_source, expected)[0] < 0.5
