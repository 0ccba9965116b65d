"""`LoopCloser` on whole drives."""

import numpy as np
import pytest

from benchmarks.closing import close_loops
from clipper_ros import InputError, read_cloud
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.io.tables import read_poses
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation import pose, street
from clipper_ros.simulation.drive import SimulatedDrive, with_drift
from clipper_ros.workflows.loop_closure import LoopCloser


def closures_of(clouds, poses, **options):
    scans = (Scan(cloud, None, T) for cloud, T in zip(clouds, poses, strict=True))
    return close_loops(scans, LoopCloser(**options)).closures


def ends(closures):
    return [(closure.source, closure.target) for closure in closures]


def assert_right(closures, truth, metres=0.2, degrees=1):
    assert len(closures) >= 2
    for closure in closures:
        true = invert(truth[closure.target]) @ truth[closure.source]
        distance, angle = pose_gap(closure.T_target_source, true)
        assert distance < metres
        assert np.degrees(angle) < degrees


def test_a_lap_with_drift_is_closed_with_stamps_and_covariances(small_drive, small_drive_closed):
    closures = small_drive_closed.closures
    assert_right(closures, small_drive.simulated.truth)
    assert small_drive_closed.largest_gap(small_drive.poses) > 2
    assert len(set(ends(closures))) == len(closures)
    for closure in closures:
        assert closure.source > closure.target + 30
        assert closure.source_stamp_ns == small_drive.stamps_ns[closure.source]
        assert closure.target_stamp_ns == small_drive.stamps_ns[closure.target]
        assert np.linalg.eigvalsh(closure.covariance).min() > 0


def test_a_search_that_lags_in_map_coordinates_finds_the_same(small_drive, small_drive_closed):
    closer, T_map_odom = LoopCloser(), pose(500_000, 5_000_000, 100)
    for cloud, T in zip(small_drive.clouds, small_drive.poses, strict=True):
        closer.add(cloud, T_map_odom @ T)
    closer.flush()
    closures = [each for _ in range(closer.waiting) for each in closer.search()]
    assert ends(closures) == ends(small_drive_closed.closures)
    assert closer.search() == []


def test_skipped_submaps_are_reported_and_can_still_be_found(small_drive):
    closer = LoopCloser()
    for cloud, T in zip(small_drive.clouds, small_drive.poses, strict=True):
        closer.add(cloud, T)
    submaps = closer.waiting
    closures = [each for _ in range(2) for each in closer.search(backlog=2)]
    assert closer.counts()["skipped_submaps"] == len(closer.skipped) == submaps - 2
    assert_right(closures, small_drive.simulated.truth)
    assert {closure.target for closure in closures} <= set(closer.skipped)


def test_the_same_defaults_serve_a_scene_the_size_of_rooms(small_drive):
    truth = small_drive.simulated.truth.copy()
    truth[:, :3, 3] /= 6
    poses = with_drift(truth, yaw=np.radians(0.4), scale=0.02)
    assert_right(closures_of([cloud / 6 for cloud in small_drive.clouds], poses), truth, 0.05)


def test_a_revisit_in_reverse_is_found_where_the_odometry_points_elsewhere():
    out = [pose(x, -1.5, 1.8) for x in np.arange(-45, 45, 3)]
    back = [pose(x, 1.5, 1.8, yaw=np.pi) for x in np.arange(45, -45, -3)]
    drive = SimulatedDrive(scene=street(1), truth=np.array(out + back), yaw_drift=np.radians(0.2))
    poses = drive.lidar_odometry()
    closures = closures_of(drive.scans(), poses, drift=0.08)
    assert_right(closures, drive.truth, 0.3)
    last = closures[-1]
    assert pose_gap(poses[last.target] @ last.T_target_source, poses[last.source])[0] > 20


def test_a_drive_that_ends_as_it_returns_is_closed(small_drive, small_drive_closed):
    end = sorted(closure.source for closure in small_drive_closed.closures)[1] + 2
    closures = closures_of(small_drive.clouds[:end], small_drive.poses[:end])
    assert_right(closures, small_drive.simulated.truth)


