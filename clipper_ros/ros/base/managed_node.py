"""What the lifecycle nodes share. All but the work given to `submit` runs on one thread."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile

from clipper_ros import kernels
from clipper_ros.errors import InputError
from clipper_ros.registration.result import Cause
from clipper_ros.ros.base.bond import Bond
from clipper_ros.ros.base.diagnostics import Diagnostics
from clipper_ros.ros.base.inputs import Input
from clipper_ros.ros.base.parameters import Parameters, Settings
from clipper_ros.ros.base.worker import Job, Worker
from clipper_ros.ros.conversions import seconds_of

MATCH_PERIOD = 0.2  # s: a publisher with another QoS goes unheard for at most this long.
DELIVERY_PERIOD = 0.2  # s: a result whose trigger is lost waits for at most this long.
DIAGNOSTICS_PERIOD = 1.0  # s: the usual rate of /diagnostics.
WARNING_PERIOD = 5.0  # s between two log lines of a kind, at any rate of input.
TIME_JUMP = 0.5  # s: time that goes back by less is jitter, not a bag that starts over.
NOT_ACTIVE = "the node is not active; configure and activate it"

Result = TypeVar("Result")


class ManagedNode(LifecycleNode, Generic[Settings]):
    """A lifecycle node with settings, a worker and diagnostics.

    A subclass makes its topics in `set_up`, with `subscribe` and `advertise`, and its services in
    `__init__`, with `serve`. It may override `reset`, `problems` and `figures`.
    """

    def __init__(self, name: str, defaults: Settings) -> None:
        super().__init__(name)
        self.is_active = False
        self.inputs: list[Input] = []
        self._is_configured = False
        self._is_warm = False
        self._settings = Parameters(self, defaults, lambda: self._is_configured)
        self._until_cleanup = ExitStack()
        self._newest_stamps: dict[str, float] = {}
        self._bond: Bond | None = None
        self._resets = 0
        self._reported: dict[str, int] = {}
        self._warned_at: dict[str, float] = {}
        finished = self.create_guard_condition(lambda: self.worker.deliver())
        self.worker: Worker = Worker(finished.trigger, lambda text: self.get_logger().error(text))
        backwards = JumpThreshold(
            min_forward=None, min_backward=Duration(seconds=-TIME_JUMP), on_clock_change=False
        )
        self._jump = self.get_clock().create_jump_callback(backwards, post_callback=self._on_jump)
        self._refuse_impossible_transitions()

    @property
    def settings(self) -> Settings:
        """The parameters' present values. Read them here and hand them to the work."""
        return self._settings.current()

    def set_up(self) -> None:
        """Make topics and state, on configuring. An `InputError` fails the transition."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget what depends on time, which has jumped back. Unanswered jobs are refused first."""

    def problems(self) -> list[str]:
        """Return what is wrong now, in words that stay the same while it lasts."""
        timeout = self.settings.silence_timeout
        return [each.complaint(timeout) for each in self.inputs]

    def figures(self) -> Mapping[str, object]:
        """Return the node's own values for /diagnostics."""
        return {}

    def at_cleanup(self, release: Callable[[], object]) -> None:
        """Have `release` called when the node is cleaned up or shut down."""
        self._until_cleanup.callback(release)

    def advertise(self, message_type: Any, topic: str, qos: QoSProfile | int = 10) -> Publisher:
        """Return a publisher that is mute unless the node is active, and ends at cleanup."""
        publisher = self.create_lifecycle_publisher(message_type, topic, qos)
        self.at_cleanup(lambda: self.destroy_lifecycle_publisher(publisher))
        return publisher

    def subscribe(
        self, message_type: Any, topic: str, callback: Callable[[Any], None], depth: int = 10
    ) -> Input:
        """Have `callback` called while the node is active. Stamps that jump back reset the node."""

        def on_message(message: Any) -> None:
            if self.is_active:
                if hasattr(message, "header"):
                    self._watch_stamp(subscription.topic, seconds_of(message.header.stamp))
                callback(message)

        subscription = Input(self, message_type, topic, on_message, depth)
        self.inputs.append(subscription)
        self.at_cleanup(subscription.close)
        return subscription

    def serve(self, service_type: Any, name: str, callback: Callable[[Any, Any], Any]) -> None:
        """Offer a service in every state. `callback` may be async and await an rclpy `Future`."""
        self.create_service(service_type, name, callback, callback_group=ReentrantCallbackGroup())

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """Have `callback` called until cleanup, by real time: simulated time may stand still."""
        timer = self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.at_cleanup(lambda: self.destroy_timer(timer))

    def submit(
        self,
        work: Callable[[], Result],
        done: Callable[[Result], None],
        refused: Callable[[str], None],
        queue_length: int,
    ) -> None:
        """Run `work` off this thread, then call `done(result)` or `refused(reason)` on it."""
        if self.is_active:
            self.worker.submit(Job(work, done, refused), queue_length)
        else:
            refused(Cause.DROPPED.because(NOT_ACTIVE))

    def warn(self, kind: str, text: str) -> None:
        """Log a warning, unless one of its kind was logged a moment ago.

        rclpy's own throttle first inspects the stack, which is half the cost of dropping a pair.
        """
        now = time.monotonic()
        if now - self._warned_at.get(kind, -WARNING_PERIOD) >= WARNING_PERIOD:
            self._warned_at[kind] = now
            self.get_logger().warning(text)

    def on_configure(self, state: Any) -> Any:
        # rclpy would swallow an exception without a word.
        try:
            if not self._is_warm:
                kernels.warm_up(lambda text: self.get_logger().info(text))
                self._is_warm = True
            self._diagnostics = Diagnostics(self, self.advertise(DiagnosticArray, "/diagnostics"))
            if period := self.settings.bond_heartbeat_period:
                self._bond = Bond(self, period)
            self.set_up()
        except Exception as error:
            why = error if isinstance(error, InputError) else traceback.format_exc()
            self.get_logger().error(f"cannot configure: {why}")
            self._release()
            return TransitionCallbackReturn.FAILURE
        # rmw_fastrtps reads a guard condition and then clears it, and loses a trigger in between.
        self.every(DELIVERY_PERIOD, self.worker.deliver)
        self.every(MATCH_PERIOD, self._match_publishers)
        self.every(DIAGNOSTICS_PERIOD, self._report)
        self._is_configured = True
        return super().on_configure(state)

    def on_activate(self, state: Any) -> Any:
        self.is_active = True
        self.get_logger().info("active")
        return super().on_activate(state)

    def on_deactivate(self, state: Any) -> Any:
        self.is_active = False
        if self._bond:
            self._bond.end()
        result = super().on_deactivate(state)
        # With the publishers mute, only those who called a service hear of this.
        self.worker.abandon("the node was deactivated")
        return result

    def on_cleanup(self, state: Any) -> Any:
        self._release()
        return super().on_cleanup(state)

    def on_shutdown(self, state: Any) -> Any:
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def on_error(self, state: Any) -> Any:
        self.get_logger().error(f"a transition from {state.label} failed; back to unconfigured")
        return self.on_shutdown(state)

    def _release(self) -> None:
        self._is_configured = False
        self._bond = None
        self._until_cleanup.close()
        self.inputs.clear()
        self._newest_stamps.clear()

    def _refuse_impossible_transitions(self) -> None:
        """rclpy raises, and so never answers, when asked by id for one that the state lacks."""
        change_state = self._service_change_state.callback

        def answer(request: Any, response: Any) -> Any:
            possible = {each[0] for each in self._state_machine.available_transitions}
            is_possible = request.transition.label or request.transition.id in possible
            return change_state(request, response) if is_possible else response

        self._service_change_state.callback = answer

    def _watch_stamp(self, topic: str, stamp: float) -> None:
        if stamp < self._newest_stamps.get(topic, stamp) - TIME_JUMP:
            self._start_over(f"the stamps on {topic}")
        self._newest_stamps[topic] = stamp

    def _on_jump(self, _: Any) -> None:
        # A player's clock also jumps back after its delay, perhaps just after its first message.
        now = self.get_clock().now().nanoseconds * 1e-9
        if any(stamp > now + TIME_JUMP for stamp in self._newest_stamps.values()):
            self._start_over("the clock")

    def _start_over(self, what: str) -> None:
        self.get_logger().warning(f"{what} jumped back, as when a bag loops; starting over")
        self._resets += 1
        self._newest_stamps.clear()
        self.worker.abandon("time jumped back")
        self.reset()

    def _match_publishers(self) -> None:
        for each in self.inputs:
            each.match_publishers()

    def _report(self) -> None:
        if not self.is_active:
            return
        problems = [problem for problem in dict.fromkeys(self.problems()) if problem]
        lost = sum(each.losses.lost for each in self.inputs)
        if self.worker.dropped > self._reported.get("dropped", 0):
            problems.append("input is being dropped; /diagnostics counts it")
        if lost > self._reported.get("lost", 0):
            problems.append("input is lost on its way, to best-effort QoS or a busy computer")
        self._reported = {"dropped": self.worker.dropped, "lost": lost}
        shared = {
            **self._reported,
            "lost_unknown_on": " ".join(each.topic for each in self.inputs if each.losses.is_blind),
            "queued": self.worker.backlog,
            "resets": self._resets,
            "kernels": kernels.backend(),
            "why_numpy": kernels.why_numpy(),
        }
        self._diagnostics.report(problems, {**self.figures(), **shared})
