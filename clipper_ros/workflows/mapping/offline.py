"""Runs a `Mapper` over a whole recording, and keeps what its outputs need."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.loop_closure import Closure
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.pose_graph import Factor, PoseGraph
from clipper_ros.maps.store.rows import stamps_and_poses
from clipper_ros.odometry.jumps import Jump
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.odometry.scan import Scan
from clipper_ros.workflows.mapping.mapper import Mapper


@dataclass(frozen=True, eq=False, kw_only=True)
class Drive:
    """The n scans of a recording that are in its map, and the closures between them.

    Attributes:
        ids: (n,) their numbers in the input, rising.
        stamps: (n,) in seconds; their numbers, if they have none.
        poses: (n, 4, 4) `T_odom_lidar`, joined up across the odometry's `jumps`.
        matched, sessions: the poses by scan matching, and the session of each, if there was any.
        seams: its other measurements, between neighbours.
        ranges: (n,) how far the LiDAR saw around each.
    """

    ids: Array
    stamps: Array
    poses: Array
    ranges: Array
    closures: list[Closure]
    jumps: list[Jump] = field(default_factory=list)
    matched: Array | None = None
    sessions: Array | None = None
    seams: list[Closure] = field(default_factory=list)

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
        slacks, reading, nodes = {jump.scan: jump.slack for jump in self.jumps}, None, {}
        poses = self.poses if self.matched is None else self.matched
        sessions = np.zeros(len(poses), int) if self.sessions is None else self.sessions
        for number, pose, seen, session in zip(
            self.ids.tolist(), poses, self.ranges, sessions, strict=True
        ):
            reading = noise.read(reading, pose, seen, slacks.get(number, (0, 0)))
            nodes[number] = Keyframe(
                id=number, stamp_ns=None, pose=pose, range=seen, odometer=reading, session=session
            )
        factors = (
            Factor(
                each.T_target_source,
                each.covariance,
                source=nodes[each.source],
                target=nodes[each.target],
            )
            for each in (*self.seams, *self.closures)
        )
        return PoseGraph(list(nodes.values()), factors)


def map_drive(
    scans: Iterable[Scan], mapper: Mapper, on_jump: Callable[[Jump], None] = lambda _: None
) -> Drive:
    """Feed all scans to the `mapper` of a new map, and close it.

    Raises:
        InputError: if none of them can be used.
    """
    reported, jumps, why = {}, [], "their points are too few; check the topic or the files"
    for number, scan in enumerate(scans):
        if scan.why_no_pose:
            mapper.sessions[-1].closer.skip()
            why = scan.why_no_pose
            continue
        mapper.add(scan.points, scan.stamp_ns, scan.times, scan.pose)
        closer = mapper.sessions[-1].closer
        if (jump := closer.latest_jump) and jump.scan == number:
            jumps.append(jump)
            on_jump(jump)
        if scan.pose is not None and not mapper.follower.stands_still:
            reported[number] = closer.joined(scan.pose)
    if not (counts := mapper.counts())["keyframes"]:
        raise InputError(f"none of the {counts['scans']} scans can be used: {why}")
    mapper.close()
    return drive_in(mapper.atlas, reported, jumps)


def drive_in(atlas: Atlas, reported: Mapping[int, Array], jumps: list[Jump]) -> Drive:
    """Return the drive that a map was made of. Its odometry has `reported` poses of some scans."""
    parts = [atlas.store.scans(session) for session in sorted(atlas.main())]
    scans, submaps = np.concatenate(parts), atlas.submaps(sorted(atlas.main()))
    stamps, matched = stamps_and_poses(scans)
    factors = atlas.factors(atlas.main())
    return Drive(
        ids=scans["id"],
        stamps=stamps,
        poses=np.array([reported.get(*each) for each in zip(scans["id"], matched, strict=True)]),
        ranges=np.interp(scans["id"], *np.array([(e.id, e.range) for e in submaps]).T),
        closures=[each.as_closure() for each in factors if not each.is_seam],
        jumps=jumps,
        matched=matched,
        sessions=np.repeat(np.arange(len(parts)), [len(each) for each in parts]),
        seams=[each.as_closure() for each in factors if each.is_seam],
    )
