"""Hands the newest scan to a `Localizer` on the worker's thread, and publishes its pose."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import invert
from clipper_ros.geometry.uncertain_pose import SIGMAS, UncertainPose
from clipper_ros.io.occupancy import OccupancyGrid
from clipper_ros.maps.grid_input import read_grid_input
from clipper_ros.maps.occupancy import NO_FLOOR, Grids
from clipper_ros.maps.site import read_map
from clipper_ros.maps.storeys import storey_at
from clipper_ros.odometry.check import OdometryCheck
from clipper_ros.odometry.scan import Scan
from clipper_ros.ros.base import process
from clipper_ros.ros.base.feed import misfit
from clipper_ros.ros.base.grid import GridServer
from clipper_ros.ros.base.live_drive import LiveDrive
from clipper_ros.ros.base.managed_node import NOT_ACTIVE, ManagedNode
from clipper_ros.ros.base.map_frame import LATCHED, SHOWN_POINTS, MapFrame
from clipper_ros.ros.conversions import matrix_of, stamp_at, to_cloud, to_pose
from clipper_ros.ros.localization.settings import LocalizationSettings
from clipper_ros.workflows.localization import Fix, Localizer

POLL_PERIOD = 0.02  # s: a cloud waits at most this much longer than its pose takes.
PROBLEMS = {"tracking": "", "coasting": "coasting: the robot is off the map"}
NO_SCAN = Fix(state="searching", reason="no scan has come with a pose yet")


class LocalizationNode(ManagedNode[LocalizationSettings]):
    """Scans that come while one is being worked on are passed over, but for the newest."""

    def __init__(self) -> None:
        super().__init__("localization", LocalizationSettings())
        self.serve(Trigger, "~/relocalize", self._on_relocalize)

    def set_up(self) -> None:
        if not self.settings.map_file:
            raise InputError(
                "there is no map; launch with map:=FILE, or set the parameter map_file"
            )
        self.get_logger().info(f"reading {self.settings.map_file}")
        self._site = read_map(self.settings.map_file)
        self._frame = self.settings.map_frame.lstrip("/")
        self._grids: list[OccupancyGrid] = []
        self._storey = 0
        if self.settings.publish_grid:
            self._draw_grids()
        self._counts = Counter(dict.fromkeys(("scans", "skipped_scans", "losses"), 0))
        self._drive = LiveDrive(
            self, self._take, self._carry_on, self._skip, self._on_break, POLL_PERIOD
        )
        self._feed = self._drive.feed
        self._map_frame = MapFrame(self)
        self._pose = self.advertise(PoseWithCovarianceStamped, "~/pose")
        self._map = self.advertise(PointCloud2, "~/map", LATCHED)
        # Not one of the `inputs`: it is silent as a rule, and RViz stamps it by another clock.
        hints = self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_hint, 1)
        self.at_cleanup(lambda: self.destroy_subscription(hints))
        self._is_busy = False
        self._begin()

    def on_activate(self, state: Any) -> Any:
        result = super().on_activate(state)
        self._map.publish(to_cloud(self._site.overview(SHOWN_POINTS), Header(frame_id=self._frame)))
        if self._grids:
            self._grid_server.publish(self._grids[self._storey])
        return result

    def reset(self) -> None:
        self._drive.forget()
        self._map_frame.forget()
        self._begin()

    def problems(self) -> list[str]:
        # The reason changes from scan to scan, so it is among the figures.
        state = PROBLEMS.get(self._fix.state, f"{self._fix.state}: there is no pose")
        own = [state, *self._drive.problems(), misfit(self._check.finding)]
        return [*super().problems(), *own, self._localizer.warning, self._map_frame.problem]

    def figures(self) -> Mapping[str, object]:
        return {
            "state": self._fix.state,
            "reason": self._fix.reason,
            **self._counts,
            "waiting_clouds": self._feed.waiting,
        }

    def _draw_grids(self) -> None:
        grids = Grids(read_grid_input(self.settings.map_file))
        if not grids.is_floor_seen:
            self.get_logger().warning(NO_FLOOR)
        self._grids, self._levels = list(map(grids.draw, range(len(grids.levels)))), grids.levels
        self._grid_server = GridServer(self)

    def _begin(self) -> None:
        self._localizer = Localizer(
            self._site, drift=self.settings.drift, coast=self.settings.coast
        )
        self._check, self._fix = OdometryCheck(), NO_SCAN
        self._next: tuple[Scan, Array] | None = None
        # What the localizer is told before its next scan, whose `T_body_lidar` it is given.
        self._orders: deque[Callable[[Localizer, Array], None]] = deque(maxlen=2)

    def _on_relocalize(self, _: Any, response: Any) -> Any:
        response.success, response.message = self.is_active, NOT_ACTIVE
        if self.is_active:
            self._order(lambda localizer, _: localizer.relocalize(), "a new search was asked for")
            response.message = "the whole map is searched again"
        return response

    def _on_break(self) -> None:
        self._next = None  # That scan is from before the break.
        self._order(lambda localizer, _: localizer.relocalize(), "the odometry has lost its way")

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        if not self.is_active:
            return
        try:
            if (frame := message.header.frame_id.lstrip("/")) not in ("", self._frame):
                raise InputError(f"it is in {frame!r}; make {self._frame!r} RViz's fixed frame")
            T_map_body = matrix_of(message.pose.pose)
        except InputError as error:
            self.get_logger().warning(f"the initial pose is ignored: {error}")
            return
        variance = np.nan_to_num(np.abs(message.pose.covariance[[0, 7]]).max(), nan=math.inf)
        doubt = SIGMAS * math.sqrt(variance)
        # RViz knows no height. It sends 0, with no variance.
        has_height = bool(message.pose.pose.position.z or message.pose.covariance[14])
        self._order(
            lambda one, mounting: one.hint(T_map_body @ mounting, doubt, has_height=has_height),
            "a hint was given",
        )

    def _order(self, order: Callable[[Localizer, Array], None], why: str) -> None:
        self._orders.append(order)
        self._update(Fix(state="searching", reason=why))

    def _skip(self) -> None:
        self._counts.update(("scans", "skipped_scans"))

    def _take(self, scan: Scan, _: Header) -> None:
        self._counts.update(("scans", "skipped_scans") if self._next else ("scans",))
        try:
            self._next = scan, self._drive.T_body_lidar(scan)
        except LookupError as error:
            raise InputError(str(error)) from None
        if self._is_busy:
            self._broadcast(*self._next)

    def _carry_on(self) -> None:
        if self._feed.silence > self.settings.silence_timeout:
            self._feed.give_up()
        if self._is_busy or not self._next or not self.is_active:
            return
        (scan, mounting), self._next, self._is_busy = self._next, None, True
        localizer, check, orders = self._localizer, self._check, list(self._orders)
        self._orders.clear()

        def work() -> Fix:
            assert scan.pose is not None
            for order in orders:
                order(localizer, mounting)
            fix = localizer.add(scan.points, scan.pose, scan.stamp_ns)
            # While the map vouches for the odometry, its check is not worth the time.
            if (
                fix.state != "tracking"
                and not self.settings.odometry
                and (pair := check.offer(scan))
            ):
                check.measure(pair)
            return fix

        def done(fix: Fix) -> None:
            self._is_busy = False
            if not self._orders:
                self._update(fix)
                self._publish(scan, mounting)
            self._carry_on()

        def refused(why: str) -> None:
            self._is_busy = False
            self._update(Fix(state="searching", reason=why))

        self.submit(work, done, refused, queue_length=1)

    def _update(self, fix: Fix) -> None:
        before, self._fix = self._fix.state, fix
        if fix.state == before:
            return
        if fix.state == "coasting":
            self.get_logger().warning(f"coasting: {fix.reason}")
        elif fix.state == "lost" and before in ("tracking", "coasting"):
            self._counts["losses"] += 1
            self.get_logger().warning(f"lost: {fix.reason}")
        elif fix.T_map_lidar is not None:
            x, y, z = fix.T_map_lidar[:3, 3]
            self.get_logger().info(f"tracking, with the LiDAR at ({x:.2f}, {y:.2f}, {z:.2f})")

    def _publish(self, scan: Scan, T_body_lidar: Array) -> None:
        T_map_lidar, covariance = self._fix.T_map_lidar, self._fix.covariance
        if T_map_lidar is None or covariance is None:
            return
        self._broadcast(scan, T_body_lidar)
        if self._grids and (storey := storey_at(self._levels, T_map_lidar[2, 3])) != self._storey:
            self._storey = storey
            self._grid_server.publish(self._grids[storey])
        body = UncertainPose(T_map_lidar, covariance) @ invert(T_body_lidar)
        header = Header(stamp=stamp_at(scan.stamp_ns or 0), frame_id=self._frame)
        message = PoseWithCovarianceStamped(header=header)
        message.pose.pose = to_pose(body.T)
        message.pose.covariance = body.covariance.ravel()
        self._pose.publish(message)

    def _broadcast(self, scan: Scan, T_body_lidar: Array) -> None:
        assert scan.pose is not None
        if self._fix.T_map_odom is not None and self.settings.publish_tf:
            odom_frame, robot = self._drive.odom_frame, (scan.pose @ invert(T_body_lidar))[:3, 3]
            self._map_frame.send(self._fix.T_map_odom, odom_frame, scan.stamp_ns or 0, robot)


def main() -> int:
    """Run the node."""
    return process.run(LocalizationNode)
