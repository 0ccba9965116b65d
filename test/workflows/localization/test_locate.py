import numpy as np
import pytest

from clipper_ros import InputError, prepare, read_map
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, invert, offset, pose_gap


def assert_at(found, truth, metres=0.1):
    assert found.accepted, found.reason
    shift, turn = pose_gap(found.T_target_source, truth)
    assert shift < metres
    assert np.degrees(turn) < 10 * metres


@pytest.mark.parametrize(
    ("number", "turn"),
    [
        (3, sim.pose(roll=0.15, yaw=2)),
        (17, sim.pose(roll=np.pi, yaw=1)),
        (31, sim.pose(pitch=np.pi / 2)),
    ],
)
def test_a_scan_is_found_however_its_sensor_is_mounted(block, second_drive, number, turn):
    found = block.locate(apply(turn, second_drive.clouds[number]))
    assert_at(found, second_drive.truth[number] @ invert(turn))


@pytest.mark.parametrize(
    "frame",
    [
        sim.pose(500_000, 5_400_000, 300, yaw=1),
        sim.pose(10, 0, 0, roll=np.pi),
        sim.pose(-40, 3, 9, roll=1.1, pitch=0.7, yaw=2),
    ],
)
def test_the_map_may_be_in_any_frame(site_of, block_cloud, second_drive, frame):
    strays = [[np.nan] * 3, [0, 0, 0], [1e30, 0, 0], apply(frame, np.array([9000.0, 0, -500]))]
    site = site_of(np.vstack([apply(frame, block_cloud), strays]))
    found, truth = site.locate(second_drive.clouds[9]), frame @ second_drive.truth[9]
    assert_at(found, truth)
    error = offset(truth, found.T_target_source)
    assert error @ np.linalg.solve(found.covariance, error) < 50
    assert np.sqrt(found.covariance.diagonal()).max() < 0.1


def test_a_stored_map_serves_as_well(small_map, second_drive):
    assert_at(read_map(small_map).locate(prepare(second_drive.clouds[5])), second_drive.truth[5], 1)


def test_one_scan_is_a_map_too(site_of):
    source, target, truth = sim.street_pair(2, sim.SPINNING_32)
    assert_at(site_of(target).locate(source), truth)


@pytest.mark.parametrize("seed", [11, 12])
def test_a_scan_from_elsewhere_is_refused_whatever_the_guess(block, second_drive, seed):
    scan = sim.street_pair(seed, sim.SPINNING_16)[0]
    assert not block.locate(scan, second_drive.truth[0] if seed % 2 else None).accepted


def test_a_wrong_guess_does_no_harm(block, second_drive):
    assert_at(block.locate(second_drive.clouds[3], second_drive.truth[30]), second_drive.truth[3])


def test_floors_that_look_alike_are_ambiguous_until_a_guess_decides(storeys):
    site, scan = storeys
    cloud, truth = scan(11, 1)
    assert site.locate(cloud).reason.startswith("ambiguous")
    assert not site.locate(cloud, sim.pose(0, 0, 60) @ truth).accepted
    assert_at(site.locate(cloud, truth @ sim.pose(0.5, 0, 0.3, yaw=0.1)), truth)


def test_a_guess_far_below_the_only_floor_still_picks_one_of_two_halls(site_of, storeys):
    site, scan = storeys
    points, (cloud, truth) = site.overview(), scan(11, 0)
    hall = points[(points[:, 2] < 3.1) & (points[:, 0] < 40)]
    site = site_of(np.vstack([apply(sim.pose(0, y, 120), hall) for y in (0, 40)]))
    assert site.locate(cloud).cause == "ambiguous"
    assert_at(site.locate(cloud, truth @ sim.pose(0.3, 0.2)), sim.pose(z=120) @ truth)


def test_poor_and_malformed_scans_are_told_apart(block):
    assert block.locate(np.ones((5, 3))).reason.startswith("too_few_points")
    with pytest.raises(InputError, match="shape"):
        block.locate(np.ones((500, 2)))
    with pytest.raises(InputError, match="guess"):
        block.locate(np.ones((500, 3)), np.eye(3))


def test_the_overview_is_the_map_thinned_out(block, block_cloud):
    from scipy.spatial import cKDTree

    points = block.overview(5000)
    assert 1000 < len(points) <= 5000
    assert np.median(cKDTree(block_cloud[::5]).query(points)[0]) < 1
