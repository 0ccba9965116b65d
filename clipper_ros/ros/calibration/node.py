"""`calibration_node`: the clouds of a rig's LiDARs in, a static transform for each of them out."""

from __future__ import annotations

import time
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from rclpy.exceptions import NameValidationException
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import as_path
from clipper_ros.io.rig import StoredRig, read_rig, update_rig
from clipper_ros.odometry.recordings.frames import only_base
from clipper_ros.odometry.scan import Scan
from clipper_ros.report.calibration import describe_calibration
from clipper_ros.ros.base import process
from clipper_ros.ros.base.feed import Feed, OdometryFeed, scan_of
from clipper_ros.ros.base.managed_node import NOT_ACTIVE, ManagedNode
from clipper_ros.ros.calibration.methods import Driving, Standing, Work
from clipper_ros.ros.calibration.outputs import Outputs
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.calibration.static_tree import StaticTree
from clipper_ros.workflows.calibration import Calibration
from clipper_ros.workflows.calibration.checking import Check, check_rig
from clipper_ros.workflows.calibration.joints import BASE, BASE_LINK, accepted_rig, name_frames

QUEUE_LENGTH = 4  # Scenes. A rig takes longer to get to the next one than it takes to solve it.
ONE_BASE = (
    "give the poses of the vehicle's base alone, on ~/odometry with odom_frame empty or as the "
    "one frame that moves in odom_frame, and call ~/calibrate"
)


