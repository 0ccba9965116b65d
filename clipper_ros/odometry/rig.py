"""Several LiDARs as one sensor: a cloud of each, joined in one frame."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.io.rig import StoredRig
from clipper_ros.odometry.deskewing import seconds_of
from clipper_ros.odometry.scan import Scan

# A topic, and the frame of its clouds.
Sensor: TypeAlias = tuple[str, str]
# A sensor is no longer waited for once so many clouds of another wait.
PATIENCE = 20
# Clouds within this share of a period belong to one scan.
SIMULTANEOUS = 0.9


class Mountings:
    """Where each LiDAR is, by a calibration, or else by TF.

    Args:
        ancestry, look_up: of TF: a frame and those above it, and the pose of one frame in another.
    """

    def __init__(
        self,
        calibration: StoredRig | None,
        ancestry: Callable[[str], Sequence[str]] = lambda frame: [frame],
        look_up: Callable[[str, str], Array] = lambda *_: np.eye(4),
    ) -> None:
        self._calibration, self._ancestry, self._look_up = calibration, ancestry, look_up

    def of(self, sensors: Sequence[Sensor]) -> tuple[str, dict[Sensor, Array]]:
        """Return the frame that joins some sensors, and the pose of each in it."""
        frames = [frame for _, frame in sensors]
        if len(set(frames)) < len(frames):
            raise InputError(
                f"{' and '.join(topic for topic, _ in sensors)} give their clouds one frame; give "
                "each LiDAR a frame of its own"
            )
        if rig := self._calibration:
            poses = rig.poses()
            if missing := [frame for frame in frames if frame not in poses]:
                raise InputError(
                    f"the calibration has {', '.join(poses)}, and not {missing[0]!r}; calibrate "
                    "that LiDAR too"
                )
            return rig.target, {each: poses[each[1]] for each in sensors}
        lines = [self._ancestry(frame) for frame in frames]
        if not (common := [frame for frame in lines[0] if all(frame in line for line in lines)]):
            raise InputError(
                f"TF does not join the LiDARs' frames {' and '.join(frames)}; give their "
                "calibration file, or use one of them"
            )
        return common[0], {each: self._look_up(common[0], each[1]) for each in sensors}


class SensorGroup:
    """Joins the clouds that the sensors took at one time. Those of a single one pass as they are.

    Clouds with poses are joined by those. Others keep the times of their points, to be deskewed.
    Where the `sensors` are not known, the first clouds wait for so many `topics` to be heard.
    """

    def __init__(
        self, mountings: Mountings, sensors: Iterable[Sensor] = (), topics: int = 1
    ) -> None:
        self._mountings, self._topics = mountings, topics
        self._waiting = {each: deque[Scan]() for each in sensors}
        self._silent: set[Sensor] = set()
        self._stamps: dict[Sensor, int] = {}
        self._periods: dict[Sensor, int] = {}
        self._done_ns = -math.inf
        self._layout: tuple[str, dict[Sensor, Array]] = "", {}

    def add(self, scan: Scan) -> list[Scan]:
        """Take a cloud. Return the scans that are now complete, or have waited long enough."""
        sensor, stamp_ns = (scan.sensor, scan.frame), scan.stamp_ns or 0
        if scan.why_no_pose:  # It is counted as skipped only if it would have been a whole scan.
            return [scan] if len(self._waiting) < 2 else []
        if stamp_ns > self._stamps.get(sensor, stamp_ns):
            self._periods[sensor] = stamp_ns - self._stamps[sensor]
        self._stamps[sensor] = stamp_ns
        self._silent.discard(sensor)
        waiting = self._waiting.setdefault(sensor, deque())
        if len(self._waiting) < 2 or stamp_ns > self._done_ns:
            waiting.append(scan)
        if len(waiting) > PATIENCE:
            self._silent, self._topics = (
                {each for each, some in self._waiting.items() if not some},
                1,
            )
        done = []
        while self._is_complete():
            done.append(self._next())
        return done

    def join(self, scans: Iterable[Scan]) -> Iterator[Scan]:
        """Yield the scans of a whole recording."""
        for scan in scans:
            yield from self.add(scan)
        while any(self._waiting.values()):
            yield self._next()

    def _is_complete(self) -> bool:
        awaited = (some for each, some in self._waiting.items() if each not in self._silent)
        return len(self._waiting) >= self._topics and all(awaited)

    def _next(self) -> Scan:
        """Return the scan of the oldest cloud that waits."""
        firsts = {each: some[0].stamp_ns or 0 for each, some in self._waiting.items() if some}
        self._done_ns = min(firsts.values())
        end = self._done_ns + SIMULTANEOUS * min(self._periods.values(), default=math.inf)
        scans = {each: self._waiting[each].popleft() for each, at in firsts.items() if at < end}
        if len(self._waiting) < 2:
            return next(iter(scans.values()))
        if self._layout[1].keys() != self._waiting.keys():
            self._layout = self._mountings.of(list(self._waiting))
        return _joined(scans, *self._layout)


def _joined(scans: Mapping[Sensor, Scan], frame: str, poses: Mapping[Sensor, Array]) -> Scan:
    sensor, first = min(scans.items(), key=lambda each: each[1].stamp_ns or 0)
    back, points, times = invert(poses[sensor]), [], []
    pose = None if first.pose is None else first.pose @ back
    for sensor, scan in scans.items():
        T = poses[sensor] if pose is None or scan.pose is None else invert(pose) @ scan.pose
        kept = scan.points.any(axis=1) & np.isfinite(scan.points.sum(axis=1))
        points.append(apply(T, scan.points[kept]))
        own = seconds_of(None if scan.times is None else scan.times[kept], scan.stamp_ns or 0)
        delay = ((scan.stamp_ns or 0) - (first.stamp_ns or 0)) / 1e9
        times.append(delay + (np.zeros(len(points[-1])) if own is None else own))
    seconds = np.concatenate(times)
    is_timed = pose is None and seconds_of(seconds, first.stamp_ns or 0) is not None
    mounting = None if first.mounting is None else first.mounting @ back
    return replace(
        first,
        points=np.vstack(points),
        pose=pose,
        mounting=mounting,
        frame=frame,
        times=seconds if is_timed else None,
    )
