"""A vehicle with three LiDARs, of which the rear one shares no view with the front one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.simulation.lidar import SOLID_STATE, Lidar
from clipper_ros.simulation.raycast import Scene, scan
from clipper_ros.simulation.scenes import street
from clipper_ros.simulation.views import pose

LIDARS = {
    "front": Lidar(columns=512, azimuth_deg=180.0),
    "left": Lidar(columns=768, azimuth_deg=270.0),
    "rear": SOLID_STATE,
}
# Metres and radians by which each mounting differs from the drawing, at most.
SHIFT_TOLERANCE, ANGLE_TOLERANCE = 0.1, 0.1
# Metres along the street between two stops.
STOP_SPACING = 12.0

_DRAWING = {
    "front": pose(1.6, 0.0, 1.9),
    "left": pose(0.3, 0.9, 1.6, pitch=0.1, yaw=np.pi / 2),
    "rear": pose(-1.5, 0.3, 1.4, yaw=np.radians(165)),
}


@dataclass(frozen=True, eq=False)
class Rig:
    """`mountings` holds `T_vehicle_sensor` for each of `LIDARS`."""

    mountings: dict[str, Array]

    @classmethod
    def from_seed(cls, seed: int = 0) -> Rig:
        """Return a rig that is built as inexactly as real ones are."""
        rng = np.random.default_rng(seed)
        mountings = {}
        for name, drawn in _DRAWING.items():
            roll, pitch, yaw = rng.uniform(-ANGLE_TOLERANCE, ANGLE_TOLERANCE, 3)
            x, y, z = rng.uniform(-SHIFT_TOLERANCE, SHIFT_TOLERANCE, 3)
            mountings[name] = drawn @ pose(x, y, z, roll=roll, pitch=pitch, yaw=yaw)
        return cls(mountings)

    def truth(self, source: str, target: str = "front") -> Array:
        """Return `T_target_source` between two sensors."""
        return np.linalg.inv(self.mountings[target]) @ self.mountings[source]

    def clouds(
        self, scene: Scene, T_world_vehicle: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return one cloud of each sensor."""
        return {
            name: scan(scene, T_world_vehicle @ mounting, LIDARS[name], rng)
            for name, mounting in self.mountings.items()
        }

    def drive(self, seed: int, stops: int, clouds_per_stop: int) -> Iterator[dict[str, Array]]:
        """Yield the clouds of a drive along a street: those of each stop, and two on the way."""
        rng, scene = np.random.default_rng(seed), street(seed)
        for stop in range(stops):
            x = STOP_SPACING * (stop - (stops - 1) / 2)
            y, yaw = rng.uniform(-1, 1), rng.uniform(-0.5, 0.5)
            for still_to_go in [8.0, 4.0] * (stop > 0) + [0.0] * clouds_per_stop:
                yield self.clouds(scene, pose(x - still_to_go, y, yaw=yaw), rng)
