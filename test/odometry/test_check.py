"""Whether an odometry explains its scans."""

import numpy as np
import pytest

from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply
from clipper_ros.odometry.check import OdometryCheck
from clipper_ros.odometry.scan import Scan


@pytest.mark.parametrize("in_world", [False, True])
def test_a_degenerate_start_does_not_use_up_the_pairs(in_world):
    rng, check = np.random.default_rng(0), OdometryCheck()
    straight = [(sim.corridor(), sim.pose(3.0 * k - 36, 0, 1.6)) for k in range(12)]
    turning = [(sim.street(0), sim.pose(1.0 * k, 0, 1.6, yaw=0.25 * k)) for k in range(1, 7)]
    for scene, T in straight + turning:
        points = sim.scan(scene, T, sim.SPINNING_16, rng)
        if pair := check.offer(Scan(apply(T, points) if in_world else points, None, T)):
            check.measure(pair)
    check.conclude()
    assert (check.finding and check.finding.option) == ("world-frame" if in_world else None)
