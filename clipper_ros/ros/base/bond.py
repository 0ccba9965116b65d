"""The heartbeat by which Nav2's lifecycle manager knows that a node is alive."""

from __future__ import annotations

import uuid
from typing import Any

from clipper_ros.errors import InputError

TIMEOUT = 4.0  # s: the manager's default. It is sent along for those who read the topic.


class Bond:
    """The node's end of a bond, from configuring until cleanup. It beats while the node is active.

    Like Nav2's own servers, the node goes on when the manager dies, so it does not listen. bondpy
    will not do: it sends from a thread of its own, which would go on beating in a node that hangs.
    """

    def __init__(self, node: Any, period: float) -> None:
        try:
            from bond.msg import Status
        except ImportError:
            raise InputError(
                "a bond needs the package bond, which this installation of ROS lacks; install it, "
                "or set bond_heartbeat_period here and the manager's bond_timeout to 0.0"
            ) from None
        self._node = node
        self._status = Status(
            id=node.get_name(),
            instance_id=str(uuid.uuid4()),
            heartbeat_timeout=TIMEOUT,
            heartbeat_period=period,
        )
        self._publisher = node.advertise(Status, "bond")
        node.every(period, lambda: self._send(is_alive=True))

    def end(self) -> None:
        """Tell the manager at once, before the node is deactivated. The next bond is a new one."""
        self._send(is_alive=False)
        self._status.instance_id = str(uuid.uuid4())

    def _send(self, *, is_alive: bool) -> None:
        self._status.header.stamp = self._node.get_clock().now().to_msg()
        self._status.active = is_alive
        self._publisher.publish(self._status)
