from itertools import groupby

import numpy as np
import pytest

from benchmarks.lookalikes import FAULTS, faulty
from clipper_ros import InputError
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.localization import Localizer


def follow(localizer, drive, numbers, poses=None):
    """Return the states' first letters. Every pose that is given must be right."""
    states = ""
    for k, T in zip(numbers, drive.poses[numbers] if poses is None else poses, strict=True):
        fix = localizer.add(drive.clouds[k], T)
        states += fix.state[0]
        if fix.state == "tracking":
            assert pose_gap(fix.T_map_lidar, drive.truth[k])[0] < 0.1
            assert np.allclose(fix.T_map_odom @ T, fix.T_map_lidar)
            assert (np.linalg.eigvalsh(fix.covariance) > 0).all()
        else:
            assert fix.reason
            assert fix.T_map_lidar is fix.T_map_odom is fix.covariance is None
    return states


def test_it_finds_the_robot_and_follows_it(block, second_drive):
    assert follow(Localizer(block), second_drive, range(20))[1:] == "t" * 19


def test_it_is_never_wrong_when_carried_off_and_recovers(block, second_drive):
    poses = second_drive.poses
    unnoticed = np.concatenate([poses[:5], poses[4] @ invert(poses[30]) @ poses[30:38]])
    states = follow(Localizer(block), second_drive, [*range(5), *range(30, 38)], unnoticed)
    assert states[4] + states[-3:] == "tttt"


def test_a_scan_from_elsewhere_withholds_the_pose_at_once(block, second_drive):
    follow(localizer := Localizer(block), second_drive, range(4))
    fix = localizer.add(sim.street_pair(11, sim.SPINNING_16)[0], second_drive.poses[4])
    assert (fix.state, "was moved" in fix.reason) == ("lost", True)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_odometry_costs_no_pose_and_is_named(block, second_drive, fault):
    numbers = range(9, 27)  # round a corner
    odometry = faulty(second_drive.poses[numbers], fault, 8)
    assert follow(localizer := Localizer(block), second_drive, numbers, odometry)[1:] == "t" * 17
    assert f"the odometry {fault}" in localizer.warning


def test_a_sound_odometry_is_not_blamed(block, second_drive):
    follow(localizer := Localizer(block), second_drive, range(9, 27))
    assert localizer.warning == ""


@pytest.fixture(scope="module")
def half_mapped(site_of):
    """A street of which a stretch is not mapped: the site, and the drive's poses and scans."""
    scene, rng = sim.street(4, 180), np.random.default_rng(0)
    lidar, along = sim.Lidar(beams=24, columns=400, max_range=22), np.arange(-66, 66, 1.5)
    mapped = [sim.pose(x, 0, 1.8) for x in along[::2] if abs(x) > 38]
    site = site_of(np.vstack([apply(T, sim.scan(scene, T, lidar, rng)) for T in mapped]))
    truth = np.array([sim.pose(x, 0.5, 1.7) for x in along[12:-14]])
    return site, truth, [sim.scan(scene, T, lidar, rng) for T in truth]


@pytest.mark.parametrize(("coast", "expected"), [(0, "tlt"), (0.4, "tclt"), (10, "tct")])
def test_off_the_map_it_says_so_and_coasts_as_far_as_it_may(half_mapped, coast, expected):
    site, truth, scans = half_mapped
    localizer, odometry = Localizer(site, coast=coast), with_drift(truth, yaw=1e-3, scale=0.01)
    localizer.hint(truth[0])
    fixes = [localizer.add(*each) for each in zip(scans, odometry, strict=True)]
    assert "".join(state for state, _ in groupby(fix.state[0] for fix in fixes)) == expected
    for fix, T in zip(fixes, truth, strict=True):
        assert fix.state == "tracking" or "off the map" in fix.reason
        if fix.state == "coasting":
            sigma = np.sqrt(fix.covariance[:3, :3].trace())
            assert pose_gap(fix.T_map_lidar, T)[0] / 3 < sigma <= coast


def test_a_hint_with_no_height_keeps_the_floor_and_settles_none(storeys):
    site, scan = storeys
    localizer, (cloud, truth) = Localizer(site), scan(11, 1)
    grounded = sim.pose(z=-3.3) @ truth
    localizer.hint(grounded, has_height=False)
    assert {localizer.add(cloud, np.eye(4)).state for _ in range(2)} == {"searching"}
    localizer.hint(truth)
    assert localizer.add(cloud, np.eye(4)).state == "tracking"
    localizer.hint(grounded, has_height=False)
    assert pose_gap(localizer.add(cloud, np.eye(4)).T_map_lidar, truth)[0] < 0.1


