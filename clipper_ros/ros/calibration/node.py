"""`calibration_node`: the clouds of a rig's LiDARs in, a static transform for each of them out."""

from __future__ import annotations

import time
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.exceptions import NameValidationException
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from clipper_ros.errors import InputError
from clipper_ros.io.files import as_path
from clipper_ros.io.rig import StoredRig, read_rig, update_rig
from clipper_ros.report.calibration import describe_calibration
from clipper_ros.ros.base import process
from clipper_ros.ros.base.locator import KEPT_POSES
from clipper_ros.ros.base.managed_node import NOT_ACTIVE, ManagedNode
from clipper_ros.ros.calibration.methods import Driving, Standing, Work
from clipper_ros.ros.calibration.outputs import Outputs
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.calibration.static_tree import StaticTree
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of
from clipper_ros.workflows.calibration import Calibration
from clipper_ros.workflows.calibration.checking import Check, check_rig
from clipper_ros.workflows.calibration.joints import BASE, BASE_LINK, accepted_rig, name_frames

QUEUE_LENGTH = 4  # Scenes. A rig takes longer to get to the next one than it takes to solve it.
CLOUD_DEPTH = 30  # Clouds of one topic: three seconds of them.
SILENCE_PERIOD = 0.5  # s between two checks for the end of the input.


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
        self._odometry = self.subscribe(Odometry, "~/odometry", self._on_odometry, KEPT_POSES)
        self._is_drive = self._odometry.is_remapped or bool(settings.odom_frame)
        self._headers = {topic: Header(frame_id=topic) for topic in self._topics()}
        self._target, self._base_frame = next(iter(self._headers)), BASE_LINK
        self._last_cloud_at, self._rests_since = time.monotonic(), -float("inf")
        self._checks: dict[str, Check] = {}
        self._start("resting" if self._rig.target else "calibrating")
        self._tree = StaticTree(self, settings.child_frame_ids, self._on_tf)
        self._tree.publish([joint for joint in self._rig.all_joints() if joint.is_whole])
        if self._rig.target:
            self.get_logger().info(f"publishing {self._file}; call ~/calibrate to correct it")
        self._outputs = Outputs(self, self._tree)
        for topic in self._headers:
            self.subscribe(PointCloud2, topic, partial(self._on_cloud, topic), CLOUD_DEPTH)
        self.every(SILENCE_PERIOD, self._tend)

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
            wants_topic = self._is_drive and not self.settings.odom_frame
            unwanted = (self._optional, None if wants_topic else self._odometry.topic)
            heard = [each for each in self.inputs if each.topic not in unwanted]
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

    def _on_odometry(self, message: Odometry) -> None:
        if not self.settings.odom_frame:
            self._take_pose(message.header, message.child_frame_id, message.pose.pose)

    def _on_tf(self, link: TransformStamped) -> None:
        frame = self.settings.odom_frame.lstrip("/")
        if frame and self.is_active and link.header.frame_id.lstrip("/") == frame:
            self._take_pose(link.header, link.child_frame_id, link.transform)

    def _take_pose(self, header: Header, child: str, pose: Any) -> None:
        self._base_frame = child.lstrip("/") or self._base_frame
        if not self._is_drive:
            self._is_drive = True
            self.worker.abandon("an odometry has come, so the rig is calibrated from its drive")
            self._start(self._job)
        if self._job != "resting" and isinstance(self._method, Driving):
            try:
                self._method.calibrator.add_odometry(nanoseconds_of(header.stamp), matrix_of(pose))
                self._faults.pop("odometry", None)
            except InputError as error:
                self._faults["odometry"] = f"in the odometry, {error}"

    def _on_cloud(self, topic: str, cloud: PointCloud2) -> None:
        if topic == self._optional:
            self._optional = None
            self._start(self._job)
        if self._job == "resting":
            return
        self._headers[topic], self._last_cloud_at = cloud.header, time.monotonic()
        try:
            self._solve(self._method.add(topic, cloud))
            self._faults.pop(f"cloud {topic}", None)
        except InputError as error:
            self._faults[f"cloud {topic}"] = f"{topic}: {error}"

    def _tend(self) -> None:
        now, settings = time.monotonic(), self.settings
        if self._job == "resting":
            if settings.check_period and now - self._rests_since > settings.check_period:
                self._start("checking")
        elif self.is_active and now - self._last_cloud_at > settings.silence_timeout:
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
