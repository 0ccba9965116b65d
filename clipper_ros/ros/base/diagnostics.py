"""Reports a node's health on /diagnostics, and logs each problem when it appears."""

from __future__ import annotations

from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.publisher import Publisher


class Diagnostics:
    """One status, named after the node: OK, or WARN with the problems as its message."""

    def __init__(self, node: Node, publisher: Publisher) -> None:
        self._node = node
        self._publisher = publisher
        self._logged: set[str] = set()

    def report(self, problems: list[str], figures: Mapping[str, object]) -> None:
        """Publish the status. A problem that keeps its wording is logged only once."""
        for problem in problems:
            if problem not in self._logged:
                self._node.get_logger().warning(problem)
        self._logged = set(problems)
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name(),
            hardware_id="none",
            message=" | ".join(problems) or "ok",
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
