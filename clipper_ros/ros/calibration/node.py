"""`calibration_node`: the clouds of a rig's LiDARs in, a static transform for each of them out."""

from __future__ import annotations

import time
from collections.abc import Mapping
from functools import partial

import numpy as np
from rclpy.exceptions import NameValidationException
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from clipper_ros import msg
from clipper_ros.errors import InputError
from clipper_ros.io.calibration.report import describe_calibration
from clipper_ros.io.calibration.stored import StoredRig, read_rig, write_rig
from clipper_ros.io.files import as_path
from clipper_ros.io.pointcloud2 import decode
from clipper_ros.registration.pose import apply
from clipper_ros.ros.base import process
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.base.tf import STATIC_QOS
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.calibration.static_tree import StaticTree
from clipper_ros.ros.conversions import to_cloud, to_named_values, to_transform
from clipper_ros.workflows.calibration import Calibration, Calibrator, Mounting, SceneCollector
from clipper_ros.workflows.calibration.collector import Scene
from clipper_ros.workflows.calibration.frames import name_frames

QUEUE_LENGTH = 4  # Scenes. A rig takes longer to get to the next one than it takes to solve it.
CLOUD_DEPTH = 30  # Clouds of one topic: three seconds of them.
OVERLAY_POINTS = 50_000  # Of each sensor.
SILENCE_PERIOD = 0.5  # s between two checks for the end of the input.


