"""Reads a drive live: the clouds of any number of sensors, the odometry, and each scan's pose.

Make these classes in a node's `set_up`; they end at cleanup.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.trajectory import Trajectory
from clipper_ros.io.pointcloud2 import decode, decode_any_times, decode_times
from clipper_ros.io.rig import StoredRig
from clipper_ros.odometry.mistakes import Finding
from clipper_ros.odometry.scan import Placement, Scan
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of, stamp_at

# Five seconds of a 10 Hz LiDAR may wait for an odometry that is computed from it.
MAX_WAITING_CLOUDS = 50
POLL_PERIOD = 0.1  # s between looks at what waits: TF tells nobody when a pose arrives.
# Ten seconds of the fastest odometry, which is as long as TF remembers.
KEPT_POSES = 4000
# After so many nanoseconds without a pose of its frame, an odometry may change to another.
SILENT_NS = 1_000_000_000


class Feed:
    """Each cloud of the `topics` goes to `take` or is counted by `skip`, in its topic's order.

    `read` makes its scan, or None to pass it over, and the cloud waits while that raises a
    `LookupError`. Both `read` and `take` may raise an `InputError`. `then` is called after each
    cloud, and after each look at what waits.

    Attributes:
        problems: for each topic whose latest clouds were skipped, why.
    """

    def __init__(
        self,
        node: ManagedNode[Any],
        read: Callable[[str, PointCloud2], Scan | None],
        take: Callable[[Scan, Header], None],
        then: Callable[[], None],
        skip: Callable[[], None] = lambda: None,
        poll_period: float = POLL_PERIOD,
        topics: Iterable[str] = ("~/cloud",),
    ) -> None:
        self.problems: dict[str, str] = {}
        self._node, self._read, self._take, self._skip, self._then = node, read, take, skip, then
        self._clouds = {topic: deque[PointCloud2]() for topic in topics}
        self._heard_at, self._why_no_pose = time.monotonic(), ""
        for topic in self._clouds:
            node.subscribe(PointCloud2, topic, partial(self._on_cloud, topic), MAX_WAITING_CLOUDS)
        node.every(poll_period, self._poll)
        node.at_cleanup(self.forget)

    @property
    def waiting(self) -> int:
        """The number of clouds that have no pose yet."""
        return sum(map(len, self._clouds.values()))

    @property
    def silence(self) -> float:
        """The seconds since the latest cloud."""
        return time.monotonic() - self._heard_at

    def give_up(self) -> None:
        """Skip the clouds that wait."""
        for topic, clouds in self._clouds.items():
            self._give_up(topic, len(clouds))

    def forget(self) -> None:
        """Drop the clouds, as time has jumped back."""
        self._clouds = {topic: deque() for topic in self._clouds}
        self.problems, self._heard_at = {}, time.monotonic()

    def _on_cloud(self, topic: str, cloud: PointCloud2) -> None:
        self._heard_at = time.monotonic()
        self._clouds[topic].append(cloud)
        self._hand_on(topic)
        self._give_up(topic, len(self._clouds[topic]) - MAX_WAITING_CLOUDS)
        self._then()

    def _poll(self) -> None:
        if self._node.is_active:
            for topic in self._clouds:
                self._hand_on(topic)
            self._then()

    def _hand_on(self, topic: str) -> None:
        """Take each cloud whose pose is known. Those before it will never get theirs."""
        unplaced = 0
        for cloud in list(self._clouds[topic]):
            scan, fault = None, ""
            try:
                scan = self._read(topic, cloud)
            except InputError as error:
                fault = str(error)
            except LookupError as error:
                self._why_no_pose = self._why_no_pose if unplaced else str(error)
                unplaced += 1
                continue
            self._give_up(topic, unplaced)
            unplaced, header = 0, self._clouds[topic].popleft().header
            try:
                if scan:
                    self._take(scan, header)
            except InputError as error:
                fault = str(error)
            if fault:
                self._refuse(topic, "as broken", fault)
            else:
                self.problems.pop(topic, None)

    def _give_up(self, topic: str, count: int) -> None:
        for _ in range(count):
            self._clouds[topic].popleft()
            self._refuse(topic, "for want of a pose", self._why_no_pose)

    def _refuse(self, topic: str, how: str, why: str) -> None:
        self._skip()
        where = f"{topic}: " if len(self._clouds) > 1 else ""
        # The first wording stays, as the later ones differ in their stamps alone.
        self.problems.setdefault(topic, f"clouds are skipped {how}: {where}{why}")


class OdometryFeed:
    """Gives `take` each stamp and `T_odom_body` on `~/odometry`, unless `odom_frame` is set.

    Attributes:
        odom_frame, body_frame: those of the latest pose; empty until they are named.
        fault: why the latest pose was not taken, or "".
    """

    def __init__(self, node: ManagedNode[Any], take: Callable[[int, Array], None]) -> None:
        self._node, self._take = node, take
        self.odom_frame, self.body_frame, self.fault = node.settings.odom_frame.lstrip("/"), "", ""
        self.input = None
        if not node.settings.odom_frame:
            self.input = node.subscribe(Odometry, "~/odometry", self._on_odometry, KEPT_POSES)

    def follow_tf(self) -> None:
        """Give `take` the poses of all that moves in `odom_frame`. This needs no tf2_ros."""
        qos = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
        subscription = self._node.create_subscription(TFMessage, "/tf", self._on_tf, qos)
        self._node.at_cleanup(partial(self._node.destroy_subscription, subscription))

    def _on_odometry(self, message: Odometry) -> None:
        self._hear(message, message.pose.pose)

    def _on_tf(self, message: TFMessage) -> None:
        for link in message.transforms:
            if self._node.is_active and link.header.frame_id.lstrip("/") == self.odom_frame:
                self._hear(link, link.transform)

    def _hear(self, message: Any, pose: Any) -> None:
        try:
            T_odom_body = matrix_of(pose)
        except InputError as error:
            self.fault = f"in the odometry, {error}"
            return
        self.odom_frame, self.fault = message.header.frame_id.lstrip("/"), ""
        self.body_frame = message.child_frame_id.lstrip("/")
        self._take(nanoseconds_of(message.header.stamp), T_odom_body)


class Locator(OdometryFeed):
    """Places the clouds of a node with `DriveSettings`: by topic and mounting, or by TF.

    Attributes:
        problem: what is wrong with the odometry's topic, or "".
    """

    def __init__(self, node: ManagedNode[Any], calibration: StoredRig | None = None) -> None:
        super().__init__(node, lambda stamp_ns, pose: self._track.add(stamp_ns, pose))
        self._track: Trajectory = Trajectory(KEPT_POSES)
        self._mounting: Array | None = node.settings.T_body_lidar()
        self._sensor_frame, self._calibration, self.problem = "", calibration, ""
        self._rig_poses = calibration.poses() if calibration else {}
        needs_tf = not self.input or (self._mounting is None and tf.Listener.is_available)
        self.listener = tf.Listener(node) if needs_tf else None

    def read(self, topic: str, cloud: PointCloud2) -> Scan:
        """Return a cloud's placed scan, or raise a `LookupError` that says why it has no pose."""
        lidar, stamp_ns = cloud.header.frame_id.lstrip("/"), nanoseconds_of(cloud.header.stamp)
        T_target_lidar = self._rig_poses.get(lidar)
        if self._calibration and T_target_lidar is not None:
            lidar = self._calibration.target
        self._check_frame(lidar)
        body_at = partial(self._body_at, lidar)
        body_at(stamp_ns)  # A cloud that must wait is not decoded.
        mounting = self._mounting_of(lidar, cloud.header) if self.input else None
        if T_target_lidar is not None:
            mounting = T_target_lidar if mounting is None else mounting @ T_target_lidar
        self._sensor_frame = lidar
        scan = scan_of(topic, cloud, timed=self._node.settings.deskew)
        return Placement(stamp_ns, body_at, mounting, w_first=False).place(scan)

    def T_body_lidar(self, scan: Scan) -> Array:
        """Return a scan's frame in the robot's: the one that the odometry follows."""
        if self.input and scan.mounting is not None:
            return scan.mounting
        assert self.listener
        line = self.listener.ancestry(scan.frame)
        if self.odom_frame not in line[1:]:
            return np.eye(4)
        return self.listener.look_up(line[line.index(self.odom_frame) - 1], scan.frame)

    def forget(self) -> None:
        """Drop the poses, as time has jumped back."""
        self._track, self.body_frame, self.problem = Trajectory(KEPT_POSES), "", ""
        if self.listener:
            self.listener.clear()

    def _hear(self, message: Any, pose: Any) -> None:
        """Poses of several frames make no trajectory, so one is kept to until it falls silent."""
        frame, span = message.child_frame_id.lstrip("/"), self._track.span
        is_over = span and nanoseconds_of(message.header.stamp) >= span[1] + SILENT_NS
        if frame != self.body_frame and is_over:
            self._track, self.body_frame, self.problem = Trajectory(KEPT_POSES), "", ""
        if frame == (self.body_frame or frame):
            super()._hear(message, pose)
        else:
            self.problem = (
                f"the odometry gives the poses of {self.body_frame} and {frame}, and only the "
                "first are used; give each a topic of its own"
            )

    def _body_at(self, lidar: str, stamp_ns: int) -> Array:
        if self.listener and not self.input:
            return self.listener.look_up(self.odom_frame, lidar, stamp_at(stamp_ns))
        try:
            return self._track.at(stamp_ns)
        except LookupError as error:
            raise LookupError(self.fault or str(error)) from None

    def _check_frame(self, frame: str) -> None:
        if not frame or frame == self._sensor_frame:
            return
        if frame in (
            self.listener.ancestry(self.odom_frame) if self.listener else [self.odom_frame]
        ):
            raise LookupError(
                f"the clouds are in {frame!r}, which stands still as the odometry's own frame "
                "does; use a topic whose clouds are in the LiDAR's frame"
            )

    def _mounting_of(self, lidar: str, header: Header) -> Array:
        if self._mounting is not None:
            return self._mounting
        if not self.body_frame and lidar != self._sensor_frame:
            self._node.get_logger().warning(
                f"the odometry does not say which frame it follows. It is taken for {lidar!r}; if "
                "it is another, set the parameter mounting"
            )
        if self.body_frame in (lidar, ""):
            return np.eye(4)
        why = "this ROS has no tf2_ros"
        if self.listener:
            try:
                return self.listener.look_up(self.body_frame, lidar, header.stamp)
            except LookupError as error:
                why = str(error)
        raise LookupError(
            f"the odometry follows {self.body_frame!r} and the clouds are in {lidar!r}; join the "
            f"two in TF, or set the parameter mounting ({why})"
        )


def scan_of(topic: str, cloud: PointCloud2, *, timed: bool | None) -> Scan:
    """Return a cloud as a scan, unplaced. If `timed` is None, it has times where it can."""
    points, read_times = decode(cloud), decode_times if timed else decode_any_times
    stamp_ns, frame = nanoseconds_of(cloud.header.stamp), cloud.header.frame_id.lstrip("/")
    times = None if timed is False else read_times(cloud)
    return Scan(points, stamp_ns, sensor=topic, frame=frame, times=times)


def misfit(finding: Finding | None) -> str:
    """Return what an `OdometryCheck` has found, with the remedy in a node's terms; or ""."""
    if finding is None or not finding.option:
        return finding.cause if finding else ""
    remedy = "publish clouds and odometry in metres"
    if finding.option == "world-frame":
        remedy = "use a topic whose clouds are in the LiDAR's frame"
    elif finding.option == "mounting":
        about = f", to about [{', '.join(finding.value.split())}]" if " " in finding.value else ""
        remedy = f"correct the LiDAR's pose in TF, or set the parameter mounting{about}"
    elif finding.option == "quaternion":
        remedy = "correct that in the odometry's publisher"
    return f"{finding.cause}; {remedy}"
