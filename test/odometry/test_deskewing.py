"""Motion distortion is removed, however a driver writes the times of its points."""

import numpy as np
import pytest

from clipper_ros import InputError
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.odometry.deskewing import deskew
from clipper_ros.simulation import pose

START_NS = 1_700_000_000 * 10**9
SECONDS = np.linspace(0, 0.1, 400)
WORLD = np.random.default_rng(0).uniform(-30, 30, (len(SECONDS), 3))


def pose_at(stamp_ns):
    seconds = (stamp_ns - START_NS) / 1e9
    return pose(20 * seconds, 3, yaw=1 + 0.8 * seconds)


def seen_at(stamp_ns, points=WORLD):
    return apply(invert(pose_at(stamp_ns)), points)


SKEWED = np.vstack(
    [seen_at(START_NS + t * 1e9, p[None]) for t, p in zip(SECONDS, WORLD, strict=True)]
)
DRIVERS = {
    "velodyne": (SECONDS.astype("f4"), 0.0),
    "velodyne, stamped at the end": ((SECONDS - 0.1).astype("f4"), 0.1),
    "ouster, livox CustomMsg": ((SECONDS * 1e9).astype("u4"), 0.0),
    "livox": (START_NS + SECONDS * 1e9, 0.0),
    "hesai": (START_NS / 1e9 + SECONDS, 0.0),
    "robosense, stamped at the end": (START_NS / 1e9 + SECONDS, 0.1),
    "on the sensor's own clock": (4321.5 + SECONDS, 0.0),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_points_are_where_they_would_be_seen_at_the_stamp(driver):
    times, delay = DRIVERS[driver]
    stamp_ns = START_NS + round(delay * 1e9)
    assert np.abs(SKEWED - seen_at(stamp_ns)).max() > 2
    assert np.abs(deskew(SKEWED, times, stamp_ns, pose_at) - seen_at(stamp_ns)).max() < 0.01


def test_no_return_stays_no_return():
    points = np.vstack([SKEWED, [0, 0, 0], [np.nan] * 3])
    assert len(deskew(points, np.r_[SECONDS, 0.05, 0.05], START_NS, pose_at)) == len(SKEWED)


@pytest.mark.parametrize("times", [np.zeros(len(SECONDS)), SECONDS * 10])
def test_times_that_tell_no_duration_are_refused(times):
    with pytest.raises(InputError, match="turn deskewing off"):
        deskew(SKEWED, times, START_NS, pose_at)
