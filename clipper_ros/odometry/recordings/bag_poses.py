"""The odometry in a bag: a topic of poses, or TF."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.bags import ODOMETRY, POSES, TF, Bag, Transform
from clipper_ros.odometry.recordings.frames import FrameTree
from clipper_ros.odometry.recordings.options import DriveOptions, Placement


class BagPoses:
    """All poses of a bag. They are read first, as one may be recorded long after its cloud."""

    w_first = None

    def __init__(self, bag: Bag, options: DriveOptions, cloud_frame: str) -> None:
        self._options, self._tree, self.track = options, FrameTree(), Trajectory()
        self._parent = self._child = ""
        self._topic = None
        if options.odometry is not None or (options.odom_frame is None and bag.topics(ODOMETRY)):
            self._topic = bag.find_topic(POSES, options.odometry, option="--odometry")
        self._read(bag, [*bag.topics(TF), *filter(None, [self._topic])])
        is_by_tf = options.odom_frame or self._tree.moves(cloud_frame) or self._tree.vehicle(None)
        if self._topic is None and not is_by_tf and (others := bag.topics(POSES)):
            # A goal or an initial pose is sent a few times, and a path may be sent once.
            often = [topic for topic, count in others.items() if count > max(others.values()) / 10]
            wanted = often[0] if len(often) == 1 else None
            self._topic = bag.find_topic(POSES, wanted, option="--odometry")
            self._read(bag, [self._topic])
        if self._topic and not self._child and options.mounting is None:
            bag.skips.tell(
                f"{self._topic} does not say which frame it follows. It is taken for the LiDAR's; "
                "if it is another, give --mounting"
            )

    def place(self, number: int, stamp_ns: int | None, frame: str) -> Placement:
        """Return where a cloud in `frame` was, or raise a `LookupError` that says why not."""
        assert stamp_ns is not None
        if self._topic is None:
            return self._by_tf(stamp_ns, frame)
        if self.track.span is None:
            raise InputError(f"{self._topic} has no sound pose; choose another with --odometry")
        placement = Placement.on(self.track, stamp_ns, self._options.mounting)
        if frame and self._tree.is_fixed_in(self._parent, frame):
            return replace(placement, T_odom_cloud=self._look_up(self._parent, frame, stamp_ns))
        if self._options.mounting is not None or not self._child:
            return placement
        if not self._tree.connects(self._child, frame):
            raise InputError(
                f"the odometry follows {self._child!r}, the clouds are in {frame!r}, and TF does "
                "not join the two; give the LiDAR's pose with --mounting, or '0 0 0 0 0 0' if the "
                "two are one"
            )
        return replace(placement, mounting=self._look_up(self._child, frame, stamp_ns))

    def _read(self, bag: Bag, topics: list[str]) -> None:
        for record in bag.read(topics) if topics else ():
            assert isinstance(record, Transform)
            stamp_ns = record.stamp_ns + round(self._options.time_offset * 1e9)
            if record.topic == self._topic:
                self.track.add(stamp_ns, self._options.scaled(record.T_parent_child))
                self._parent, self._child = record.parent, record.child
            else:
                self._tree.add(replace(record, stamp_ns=stamp_ns))

    def _by_tf(self, stamp_ns: int, frame: str) -> Placement:
        wanted, mounting = self._options.odom_frame, self._options.mounting
        link = self._tree.vehicle(wanted and wanted.lstrip("/"))
        T_odom_cloud = None
        if link and self._tree.is_fixed_in(link[0], frame):
            (odom_frame, body), T_odom_cloud = link, self._look_up(link[0], frame, stamp_ns)
        elif mounting is not None:
            raise InputError("TF gives the LiDAR's own pose; leave out --mounting")
        else:
            odom_frame, body = self._tree.odometry_frame(frame, wanted), frame
        if self._tree.is_fixed_in(odom_frame, body):
            raise InputError(
                f"the clouds' frame {frame!r} does not move in {odom_frame!r}; use a topic whose "
                "clouds are in the LiDAR's frame, or name the odometry with --odometry"
            )

        def body_after(delay_ns: int) -> Array:
            return self._options.scaled(self._look_up(odom_frame, body, stamp_ns + delay_ns))

        return Placement(stamp_ns, body_after, mounting, T_odom_cloud)

    def _look_up(self, target: str, source: str, stamp_ns: int) -> Array:
        return np.eye(4) if target == source else self._tree.look_up(target, source, stamp_ns)
