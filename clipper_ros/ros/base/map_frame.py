"""Publishes `map` → `odom` as REP 105 has it, ahead of the scans as AMCL does."""

from __future__ import annotations

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import flattened
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.conversions import stamp_at

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# The points of a map that are published. RViz draws so many with ease.
SHOWN_POINTS = 300_000
# Metres. An odometry that begins up to so high follows a frame that is mounted there.
TALLEST = 2.0


class MapFrame:
    """Make it in `set_up`; it ends at cleanup.

    Attributes:
        problem: why TF gets nothing, or "".
    """

    def __init__(self, node: ManagedNode[Any]) -> None:
        self.problem = ""
        self._node, self._tf = node, tf.Broadcaster(node)
        self._newest: int | None = None
        self._height: float | None = None

    def send(self, T_map_odom: Array, odom_frame: str, stamp_ns: int, robot: Array) -> None:
        """Have the transform hold from a scan's stamp until the tolerance has passed.

        The `robot` is at that position in the odometry's frame.
        """
        settings = self._node.settings
        if self._height is None:
            self._height = float(robot[2]) if 0 <= robot[2] <= TALLEST else 0.0
        if settings.planar_tf:
            T_map_odom = flattened(T_map_odom, robot, self._height)
        ahead = stamp_ns + round(settings.transform_tolerance * 1e9)
        # TF does not extrapolate, so the first scan needs a transform at its own stamp too.
        is_first = self._newest is None
        stamps = sorted({stamp_ns, ahead}) if is_first else [ahead]
        try:
            for each in stamps:
                stamp = self._tf.in_order(odom_frame, stamp_at(each))
                self._tf.send(tf.stamped(settings.map_frame, odom_frame, stamp, T_map_odom))
        except InputError:
            self.problem = (
                f"the odometry's frame is {odom_frame!r}, so {settings.map_frame!r} cannot be its "
                "parent in TF; give the odometry a frame of its own, or set another map_frame"
            )
            return
        self.problem, self._newest = "", ahead

    def forget(self) -> None:
        """Let the stamps begin anew, as after a jump back in time."""
        self._tf.forget()
        self._newest = self._height = None
