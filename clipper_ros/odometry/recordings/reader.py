"""The scans of a recorded drive, from files or from a bag, and the odometry that places them."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.bags import CLOUDS, NO_POINTS, TF, Bag, is_bag, open_bag
from clipper_ros.io.clouds.formats import list_clouds, read_cloud, read_timed_cloud, remark_on_unit
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.progress import with_progress
from clipper_ros.io.rig import read_rig
from clipper_ros.io.skips import BROKEN_SCANS, Skips
from clipper_ros.io.stamps import numbers_in_names, stamps_in_names
from clipper_ros.odometry.recordings.frames import FrameTree
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.poses import BagPoses, PoseFile
from clipper_ros.odometry.rig import Mountings, SensorGroup
from clipper_ros.odometry.scan import Scan

# If a recording begins with this many broken scans, the fault is not in single ones.
MAX_BROKEN_AT_FIRST = 20
# So many clouds of a topic show which LiDARs share it.
LOOKED_AT = 6


class Recording:
    """The clouds of any number of `sensors`, which are topics of a bag or have `files` by name.

    Attributes:
        frame_ids: each sensor's, as far as its clouds have been read.
        stamps: those of each sensor's files, if their names have any.
    """

    def __init__(
        self, sensors: Sequence[str], source: Bag | Mapping[str, list[Path]], skips: Skips
    ) -> None:
        self.sensors, self.skips = sensors, skips
        self.bag = source if isinstance(source, Bag) else None
        self.files = {} if isinstance(source, Bag) else source
        self.frame_ids = {name: "" if self.bag else name for name in sensors}
        self.stamps = {name: stamps_in_names(paths) for name, paths in self.files.items()}
        for remark in filter(None, (remark_on_unit(paths[0]) for paths in self.files.values())):
            skips.tell(remark)

    def scans(self, *, timed: bool | None = False) -> Iterator[Scan]:
        """Yield every cloud in order, unplaced. If `timed` is None, it has times where it can."""
        for scan in self._in_bag(self.bag, timed) if self.bag else self._in_files(timed):
            self.frame_ids[scan.sensor] = scan.frame or self.frame_ids[scan.sensor]
            yield scan

    def odometry(self, options: DriveOptions) -> PoseFile | BagPoses:
        """Return the source of poses that the options name."""
        name = options.odometry or ""
        if self.bag and not ("." in name or as_path(name).is_file()):  # No topic has a dot.
            return BagPoses(self.bag, options, self.sensors)
        if not name:
            raise InputError("files have no TF; give the base's poses with --odometry FILE")
        return PoseFile(options, self.skips)

    def placed_scans(self, options: DriveOptions) -> Iterator[Scan]:
        """Return the scans of all sensors as one, with their poses if there is an odometry.

        Without one they have their points' times. A file of poses is paired with the first sensor.
        """
        poses, first = (
            self.odometry(options) if self.bag or options.odometry else None,
            self.sensors[0],
        )
        if isinstance(poses, BagPoses):
            poses = poses if poses.pair() else None
        elif poses and self.bag:
            stamps = [cloud.stamp_ns for cloud in self.bag.first_clouds(first, 2)]
            poses.pair(self.bag.topics(CLOUDS)[first], stamps)
        elif poses:
            paths = self.files[first]
            poses.pair(len(paths), self.stamps[first], numbers_in_names(paths))
        if not poses and (needless := options.of_odometry()):
            raise InputError(
                f"--{needless} is about an odometry, and there is none; give --odometry too"
            )
        scans = self.scans(timed=options.deskew or (False if poses else None))
        if options.cloud_scale != 1:
            scans = (replace(each, points=each.points * options.cloud_scale) for each in scans)
        return self._placed(self._as_one(scans, options), poses, options)

    def _as_one(self, scans: Iterator[Scan], options: DriveOptions) -> Iterator[Scan]:
        if not (bag := self.bag):
            return scans
        firsts = [each for topic in self.sensors for each in bag.first_clouds(topic, LOOKED_AT)]
        if len(sensors := list(dict.fromkeys((e.topic, e.frame) for e in firsts))) < 2:
            return scans
        tree = FrameTree(list(bag.poses(bag.topics(TF), progress=False)), self.sensors)
        at_rest = functools.partial(tree.look_up, stamp_ns=firsts[-1].stamp_ns)
        calibration = read_rig(options.calibration) if options.calibration else None
        mountings = Mountings(calibration, tree.ancestry, at_rest)
        try:
            frame = mountings.of(sensors)[0]
        except LookupError as error:
            raise InputError(f"TF does not place the LiDARs: {error}") from None
        names = " and ".join(frame for _, frame in sensors)
        self.skips.tell(f"the LiDARs {names} count as one sensor, whose poses are those of {frame}")
        return SensorGroup(mountings, sensors).join(scans)

    def static_parents(self) -> Mapping[str, str]:
        """Return the parent of each frame that is fixed in the sensors' TF."""
        if not self.bag:
            return {}
        static = [topic for topic in self.bag.topics(TF) if topic.endswith("tf_static")]
        return FrameTree(list(self.bag.poses(static, progress=False)), self.sensors).parents

    def _in_bag(self, bag: Bag, timed: bool | None) -> Iterator[Scan]:
        for each in bag.clouds(self.sensors, timed=timed):
            why = self.skips.first[BROKEN_SCANS] if each.is_broken else ""
            scan = Scan(each.points, each.stamp_ns, None, why, sensor=each.topic, frame=each.frame)
            yield replace(scan, times=each.times, recorded_ns=each.recorded_ns)

    def _in_files(self, timed: bool | None) -> Iterator[Scan]:
        files = sorted(
            (when, name, path)
            for name, paths in self.files.items()
            for when, path in zip(self.stamps[name] or range(len(paths)), paths, strict=True)
        )
        for number, (when, name, path) in enumerate(with_progress(files, len(files), "scans")):
            scan = Scan(NO_POINTS, when if self.stamps[name] else None, sensor=name)
            try:
                rows = _read_rows(path, timed)
            except InputError as error:
                yield self._broken(number, scan, error)
            else:
                times = rows[:, 3] if rows.shape[1] > 3 else None
                yield replace(scan, points=rows[:, :3], times=times)

    def _placed(
        self, scans: Iterator[Scan], poses: PoseFile | BagPoses | None, options: DriveOptions
    ) -> Iterator[Scan]:
        hint, skips = "", self.skips
        for number, scan in enumerate(scans):
            if number == 0 and scan.stamp_ns is not None and poses and poses.track.span:
                offset = options.time_offset + (scan.stamp_ns - poses.track.span[0]) / 1e9
                hint = f", with --time-offset {offset:.6f} if they began together"
            placement = None
            try:
                if poses and not scan.why_no_pose:
                    placement = poses.locate(number, scan)
                    scan = placement.place(scan, options.world_frame)
            except LookupError as error:
                skips.add("scans without a pose", f"scan {number}: {error}")
                scan = replace(scan, points=NO_POINTS, times=None, why_no_pose=f"{error}{hint}")
            except InputError as error:
                if placement is None:  # The fault is the odometry's, and so that of every scan.
                    raise
                scan = self._broken(number, scan, error)
            if skips.counts[BROKEN_SCANS] == number + 1 == MAX_BROKEN_AT_FIRST:
                why = skips.first[BROKEN_SCANS]
                raise InputError(f"the first {number + 1} scans are broken: {why}")
            yield scan

    def _broken(self, number: int, scan: Scan, error: InputError) -> Scan:
        self.skips.add(BROKEN_SCANS, f"scan {number}: {error}")
        why = self.skips.first[BROKEN_SCANS]
        return replace(scan, points=NO_POINTS, times=None, why_no_pose=why)