class CalibrationNode(ManagedNode[CalibrationSettings]):
    """Publishes the stored calibration if there is one, and otherwise starts to calibrate."""

    def __init__(self) -> None:
        super().__init__("calibration", CalibrationSettings())
        self.serve(Trigger, "~/calibrate", partial(self._on_call, "calibrating"))
        self.serve(Trigger, "~/check", partial(self._on_call, "checking"))

    def set_up(self) -> None:
        settings = self.settings
        self._file = as_path(settings.calibration_file) if settings.calibration_file else None
        self._rig = read_rig(self._file) if self._file and self._file.exists() else StoredRig()
        self._odometry = odometry = OdometryFeed(self, self._take_pose)
        self._is_drive = not odometry.input or odometry.input.is_remapped
        if settings.odom_frame:
            odometry.follow_tf()
        self._headers = {topic: Header(frame_id=topic) for topic in self._topics()}
        self._target, self._base_frame = next(iter(self._headers)), BASE_LINK
        self._feed = Feed(self, self._read, self._take, self._tend, topics=self._headers)
        self._rests_since = -float("inf")
        self._checks: dict[str, Check] = {}
        self._start("resting" if self._rig.target else "calibrating")
        self._tree = StaticTree(self, settings.child_frame_ids)
        self._tree.publish([joint for joint in self._rig.all_joints() if joint.is_whole])
        if self._rig.target:
            self.get_logger().info(f"publishing {self._file}; call ~/calibrate to correct it")
        self._outputs = Outputs(self, self._tree)

    def reset(self) -> None:
        if self._job != "resting":
            self._start(self._job)

    def problems(self) -> list[str]:
        found = [*self._faults.values(), *self._tree.problems()]
        found += [
            f"{frame} {each.describe()}; tighten it, and call ~/calibrate"
            for frame, each in self._checks.items()
            if each.state == "moved"
        ]
        if (base := self._rig.base) and not base.is_whole:
            found.append(
                f"the height of {base.child!r} above {base.parent!r} is open, so that transform is "
                "not published; set base_height and call ~/calibrate, or add z to the file"
            )
        if self._job != "resting":
            found += [*self._feed.problems.values(), self._odometry.fault]
            heard = [each for each in self.inputs if each.topic != self._optional]
            heard = [each for each in heard if self._is_drive or each is not self._odometry.input]
            found += [each.complaint(self.settings.silence_timeout) for each in heard]
            if isinstance(self._method, Standing):
                found.append(self._method.collector.blind_sensors())
        return found

    def figures(self) -> Mapping[str, object]:
        return {
            **self._method.figures(),
            **({"progress": "done"} if self._job == "resting" else {}),
            "calibrated": sum(joint.is_whole for joint in self._rig.all_joints()),
            "checking": self._job == "checking",
            **{f"check {frame}": each.describe() for frame, each in self._checks.items()},
        }

    def on_deactivate(self, state: object) -> object:
        if self.is_active and isinstance(self._method, Standing):
            self._method.collector.forget_clouds()  # The rig may move unseen meanwhile.
        return super().on_deactivate(state)

    def _topics(self) -> list[str]:
        """Return the target's, then the sources'. A drive needs no source."""
        sources = self.settings.sources
        try:
            topics = [self.resolve_topic_name(topic) for topic in ("~/target", *sources)]
        except (NameValidationException, RuntimeError, ValueError):
            raise InputError(f"sources is {list(sources)}; give names of topics") from None
        if len(set(topics)) < len(topics):
            raise InputError(f"the topics are {topics}; name each sensor once")
        self._is_drive |= not sources
        is_unset = topics[1:] == [self.resolve_topic_name("~/source", only_expand=True)]
        self._optional = topics[1] if is_unset and self._is_drive else None
        return topics

    def _start(self, job: Literal["calibrating", "checking", "resting"]) -> None:
        topics = [topic for topic in self._headers if topic != self._optional]
        self._method = (Driving if self._is_drive else Standing)(topics, self.settings)
        self._faults: dict[str, str] = {}
        self._bases: list[str] = []  # The frames whose poses have come. Two end the job.
        self._job = job

    def _on_call(self, job: Literal["calibrating", "checking"], _: Any, response: Any) -> Any:
        if not self.is_active:
            response.message = NOT_ACTIVE
        elif job == "checking" and (self._job == "calibrating" or not self._rig.target):
            response.message = "there is no finished calibration to check yet"
        else:
            self.worker.abandon("a new calibration has begun")
            self._start(job)
            response.success = True
            response.message = f"{job}; the present transforms stay" + (
                " until they are corrected"
                if job == "calibrating"
                else ", and /diagnostics will tell"
            )
        return response

    def _take_pose(self, stamp_ns: int, T_odom_base: Array) -> None:
        if not self._is_drive:
            self._is_drive = True
            self.worker.abandon("an odometry has come, so the rig is calibrated from its drive")
            self._start(self._job)
        if self._job == "resting" or not isinstance(self._method, Driving):
            return
        odometry = self._odometry
        self._bases = sorted({*self._bases, odometry.body_frame})
        source = odometry.input.topic if odometry.input else odometry.odom_frame
        try:
            self._base_frame = only_base(self._bases, source, ONE_BASE) or self._base_frame
        except InputError as error:
            self._faults["base"] = f"nothing is calibrated: {error}"
            self.worker.abandon("the odometry follows several frames")
        else:
            self._method.calibrator.add_odometry(stamp_ns, T_odom_base)

    def _read(self, topic: str, cloud: PointCloud2) -> Scan | None:
        if topic == self._optional:
            self._optional = None
            self._start(self._job)
        if self._job == "resting" or len(self._bases) > 1:
            return None
        self._headers[topic] = cloud.header
        return scan_of(topic, cloud, timed=None if self._is_drive else False)

    def _take(self, scan: Scan, _: Header) -> None:
        self._solve(self._method.add(scan))

    def _tend(self) -> None:
        settings = self.settings
        if self._job == "resting":
            if 0 < settings.check_period < time.monotonic() - self._rests_since:
                self._start("checking")
        elif self._feed.silence > settings.silence_timeout and len(self._bases) <= 1:
            self._solve(self._method.finish())

    def _solve(self, work: Work | None) -> None:
        if work:
            self.submit(
                work,
                partial(self._on_result, self._method),
                lambda reason: self.get_logger().warning(f"a scene is lost: {reason}"),
                QUEUE_LENGTH,
            )

    def _on_result(self, method: Standing | Driving, result: Any) -> None:
        if method is not self._method or (self._job == "resting" and self._checks):
            return
        calibration, scene = method.record(result)
        frame_ids = {t: self._headers[t].frame_id for t in (self._target, *calibration.mountings)}
        chosen = dict(zip(calibration.mountings, self.settings.child_frame_ids, strict=False))
        try:
            frames, notes = name_frames(self._target, frame_ids, chosen)
        except InputError as error:
            self._faults["frames"] = f"nothing is published: {error}"
            return
        frames[BASE], self._faults["frames"] = self._base_frame, " | ".join(notes)
        if self._job == "checking":
            self._check(calibration, frames)
            return
        self._keep(self._rig.updated(accepted_rig(calibration, frames)))
        for topic, mounting in calibration.mountings.items():
            self._faults[f"pose {topic}"] = mounting.reason and f"{topic}: {mounting.reason}"
        stamps = {topic: header.stamp for topic, header in self._headers.items()}
        self._outputs.announce(method.count, calibration, frames, stamps)
        header = Header(stamp=stamps[self._target], frame_id=frames[self._target])
        self._outputs.draw(scene, calibration, header)
        if method.is_done(calibration, self.settings.scenes):
            self._rest()
        advice = "the calibration is done" if self._job == "resting" else method.advice
        report = describe_calibration(calibration, frames)
        self.get_logger().info(f"after scene {method.count}:\n{report}\n{advice}")

    def _check(self, calibration: Calibration, frames: Mapping[str, str]) -> None:
        checks = check_rig(self._rig, calibration, frames)
        for frame, each in checks.items():
            is_warned = frame in self._checks and self._checks[frame].state == "moved"
            if each.state != "unknown" or not is_warned:
                self._checks[frame] = each
        if all(each.state != "unknown" for each in checks.values()):
            self._rest()

    def _rest(self) -> None:
        self._job, self._rests_since = "resting", time.monotonic()

    def _keep(self, rig: StoredRig) -> None:
        """Publish and save a rig, if any sensor was accepted into it."""
        if rig is self._rig:
            return
        self._rig, self._checks = rig, {}
        self._tree.publish([joint for joint in rig.all_joints() if joint.is_whole])
        try:
            if self._file and (warning := update_rig(self._file, rig)):
                self.get_logger().warning(warning)
            self._faults.pop("file", None)
        except InputError as error:
            self._faults["file"] = f"the calibration is published but not saved: {error}"


def main() -> int:
    """Run the node."""
    return process.run(CalibrationNode)
