"""Runs a `LoopCloser` over a whole recording, and keeps what its outputs need."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.loop_closure import Closure
from clipper_ros.maps.pose_graph import Factor, PoseGraph
from clipper_ros.odometry.jumps import Jump
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.odometry.scan import Scan
from clipper_ros.workflows.loop_closure.closer import LoopCloser


@dataclass(frozen=True, eq=False, kw_only=True)
class Drive:
    """The n scans of a recording that have a pose, and the closures between them.

    Attributes:
        ids: (n,) their numbers in the input, rising.
        stamps: (n,) in seconds; their numbers, if they have none.
        poses: (n, 4, 4) `T_odom_lidar`, joined up across the odometry's `jumps`.
        ranges: (n,) how far the LiDAR saw around each.
    """

    ids: Array
    stamps: Array
    poses: Array
    ranges: Array
    closures: list[Closure]
    jumps: list[Jump] = field(default_factory=list)

    def closure_rows(self) -> Array:
        """Return (k, 2) where each closure's source and target stand among the n."""
        numbers = [(closure.source, closure.target) for closure in self.closures]
        return np.searchsorted(self.ids, np.reshape(numbers, (-1, 2)))

    def largest_gap(self, poses: Array) -> float:
        """Return the most metres by which a closure and `poses` disagree on where a scan was."""
        gaps = (
            pose_gap(poses[target] @ closure.T_target_source, poses[source])[0]
            for closure, (source, target) in zip(self.closures, self.closure_rows(), strict=True)
        )
        return max(gaps, default=0.0)

    def graph(self, noise: NoiseModel) -> PoseGraph:
        """Return the pose graph with a node for each scan."""
        slacks, reading, nodes = {jump.scan: jump.slack for jump in self.jumps}, None, []
        for number, pose, seen in zip(self.ids.tolist(), self.poses, self.ranges, strict=True):
            reading = noise.read(reading, pose, seen, slacks.get(number, (0, 0)))
            nodes.append(
                Keyframe(id=number, stamp_ns=None, pose=pose, range=seen, odometer=reading)
            )
        closures = (
            Factor(each.T_target_source, each.covariance, source=nodes[a], target=nodes[b])
            for each, (a, b) in zip(self.closures, self.closure_rows(), strict=True)
        )
        return PoseGraph(nodes, closures)

    def corrected(self, noise: NoiseModel) -> Array:
        """Return the (n, 4, 4) poses that fit that graph best. The first one stays where it is."""
        return self.graph(noise).optimise(self.poses[0]) if self.closures else self.poses


def close_loops(
    scans: Iterable[Scan], closer: LoopCloser, on_jump: Callable[[Jump], None] = lambda _: None
) -> Drive:
    """Feed all scans to a new `closer`. Raise `InputError` if none of them can be used."""
    placed, ranges, jumps = [], {}, []
    closures: list[Closure] = []
    why = "their points are too few; check the topic or the files"
    for number, scan in enumerate(scans):
        if scan.pose is None:
            closer.skip()
            why = scan.why_no_pose
            continue
        if keyframe := closer.add(scan.points, scan.pose, stamp_ns=scan.stamp_ns):
            ranges[number] = keyframe.range
        if (jump := closer.latest_jump) and jump.scan == number:
            jumps.append(jump)
            on_jump(jump)
        seconds = number if scan.stamp_ns is None else scan.stamp_ns / 1e9
        placed.append((number, seconds, closer.mended(scan.pose)))
        closures = _catch_up(closer, closures)
    if not ranges:
        raise InputError(f"none of the {closer.counts()['scans']} scans can be used: {why}")
    closer.flush()
    closures = _catch_up(closer, closures)
    ids, stamps, poses = map(np.array, zip(*placed, strict=True))
    return Drive(
        ids=ids,
        stamps=stamps,
        poses=poses,
        ranges=np.interp(ids, list(ranges), list(ranges.values())),
        closures=closures,
        jumps=jumps,
    )


def _catch_up(closer: LoopCloser, closures: list[Closure]) -> list[Closure]:
    for _ in range(closer.waiting):
        closures = closures + closer.search()
        gone = {(each.source, each.target) for each in closer.take_retracted()}
        closures = [each for each in closures if (each.source, each.target) not in gone]
    return closures
