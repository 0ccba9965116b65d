"""What `loop_closure_node` publishes: keyframes, closures, TF and markers."""

from __future__ import annotations

from collections import deque

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from clipper_ros import msg
from clipper_ros.arrays import Array
from clipper_ros.io.loop_closure import Closure
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.ros.base import markers, tf
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.conversions import stamp_at, to_pose, to_transform
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings

# A back end that starts late still gets this many of each.
GRAPH_QOS = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Each drawn point costs tens of microseconds, every time.
MAX_PATH_POINTS, MAX_CLOSURES_DRAWN = 1000, 500
LINE_WIDTH = 1 / 64  # In ranges.
BLUE = ColorRGBA(r=0.25, g=0.55, b=0.9, a=1.0)


class ClosureOutputs:
    """Make it in `set_up`; it ends at cleanup. Frames are set as they become known."""

    def __init__(self, node: ManagedNode[LoopClosureSettings]) -> None:
        self._node = node
        self._keyframes = node.advertise(msg.Keyframe, "~/keyframes", GRAPH_QOS)
        self._closures = node.advertise(msg.LoopClosure, "~/closures", GRAPH_QOS)
        self._retractions = node.advertise(msg.LoopClosure, "~/retractions", GRAPH_QOS)
        self._markers = node.advertise(MarkerArray, "~/markers")
        self._tf = tf.Broadcaster(node)
        self._header = Header()
        self._lidar_frame = ""
        self._width = 0.0
        self._path: list[Array] = []
        self._links: deque[Array] = deque(maxlen=MAX_CLOSURES_DRAWN)

    def keyframe(self, session: int, keyframe: Keyframe, odom_frame: str, cloud: Header) -> None:
        """Publish a keyframe, made from a cloud with that header."""
        self._header = Header(stamp=cloud.stamp, frame_id=odom_frame)
        self._lidar_frame, self._width = cloud.frame_id, LINE_WIDTH * keyframe.range
        if len(self._path) >= MAX_PATH_POINTS:
            self._path = _sparser(self._path)
        self._path.append(keyframe.position)
        self._keyframes.publish(
            msg.Keyframe(
                header=self._header,
                session=session,
                id=keyframe.id,
                pose=to_pose(keyframe.pose),
                step_covariance=keyframe.step_covariance.ravel(),
            )
        )

    def closures(self, session: int, closures: list[Closure]) -> None:
        """Publish closures as they were confirmed, and their ends on /tf by their stamps."""
        for closure in closures:
            self._closures.publish(self._message(session, closure))
            self._links.append(_ends(closure))
        if self._node.settings.publish_tf:
            for closure in sorted(closures, key=lambda each: each.source_stamp_ns or 0):
                self._broadcast(closure)

    def retractions(self, session: int, closures: list[Closure]) -> None:
        """Publish closures again, as ones that no longer hold."""
        for closure in closures:
            self._retractions.publish(self._message(session, closure))
            kept = [ends for ends in self._links if not np.array_equal(ends, _ends(closure))]
            self._links = deque(kept, MAX_CLOSURES_DRAWN)

    def draw(self, unconfirmed: list[Closure]) -> None:
        """Publish the path, the closures and the unconfirmed matches, if anyone listens."""
        if not self._markers.get_subscription_count():
            return
        held = [_ends(each) for each in unconfirmed[-MAX_CLOSURES_DRAWN:]]
        parts = {
            "path": (Marker.LINE_STRIP, self._path if len(self._path) > 1 else [], BLUE),
            "closures": (Marker.LINE_LIST, list(self._links), markers.GREEN),
            "unconfirmed": (Marker.LINE_LIST, held, markers.RED),
        }
        header = Header(frame_id=self._header.frame_id)  # No stamp: they hold at any time.
        drawn = [
            markers.marker(header, name, shape, np.reshape(points, (-1, 3)), self._width, colour)
            for name, (shape, points, colour) in parts.items()
        ]
        self._markers.publish(MarkerArray(markers=drawn))

    def clear(self) -> None:
        """Erase the drawing, and forget the stamps that /tf has had."""
        self._tf.forget()
        self._path.clear()
        self._links.clear()
        self.draw([])

    def _message(self, session: int, closure: Closure) -> msg.LoopClosure:
        stamp = stamp_at(closure.source_stamp_ns or 0)
        return msg.LoopClosure(
            header=Header(stamp=stamp, frame_id=self._lidar_frame),
            session=session,
            source_id=closure.source,
            target_id=closure.target,
            source_stamp=stamp,
            target_stamp=stamp_at(closure.target_stamp_ns or 0),
            transform=to_transform(closure.T_target_source),
            covariance=closure.covariance.ravel(),
        )

    def _broadcast(self, closure: Closure) -> None:
        odom, T_odom_target = self._header.frame_id, closure.T_odom_target
        if odom and T_odom_target is not None:
            target, source = (tf.own_frame(self._node, name) for name in ("target", "source"))
            # A match may be confirmed long after later ones.
            stamp = self._tf.in_order(source, stamp_at(closure.source_stamp_ns or 0))
            self._tf.send(tf.stamped(odom, target, stamp, T_odom_target))
            self._tf.send(tf.stamped(target, source, stamp, closure.T_target_source))


def _ends(closure: Closure) -> Array:
    return np.array([closure.T_odom_source, closure.T_odom_target])[:, :3, 3]


def _sparser(path: list[Array]) -> list[Array]:
    """Return at most half of the points, evenly spaced along the way."""
    driven = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
    kept = np.searchsorted(driven, np.linspace(0, driven[-1], len(path) // 2))
    return [path[k] for k in np.unique(kept)]