def read_drive(path: PathLike, options: DriveOptions, skips: Skips) -> Iterator[Scan]:
    """Return a `Scan` for every cloud of a folder or a bag, also for those that go to `skips`."""
    if not as_path(path).exists():
        raise InputError(f"{path}: does not exist; give a folder of clouds, or a bag")
    if is_bag(path):
        return _read_bag(path, options, skips)
    if options.topic or options.odom_frame or options.calibration:
        raise InputError(
            f"{path}: is no bag, so it has one sensor and no TF; give no topic, frame or "
            "calibration, and any odometry as --odometry FILE"
        )
    return Recording([str(path)], {str(path): list_clouds(path)}, skips).placed_scans(options)


def _read_bag(path: PathLike, options: DriveOptions, skips: Skips) -> Iterator[Scan]:
    with open_bag(path, skips) as bag:
        wanted = [options.topic] if isinstance(options.topic, str | None) else options.topic
        topics = list(dict.fromkeys(bag.find_topic(CLOUDS, each) for each in wanted))
        scans = Recording(topics, bag, skips).placed_scans(options)
        try:
            yield from scans
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _read_rows(path: Path, timed: bool | None) -> Array:
    try:
        return read_cloud(path) if timed is False else read_timed_cloud(path)
    except InputError:
        if timed is not None:
            raise
    return read_cloud(path)
