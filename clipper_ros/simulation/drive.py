"""A vehicle that drives through a scene: its scans, and an odometry that drifts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.simulation.lidar import SPINNING_16, Lidar
from clipper_ros.simulation.raycast import Scene, scan
from clipper_ros.simulation.scenes import town_block
from clipper_ros.simulation.views import block_route, pose


def with_drift(poses: Array, *, yaw: float, scale: float = 0.0) -> Array:
    """Return (n, 4, 4) poses as odometry has them that errs by `yaw` rad/m and a share `scale`."""
    drifted = [poses[0]]
    for step in np.linalg.inv(poses[:-1]) @ poses[1:]:
        error = pose(yaw=yaw * np.linalg.norm(step[:3, 3]))
        step[:3, 3] *= 1 + scale
        drifted.append(drifted[-1] @ step @ error)
    return np.array(drifted)


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedDrive:
    """By default, once round a town block and along its first street again.

    Attributes:
        truth: (n, 4, 4) `T_world_lidar`.
        yaw_drift, scale_drift: of the odometry; see `with_drift`.
        mounting: `T_body_lidar`.
    """

    scene: Scene = field(default_factory=town_block)
    truth: Array = field(default_factory=lambda: block_route(2.0, 1.25))
    lidar: Lidar = SPINNING_16
    yaw_drift: float = np.radians(0.05)
    scale_drift: float = 0.01
    mounting: Array = field(default_factory=lambda: pose(1.0, 0.2, 1.5, yaw=np.pi / 2))

    def scans(self) -> Iterator[Array]:
        """Yield the float32 clouds, in the LiDAR's frame."""
        rng = np.random.default_rng(0)
        return (scan(self.scene, T, self.lidar, rng).astype(np.float32) for T in self.truth)

    def lidar_odometry(self) -> Array:
        """Return (n, 4, 4) `T_odom_lidar`."""
        return with_drift(self.truth, yaw=self.yaw_drift, scale=self.scale_drift)

    def body_odometry(self) -> Array:
        """Return (n, 4, 4) `T_odom_body`."""
        return self.lidar_odometry() @ np.linalg.inv(self.mounting)

    def T_target_source(self, source: int, target: int) -> Array:
        """Return the true pose between two scans."""
        return np.linalg.inv(self.truth[target]) @ self.truth[source]
