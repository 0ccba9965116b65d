"""Where the LiDAR was at a cloud's stamp: by an odometry topic and the mounting, or by TF."""

from __future__ import annotations

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.odometry.recordings.options import Placement
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of, stamp_at

# Ten seconds of the fastest odometry, which is as long as TF remembers.
KEPT_POSES = 4000


class Locator:
    """Make it in `set_up`; it ends at cleanup.

    Attributes:
        odom_frame: the frame of the poses; empty until an odometry message has named it.
    """

    def __init__(self, node: ManagedNode[Any]) -> None:
        settings, self._logger = node.settings, node.get_logger()
        self.odom_frame = settings.odom_frame.lstrip("/")
        self._is_by_tf = bool(settings.odom_frame)
        self._mounting = settings.T_body_lidar()
        self._body_frame = self._sensor_frame = ""
        self._track = Trajectory(KEPT_POSES)
        self._latest_mounting: Array = np.eye(4)
        self._fault = ""
        needs_tf = self._is_by_tf or (self._mounting is None and tf.Listener.is_available)
        self._tf = tf.Listener(node) if needs_tf else None
        if not self._is_by_tf:
            node.subscribe(Odometry, "~/odometry", self._on_odometry, KEPT_POSES)

    def place(self, header: Header) -> Placement:
        """Return where a cloud was taken, or raise a `LookupError` that says why that is unknown.

        The placement raises one too, for a time that the odometry has not reached.
        """
        lidar, stamp_ns = header.frame_id.lstrip("/"), nanoseconds_of(header.stamp)
        self._check_frame(lidar)

        def body_after(delay_ns: int) -> Array:
            if self._tf and self._is_by_tf:
                return self._tf.look_up(self.odom_frame, lidar, stamp_at(stamp_ns + delay_ns))
            try:
                return self._track.at(stamp_ns + delay_ns)
            except LookupError as error:
                raise LookupError(self._fault or str(error)) from None

        body_after(0)
        mounting = None if self._is_by_tf else self._mounting_of(lidar, header)
        self._sensor_frame = lidar
        self._latest_mounting = np.eye(4) if mounting is None else mounting
        return Placement(stamp_ns, body_after, mounting)

    def T_body_lidar(self) -> Array:
        """Return the latest cloud's frame in the robot's: the one that the odometry follows."""
        if not (self._tf and self._is_by_tf):
            return self._latest_mounting
        line = self._tf.ancestry(self._sensor_frame)
        if self.odom_frame not in line[1:]:
            return np.eye(4)
        return self._tf.look_up(line[line.index(self.odom_frame) - 1], self._sensor_frame)

    def forget(self) -> None:
        """Drop the poses, as time has jumped back."""
        self._track = Trajectory(KEPT_POSES)
        if self._tf:
            self._tf.clear()

    def _check_frame(self, frame: str) -> None:
        if not frame or frame == self._sensor_frame:
            return
        if frame in (self._tf.ancestry(self.odom_frame) if self._tf else [self.odom_frame]):
            raise LookupError(
                f"the clouds are in {frame!r}, which stands still as the odometry's own frame "
                "does; use a topic whose clouds are in the LiDAR's frame"
            )

    def _mounting_of(self, lidar: str, header: Header) -> Array:
        if self._mounting is not None:
            return self._mounting
        if not self._body_frame and lidar != self._sensor_frame:
            self._logger.warning(
                f"the odometry does not say which frame it follows. It is taken for {lidar!r}; if "
                "it is another, set the parameter mounting"
            )
        if self._body_frame in (lidar, ""):
            return np.eye(4)
        why = "this ROS has no tf2_ros"
        if self._tf:
            try:
                return self._tf.look_up(self._body_frame, lidar, header.stamp)
            except LookupError as error:
                why = str(error)
        raise LookupError(
            f"the odometry follows {self._body_frame!r} and the clouds are in {lidar!r}; join the "
            f"two in TF, or set the parameter mounting ({why})"
        )

    def _on_odometry(self, message: Odometry) -> None:
        try:
            self._track.add(nanoseconds_of(message.header.stamp), matrix_of(message.pose.pose))
        except InputError as error:
            self._fault = f"in the odometry, {error}"
            return
        self._fault = ""
        self.odom_frame = message.header.frame_id.lstrip("/")
        self._body_frame = message.child_frame_id.lstrip("/")
