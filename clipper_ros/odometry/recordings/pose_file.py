"""Pairs scans with a file of poses: by time where both have one, else by frame number or line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.skips import Skips
from clipper_ros.io.stamps import to_nanoseconds
from clipper_ros.io.tables import read_poses
from clipper_ros.odometry.recordings.options import DriveOptions, Placement


class PoseFile:
    """The poses of `count` scans.

    Args:
        stamps: those of the first scans, or of all. None if they have none.
        numbers: those in the scans' names, if there are any.
    """

    def __init__(
        self,
        options: DriveOptions,
        skips: Skips,
        count: int,
        stamps: Sequence[int] | None,
        numbers: Sequence[int] | None = None,
    ) -> None:
        self._path, self._mounting = str(options.odometry), options.mounting
        trajectory = read_poses(self._path, w_first=options.w_first, skips=skips)
        self.w_first = trajectory.w_first
        self._poses = options.scaled(trajectory.poses)
        self._is_sound = np.isfinite(self._poses.sum(axis=(1, 2)))
        self._stamps: Sequence[int] | None = None
        if trajectory.stamps is not None:
            seconds = np.nan_to_num(trajectory.stamps) + options.time_offset
            self._stamps = [to_nanoseconds(each) for each in seconds]
        if stamps and len(stamps) > 1 and stamps[0] == stamps[1]:
            stamps = None
        self.track = Trajectory()
        self._lines: Sequence[int | None] | None = None
        if trajectory.frames is not None:
            lines = {frame: line for line, frame in enumerate(trajectory.frames)}
            self._lines = [lines.get(number) for number in numbers or range(count)]
        elif not (stamps and self._share_a_clock(stamps[0], count, skips)):
            self._lines = self._one_line_each(count, "scans" if self._stamps else "poses")
            if self._stamps is None and stamps and len(stamps) == count:
                self._stamps = stamps
        for stamp_ns, pose in zip(self._stamps or (), self._poses, strict=False):
            if np.isfinite(pose).all():
                self.track.add(stamp_ns, pose)

    def place(self, number: int, stamp_ns: int | None, frame: str) -> Placement:
        """Return where a scan was, or raise a `LookupError` that says why that is not known."""
        if self._lines is None:
            assert stamp_ns is not None
            return Placement.on(self.track, stamp_ns, self._mounting)
        line = self._lines[number] if number < len(self._lines) else None
        if line is None or not self._is_sound[line]:
            raise LookupError(f"{self._path} has no sound line for it")
        pose, at = self._poses[line], self._stamps[line] if self._stamps else None

        def body_after(delay_ns: int) -> Array:
            if delay_ns and at is None:
                raise InputError(f"{self._path} has no stamps, which deskewing needs; add them")
            return self.track.at((at or 0) + delay_ns) if delay_ns else pose

        return Placement(at if stamp_ns is None else stamp_ns, body_after, self._mounting)

    def _share_a_clock(self, first_ns: int, count: int, skips: Skips) -> bool:
        if self._stamps is None:
            return False
        known = np.sort(np.array(self._stamps, np.float64)[self._is_sound]) / 1e9
        if len(self._stamps) != count:
            return True
        late = first_ns / 1e9 - known[0]
        are_counts = known[0] in (0, 1) and (np.diff(known) == 1).all() and abs(late) > 0
        if are_counts or abs(late) > np.ptp(known) or known[0] == known[-1]:
            skips.tell(
                f"the scans begin at {first_ns / 1e9:.3f} s and {self._path} at {known[0]:.3f} s, "
                "on another clock. They are equally many, so they are paired by line"
            )
            return False
        if abs(late) > np.median(np.diff(known)) / 2:
            skips.tell(
                f"the scans and {self._path} are equally many, but begin {abs(late):.3f} s apart. "
                f"They are paired by time; to pair them by line, give --time-offset {late:.6f}"
            )
        return True

    def _one_line_each(self, count: int, unstamped: str) -> Sequence[int]:
        if len(self._poses) != count:
            remedy = "name each scan by its time" if unstamped == "scans" else "give both a time"
            raise InputError(
                f"{self._path}: has {len(self._poses)} poses for {count} scans, and the "
                f"{unstamped} have no stamps; give a line for each scan, or {remedy}"
            )
        return range(count)
