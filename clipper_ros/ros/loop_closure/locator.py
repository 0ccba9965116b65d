"""Where the LiDAR was at a cloud's stamp: by an odometry topic and the mounting, or by TF."""

from __future__ import annotations

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.ros import tf
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings
from clipper_ros.ros.managed_node import ManagedNode
from clipper_ros.workflows.odometry.track import Track, check_sensor_frame

# Ten seconds of the fastest odometry, which is as long as TF remembers.
KEPT_POSES = 4000


class Locator:
    """Make it in `set_up`; it ends at cleanup.

    Attributes:
        odom_frame: the frame of the poses; empty until an odometry message has named it.
    """

    def __init__(self, node: ManagedNode[LoopClosureSettings]) -> None:
        settings = node.settings
        self.odom_frame = settings.odom_frame.lstrip("/")
        self._is_by_tf = bool(settings.odom_frame)
        self._mounting = settings.T_body_lidar()
        self._body_frame = ""
        self._track = Track(KEPT_POSES)
        self._fault = ""
        needs_tf = self._is_by_tf or (self._mounting is None and tf.Listener.is_available)
        self._tf = tf.Listener(node) if needs_tf else None
        if not self._is_by_tf:
            node.subscribe(Odometry, "~/odometry", self._on_odometry, KEPT_POSES)

    def pose_at(self, header: Header) -> Array:
        """Return `T_odom_lidar`, or raise a `LookupError` that says why it is not known yet."""
        lidar = header.frame_id.lstrip("/")
        try:
            check_sensor_frame(lidar, self.odom_frame)
        except InputError as error:
            raise LookupError(str(error)) from None
        if self._tf and self._is_by_tf:
            return self._tf.look_up(self.odom_frame, lidar, header.stamp)
        try:
            T_odom_body = self._track.at(nanoseconds_of(header.stamp))
        except LookupError as error:
            raise LookupError(self._fault or str(error)) from None
        return T_odom_body @ self._mounting_of(lidar, header)

    def forget(self) -> None:
        """Drop the poses, as time has jumped back."""
        self._track = Track(KEPT_POSES)
        if self._tf:
            self._tf.clear()

    def _mounting_of(self, lidar: str, header: Header) -> Array:
        if self._mounting is not None:
            return self._mounting
        if lidar == self._body_frame:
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
