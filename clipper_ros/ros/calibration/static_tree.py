"""Latches a rig's joints on /tf_static, without giving any frame a second parent."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from clipper_ros.io.rig import Joint
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.workflows.calibration.joints import obstacle

DISCOVERY_TIME = 2.0  # s in which the other publishers of TF are heard, before we join them.
CHECK_PERIOD = 0.2  # s
REMEMBERED = 1000  # Of our own transforms, which come back to us like anyone's.
LISTENING_QOS = {
    "/tf": QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT),
    "/tf_static": QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}


class StaticTree:
    """A joint whose child has a place in TF goes to a frame of the node's own. Make it in `set_up`.

    Args:
        forced: frames that the user wants published whatever TF holds.
    """

    def __init__(self, node: ManagedNode[Any], forced: Collection[str]) -> None:
        self._node = node
        self._forced = {frame.lstrip("/") for frame in forced}
        self._broadcaster = tf.StaticBroadcaster(node)
        self._joints: Sequence[Joint] = ()
        self._latched: list[tuple[Joint, str]] = []
        self._sent: deque[TransformStamped] = deque(maxlen=REMEMBERED)
        self._parents: dict[str, str] = {}
        self._heard_all_at = time.monotonic() + DISCOVERY_TIME
        # Not by `subscribe`: what is latched comes only once, and the node may be inactive then.
        for topic, qos in LISTENING_QOS.items():
            subscription = node.create_subscription(TFMessage, topic, self._on_tf, qos)
            node.at_cleanup(partial(node.destroy_subscription, subscription))
        node.every(CHECK_PERIOD, self._latch)

    def publish(self, joints: Sequence[Joint]) -> None:
        """Have these joints latched in place of the earlier ones, once the node is active."""
        self._joints = joints
        self._latch()

    def child_frame(self, parent: str, frame: str) -> str:
        """Return the frame under which a sensor's pose is published."""
        return tf.own_frame(self._node, frame) if self._obstacle(parent, frame) else frame

    def problems(self) -> list[str]:
        """Return a warning for each joint that had to give way."""
        return [
            f"{fault}, so its pose is published as {child!r}; remove that link and restart, or "
            "name the frame in child_frame_ids"
            for joint, child in self._latched
            if (fault := self._obstacle(joint.parent, joint.child))
        ]

    def _obstacle(self, parent: str, frame: str) -> str:
        return "" if frame in self._forced else obstacle(self._parents, parent, frame)

    def _on_tf(self, message: TFMessage) -> None:
        for each in message.transforms:
            if each not in self._sent:
                self._parents[each.child_frame_id.lstrip("/")] = each.header.frame_id.lstrip("/")

    def _latch(self) -> None:
        wanted = [(joint, self.child_frame(joint.parent, joint.child)) for joint in self._joints]
        is_ready = self._node.is_active and time.monotonic() > self._heard_all_at
        if is_ready and wanted != self._latched:
            stamp = self._node.get_clock().now().to_msg()
            transforms = [
                tf.stamped(joint.parent, child, stamp, joint.matrix()) for joint, child in wanted
            ]
            self._sent.extend(transforms)
            self._broadcaster.replace(*transforms)
            self._latched = wanted
