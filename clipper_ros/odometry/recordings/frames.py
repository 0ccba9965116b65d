"""The TF tree of a recording, without ROS."""

from __future__ import annotations

import itertools

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import invert
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.bags import Transform
from clipper_ros.io.spelling import suggest


class FrameTree:
    """Every transform of a bag. As in tf2, a frame has one parent: the last that it was given."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._fixed: dict[tuple[str, str], Array] = {}
        self._moving: dict[tuple[str, str], Trajectory] = {}

    def add(self, transform: Transform) -> None:
        """Take a transform from /tf or /tf_static."""
        link = transform.parent, transform.child
        if transform.parent == transform.child:
            return
        self._parents[transform.child] = transform.parent
        if transform.is_static:
            self._fixed[link] = transform.T_parent_child
        else:
            self._moving.setdefault(link, Trajectory()).add(
                transform.stamp_ns, transform.T_parent_child
            )

    def ancestry(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on up to the root."""
        line = [frame]
        while (parent := self._parents.get(line[-1])) is not None and parent not in line:
            line.append(parent)
        return line

    def connects(self, first: str, second: str) -> bool:
        """Return whether two frames are in one tree."""
        return bool(set(self.ancestry(first)) & set(self.ancestry(second)))

    def moves(self, frame: str) -> bool:
        """Return whether a link above a frame is published on /tf."""
        return bool(self._above_moving_links(frame))

    def is_fixed_in(self, odom_frame: str, frame: str) -> bool:
        """Return whether a frame is the odometry's, above it, or joined to those by fixed links."""
        above, line = self.ancestry(odom_frame), self.ancestry(frame)
        below = [each for each in line if each not in above]
        links = [(self._parents.get(each), each) for each in below]
        return len(below) < len(line) and all(link in self._fixed for link in links)

    def vehicle(self, odom_frame: str | None) -> tuple[str, str] | None:
        """Return the one moving link below the odometry's frame, or below one of such a name."""
        links = [
            (parent, child)
            for parent, child in self._moving
            if parent == odom_frame or (odom_frame is None and "odom" in parent.lower())
        ]
        return links[0] if len(links) == 1 else None

    def odometry_frame(self, lidar: str, wanted: str | None) -> str:
        """Return `wanted`, or else the one frame above `lidar` that must be the odometry's."""
        line = self.ancestry(lidar)
        if wanted is not None:
            if not self.connects(wanted := wanted.lstrip("/"), lidar):
                raise InputError(
                    f"TF does not lead from {wanted!r} to {lidar!r}; {suggest(wanted, line)}"
                )
            return wanted
        if not (moving := self._above_moving_links(lidar)):
            raise InputError(
                f"it has no topic of poses, and nothing in TF moves the clouds' frame {lidar!r}; "
                "record the odometry too, or give a file of poses with --odometry"
            )
        # Above the odometry there may be a map, whose corrections jump.
        fitting = [frame for frame in moving if "odom" in frame.lower()] or moving
        if len(fitting) > 1:
            raise InputError(
                f"the odometry's frame may be {' or '.join(fitting)}; choose with --odom-frame"
            )
        return fitting[0]

    def look_up(self, target: str, source: str, stamp_ns: int) -> Array:
        """Return `T_target_source` of connected frames. Raise `LookupError` if not at that time."""
        above_target, above_source = self.ancestry(target), self.ancestry(source)
        joint = next(frame for frame in above_source if frame in above_target)
        return invert(self._pose_in(joint, target, stamp_ns)) @ self._pose_in(
            joint, source, stamp_ns
        )

    def _above_moving_links(self, frame: str) -> list[str]:
        links = itertools.pairwise(self.ancestry(frame))
        return [parent for child, parent in links if (parent, child) in self._moving]

    def _pose_in(self, ancestor: str, frame: str, stamp_ns: int) -> Array:
        pose = np.eye(4)
        while frame != ancestor:
            link = self._parents[frame], frame
            step = self._fixed[link] if link in self._fixed else self._moving[link].at(stamp_ns)
            pose, frame = step @ pose, link[0]
        return pose
