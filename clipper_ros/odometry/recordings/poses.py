"""The odometry of a recording: a file of poses, or a bag's topic or TF.

Each source gives the trajectory of the `base`. Or else, after `pair`, it can `locate` each scan,
and raises a `LookupError` that says why where it cannot.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.bags import ODOMETRY, POSES, TF, Bag, PoseMessage
from clipper_ros.io.skips import Skips
from clipper_ros.io.stamps import to_nanoseconds
from clipper_ros.io.tables import read_poses
from clipper_ros.odometry.recordings.frames import FrameTree, only_base
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.scan import Placement, Scan

Base = tuple[str, list[tuple[int, Array]]]
"""The base's frame, if it is named, and each stamp in ns with its `T_odom_base`, by time."""


class PoseFile:
    """Is paired with the scans by time where both have one, else by frame number or by line."""

    def __init__(self, options: DriveOptions, skips: Skips) -> None:
        self._path, self._mounting, self._skips = str(options.odometry), options.mounting, skips
        w_first = options.quaternion == "wxyz" if options.quaternion else None
        self._table = table = read_poses(self._path, w_first=w_first, skips=skips)
        self._poses, self.track = options.scaled(table.poses), Trajectory()
        self._is_sound = np.isfinite(self._poses.sum(axis=(1, 2)))
        self._lines: Sequence[int | None] | None = None
        self._stamps: Sequence[int] | None = None
        if table.stamps is not None:
            seconds = np.nan_to_num(table.stamps) + options.time_offset
            self._stamps = [to_nanoseconds(each) for each in seconds]

    def base(self) -> Base:
        if self._stamps is None:
            raise InputError(f"{self._path}: has no stamps; give a TUM file, on the clouds' clock")
        return "", sorted(self._stamped_poses(), key=lambda each: each[0])

    def pair(
        self, count: int, stamps: Sequence[int] | None, numbers: Sequence[int] | None = None
    ) -> None:
        """Take the `stamps` of all or of the first scans, and the `numbers` in their names."""
        if stamps and len(stamps) > 1 and stamps[0] == stamps[1]:
            stamps = None
        if self._table.frames is not None:
            lines = {frame: line for line, frame in enumerate(self._table.frames)}
            self._lines = [lines.get(number) for number in numbers or range(count)]
        elif not (stamps and self._share_a_clock(stamps[0], count)):
            if len(self._poses) != count:
                unstamped = "scans" if self._stamps else "poses"
                remedy = "name each scan by its time" if self._stamps else "give both a time"
                raise InputError(
                    f"{self._path}: has {len(self._poses)} poses for {count} scans, and the "
                    f"{unstamped} have no stamps; give a line for each scan, or {remedy}"
                )
            self._lines = range(count)
            if self._stamps is None and stamps and len(stamps) == count:
                self._stamps = stamps
        for stamp_ns, pose in self._stamped_poses():
            self.track.add(stamp_ns, pose)

    def locate(self, number: int, scan: Scan) -> Placement:
        if self._lines is None:
            return Placement(scan.stamp_ns, self.track.at, self._mounting, self._table.w_first)
        line = self._lines[number] if number < len(self._lines) else None
        if line is None or not self._is_sound[line]:
            raise LookupError(f"{self._path} has no sound line for it")
        pose, at = self._poses[line], self._stamps[line] if self._stamps else None
        stamp_ns = at if scan.stamp_ns is None else scan.stamp_ns

        def body_at(time_ns: int) -> Array:
            if (delay_ns := time_ns - (stamp_ns or 0)) and at is None:
                raise InputError(f"{self._path} has no stamps, which deskewing needs; add them")
            return self.track.at((at or 0) + delay_ns) if delay_ns else pose

        return Placement(stamp_ns, body_at, self._mounting, self._table.w_first)

    def _stamped_poses(self) -> list[tuple[int, Array]]:
        lines = zip(self._stamps or (), self._poses, self._is_sound, strict=False)
        return [(stamp_ns, pose) for stamp_ns, pose, is_sound in lines if is_sound]

    def _share_a_clock(self, first_ns: int, count: int) -> bool:
        if self._stamps is None:
            return False
        known = np.sort(np.array(self._stamps, np.float64)[self._is_sound]) / 1e9
        if len(self._stamps) != count:
            return True
        late = first_ns / 1e9 - known[0]
        are_counts = known[0] in (0, 1) and (np.diff(known) == 1).all() and abs(late) > 0
        if are_counts or abs(late) > np.ptp(known) or known[0] == known[-1]:
            self._skips.tell(
                f"the scans begin at {first_ns / 1e9:.3f} s and {self._path} at {known[0]:.3f} s, "
                "on another clock. They are equally many, so they are paired by line"
            )
            return False
        if abs(late) > np.median(np.diff(known)) / 2:
            self._skips.tell(
                f"the scans and {self._path} are equally many, but begin {abs(late):.3f} s apart. "
                f"They are paired by time; to pair them by line, give --time-offset {late:.6f}"
            )
        return True