class CalibrationNode(ManagedNode[CalibrationSettings]):
    """Publishes the stored calibration if there is one, and otherwise starts to calibrate."""

    def __init__(self) -> None:
        super().__init__("calibration", CalibrationSettings())
        self.serve(Trigger, "~/calibrate", self._on_call)

    def set_up(self) -> None:
        settings = self.settings
        self._target, *self._sources = self._resolve(["~/target", *settings.sources])
        self._file = as_path(settings.calibration_file) if settings.calibration_file else None
        self._rig = read_rig(self._file) if self._file and self._file.exists() else StoredRig()
        self._headers = {topic: Header(frame_id=topic) for topic in [self._target, *self._sources]}
        self._last_cloud_at = time.monotonic()
        self._start()
        self._tree = StaticTree(self, settings.child_frame_ids)
        self._tree.publish(self._rig.joints)
        if self._rig.joints:
            self._is_calibrating = False
            self.get_logger().info(f"publishing {self._file}; call ~/calibrate to correct it")
        self._results = self.advertise(msg.Registration, "~/registration", 10 * len(self._sources))
        self._overlay = self.advertise(PointCloud2, "~/overlay", STATIC_QOS)
        for topic in self._headers:
            self.subscribe(PointCloud2, topic, partial(self._on_cloud, topic), CLOUD_DEPTH)
        self.every(SILENCE_PERIOD, self._finish_if_silent)

    def reset(self) -> None:
        if self._is_calibrating:
            self._start()

    def problems(self) -> list[str]:
        found = [*self._faults.values(), *self._tree.problems()]
        if self._is_calibrating:
            found += [*super().problems(), self._collector.blind_sensors()]
        return found

    def figures(self) -> Mapping[str, object]:
        return {
            "progress": self._collector.waiting_for() if self._is_calibrating else "done",
            "scenes": self._calibrator.scenes,
            "moves": self._collector.moves,
            "calibrated": len(self._rig.joints),
        }

    def on_deactivate(self, state: object) -> object:
        if self.is_active:  # The rig may move unseen meanwhile.
            self._collector.forget_clouds()
        return super().on_deactivate(state)

    def _resolve(self, topics: list[str]) -> list[str]:
        try:
            return [self.resolve_topic_name(topic) for topic in topics]
        except (NameValidationException, RuntimeError, ValueError):
            raise InputError(f"sources is {topics[1:]}; give names of topics") from None

    def _start(self) -> None:
        settings = self.settings
        guesses = dict(zip(self._sources, settings.guessed_poses(), strict=False))
        self._calibrator = Calibrator(self._target, self._sources, guesses=guesses)
        self._collector = SceneCollector(self._headers, settings.clouds_per_scene)
        self._faults: dict[str, str] = {}
        self._is_calibrating = True

    def _on_call(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self.is_active:
            response.message = "the node is not active; configure and activate it"
            return response
        self.worker.abandon("a new calibration has begun")
        self._start()
        response.success = True
        response.message = "calibrating; the present transforms stay until they are corrected"
        return response

    def _on_cloud(self, topic: str, cloud: PointCloud2) -> None:
        if not self._is_calibrating:
            return
        self._headers[topic], self._last_cloud_at = cloud.header, time.monotonic()
        try:
            self._solve(self._collector.add(topic, decode(cloud)))
            self._faults.pop(f"cloud {topic}", None)
        except InputError as error:
            self._faults[f"cloud {topic}"] = f"{topic}: {error}"

    def _finish_if_silent(self) -> None:
        is_silent = time.monotonic() - self._last_cloud_at > self.settings.silence_timeout
        if is_silent and self.is_active and self._is_calibrating:
            self._solve(self._collector.pause(is_final=True))

    def _solve(self, scene: Scene | None) -> None:
        if scene:
            self.submit(
                self._calibrator.survey(scene),
                partial(self._on_findings, scene),
                lambda reason: self.get_logger().warning(f"a scene is lost: {reason}"),
                QUEUE_LENGTH,
            )

    def _on_findings(self, scene: Scene, findings: Mapping[str, Mounting]) -> None:
        calibration, settings = self._calibrator.record(findings), self.settings
        frame_ids = {topic: header.frame_id for topic, header in self._headers.items()}
        chosen = dict(zip(self._sources, settings.child_frame_ids, strict=False))
        try:
            frames, notes = name_frames(self._target, frame_ids, chosen)
        except InputError as error:
            self._faults["frames"] = f"nothing is published: {error}"
            return
        self._faults["frames"] = " | ".join(notes)
        self._keep(self._rig.corrected(calibration, frames))
        self._announce(calibration, frames)
        self._draw(scene, calibration, frames[self._target])
        agreed = min(each.scenes * each.accepted for each in calibration.mountings.values())
        self._is_calibrating &= agreed < settings.scenes
        advice = "move the rig for another" if self._is_calibrating else "the calibration is done"
        report = describe_calibration(calibration, frames)
        self.get_logger().info(f"after scene {self._calibrator.scenes}:\n{report}\n{advice}")

    def _keep(self, rig: StoredRig) -> None:
        """Publish and save a rig, if any sensor was accepted into it."""
        if rig is self._rig:
            return
        self._rig = rig
        self._tree.publish(rig.joints)
        try:
            if self._file:
                write_rig(self._file, rig)
            self._faults.pop("file", None)
        except InputError as error:
            self._faults["file"] = f"the calibration is published but not saved: {error}"

    def _announce(self, calibration: Calibration, frames: Mapping[str, str]) -> None:
        parent = frames[self._target]
        for topic, mounting in calibration.mountings.items():
            self._faults[f"pose {topic}"] = mounting.reason and f"{topic}: {mounting.reason}"
            names = ("scenes", "spread_m", "spread_rad")
            message = msg.Registration(
                header=Header(stamp=self._headers[topic].stamp, frame_id=parent),
                id=self._calibrator.scenes,
                child_frame_id=self._tree.child_frame(parent, frames[topic]),
                accepted=mounting.accepted,
                reason=mounting.reason,
                transform=to_transform(mounting.T_target_source),
                covariance=mounting.covariance.ravel(),
                evidence=to_named_values({name: getattr(mounting, name) for name in names}),
            )
            self._results.publish(message)

    def _draw(self, scene: Scene, calibration: Calibration, frame: str) -> None:
        """Latch the calibrated clouds as one, whose intensity is the number of the sensor."""
        layers = [np.empty((0, 4))]
        for number, (topic, T) in enumerate(calibration.poses().items()):
            if topic in scene:
                points = apply(T, scene[topic][:: len(scene[topic]) // OVERLAY_POINTS + 1])
                layers.append(np.column_stack([points, np.full(len(points), number)]))
        header = Header(stamp=self._headers[self._target].stamp, frame_id=frame)
        self._overlay.publish(to_cloud(np.vstack(layers), header))


def main() -> int:
    """Run the node."""
    return process.run(CalibrationNode)
