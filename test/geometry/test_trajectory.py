"""Poses over time."""

import numpy as np
import pytest

from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.simulation import pose

SECOND = 10**9


def test_poses_are_interpolated_the_short_way_in_whatever_order_they_came():
    track = Trajectory()
    track.add(2 * SECOND, pose(4, yaw=-3.0))
    track.add(SECOND, pose(0, yaw=3.0))
    assert np.allclose(track.at(SECOND * 3 // 2), pose(2, yaw=np.pi))
    assert np.array_equal(track.at(2 * SECOND + 200), pose(4, yaw=-3.0))


@pytest.mark.parametrize(("seconds", "why"), [(0, "one clock"), (5, "pauses"), (11, "one clock")])
def test_nothing_is_made_up(seconds, why):
    track = Trajectory()
    with pytest.raises(LookupError, match="no odometry"):
        track.at(0)
    track.add(SECOND, pose())
    track.add(10 * SECOND, pose())
    with pytest.raises(LookupError, match=why):
        track.at(seconds * SECOND)


def test_old_poses_make_room():
    track = Trajectory(capacity=10)
    for k in range(100):
        track.add(k * SECOND, pose(k))
    assert track.at(90 * SECOND)[0, 3] == 90
    with pytest.raises(LookupError):
        track.at(70 * SECOND)
