"""A node's scans with their poses: of one LiDAR or several, and by an odometry or by themselves."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import adjoint, invert
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.io.rig import read_rig
from clipper_ros.odometry.deskewing import straightened
from clipper_ros.odometry.lidar import LidarOdometry
from clipper_ros.odometry.rig import Mountings, SensorGroup
from clipper_ros.odometry.scan import Scan
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.feed import POLL_PERIOD, Feed, Locator, scan_of
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.conversions import stamp_at, to_pose

ODOM_FRAME, BASE_FRAME = "odom", "base_link"
# Seconds for which the static transforms may still be on their way.
TF_PATIENCE = 1.0


class LiveDrive:
    """Make it in the `set_up` of a node with `DriveSettings`; it ends at cleanup.

    `take`, `then` and `skip` are as for its `feed`. `begin_anew` is called where the scans' own
    odometry has lost its way, before the first scan of its next session.
    """

    def __init__(
        self,
        node: ManagedNode[Any],
        take: Callable[[Scan, Header], None],
        then: Callable[[], None],
        skip: Callable[[], None],
        begin_anew: Callable[[], None],
        poll_period: float = POLL_PERIOD,
    ) -> None:
        settings = node.settings
        self._node, self._take, self._skip, self._begin_anew = node, take, skip, begin_anew
        self._calibration = (
            read_rig(settings.calibration_file) if settings.calibration_file else None
        )
        self._source = OwnOdometry(node) if settings.odometry else Locator(node, self._calibration)
        self._topics = ["~/cloud", *filter(None, settings.more_clouds)]
        self._rig = self._new_rig()
        self.feed = Feed(
            node, self._source.read, self._on_cloud, then, skip, poll_period, self._topics
        )

    @property
    def odom_frame(self) -> str:
        """That of the poses; empty until it is known."""
        return self._source.odom_frame

    def T_body_lidar(self, scan: Scan) -> Array:
        """Return a scan's frame in the robot's: the one that the odometry follows."""
        return self._source.T_body_lidar(scan)

    def problems(self) -> list[str]:
        """See `ManagedNode`."""
        return [*self.feed.problems.values(), self._source.problem]

    def forget(self) -> None:
        """Drop the clouds and the poses, as time has jumped back."""
        self.feed.forget()
        self._source.forget()
        self._rig = self._new_rig()

    def _new_rig(self) -> SensorGroup | None:
        listener, settings = self._source.listener, self._node.settings
        if not (settings.more_clouds or settings.calibration_file or settings.odometry):
            return None
        by_tf = (listener.ancestry, listener.look_up) if listener else ()
        return SensorGroup(Mountings(self._calibration, *by_tf), topics=len(self._topics))

    def _on_cloud(self, cloud: Scan, header: Header) -> None:
        try:
            scans = self._rig.add(cloud) if self._rig else [cloud]
        except LookupError as error:
            raise InputError(str(error)) from None
        for scan in scans:
            if scan is not cloud:
                header = Header(stamp=stamp_at(scan.stamp_ns or 0), frame_id=scan.frame)
            if isinstance(self._source, OwnOdometry):
                scan = self._source.place(scan, self._begin_anew)
            if scan.pose is None:
                self._skip()
            else:
                self._take(scan, header)


class OwnOdometry:
    """Stands in for a `Locator`. It publishes the base's pose on /tf and on `~/odom`.

    Attributes:
        problem: why the latest scan did not fix the pose, or "".
    """

    def __init__(self, node: ManagedNode[Any]) -> None:
        self.odom_frame, self.problem = node.settings.odom_frame.lstrip("/") or ODOM_FRAME, ""
        self.listener = tf.Listener(node) if tf.Listener.is_available else None
        self._node, self._broadcaster = node, tf.Broadcaster(node)
        self._publisher = node.advertise(Odometry, "~/odom")
        self._first_asked = 0.0
        self.forget()

    def forget(self) -> None:
        """Begin at the origin again."""
        self._odometry, self._session = LidarOdometry(), 0
        self._origin: Array | None = None
        self._broadcaster.forget()

    def read(self, topic: str, cloud: PointCloud2) -> Scan:
        """Return a cloud's scan, or raise a `LookupError` while TF does not place it."""
        self._base_of(cloud.header.frame_id.lstrip("/"))
        return scan_of(topic, cloud, timed=None)

    def T_body_lidar(self, scan: Scan) -> Array:
        """See `LiveDrive`."""
        assert scan.mounting is not None
        return scan.mounting

    def place(self, scan: Scan, begin_anew: Callable[[], None]) -> Scan:
        """Return a scan deskewed and with its pose, unless it fits nowhere."""
        base, mounting = self._base_of(scan.frame)
        step = self._odometry.add(scan.points, scan.stamp_ns, scan.times)
        self.problem = step.reason and f"the scans do not fix the odometry: {step.cause}"
        if step.reason:
            self._node.warn("odometry", step.reason)
        if step.session != self._session:
            self._session = step.session
            begin_anew()
        if not step.is_placed:
            return scan
        self._origin = mounting if self._origin is None else self._origin  # The base begins at 0.
        pose = self._origin @ UncertainPose(step.T_odom_lidar, step.covariance)
        self._publish(
            pose @ invert(mounting), adjoint(mounting) @ step.velocity, base, scan.stamp_ns or 0
        )
        points = np.asarray(
            straightened(scan.points, scan.times, scan.stamp_ns or 0, step.velocity)
        )
        return replace(scan, points=points, pose=pose.T, mounting=mounting, times=None)

    def _base_of(self, lidar: str) -> tuple[str, Array]:
        """Return the frame that the odometry follows, and a LiDAR's pose in it."""
        settings = self._node.settings
        base = settings.base_frame.lstrip("/")
        if (mounting := settings.T_body_lidar()) is not None:
            return base or BASE_FRAME, mounting
        line = self.listener.ancestry(lidar) if self.listener else [lidar]
        if lidar == self.odom_frame or not lidar:
            raise InputError(
                f"the clouds are in {lidar!r}; use a topic whose clouds are in the LiDAR's frame"
            )
        if self.listener and not base and line == [lidar]:
            self._first_asked = self._first_asked or time.monotonic()
            if time.monotonic() - self._first_asked < TF_PATIENCE:
                raise LookupError(f"TF has yet to say whether {lidar!r} has a parent")
        base = base or line[line.index(self.odom_frame) - 1 if self.odom_frame in line else -1]
        if base == lidar:
            return base, np.eye(4)
        if not self.listener:
            raise LookupError(
                f"this ROS has no tf2_ros to place {lidar!r} in {base!r}; set mounting"
            )
        return base, self.listener.look_up(base, lidar)

    def _publish(self, body: UncertainPose, twist: Array, base: str, stamp_ns: int) -> None:
        stamp = stamp_at(stamp_ns)
        self._broadcaster.send(tf.stamped(self.odom_frame, base, stamp, body.T))
        message = Odometry(
            header=Header(stamp=stamp, frame_id=self.odom_frame), child_frame_id=base
        )
        message.pose.pose, message.pose.covariance = to_pose(body.T), body.covariance.ravel()
        parts = message.twist.twist.linear, message.twist.twist.angular
        for vector, values in zip(parts, twist.reshape(2, 3).tolist(), strict=True):
            vector.x, vector.y, vector.z = values
        self._publisher.publish(message)
