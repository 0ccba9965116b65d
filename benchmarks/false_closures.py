"""False loop closures of several kinds, and what the consistency step makes of them."""

from dataclasses import replace

import numpy as np

from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.simulation import pose
from clipper_ros.workflows.loop_closure.pcm import PCM, fits_odometry

RIGHT_METRES, RIGHT_RADIANS = 2.0, np.radians(5)


def is_right(T_target_source, truth, source, target):
    distance, angle = pose_gap(T_target_source, invert(truth[target]) @ truth[source])
    return distance < RIGHT_METRES and angle < RIGHT_RADIANS


def other_place(true, keyframes, rng):
    """Any two keyframes, said to be one place."""
    target, source = (keyframes[k] for k in np.sort(rng.choice(len(keyframes), 2, replace=False)))
    T = pose(*rng.uniform(-5, 5, 2), yaw=rng.uniform(-np.pi, np.pi))
    return Factor(T, true.covariance, source=source, target=target)


def shifted(true, keyframes, rng):
    """A true pair, 5 to 15 m off, as in a street that repeats."""
    heading = rng.uniform(0, 2 * np.pi)
    shift = pose(*rng.uniform(5, 15) * np.array([np.cos(heading), np.sin(heading)]))
    return replace(true, T=shift @ true.T)


def turned(true, keyframes, rng):
    """A true pair, 15° to 180° off."""
    turn = pose(yaw=rng.choice([-1, 1]) * np.radians(rng.uniform(15, 180)))
    return replace(true, T=true.T @ turn)


KINDS = {"other place": other_place, "shifted": shifted, "turned": turned}


def survivors(true, keyframes, make, rng):
    """Mix one false match for each true one in. Return how many of each are confirmed."""
    false = [make(match, keyframes, rng) for match in true]
    pcm = PCM()
    arrivals = sorted([*true, *false], key=lambda match: (match.source.id, rng.random()))
    confirmed = [each for match in filter(fits_odometry, arrivals) for each in pcm.add(match)]
    return sum(each in true for each in confirmed), sum(each in false for each in confirmed)
