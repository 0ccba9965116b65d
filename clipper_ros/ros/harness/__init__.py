"""Starts a node as its own process and talks to it over DDS, for the demo, tests and benchmarks."""

from clipper_ros.ros.harness.processes import (
    TIMEOUT,
    Process,
    node_command,
    private_domain,
    wait_until,
)

__all__ = ["TIMEOUT", "Process", "node_command", "private_domain", "wait_until"]
