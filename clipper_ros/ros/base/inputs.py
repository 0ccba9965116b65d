"""A subscription that takes its type and QoS from the publishers, and can say why nothing comes."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from clipper_ros.errors import InputError
from clipper_ros.ros.base import substitutes
from clipper_ros.ros.base.losses import LossCounter
from clipper_ros.ros.base.substitutes import Form

try:
    from rclpy.event_handler import SubscriptionEventCallbacks

    HAS_MESSAGE_INFO = True
except ImportError:  # Humble, which also passes a callback nothing but the message.
    from rclpy.qos_event import SubscriptionEventCallbacks

    HAS_MESSAGE_INFO = False

CATCH_UP = 0.1  # s for one topic's backlog, before services and other topics get their turn.


class Input:
    """One topic. It is reliable where it can be, as best effort loses most large clouds.

    Attributes:
        topic: the full name, after remapping.
        is_remapped: whether the user chose that name.
        received: the number of messages so far.
        losses: counts those that the middleware lost.
    """

    def __init__(
        self, node: Node, message_type: Any, name: str, callback: Callable[[Any], None], depth: int
    ) -> None:
        self.topic: str = node.resolve_topic_name(name)
        self.is_remapped = self.topic != node.resolve_topic_name(name, only_expand=True)
        self.received = 0
        self.losses = LossCounter()
        self._node = node
        self._expected = self._form = Form(message_type)
        self._name = name
        self._callback = callback
        self._last_heard = time.monotonic()
        self._qos = QoSProfile(depth=depth)
        self._subscription = self._subscribe()

    def match_publishers(self) -> None:
        """Subscribe anew if the publishers offer another type or QoS than the present one."""
        everyone = self._publishers()
        form = self._form_among({each.topic_type for each in everyone})
        publishers = [each for each in everyone if each.topic_type == form.name]
        self.losses.confirm([bytes(each.endpoint_gid) for each in publishers])
        offers = [each.qos_profile for each in publishers]
        if not offers:
            return
        is_reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
        is_latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        # Turning to latched in mid-stream would deliver a message for the second time.
        is_latched &= self.received == 0 or self._qos.durability != DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=self._qos.depth)
        if not is_reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if is_latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if (qos, form) == (self._qos, self._form):
            return
        if not is_reliable:
            self._node.get_logger().warning(
                f"{self.topic} is published with best-effort QoS, so it is now subscribed to with "
                "that; large messages may be lost unless its publisher is made reliable"
            )
        self.close()
        self._qos, self._form = qos, form
        self._subscription = self._subscribe()

    def type_mismatch(self) -> str:
        """Return what is wrong if the topic is published with another type, otherwise ""."""
        offered = {each.topic_type for each in self._publishers()}
        if not (others := sorted(offered - {self._form_among(offered).name})):
            return ""
        remedy = substitutes.remedy(self._expected.message_type, others[0]) or self._alternatives()
        return f"{self.topic} carries {others[0]}, not {self._expected.name}; {remedy}"

    def complaint(self, timeout: float) -> str:
        """Return why nothing has come for `timeout` seconds, or "" if something has."""
        if time.monotonic() - self._last_heard < timeout:
            return ""
        if mismatch := self.type_mismatch():
            return mismatch
        if not self._publishers():
            return f"nothing publishes {self.topic}; {self._alternatives()}"
        if self._qos.reliability == ReliabilityPolicy.BEST_EFFORT:
            return (
                f"nothing comes on {self.topic}: its publisher is idle, or its best-effort QoS "
                "loses the messages; make it reliable"
            )
        return f"nothing comes on {self.topic}: it has a publisher, which sends nothing"

    def close(self) -> None:
        """Unsubscribe."""
        self._node.destroy_subscription(self._subscription)

    def _form_among(self, offered: set[str]) -> Form:
        for form in (self._form, self._expected):
            if form.name in offered:
                return form
        forms = (substitutes.substitute(self._expected.message_type, n) for n in sorted(offered))
        return next(filter(None, forms), self._form)

    def _subscribe(self) -> Any:
        # rclpy's own warning would say that a publisher is lost to us, just before we match it.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        callback = self._on_message if HAS_MESSAGE_INFO else lambda one: self._on_message(one, {})
        kind, raw = self._form.message_type, self._form.is_raw
        return self._node.create_subscription(
            kind, self._name, callback, self._qos, event_callbacks=events, raw=raw
        )

    def _on_message(self, message: Any, info: dict[str, Any]) -> None:
        self._deliver(message, info)
        # The executor takes one message a round, and waits for the interpreter's lock in each.
        # Taking the backlog at once lets a busy node catch up.
        end, form = time.monotonic() + CATCH_UP, self._form
        while time.monotonic() < end:
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(form.message_type, form.is_raw)
            if taken is None:
                return
            self._deliver(*taken)

    def _deliver(self, message: Any, info: dict[str, Any]) -> None:
        self.losses.note(info.get("publication_sequence_number"))
        self.received += 1
        self._last_heard = time.monotonic()
        try:
            converted = self._form.convert(message)
        except InputError as error:
            self._node.get_logger().warning(f"{self.topic}: {error}", throttle_duration_sec=5.0)
            return
        for each in converted:
            self._callback(each)

    def _publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self._name)

    def _alternatives(self) -> str:
        node, kind = self._node, self._expected.name
        own = (node.get_name(), node.get_namespace())
        topics = {
            name
            for name, types in node.get_topic_names_and_types()
            if kind in types and name != self.topic
            for each in node.get_publishers_info_by_topic(name)
            if each.topic_type == kind and (each.node_name, each.node_namespace) != own
        }
        if not topics:
            return f"no other topic has {kind} either"
        return f"{kind} is published on {', '.join(sorted(topics))}"
