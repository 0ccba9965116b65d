"""Pairs each cloud with its pose, feeds a `LoopCloser`, and searches on the worker's thread."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from clipper_ros.errors import InputError
from clipper_ros.io.pointcloud2 import decode, decode_times
from clipper_ros.ros import process
from clipper_ros.ros.loop_closure.locator import Locator
from clipper_ros.ros.loop_closure.outputs import Outputs
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings
from clipper_ros.ros.managed_node import ManagedNode
from clipper_ros.workflows.loop_closure import Closure, LoopCloser
from clipper_ros.workflows.odometry.check import OdometryCheck, Pair
from clipper_ros.workflows.odometry.mistakes import Finding
from clipper_ros.workflows.odometry.scan import Scan

# Five seconds of a 10 Hz LiDAR may wait for an odometry that is computed from it.
MAX_WAITING_CLOUDS = 50
POLL_PERIOD = 0.1  # s between looks at what waits: TF tells nobody when a pose arrives.


@dataclass(eq=False)
class Session:
    """All that a reset forgets. A search that outlives it then works on an orphan."""

    number: int
    closer: LoopCloser
    clouds: deque[PointCloud2] = field(default_factory=deque)
    found: deque[Closure] = field(default_factory=deque)
    check: OdometryCheck = field(default_factory=OdometryCheck)
    pairs: deque[Pair] = field(default_factory=deque)  # that wait for the check
    is_searching: bool = False
    heard_at: float = field(default_factory=time.monotonic)
    why_no_pose: str = ""
    why_skipped: str = ""
    reported_skips: int = 0


class LoopClosureNode(ManagedNode[LoopClosureSettings]):
    """Numbers the clouds as they come, so that ids are those of an offline run on the same bag."""

    def __init__(self) -> None:
        super().__init__("loop_closure", LoopClosureSettings())
        self._sessions = 0
        self.serve(Trigger, "~/reset", self._on_reset)

    def set_up(self) -> None:
        self._locator = Locator(self)
        self._outputs = Outputs(self)
        self._begin_session()
        self.at_cleanup(self._begin_session)  # which frees the submaps
        self.subscribe(PointCloud2, "~/cloud", self._on_cloud, MAX_WAITING_CLOUDS)
        self.every(POLL_PERIOD, self._poll)

    def reset(self) -> None:
        self._locator.forget()
        self._begin_session()
        self._outputs.clear()

    def problems(self) -> list[str]:
        session = self._session
        found = [*super().problems(), session.why_skipped, _misfit(session.check.finding)]
        skips = session.closer.counts()["skipped_submaps"]
        if skips > session.reported_skips:
            found.append(
                "submaps come faster than they are searched; /diagnostics lists the skipped"
            )
        session.reported_skips = skips
        return found

    def figures(self) -> Mapping[str, object]:
        session = self._session
        return {
            "session": session.number,
            **session.closer.counts(),
            "why_no_closures": session.closer.why_no_closures,
            "skipped_ids": " ".join(map(str, session.closer.skipped)),
            "waiting_clouds": len(session.clouds),
            "waiting_submaps": session.closer.waiting,
            "searching": session.is_searching,
        }

    def _begin_session(self) -> None:
        settings = self.settings
        closer = LoopCloser(drift=settings.drift, max_submaps=settings.max_submaps)
        self._session = Session(self._sessions, closer)
        self._sessions += 1

    def _on_reset(self, _: Any, response: Any) -> Any:
        response.success = self.is_active
        response.message = "the node is not active; configure and activate it"
        if self.is_active:
            self.reset()
            response.message = f"session {self._session.number} begins"
        return response

    def _on_cloud(self, cloud: PointCloud2) -> None:
        session = self._session
        session.heard_at = time.monotonic()
        session.clouds.append(cloud)
        self._take_placed_clouds()
        self._skip_clouds(len(session.clouds) - MAX_WAITING_CLOUDS)
        self._search()

    def _poll(self) -> None:
        if not self.is_active:
            return
        session = self._session
        self._take_placed_clouds()
        if time.monotonic() - session.heard_at > self.settings.flush_timeout:
            self._skip_clouds(len(session.clouds))
            session.closer.flush()
        self._publish_closures()
        self._search()

    def _take_placed_clouds(self) -> None:
        """Take each cloud whose pose is known. Those before it will never get theirs."""
        session, unplaced = self._session, 0
        for cloud in list(session.clouds):
            scan: Scan | InputError
            try:
                scan = self._scan_of(cloud)
            except InputError as error:
                scan = error
            except LookupError as error:
                if unplaced == 0:
                    session.why_no_pose = str(error)
                unplaced += 1
                continue
            self._skip_clouds(unplaced)
            unplaced = 0
            header = session.clouds.popleft().header
            if isinstance(scan, Scan):
                self._take(scan, header)
            else:
                self._skip(f"clouds are skipped as broken: {scan}")

    def _scan_of(self, cloud: PointCloud2) -> Scan:
        placement, points = self._locator.place(cloud.header), decode(cloud)
        pose = placement.pose_after(0)
        if self.settings.deskew:
            points = placement.deskewed(points, decode_times(cloud))
        return Scan(points, placement.stamp_ns, pose, "", placement.mounting, w_first=False)

    def _skip_clouds(self, count: int) -> None:
        for _ in range(count):
            self._session.clouds.popleft()
            self._skip(f"clouds are skipped for want of a pose: {self._session.why_no_pose}")

    def _skip(self, why: str) -> None:
        self._session.closer.skip()
        # The first wording stays, as the later ones differ in their stamps alone.
        self._session.why_skipped = self._session.why_skipped or why

    def _take(self, scan: Scan, header: Header) -> None:
        assert scan.pose is not None
        session, jump = self._session, self._session.closer.latest_jump
        try:
            keyframe = session.closer.add(scan.points, scan.pose, stamp_ns=scan.stamp_ns)
        except InputError as error:
            self._skip(f"clouds are skipped as broken: {error}")
            return
        session.why_skipped = ""
        if (latest := session.closer.latest_jump) and latest is not jump:
            self.get_logger().warning(latest.describe())
        if pair := session.check.offer(scan):
            session.pairs.append(pair)
        if keyframe:
            self._outputs.keyframe(session.number, keyframe, self._locator.odom_frame, header)

    def _search(self) -> None:
        """Start the next search. One at a time, so that it is the closer that skips, and counts."""
        session = self._session
        has_work = session.closer.waiting or session.pairs
        if session.is_searching or not has_work or not self.is_active:
            return
        session.is_searching, backlog = True, self.settings.queue_length

        def work() -> None:
            while session.pairs:
                session.check.measure(session.pairs.popleft())
            # Kept in the session, where a deactivation in mid-search cannot lose them.
            session.found.extend(session.closer.search(backlog=backlog))

        def done(_: None) -> None:
            session.is_searching = False
            self._publish_closures()
            self._outputs.draw(self._session.closer.unconfirmed)
            self._search()

        def refused(_: str) -> None:
            session.is_searching = False

        self.submit(work, done, refused, queue_length=1)

    def _publish_closures(self) -> None:
        session = self._session
        found = [session.found.popleft() for _ in range(len(session.found))]
        self._outputs.closures(session.number, found)
        for closure in found:
            self.get_logger().info(f"closed a loop from scan {closure.source} to {closure.target}")


def _misfit(finding: Finding | None) -> str:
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


def main() -> int:
    """Run the node."""
    return process.run(LoopClosureNode)
