"""Serves a map's occupancy grid as Nav2's map server does."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from nav_msgs import msg

from clipper_ros.geometry.se3 import shift_by
from clipper_ros.io.occupancy import OccupancyGrid
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.base.map_frame import LATCHED
from clipper_ros.ros.conversions import to_pose

# Where Nav2's static layer listens, and what it takes for `FREE`, `UNKNOWN` and `OCCUPIED`.
TOPIC, OCCUPANCY = "map", np.array([0, -1, 100], np.int8)


class GridServer:
    """Make it in `set_up`; it ends at cleanup."""

    def __init__(self, node: ManagedNode[Any]) -> None:
        self._node, self._publisher = node, node.advertise(msg.OccupancyGrid, TOPIC, LATCHED)

    def publish(self, grid: OccupancyGrid) -> None:
        """Replace the grid that is latched."""
        message = msg.OccupancyGrid()
        message.header.frame_id = self._node.settings.map_frame.lstrip("/")
        message.header.stamp = message.info.map_load_time = self._node.get_clock().now().to_msg()
        message.info.resolution = float(grid.resolution)
        message.info.width, message.info.height = grid.cells.shape
        message.info.origin = to_pose(shift_by(np.r_[grid.origin, 0]))
        message.data = array.array("b", OCCUPANCY[grid.cells.T].tobytes())
        self._publisher.publish(message)
