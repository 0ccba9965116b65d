"""`wait_until_active NODE [FILE]`: ends once that lifecycle node is active.

Launch files replay after it, with the QoS overrides that it writes to FILE. It asks for the state,
since the event of a node that starts itself may go out before anyone listens.
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import rclpy
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.executors import ExternalShutdownException
from rclpy.utilities import remove_ros_args

from clipper_ros.ros.replay.qos import write_overrides

POLL_PERIOD = 0.2  # s
ANSWER_TIMEOUT = 2.0  # s: a request that is sent during discovery may be lost.


def main() -> int:
    """Return 0 once the node is active, or 1 if interrupted."""
    rclpy.init()
    node = rclpy.create_node("wait_until_active", start_parameter_services=False)
    name, *file = remove_ros_args(sys.argv)[1:]
    client = node.create_client(GetState, f"{name}/get_state")
    try:
        while rclpy.ok():
            if client.wait_for_service(POLL_PERIOD):
                answer = client.call_async(GetState.Request())
                rclpy.spin_until_future_complete(node, answer, timeout_sec=ANSWER_TIMEOUT)
                if answer.done() and answer.result().current_state.id == State.PRIMARY_STATE_ACTIVE:
                    if file:
                        write_overrides(Path(file[0]), node, name)
                    return 0
                time.sleep(POLL_PERIOD)
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    finally:
        rclpy.try_shutdown()
    return 1
