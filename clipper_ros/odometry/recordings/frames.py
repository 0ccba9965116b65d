"""The TF tree of a recording, without ROS."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import invert
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.bags import PoseMessage
from clipper_ros.io.spelling import suggest


class FrameTree:
    """The transforms of one robot. As in tf2, a frame has one parent: the last that it was given.

    Each namespace has a tree. Of two that place a frame differently, the one that is further from
    the topics `near` is left out, and `tell` is told. If neither is, looking up in them is refused.
    """

    def __init__(
        self,
        links: Sequence[PoseMessage],
        near: Sequence[str],
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.parents: dict[str, str] = {}
        self._fixed: dict[tuple[str, str], Array] = {}
        self._moving: dict[tuple[str, str], Trajectory] = {}
        self._disputes: dict[str, str] = {}
        self._links = self._nearest([e for e in links if e.parent != e.child], near, tell)
        for each in self._links:
            link, self.parents[each.child] = (each.parent, each.child), each.parent
            if each.is_static:
                self._fixed[link] = each.T_parent_child
            else:
                self._moving.setdefault(link, Trajectory()).add(each.stamp_ns, each.T_parent_child)

    def moving_in(self, frame: str) -> list[PoseMessage]:
        """Return the poses of a frame's children, but for the static ones."""
        links = [each for each in self._links if each.parent == frame and not each.is_static]
        for each in links:
            self._check_undisputed(each.child)
        return links

    def ancestry(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on up to the root."""
        line = [frame]
        while (parent := self.parents.get(line[-1])) is not None and parent not in line:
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
        links = [(self.parents.get(each), each) for each in below]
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
                "give a file of poses with --odometry, or leave out the options that need one"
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
        above_target = self.ancestry(target)
        joint = next(frame for frame in self.ancestry(source) if frame in above_target)
        T_joint_target = self._pose_in(joint, target, stamp_ns)
        return invert(T_joint_target) @ self._pose_in(joint, source, stamp_ns)

    def _nearest(
        self, links: list[PoseMessage], near: Sequence[str], tell: Callable[[str], None]
    ) -> list[PoseMessage]:
        trees: dict[str, dict[str, PoseMessage]] = {}
        for each in links:
            trees.setdefault(_namespace(each.topic), {})[each.child] = each
        kept: list[str] = []
        for name in sorted(trees, key=lambda name: _distance(name, near)):
            for rival in kept:
                differing = _differing(trees[rival], trees[name])
                if not (both := sorted(differing & trees[rival].keys() & trees[name].keys())):
                    continue
                ours, theirs = trees[rival][both[0]].topic, trees[name][both[0]].topic
                clash = f"{ours} and {theirs} both place {both[0]!r}"
                if _distance(rival, near) < _distance(name, near):
                    tell(f"{clash}, so the TF of {name or '/'}, being further off, is left out")
                    break
                self._disputes |= dict.fromkeys(differing, clash)
            else:
                kept.append(name)
        return [each for each in links if _namespace(each.topic) in kept]

    def _check_undisputed(self, frame: str) -> None:
        if frame in self._disputes:
            raise InputError(
                f"{self._disputes[frame]}, and nothing tells which is this robot's; give "
                "--odometry with a topic in its namespace, or keep only its TF in the bag"
            )

    def _above_moving_links(self, frame: str) -> list[str]:
        links = itertools.pairwise(self.ancestry(frame))
        return [parent for child, parent in links if (parent, child) in self._moving]

    def _pose_in(self, ancestor: str, frame: str, stamp_ns: int) -> Array:
        pose = np.eye(4)
        while frame != ancestor:
            self._check_undisputed(frame)
            link = self.parents[frame], frame
            step = self._fixed[link] if link in self._fixed else self._moving[link].at(stamp_ns)
            pose, frame = step @ pose, link[0]
        return pose


def only_base(frames: Collection[str], source: str, remedy: str) -> str:
    """Return the one frame that an odometry follows. Poses of several make no trajectory."""
    if len(frames) != 1:
        named = " and ".join(frames) or "no frame"
        raise InputError(f"{source} gives the poses of {named}; {remedy}")
    return next(iter(frames))


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0]


def _distance(namespace: str, topics: Sequence[str]) -> list[tuple[int, bool]]:
    """Rank by the names shared with each topic in turn, and then by whether it lies within."""
    own, *others = ([*filter(None, each.split("/"))] for each in (namespace, *topics))
    shared = [sum(own[: n + 1] == each[: n + 1] for n in range(len(each) - 1)) for each in others]
    return [(-count, count < len(own)) for count in shared]


def _differing(one: Mapping[str, PoseMessage], other: Mapping[str, PoseMessage]) -> set[str]:
    """Return the children of two trees, but for those that both fix in the same way."""
    pairs = [(a, b) for a in one.values() if (b := other.get(a.child)) and a.parent == b.parent]
    fixed = [(a, b) for a, b in pairs if a.is_static and b.is_static]
    alike = {a.child for a, b in fixed if np.allclose(a.T_parent_child, b.T_parent_child)}
    return {*one, *other} - alike
