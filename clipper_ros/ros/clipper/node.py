"""`clipper_node`: pairs of scans or of landmarks in, a `Registration` and a transform out."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from clipper_ros.errors import InputError
from clipper_ros.limits import MAX_QUEUE_LENGTH
from clipper_ros.msg import LandmarkPair, NamedValue, Registration, ScanPair
from clipper_ros.registration.result import cause_of
from clipper_ros.ros.base import markers, process, tf
from clipper_ros.ros.base.inputs import Input
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.clipper.landmarks import POINTS, positions_of
from clipper_ros.ros.clipper.solving import ClipperSettings, Outcome, solve_landmarks, solve_scans
from clipper_ros.ros.clipper.stamp_pairing import StampPairing
from clipper_ros.ros.conversions import seconds_of, to_registration
from clipper_ros.srv import RegisterLandmarks, RegisterScans


class ClipperNode(ManagedNode[ClipperSettings]):
    """Answers every pair that it takes while active with one `Registration`."""

    def __init__(self) -> None:
        super().__init__("clipper", ClipperSettings())
        self._answers = {"accepted": 0, "refused": 0}
        self._latest: dict[str, object] = {}
        self.serve(RegisterScans, "~/register_scans", self._on_call)
        self.serve(RegisterLandmarks, "~/register_landmarks", self._on_call)

    def set_up(self) -> None:
        self._pairing: StampPairing[PointCloud2] = StampPairing()
        self._has_had_a_pair = False
        self.at_cleanup(self._pairing.clear)
        self._results = self.advertise(Registration, "~/registration", MAX_QUEUE_LENGTH)
        self._markers = self.advertise(MarkerArray, "~/markers")
        self._overlay = self.advertise(PointCloud2, "~/overlay", 1)
        self._tf = tf.Broadcaster(self)
        # Deep enough that it is we who drop pairs, and answer them, and not the middleware.
        self.subscribe(ScanPair, "~/scan_pair", self._take, MAX_QUEUE_LENGTH)
        self.subscribe(LandmarkPair, "~/landmark_pair", self._take, MAX_QUEUE_LENGTH)
        self._clouds = [
            self.subscribe(PointCloud2, topic, partial(self._on_cloud, side))
            for side, topic in enumerate(["~/source", "~/target"])
        ]

    def reset(self) -> None:
        self._pairing.clear()
        self._tf.forget()

    def problems(self) -> list[str]:
        timeout, awaited = self.settings.silence_timeout, self._awaited_inputs()
        found = [
            each.type_mismatch() or (each.complaint(timeout) if each in awaited else "")
            for each in self.inputs
        ]
        if (offset := self._pairing.lasting_offset(timeout)) is not None:
            source, target = self._clouds
            found.append(
                f"the stamps on {source.topic} and {target.topic} never pair: they differ by "
                f"{offset:+.3f} s; put the sensors on one clock, or raise stamp_tolerance"
            )
        return found

    def figures(self) -> Mapping[str, object]:
        return {**self._answers, "unpaired": self._pairing.unpaired, **self._latest}

    def _awaited_inputs(self) -> list[Input]:
        """The inputs are alternatives, so silence is a problem only on those that are meant."""
        awaited = [each for each in self.inputs if each.is_remapped and not each.received]
        if any(each.received or each.is_remapped for each in self._clouds):
            awaited += self._clouds
        return awaited or ([] if self._has_had_a_pair else self.inputs)

    def _on_cloud(self, side: int, cloud: PointCloud2) -> None:
        stamp = seconds_of(cloud.header.stamp)
        if clouds := self._pairing.add(side, stamp, cloud, self.settings.stamp_tolerance):
            self._take(ScanPair(source=clouds[0], target=clouds[1]))

    async def _on_call(self, request: Any, response: Any) -> Any:
        answer = Future()
        self._take(request.pair, answer.set_result)
        response.registration = await answer
        return response

    def _take(
        self, pair: ScanPair | LandmarkPair, reply: Callable[[Registration], None] | None = None
    ) -> None:
        received, settings = time.perf_counter(), self.settings
        self._has_had_a_pair = True
        solve = solve_scans if isinstance(pair, ScanPair) else solve_landmarks

        def answer(outcome: Outcome) -> None:
            message = to_registration(outcome.result, list(outcome.source))
            message.header = Header(
                stamp=pair.source.header.stamp, frame_id=pair.target.header.frame_id
            )
            message.id = pair.id
            message.child_frame_id = settings.child_frame_id or tf.own_frame(self, "source")
            message.timings.append(NamedValue(name="total", value=time.perf_counter() - received))
            if reply:
                reply(message)
            if self.is_active:
                self._publish(message, outcome, settings)

        self.submit(
            partial(solve, pair, settings),
            answer,
            lambda reason: answer(Outcome.refusal(reason)),
            settings.queue_length,
        )

    def _publish(self, message: Registration, outcome: Outcome, settings: ClipperSettings) -> None:
        self._results.publish(message)
        self._answers["accepted" if message.accepted else "refused"] += 1
        seconds = round(message.timings[-1].value, 3)
        self._latest = {"last_reason": message.reason, "last_seconds": seconds}
        if not message.accepted:
            cause = cause_of(message.reason)
            self.warn(cause, f"refused pair {message.id}: {message.reason}")
        elif settings.publish_tf:
            self._broadcast(message, outcome)
        if outcome.source:
            self._draw(message.header, outcome)

    def _broadcast(self, message: Registration, outcome: Outcome) -> None:
        header, pose = message.header, outcome.result.T_target_source
        try:
            self._tf.send(tf.stamped(header.frame_id, message.child_frame_id, header.stamp, pose))
        except InputError as error:
            self.warn("tf", str(error))

    def _draw(self, header: Header, outcome: Outcome) -> None:
        result, source, target = outcome.result, outcome.source, outcome.target
        if self._markers.get_subscription_count():
            ends = []
            for position, kind in enumerate(source):
                first, second = result.pairs[result.kinds == position].T
                rows = source[kind][first], target[kind][second]
                ends.append(np.stack([positions_of(kind, each) for each in rows], axis=1))
            self._markers.publish(
                markers.association_markers(header, np.vstack(ends), result.accepted)
            )
        if self._overlay.get_subscription_count() and POINTS in source and result.accepted:
            moved = source[POINTS] * result.scale
            self._overlay.publish(
                markers.overlay(header, moved, target[POINTS], result.T_target_source)
            )


def main() -> int:
    """Run the node."""
    return process.run(ClipperNode)