class BagPoses:
    """All are read before the `sensors`' clouds, as one may be recorded long after its cloud."""

    def __init__(self, bag: Bag, options: DriveOptions, sensors: Sequence[str]) -> None:
        self._bag, self._options, self._sensors = bag, options, sensors
        self._topic, self.track = "", Trajectory()
        if options.odometry is not None or (options.odom_frame is None and bag.topics(ODOMETRY)):
            self._topic = bag.find_topic(POSES, options.odometry, option="--odometry")

    def base(self) -> Base:
        source = self._options.odometry or self._options.odom_frame or ""
        links, tree = self._read([self._topic] if self._topic else list(self._bag.topics(TF)))
        links = links if self._topic else tree.moving_in(source.lstrip("/"))
        remedy = "name the odometry of the vehicle's base with --odometry or --odom-frame"
        frames = dict.fromkeys(each.child for each in links)
        poses = sorted(((e.stamp_ns, e.T_parent_child) for e in links), key=lambda each: each[0])
        return only_base(frames, f"{self._bag.path}: {source}", remedy), poses

    def pair(self) -> bool:
        """Return whether the bag has an odometry."""
        bag, options = self._bag, self._options
        links, self._tree = self._read([*bag.topics(TF), self._topic])
        if not (self._topic or self._is_by_tf()) and (others := bag.topics(POSES)):
            # A goal or an initial pose is sent a few times, and a path may be sent once.
            often = [topic for topic, count in others.items() if count > max(others.values()) / 10]
            wanted = often[0] if len(often) == 1 else None
            self._topic = bag.find_topic(POSES, wanted, option="--odometry")
            links, _ = self._read([self._topic])
        elif not self._topic:
            return self._is_by_tf()
        if len(frames := dict.fromkeys(each.child for each in links)) > 1:
            only_base(frames, self._topic, "record the odometry of one frame on it")
        for each in links:
            self.track.add(each.stamp_ns, options.scaled(each.T_parent_child))
        self._parent, self._child = (links[-1].parent, links[-1].child) if links else ("", "")
        if self._topic and not self._child and options.mounting is None:
            bag.skips.tell(
                f"{self._topic} does not say which frame it follows. It is taken for the LiDAR's; "
                "if it is another, give --mounting"
            )
        return True

    def locate(self, number: int, scan: Scan) -> Placement:
        tree, stamp_ns, frame = self._tree, scan.stamp_ns or 0, scan.frame
        if not self._topic:
            return self._by_tf(stamp_ns, frame)
        if self.track.span is None:
            raise InputError(f"{self._topic} has no sound pose; choose another with --odometry")
        placement = Placement(stamp_ns, self.track.at, self._options.mounting)
        if frame and tree.is_fixed_in(self._parent, frame):
            return replace(placement, T_odom_cloud=tree.look_up(self._parent, frame, stamp_ns))
        if self._options.mounting is not None or not self._child:
            return placement
        if not tree.connects(self._child, frame):
            raise InputError(
                f"the odometry follows {self._child!r}, the clouds are in {frame!r}, and TF does "
                "not join the two; give the LiDAR's pose with --mounting, or '0 0 0 0 0 0' if the "
                "two are one"
            )
        return replace(placement, mounting=tree.look_up(self._child, frame, stamp_ns))

    def _read(self, topics: list[str]) -> tuple[list[PoseMessage], FrameTree]:
        """Return the poses on the odometry's topic, and the tree of those on the others."""
        offset_ns = round(self._options.time_offset * 1e9)
        links = [replace(e, stamp_ns=e.stamp_ns + offset_ns) for e in self._bag.poses(topics)]
        of_tf = [each for each in links if each.topic != self._topic]
        tree = FrameTree(of_tf, [*self._sensors, self._topic], self._bag.skips.tell)
        return [each for each in links if each.topic == self._topic], tree

    def _is_by_tf(self) -> bool:
        if self._options.odom_frame or self._tree.vehicle(None):
            return True
        return any(self._tree.moves(e.frame) for e in self._bag.first_clouds(self._sensors[0], 1))

    def _by_tf(self, stamp_ns: int, frame: str) -> Placement:
        tree, wanted, mounting = self._tree, self._options.odom_frame, self._options.mounting
        link, T_odom_cloud = tree.vehicle(wanted and wanted.lstrip("/")), None
        if link and tree.is_fixed_in(link[0], frame):
            (odom_frame, body), T_odom_cloud = link, tree.look_up(link[0], frame, stamp_ns)
        elif mounting is not None:
            raise InputError("TF gives the LiDAR's own pose; leave out --mounting")
        else:
            odom_frame, body = tree.odometry_frame(frame, wanted), frame
        if tree.is_fixed_in(odom_frame, body):
            raise InputError(
                f"the clouds' frame {frame!r} does not move in {odom_frame!r}; use a topic whose "
                "clouds are in the LiDAR's frame, or name the odometry with --odometry"
            )

        def body_at(time_ns: int) -> Array:
            return self._options.scaled(tree.look_up(odom_frame, body, time_ns))

        body_at(stamp_ns)  # What TF refuses here ends the drive, and is no fault of one scan.
        return Placement(stamp_ns, body_at, mounting, T_odom_cloud=T_odom_cloud)
