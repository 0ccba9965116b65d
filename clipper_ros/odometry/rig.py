"""Several LiDARs as one sensor: a cloud of each, joined in one frame."""

from __future__ import annotations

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
# A sensor that is missing from so many scans in a row is no longer waited for.
PATIENCE = 5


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
    """Joins a cloud of each sensor. The clouds of a single sensor pass as they are.

    Clouds with poses are joined by those. Others keep the times of their points, to be deskewed.
    Where the `sensors` are not known, the first clouds wait for so many `topics` to be heard.
    """

    def __init__(
        self, mountings: Mountings, sensors: Iterable[Sensor] = (), topics: int = 1
    ) -> None:
        self._topics, self._early = topics, 0
        self._mountings, self._absences = mountings, dict.fromkeys(sensors, 0)
        self._waiting: dict[Sensor, Scan] = {}
        self._layout: tuple[str, dict[Sensor, Array]] = "", {}

    def add(self, scan: Scan) -> list[Scan]:
        """Take a cloud. Return the scans that are now complete, or cannot become so."""
        sensor = scan.sensor, scan.frame
        if scan.why_no_pose:  # It is counted as skipped only if it would have been a whole scan.
            return [scan] if len(self._absences) < 2 else []
        self._absences[sensor] = 0
        self._early += 1
        if len(self._absences) < self._topics and self._early < PATIENCE * self._topics:
            self._waiting[sensor] = scan
            return []
        if len(self._absences) < 2:
            self._waiting.clear()
            return [scan]
        done = self.flush() if sensor in self._waiting else []
        self._waiting[sensor] = scan
        awaited = [each for each, absences in self._absences.items() if absences < PATIENCE]
        return done + (self.flush() if all(each in self._waiting for each in awaited) else [])

    def flush(self) -> list[Scan]:
        """Return the scan of the clouds that wait, if any do."""
        waiting, self._waiting = self._waiting, {}
        if not waiting:
            return []
        if self._layout[1].keys() != self._absences.keys():
            self._layout = self._mountings.of(list(self._absences))
        for sensor in self._absences.keys() - waiting.keys():
            self._absences[sensor] += 1
        return [_joined(waiting, *self._layout)]

    def join(self, scans: Iterable[Scan]) -> Iterator[Scan]:
        """Yield the scans of a whole recording."""
        for scan in scans:
            yield from self.add(scan)
        yield from self.flush()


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
