"""A drive as a pose graph, and its optimum as GTSAM finds it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.pose import invert
from clipper_ros.workflows.loop_closure.drift import slack_covariance, step_covariance
from clipper_ros.workflows.loop_closure.offline import Drive

# GTSAM puts the rotation first. ROS and g2o put the translation first.
_GTSAM_ORDER = np.ix_(*[[3, 4, 5, 0, 1, 2]] * 2)
# Metres and radians by which the first pose may move.
ANCHOR_SIGMA = 1e-4


@dataclass(frozen=True, eq=False)
class Edge:
    """A measured `T_first_second`, and the covariance of a small motion after it: T · exp(e)."""

    first: int
    second: int
    T: Array
    covariance: Array


def in_source_frame(T_target_source: Array, covariance: Array) -> Array:
    """Return a `Registration.covariance` along the source's axes, where pose graphs want it.

    To first order, `t + e[:3]` and `exp(e[3:]) R` are `T · exp(Rᵀ e[:3], Rᵀ e[3:])`.
    """
    turn = np.kron(np.eye(2), T_target_source[:3, :3].T)
    return turn @ covariance @ turn.T


def edges(drive: Drive, drift: float) -> Iterator[Edge]:
    """Yield the odometry's steps from scan to scan, then the closures."""
    slacks = {jump.scan: jump.slack for jump in drive.jumps}
    for k in range(1, len(drive.ids)):
        start, end = drive.poses[k - 1 : k + 1]
        covariance = step_covariance(start, end, drive.ranges[k], drift)
        covariance += slack_covariance(slacks.get(drive.ids[k], (0, 0)))
        yield Edge(int(drive.ids[k - 1]), int(drive.ids[k]), invert(start) @ end, covariance)
    for closure in drive.closures:
        T = closure.T_target_source
        yield Edge(closure.target, closure.source, T, in_source_frame(T, closure.covariance))


def optimise(drive: Drive, drift: float) -> Array:
    """Return the (n, 4, 4) poses that fit the graph best. The first one stays where it is."""
    import gtsam

    if not drive.closures:
        return drive.poses
    graph = gtsam.NonlinearFactorGraph()
    anchor = gtsam.noiseModel.Isotropic.Sigma(6, ANCHOR_SIGMA)
    graph.add(gtsam.PriorFactorPose3(int(drive.ids[0]), gtsam.Pose3(), anchor))
    for edge in edges(drive, drift):
        noise = gtsam.noiseModel.Gaussian.Covariance(edge.covariance[_GTSAM_ORDER])
        graph.add(gtsam.BetweenFactorPose3(edge.first, edge.second, gtsam.Pose3(edge.T), noise))
    # From the odometry itself, a drift of more than half a turn would end in a wrong minimum.
    start = gtsam.InitializePose3.initialize(graph)
    best = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    poses = np.array([best.atPose3(int(number)).matrix() for number in drive.ids])
    return drive.poses[0] @ invert(poses[0]) @ poses
