"""An odometry that jumps or restarts is joined up, and one that does not is left alone."""

import numpy as np
import pytest

from benchmarks.closing import close_loops
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation import pose
from clipper_ros.workflows.loop_closure import LoopCloser

AT = 30


def closed(drive, move, kept=slice(None), clouds=None):
    poses = np.concatenate([drive.poses[:AT], move @ drive.poses[AT:]])
    scans = np.array(list(map(Scan, clouds or drive.clouds, drive.stamps_ns, poses)))
    return close_loops(scans[kept], LoopCloser())


@pytest.mark.parametrize("is_restart", [False, True])
def test_a_jump_is_named_and_its_edge_is_loose(small_drive, small_drive_closed, is_restart):
    drive = closed(small_drive, invert(small_drive.poses[AT]) if is_restart else pose(0, 25))
    (jump,) = drive.jumps
    assert f"{'restarts' if is_restart else 'jumps'} at scan {AT}" in jump.describe()
    assert pose_gap(drive.poses[-1], small_drive.poses[-1])[0] < 0.5
    assert len(drive.closures) == len(small_drive_closed.closures)
    before, across = (each.covariance for each in drive.graph(NoiseModel()).factors[AT - 2 : AT])
    assert across[0, 0] > 10 * before[0, 0]


def test_a_jump_that_the_scans_cannot_measure_is_bridged(small_drive):
    clouds = list(small_drive.clouds)
    clouds[AT] = clouds[AT][clouds[AT][:, 2] < -1.7]  # bare ground
    drive = closed(small_drive, pose(0, 25, yaw=1), clouds=clouds)
    assert [(jump.scan, jump.is_measured) for jump in drive.jumps] == [(AT, False)]
    assert drive.closures
    for closure in drive.closures:
        truth = small_drive.simulated.T_target_source(closure.source, closure.target)
        assert pose_gap(closure.T_target_source, truth)[0] < 0.2


def test_a_gap_in_the_scans_is_no_jump(small_drive, small_drive_closed):
    assert small_drive_closed.jumps == []
    assert closed(small_drive, pose(), np.r_[:12, 24:30]).jumps == []


def test_a_back_end_is_told_not_to_trust_the_step(small_drive):
    closer = LoopCloser()
    for k in range(6):
        T = pose(0, 25 * (k == 5)) @ small_drive.poses[k]
        keyframe = closer.add(small_drive.clouds[k], T)
    assert np.allclose(keyframe.pose, T)
    assert np.sqrt(keyframe.step_covariance[1, 1]) > 25
    assert closer.counts()["jumps"] == 1
