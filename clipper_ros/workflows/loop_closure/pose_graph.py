"""A drive as a pose graph, and its optimum."""

from __future__ import annotations

from collections.abc import Iterator

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, turned
from clipper_ros.maps.pose_graph import Edge, optimise
from clipper_ros.odometry.noise import slack_covariance, step_covariance
from clipper_ros.workflows.loop_closure.offline import Drive


def in_source_frame(T_target_source: Array, covariance: Array) -> Array:
    """Return a `Registration.covariance` along the source's axes, where pose graphs want it.

    To first order, `t + e[:3]` and `exp(e[3:]) R` are `T · exp(Rᵀ e[:3], Rᵀ e[3:])`.
    """
    return turned(covariance, invert(T_target_source))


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


def corrected_poses(drive: Drive, drift: float) -> Array:
    """Return the (n, 4, 4) poses that fit the graph best. The first one stays where it is."""
    if not drive.closures:
        return drive.poses
    return optimise(drive.ids.tolist(), list(edges(drive, drift)), drive.poses[0])
