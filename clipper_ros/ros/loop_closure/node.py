"""Feeds a `LoopCloser`, searches on the worker's thread, and keeps a map if asked to."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from std_msgs.msg import Header
from std_srvs.srv import Trigger

from clipper_ros.geometry.se3 import invert
from clipper_ros.odometry.check import OdometryCheck, Pair
from clipper_ros.odometry.scan import Scan
from clipper_ros.registration.result import Cause, cause_of
from clipper_ros.ros.base import process
from clipper_ros.ros.base.feed import misfit
from clipper_ros.ros.base.live_drive import LiveDrive
from clipper_ros.ros.base.managed_node import NOT_ACTIVE, ManagedNode
from clipper_ros.ros.loop_closure.back_end import BackEnd
from clipper_ros.ros.loop_closure.outputs import ClosureOutputs
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings
from clipper_ros.workflows.loop_closure import Closure, LoopCloser


@dataclass(eq=False)
class Run:
    """All that a reset forgets. A search that outlives it then works on an orphan."""

    number: int
    closer: LoopCloser
    # Of each search, the closures that it confirmed and those that it retracted.
    found: deque[tuple[list[Closure], list[Closure]]] = field(default_factory=deque)
    check: OdometryCheck = field(default_factory=OdometryCheck)
    pairs: deque[Pair] = field(default_factory=deque)  # that wait for the check
    is_searching: bool = False
    is_flushed: bool = False
    reported_skips: int = 0


class LoopClosureNode(ManagedNode[LoopClosureSettings]):
    """Numbers the clouds as they come, so that ids are those of an offline run on the same bag."""

    def __init__(self) -> None:
        super().__init__("loop_closure", LoopClosureSettings())
        self._sessions = 0
        self._back_end: BackEnd | None = None
        self.serve(Trigger, "~/reset", self._on_reset)
        self.serve(Trigger, "~/save_map", self._on_save_map)

    def set_up(self) -> None:
        self._drive = LiveDrive(
            self, self._take, self._carry_on, lambda: self._session.closer.skip(), self._on_break
        )
        self._feed = self._drive.feed
        self._outputs = ClosureOutputs(self)
        self._back_end = (
            BackEnd(self) if self.settings.map_file or self.settings.map_frame else None
        )
        self._begin_session()
        self.at_cleanup(self._free_submaps)

    def reset(self) -> None:
        self._drive.forget()
        if self._back_end:
            self._back_end.begin_session()
        self._begin_session()
        self._outputs.clear()

    def problems(self) -> list[str]:
        session = self._session
        found = [*super().problems(), *self._drive.problems(), misfit(session.check.finding)]
        skips = session.closer.counts()["skipped_submaps"]
        if skips > session.reported_skips:
            found.append(
                "submaps come faster than they are searched; /diagnostics lists the skipped"
            )
        session.reported_skips = skips
        return found + (self._back_end.problems() if self._back_end else [])

    def figures(self) -> Mapping[str, object]:
        session = self._session
        return {
            "session": session.number,
            **session.closer.counts(),
            "why_no_closures": session.closer.why_no_closures,
            "skipped_ids": " ".join(map(str, session.closer.skipped)),
            "waiting_clouds": self._feed.waiting,
            "waiting_submaps": session.closer.waiting,
            "searching": session.is_searching,
            **(self._back_end.figures() if self._back_end else {}),
        }

    def _begin_session(self) -> None:
        settings = self.settings
        closer = LoopCloser(drift=settings.drift, max_submaps=settings.max_submaps)
        closer = self._back_end.session.closer if self._back_end else closer
        self._session = Run(self._sessions, closer)
        self._sessions += 1

    def _on_break(self) -> None:
        if self._back_end:
            self._back_end.begin_session(keep_map=True)
        self._begin_session()
        self._outputs.clear()

    def _free_submaps(self) -> None:
        self._back_end = None
        self._begin_session()

    def _on_reset(self, _: Any, response: Any) -> Any:
        response.success, response.message = self.is_active, NOT_ACTIVE
        if self.is_active:
            self.reset()
            response.message = f"session {self._session.number} begins"
        return response

    def _on_save_map(self, _: Any, response: Any) -> Any:
        if not self.settings.map_file:
            response.message = (
                "there is no file to save to; set the parameter map_file at the start"
            )
        elif not self._back_end:
            response.message = NOT_ACTIVE
        else:
            response.success, response.message = self._back_end.save()
        return response

    def _take(self, scan: Scan, header: Header) -> None:
        assert scan.pose is not None
        session, jump = self._session, self._session.closer.latest_jump
        other, matched = (None, scan.pose) if self.settings.odometry else (scan.pose, None)
        if self._back_end and other is not None:
            matched = self._back_end.matched_pose(scan)
        keyframe = session.closer.follow(scan.points, other, matched, scan.stamp_ns)
        session.is_flushed, odom_frame = False, self._drive.odom_frame
        if (latest := session.closer.latest_jump) and latest is not jump:
            self.get_logger().warning(latest.describe())
        if not self.settings.odometry and (pair := session.check.offer(scan)):
            session.pairs.append(pair)
        if keyframe:
            self._outputs.keyframe(session.number, keyframe, odom_frame, header)
        if self._back_end:
            robot = scan.pose
            with suppress(LookupError):  # The LiDAR then stands in for the robot.
                if self.settings.map_frame:
                    robot = robot @ invert(self._drive.T_body_lidar(scan))
            self._back_end.after_scan(odom_frame, scan.stamp_ns or 0, robot[:3, 3])

    def _carry_on(self) -> None:
        session = self._session
        if self._feed.silence > self.settings.flush_timeout:
            self._feed.give_up()
            if not session.is_flushed:
                session.closer.flush()
                session.is_flushed = True
        self._publish()
        self._search()

    def _search(self) -> None:
        """Start the next search. One at a time, so that it is the closer that skips, and counts."""
        session = self._session
        drawn = self._back_end if self._back_end and self._back_end.needs_drawing else None
        has_work = session.closer.waiting or session.pairs or drawn
        if session.is_searching or not has_work or not self.is_active:
            return
        session.is_searching, backlog = True, self.settings.queue_length

        def work() -> None:
            while session.pairs:
                session.check.measure(session.pairs.popleft())
            # Kept in the session, where a deactivation in mid-search cannot lose them.
            closures = session.closer.search(backlog=backlog)
            session.found.append((closures, session.closer.take_retracted()))
            if drawn:
                drawn.draw()

        def done(_: None) -> None:
            session.is_searching = False
            self._publish()
            self._outputs.draw(self._session.closer.unconfirmed)
            self._search()

        def refused(why: str) -> None:
            session.is_searching = False
            if cause_of(why) != Cause.DROPPED and session is self._session:
                self.warn("search", f"a search failed: {why}")

        self.submit(work, done, refused, queue_length=1)

    def _publish(self) -> None:
        session, log = self._session, self.get_logger()
        while session.found:
            closures, retracted = session.found.popleft()
            self._outputs.closures(session.number, closures)
            self._outputs.retractions(session.number, retracted)
            for each in closures:
                log.info(f"closed a loop from scan {each.source} to {each.target}")
            for each in retracted:
                log.warning(
                    f"later closures contradict that from scan {each.source} to {each.target}"
                )
        if self._back_end:
            self._back_end.tend()


def main() -> int:
    """Run the node."""
    return process.run(LoopClosureNode)
