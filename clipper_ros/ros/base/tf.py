"""All that touches TF. Where tf2_ros is missing, transforms are still published, but not read."""

from __future__ import annotations

import re
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time as Instant
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of, stamp_at, to_transform

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

TF_QOS = QoSProfile(depth=100)
STATIC_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CACHE_TIME = 10 * 10**9  # ns: a listener drops what is this much older than a frame's newest.
STAMP_STEP = 1000  # ns that keep two stamps apart, also as seconds in a double.


def own_frame(node: ManagedNode[Any], name: str) -> str:
    """Return a frame that no other node gives a parent, such as `robot1/clipper/source`."""
    return f"{node.get_fully_qualified_name()}/{name}".lstrip("/")


def stamped(parent: str, child: str, stamp: Time, T_parent_child: Array) -> TransformStamped:
    """Return the message for a transform, or raise `InputError` where TF would ignore it."""
    parent, child = parent.lstrip("/"), child.lstrip("/")
    if not parent or not child:
        raise InputError("a frame id is empty, so TF gets nothing; set header.frame_id")
    if parent == child:
        raise InputError(
            f"{child!r} cannot be its own parent, so TF gets nothing; choose another child frame"
        )
    return TransformStamped(
        header=Header(stamp=stamp, frame_id=parent),
        child_frame_id=child,
        transform=to_transform(T_parent_child),
    )


class Broadcaster:
    """Publishes on /tf while the node is active. Make it in `set_up`; it ends at cleanup."""

    def __init__(self, node: ManagedNode[Any]) -> None:
        self._node = node
        self._newest: dict[str, int] = {}
        if tf2_ros is None:
            publisher = node.advertise(TFMessage, "/tf", TF_QOS)
            self._send = lambda transform: publisher.publish(TFMessage(transforms=[transform]))
        else:
            broadcaster = tf2_ros.TransformBroadcaster(node, TF_QOS)
            node.at_cleanup(lambda: node.destroy_publisher(broadcaster.pub_tf))
            self._send = broadcaster.sendTransform

    def send(self, transform: TransformStamped) -> None:
        """Publish a transform from `stamped`. Warn if it comes too late for the listeners."""
        if not self._node.is_active:
            return
        child, stamp = transform.child_frame_id, nanoseconds_of(transform.header.stamp)
        newest = self._newest.get(child, stamp)
        if newest - stamp > CACHE_TIME:
            self._node.warn(
                "old stamp",
                f"the stamp of {child!r} went back by {(newest - stamp) / 1e9:.0f} s, so listeners "
                "of /tf drop it; send the input in the order of its stamps",
            )
        self._newest[child] = stamp if newest - stamp > CACHE_TIME else max(newest, stamp)
        self._send(transform)

    def in_order(self, child: str, stamp: Time) -> Time:
        """Return `stamp`, or if `child` has been sent that late already, the next free one."""
        if child not in self._newest:
            return stamp
        return stamp_at(max(nanoseconds_of(stamp), self._newest[child] + STAMP_STEP))

    def forget(self) -> None:
        """Let the stamps begin anew, as after a jump back in time."""
        self._newest.clear()


class StaticBroadcaster:
    """Latches transforms on /tf_static, and can correct them. Make it in `set_up`.

    tf2_ros's own class will not do: Humble's forgets the earlier children, and Jazzy's ignores a
    second transform for the same child.
    """

    def __init__(self, node: ManagedNode[Any]) -> None:
        self._publisher = node.advertise(TFMessage, "/tf_static", STATIC_QOS)
        self._by_child: dict[str, TransformStamped] = {}

    def send(self, *transforms: TransformStamped) -> None:
        """Add or replace transforms. All are published together, if the node is active."""
        self._by_child.update({each.child_frame_id: each for each in transforms})
        if self._by_child:
            self._publisher.publish(TFMessage(transforms=list(self._by_child.values())))

    def replace(self, *transforms: TransformStamped) -> None:
        """Publish these alone. Whoever has heard the earlier ones still remembers them."""
        self._by_child.clear()
        self.send(*transforms)


class Listener:
    """Looks transforms up, without waiting. Make it in `set_up`; it ends at cleanup."""

    is_available = tf2_ros is not None

    def __init__(self, node: ManagedNode[Any]) -> None:
        if tf2_ros is None:
            raise InputError(
                "looking transforms up needs tf2_ros, which this installation of ROS lacks; "
                "install it, or give the pose by a topic or a parameter"
            )
        self._buffer = tf2_ros.Buffer()
        node.at_cleanup(tf2_ros.TransformListener(self._buffer, node).unregister)

    def look_up(self, target: str, source: str, stamp: Time | None = None) -> Array:
        """Return `T_target_source` at `stamp`, or the newest. Raise `LookupError` with TF's why."""
        instant = Instant() if stamp is None else Instant.from_msg(stamp)
        try:
            found = self._buffer.lookup_transform_core(
                target.lstrip("/"), source.lstrip("/"), instant
            )
        except tf2_ros.TransformException as error:
            raise LookupError(f"TF cannot place {source!r} in {target!r}: {error}") from None
        return matrix_of(found.transform)

    def ancestry(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on up to the root."""
        links = re.findall(r"^(\S+): *\n +parent: '(.*)'", self._buffer.all_frames_as_yaml(), re.M)
        parents, line = dict(links), [frame]
        while line[-1] in parents:
            line.append(parents.pop(line[-1]))
        return line

    def clear(self) -> None:
        """Forget all but the static transforms, as after a jump back in time."""
        self._buffer.clear()