def test_it_bridges_a_covered_sensor_for_two_scans_only(block, second_drive):
    follow(localizer := Localizer(block), second_drive, range(3))
    fixes = [localizer.add(np.empty((0, 3)), second_drive.poses[k]) for k in range(3, 7)]
    assert [fix.state for fix in fixes] == ["tracking", "tracking", "lost", "lost"]
    assert fixes[1].covariance[0, 0] > fixes[0].covariance[0, 0]
    assert "covered" in fixes[3].reason
    assert follow(localizer, second_drive, range(7, 9)).endswith("t")


def test_among_like_floors_it_searches_until_the_drive_tells_them_apart(storeys):
    site, scan = storeys
    localizer, states = Localizer(site), {}
    for x in range(18, 62, 2):
        cloud, truth = scan(x, 1)
        fix = localizer.add(cloud, sim.pose(5, 5, 0, yaw=1) @ truth)
        states[x] = fix.state
        assert fix.T_map_lidar is None or pose_gap(fix.T_map_lidar, truth)[0] < 0.2
    assert (states[24], states[60]) == ("searching", "tracking")


def test_a_hint_settles_the_floor_and_a_new_search_forgets_it(storeys):
    site, scan = storeys
    localizer, (cloud, truth) = Localizer(site), scan(11, 1)
    localizer.hint(truth @ sim.pose(0.4, 0.3, 0.2, yaw=0.1), doubt=1.0)
    fix = [localizer.add(scan(11, 1)[0], np.eye(4)) for _ in range(2)][-1]
    assert pose_gap(fix.T_map_lidar, truth)[0] < 0.1
    localizer.relocalize()
    assert localizer.add(cloud, np.eye(4)).state == "searching"


def test_in_an_even_corridor_the_odometry_holds_the_way_along_it(site_of):
    rng, lidar = np.random.default_rng(0), sim.Lidar(beams=24, columns=400, max_range=15)
    things = [
        sim.Box((x, rng.choice([-1, 1]) * 1.6, 1), (*rng.uniform(0.4, 1.2, 2), 2), rng.random())
        for x in np.arange(-10, 3, 1.2)
    ]
    scene = sim.Scene((*sim.corridor(5).shapes, *things))
    views = [sim.pose(x, 0.3, 1.3) for x in np.arange(-12, 50, 0.7)]
    site = site_of(np.vstack([apply(T, sim.scan(scene, T, lidar, rng)) for T in views]))
    localizer = Localizer(site)
    for x in np.arange(-3, 26, 0.9):
        truth = sim.pose(x, -0.2, 1.2)
        fix = localizer.add(sim.scan(scene, truth, lidar, rng), sim.pose(1.01 * x, 0.01 * x))
    assert fix.state == "tracking", fix.reason
    error, sigmas = np.abs(fix.T_map_lidar - truth)[:3, 3], np.sqrt(fix.covariance.diagonal())
    assert error[0] < 3 * sigmas[0]
    assert max(error[1], sigmas[1]) < 0.03 < sigmas[0]


def test_stamps_that_go_back_begin_a_new_search(block, second_drive):
    def after(stamps_ns):
        """The robot drives on as its odometry says, so only a stamp can end the tracking."""
        localizer = Localizer(block)
        for k, stamp_ns in enumerate(stamps_ns):
            cloud = second_drive.clouds[k] if k < 3 else np.empty((0, 3))
            fix = localizer.add(cloud, second_drive.poses[k], stamp_ns)
        return localizer, fix

    assert after([10, 11, 12, 13])[1].state == after([None] * 4)[1].state == "tracking"
    localizer, fix = after([10, 11, 12, 1])
    assert (fix.state, "went back in time" in fix.reason) == ("lost", True)
    fixes = [localizer.add(second_drive.clouds[k], second_drive.poses[k], k) for k in (30, 31)]
    assert pose_gap(fixes[1].T_map_lidar, second_drive.truth[31])[0] < 0.1


def test_bad_arguments_are_named(block):
    with pytest.raises(InputError, match="read_map"):
        Localizer("map.db")
    with pytest.raises(InputError, match="T_odom_lidar"):
        Localizer(block).add(np.ones((9, 3)), np.zeros((4, 4)))
    with pytest.raises(InputError, match="coast"):
        Localizer(block, coast=np.nan)
    with pytest.raises(InputError, match="doubt"):
        Localizer(block).hint(np.eye(4), -1)
