"""The other end of a node's topics and services, for the demo, tests and benchmarks."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile

from clipper_ros.ros.harness.processes import TIMEOUT, Process, wait_until

COMPILE_TIMEOUT = 600.0  # s: a first start on a small, busy computer.
DISCOVERY_TIMEOUT = 3.0  # s after which a first question is asked again.
DEPTH = 1000  # The probe itself must lose nothing.


class Probe:
    """A node that spins on a thread of its own, until its `with` block is left."""

    def __init__(self) -> None:
        self._context = rclpy.Context()
        self._context.init(args=["--ros-args", "--disable-external-lib-logs"])
        self.node = rclpy.create_node(f"probe_{os.getpid()}_{id(self)}", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients: dict[str, Any] = {}
        self._is_over = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def __enter__(self) -> Probe:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over = True
        self._executor.wake()
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def listen(self, message_type: Any, topic: str, qos: QoSProfile | int = DEPTH) -> list[Any]:
        """Return a list that grows by each message on `topic`, once that has a publisher."""
        heard: list[Any] = []
        self.node.create_subscription(message_type, topic, lambda one: heard.append(one), qos)
        wait_until(lambda: self.node.count_publishers(topic), f"a publisher of {topic}")
        return heard

    def publisher(self, message_type: Any, topic: str, qos: QoSProfile | int = DEPTH) -> Any:
        """Return a publisher, once it is matched with a subscriber."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        wait_until(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def call_async(self, service_type: Any, name: str, request: Any) -> Any:
        """Send a request once the service is there, and return the future of its response."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service_type, name)
        wait_until(self._clients[name].service_is_ready, f"the service {name}")
        return self._clients[name].call_async(request)

    def call(self, service_type: Any, name: str, request: Any, timeout: float = TIMEOUT) -> Any:
        """Call a service and return its response."""
        future = self.call_async(service_type, name, request)
        wait_until(future.done, f"the answer of {name}", timeout)
        return future.result()

    def _spin(self) -> None:
        while not self._is_over:
            self._executor.spin_once(0.1)


class Remote:
    """One of our lifecycle nodes as seen by a probe. `name` is its full one, such as /clipper."""

    def __init__(self, probe: Probe, name: str, process: Process) -> None:
        self.probe = probe
        self.name = name
        self.process = process
        self._diagnostics: list[DiagnosticArray] | None = None

    def wait_until_active(self) -> None:
        """Wait for a node that starts itself."""
        self.process.wait_for_log("]: active", COMPILE_TIMEOUT)
        # An answer shows that discovery is complete both ways.
        self.state()

    def state(self) -> str:
        """Return the lifecycle state, such as "active"."""

        def ask() -> Any:
            # A node that has not yet discovered the caller drops its answer.
            with suppress(TimeoutError):
                return self.call(GetState, "get_state", DISCOVERY_TIMEOUT)

        return wait_until(ask, f"the state of {self.name}").current_state.label

    def change_state(self, label: str) -> bool:
        """Ask for a transition, such as "configure". Return whether it succeeded."""
        transition = Transition(label=label)
        return self.call(
            ChangeState, "change_state", COMPILE_TIMEOUT, transition=transition
        ).success

    def call(self, service_type: Any, name: str, timeout: float = TIMEOUT, **fields: Any) -> Any:
        """Call the node's service `~/name` with a request of `fields`."""
        request = service_type.Request(**fields)
        return self.probe.call(service_type, f"{self.name}/{name}", request, timeout)

    def set_parameter(self, name: str, value: object) -> Any:
        """Return the `SetParametersResult` of setting a parameter."""
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, "set_parameters", parameters=[parameter]).results[0]

    def parameter(self, name: str) -> Any:
        """Return a parameter's value."""
        value = self.call(GetParameters, "get_parameters", names=[name]).values[0]
        return parameter_value_to_python(value)

    def diagnostics(self, until: Callable[[dict[str, str]], object] = bool) -> dict[str, str]:
        """Return the next status that satisfies `until`: its values, and its "message"."""
        if self._diagnostics is None:
            self._diagnostics = self.probe.listen(DiagnosticArray, "/diagnostics")
        heard = self._diagnostics
        heard.clear()

        def satisfying() -> dict[str, str] | None:
            statuses = (
                {"message": status.message, **{each.key: each.value for each in status.values}}
                for array in list(heard)
                for status in array.status
                if status.name == self.name
            )
            return next(filter(until, statuses), None)

        return wait_until(satisfying, f"the diagnostics of {self.name}")
