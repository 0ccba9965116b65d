"""Pairs each cloud on `~/cloud` with its pose, for which it may have to wait."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from clipper_ros.errors import InputError
from clipper_ros.io.pointcloud2 import decode, decode_times
from clipper_ros.odometry.mistakes import Finding
from clipper_ros.odometry.scan import Scan
from clipper_ros.ros.base.locator import Locator
from clipper_ros.ros.base.managed_node import ManagedNode

# Five seconds of a 10 Hz LiDAR may wait for an odometry that is computed from it.
MAX_WAITING_CLOUDS = 50
POLL_PERIOD = 0.1  # s between looks at what waits: TF tells nobody when a pose arrives.


class Feed:
    """Make it in `set_up` of a node with `DriveSettings`; it ends at cleanup.

    Each cloud goes to `take` or is counted by `skip`, in the order in which they came. `take` may
    raise an `InputError`. `then` is called after each cloud, and after each look at what waits.

    Attributes:
        problem: why the latest clouds were skipped, or "".
    """

    def __init__(
        self,
        node: ManagedNode[Any],
        take: Callable[[Scan, Header], None],
        skip: Callable[[], None],
        then: Callable[[], None],
        poll_period: float = POLL_PERIOD,
    ) -> None:
        self.locator, self.problem = Locator(node), ""
        self._node, self._take, self._skip, self._then = node, take, skip, then
        self._clouds: deque[PointCloud2] = deque()
        self._heard_at = time.monotonic()
        self._why_no_pose = ""
        node.subscribe(PointCloud2, "~/cloud", self._on_cloud, MAX_WAITING_CLOUDS)
        node.every(poll_period, self._poll)
        node.at_cleanup(self._clouds.clear)

    @property
    def waiting(self) -> int:
        """The number of clouds that have no pose yet."""
        return len(self._clouds)

    @property
    def silence(self) -> float:
        """The seconds since the latest cloud."""
        return time.monotonic() - self._heard_at

    def give_up(self, count: int) -> None:
        """Skip that many of the oldest clouds."""
        for _ in range(count):
            self._clouds.popleft()
            self._refuse(f"clouds are skipped for want of a pose: {self._why_no_pose}")

    def forget(self) -> None:
        """Drop the clouds and the poses, as time has jumped back."""
        self.locator.forget()
        self._clouds.clear()
        self.problem, self._heard_at = "", time.monotonic()

    def _on_cloud(self, cloud: PointCloud2) -> None:
        self._heard_at = time.monotonic()
        self._clouds.append(cloud)
        self._take_placed_clouds()
        self.give_up(len(self._clouds) - MAX_WAITING_CLOUDS)
        self._then()

    def _poll(self) -> None:
        if self._node.is_active:
            self._take_placed_clouds()
            self._then()

    def _take_placed_clouds(self) -> None:
        """Take each cloud whose pose is known. Those before it will never get theirs."""
        unplaced = 0
        for cloud in list(self._clouds):
            scan: Scan | InputError
            try:
                scan = self._scan_of(cloud)
            except InputError as error:
                scan = error
            except LookupError as error:
                if unplaced == 0:
                    self._why_no_pose = str(error)
                unplaced += 1
                continue
            self.give_up(unplaced)
            unplaced = 0
            self._hand_on(scan, self._clouds.popleft().header)

    def _hand_on(self, scan: Scan | InputError, header: Header) -> None:
        try:
            if isinstance(scan, InputError):
                raise scan
            self._take(scan, header)
        except InputError as error:
            self._refuse(f"clouds are skipped as broken: {error}")
        else:
            self.problem = ""

    def _scan_of(self, cloud: PointCloud2) -> Scan:
        placement, points = self.locator.place(cloud.header), decode(cloud)
        pose = placement.pose_after(0)
        if self._node.settings.deskew:
            points = placement.deskewed(points, decode_times(cloud))
        return Scan(points, placement.stamp_ns, pose, "", placement.mounting, w_first=False)

    def _refuse(self, why: str) -> None:
        self._skip()
        # The first wording stays, as the later ones differ in their stamps alone.
        self.problem = self.problem or why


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
