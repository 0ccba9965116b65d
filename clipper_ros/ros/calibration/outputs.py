"""What `calibration_node` publishes of a result, besides the transforms."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from clipper_ros import msg
from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.base.tf import STATIC_QOS
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.calibration.static_tree import StaticTree
from clipper_ros.ros.conversions import to_cloud, to_named_values, to_transform
from clipper_ros.workflows.calibration import BaseMounting, Calibration, Mounting
from clipper_ros.workflows.calibration.collector import Scene
from clipper_ros.workflows.calibration.joints import BASE
from clipper_ros.workflows.calibration.result import AXES

OVERLAY_POINTS = 50_000  # Of each sensor.


class Outputs:
    """Make it in `set_up`; it ends at cleanup."""

    def __init__(self, node: ManagedNode[CalibrationSettings], tree: StaticTree) -> None:
        depth, self._tree = 10 * (len(node.settings.sources) + 1), tree
        self._results = node.advertise(msg.Registration, "~/registration", depth)
        self._overlay = node.advertise(PointCloud2, "~/overlay", STATIC_QOS)

    def announce(
        self,
        number: int,
        calibration: Calibration,
        frames: Mapping[str, str],
        stamps: Mapping[str, Time],
    ) -> None:
        """Publish a `Registration` for each source, and after a drive one for the target."""

        def publish(
            parent: str,
            child: str,
            found: Mounting | BaseMounting,
            T: Array,
            evidence: dict[str, float],
        ) -> None:
            message = msg.Registration(
                header=Header(stamp=stamps[child], frame_id=frames[parent]),
                id=number,
                child_frame_id=self._tree.child_frame(frames[parent], frames[child]),
                accepted=found.accepted,
                reason=found.reason,
                transform=to_transform(T),
                covariance=found.covariance.ravel(),
                evidence=to_named_values(evidence),
            )
            self._results.publish(message)

        names = ("scenes", "spread_m", "spread_rad", *["time_offset"] * bool(calibration.base))
        for topic, each in calibration.mountings.items():
            evidence = {name: getattr(each, name) for name in names}
            publish(calibration.target, topic, each, each.T_target_source, evidence)
        if base := calibration.base:
            evidence = {f"open_{axis}": float(axis in base.unobservable) for axis in AXES}
            evidence |= {
                name: getattr(base, name)
                for name in ("time_offset", "odometry_scale", "odometry_turn_scale")
            }
            publish(BASE, calibration.target, base, base.T_base_target, evidence)

    def draw(self, scene: Scene, calibration: Calibration, header: Header) -> None:
        """Latch the calibrated clouds as one, whose intensity is the number of the sensor."""
        layers = [np.empty((0, 4))]
        for number, (topic, T) in enumerate(calibration.poses().items()):
            if topic in scene:
                points = apply(T, scene[topic][:: len(scene[topic]) // OVERLAY_POINTS + 1])
                layers.append(np.column_stack([points, np.full(len(points), number)]))
        self._overlay.publish(to_cloud(np.vstack(layers), header))
