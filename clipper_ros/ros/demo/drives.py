"""Replays a bag to a running `loop_closure_node`, for the demo, the tests and the benchmark."""

from __future__ import annotations

import itertools
import time
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from clipper_ros import msg
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of
from clipper_ros.ros.demo.stage import replay
from clipper_ros.ros.harness import wait_until
from clipper_ros.ros.harness.probe import Remote
from clipper_ros.ros.loop_closure.outputs import GRAPH_QOS
from clipper_ros.workflows.loop_closure import Closure

CLOUD_TOPIC, ODOMETRY_TOPIC = "/points", "/odom"
REMAPPINGS = {"~/cloud": CLOUD_TOPIC, "~/odometry": ODOMETRY_TOPIC}
# Twice as many clouds still fit into the node's queue.
BATCH = 22


def replay_drive(
    node: Remote, bag: Path, scans: int, period: float, *, waits: bool = False
) -> tuple[list[Closure], dict[str, str]]:
    """Send a cloud every `period` seconds. Return the closures and the final diagnostics.

    If it `waits`, the node is never far behind, however slow the computer is.
    """
    numbers = itertools.count(1)

    def pace(topic: str) -> None:
        if topic == CLOUD_TOPIC:
            time.sleep(period)
            if waits and (sent := next(numbers)) % BATCH == 0:
                node.diagnostics(lambda status: int(status["scans"]) >= sent - BATCH)

    heard = node.probe.listen(msg.LoopClosure, f"{node.name}/closures", GRAPH_QOS)
    kinds = {CLOUD_TOPIC: PointCloud2, ODOMETRY_TOPIC: Odometry}
    if node.parameter("odometry"):
        del kinds[ODOMETRY_TOPIC]
    replay(node.probe, bag, kinds, pace)
    status = wait_for_the_end(node, scans)
    wait_until(lambda: len(heard) == int(status["closures"]), "the closures")
    return [closure_of(message) for message in heard], status


def wait_for_the_end(node: Remote, scans: int) -> dict[str, str]:
    """Return the diagnostics once the node has searched all of that many scans."""
    node.diagnostics(lambda status: int(status["scans"]) == scans)
    timeout = node.parameter("flush_timeout")
    node.set_parameter("flush_timeout", 0.1)
    node.diagnostics()
    status = node.diagnostics()
    while (status["waiting_submaps"], status["searching"]) != ("0", "False"):
        status = node.diagnostics()
    node.set_parameter("flush_timeout", timeout)
    return status


def closure_of(message: msg.LoopClosure) -> Closure:
    """Return a message as the library's type."""
    return Closure(
        source=message.source_id,
        target=message.target_id,
        source_stamp_ns=nanoseconds_of(message.source_stamp),
        target_stamp_ns=nanoseconds_of(message.target_stamp),
        T_target_source=matrix_of(message.transform),
        covariance=np.reshape(message.covariance, (6, 6)),
    )