def test_a_look_alike_that_the_odometry_rules_out_closes_nothing(small_drive):
    lap = small_drive.simulated.truth[:20]
    twice = np.concatenate([lap, lap[-1] @ pose(3) @ invert(lap[0]) @ lap])
    assert closures_of(small_drive.clouds[:20] * 2, twice) == []
    assert closures_of(small_drive.clouds[:20] * 2, twice, drift=1.0)


def test_few_remembered_places_still_close_the_loop(small_drive):
    closer = LoopCloser(max_submaps=10)
    scans = map(Scan, small_drive.clouds, small_drive.stamps_ns, small_drive.poses)
    assert_right(close_loops(scans, closer).closures, small_drive.simulated.truth, 0.3)
    assert closer.counts()["stored_submaps"] == 10 < closer.counts()["submaps"]


def test_ids_count_every_scan_and_only_motion_makes_a_keyframe(small_drive):
    closer, cloud = LoopCloser(), small_drive.clouds[0]
    assert closer.add(np.full((100, 3), np.nan), pose()) is None
    assert closer.add(cloud, pose()).id == 1
    assert closer.add(cloud, pose(0.05)) is None
    closer.skip()
    assert closer.add(cloud, pose(yaw=0.5)).id == 4
    assert closer.add(cloud, pose(1, yaw=0.5)).id == 5
    counts = closer.counts()
    assert (counts["scans"], counts["keyframes"], counts["skipped_scans"]) == (6, 3, 2)


@pytest.mark.parametrize(("x", "seconds", "waiting"), [(0, 1, 0), (0, 6, 1), (1, 6, 0), (1, 30, 1)])
def test_a_standstill_or_a_pause_ends_the_submap(small_drive, x, seconds, waiting):
    closer = LoopCloser()
    closer.add(small_drive.clouds[0], pose(), stamp_ns=0)
    closer.add(small_drive.clouds[0], pose(x), stamp_ns=seconds * 10**9)
    assert closer.waiting == waiting


@pytest.mark.parametrize("shape", ["floor", "planar", "one point", "noise"])
def test_scans_that_fix_no_pose_close_nothing(shape):
    rng = np.random.default_rng(0)
    spread = {"floor": (10, 10, 0), "planar": (10, 10, 0), "one point": (0, 0, 0), "noise": 10}
    centre = (0, 0, 0) if shape == "planar" else (1, 0, -2)
    poses = [pose(x) for x in [*range(0, 40, 8), *range(40, -1, -8)]]
    clouds = [rng.normal(centre, spread[shape], (2000, 3)) for _ in poses]
    assert closures_of(clouds, poses) == []


def test_bad_arguments_are_refused_by_name(small_drive):
    with pytest.raises(InputError, match="drift is 4"):
        LoopCloser(drift=4)
    with pytest.raises(InputError, match="max_submaps"):
        LoopCloser(max_submaps=20.5)
    with pytest.raises(InputError, match="the pose"):
        LoopCloser().add(small_drive.clouds[0], np.zeros((4, 4)))
    with pytest.raises(InputError, match="the scan"):
        LoopCloser().add(np.zeros((5, 2)), pose())


def test_the_real_revisit_in_reverse_is_covered(data):
    first, last = 340, 540
    truth, odometry = (
        read_poses(data / f"nclt/{name}.tum").poses[first:last]
        for name in ("reference", "odometry_drifting")
    )
    clouds = map(read_cloud, sorted((data / "nclt/scans").iterdir())[first:last])
    closures = closures_of(clouds, odometry)
    assert_right(closures, truth, 0.5, 1.5)
    sources = first + np.array([closure.source for closure in closures])
    assert all(np.abs(sources - k).min() <= 10 for k in range(470, 530))


def test_an_odometry_with_noisy_headings_gives_submaps_nearly_as_sharp(small_drive):
    def voxels(errors):
        closer = LoopCloser()
        for cloud, T, yaw in zip(small_drive.clouds, truth, errors, strict=False):
            closer.add(cloud, T @ pose(yaw=yaw))
        return sum(len(average_voxels(each.points(), 0.5)[0]) for each in closer._waiting)

    truth = small_drive.simulated.truth[:15]
    assert voxels(np.resize([0.04, 0, -0.04], 15)) < 1.1 * voxels(np.zeros(15))
