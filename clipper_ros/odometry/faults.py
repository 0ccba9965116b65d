"""Names what an odometry does wrong along a drive, from its steps beside the scans' own."""

from __future__ import annotations

import math

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import is_same, logarithm, pose_gap
from clipper_ros.odometry.mistakes import SHARE, SHIFT_ERROR

# A step slips if it is off by this share. A run of such steps is named from so many ranges on.
SLIPPING, LEAST_SLIP = 0.4, 1 / 16
# A scale is judged after so many ranges and radians. Turns of less a step are noise.
JUDGED, LEAST_TURN = np.array([2.0, math.radians(60)]), math.radians(0.5)


class FaultWatch:
    """Keeps the latest fault of each kind."""

    def __init__(self) -> None:
        self._faults: dict[str, str] = {}
        self._sums = np.zeros((2, 2))  # of the way and the turns: as told, and as seen
        self._slip, self._began = 0.0, 0

    @property
    def warning(self) -> str:
        """All that has been wrong so far, or ""."""
        return "; ".join(self._faults.values())

    def note(self, kind: str, fault: str) -> None:
        """Take a fault that was found elsewhere."""
        self._faults[kind] = fault

    def see(self, number: int, told: Array, seen: Array, scene_range: float) -> None:
        """Take the step to a scan as the odometry `told` it, and as it was `seen`."""
        missed, way = pose_gap(told, seen)[0], max(math.hypot(*e[:3, 3]) for e in (told, seen))
        if missed > SLIPPING * way + SHIFT_ERROR * scene_range / 8:
            self._began = self._began if self._slip else number
            self._slip += missed
            if self._slip > LEAST_SLIP * scene_range:
                kind = "freezes" if is_same(told, np.eye(4)) else "slips"
                where = f"from scan {self._began} on, by {self._slip:.1f} m"
                self.note(kind, f"the odometry {kind} {where}")
            return
        self._slip = 0.0
        own, other = logarithm(np.array([seen, told])).reshape(2, 2, 3)
        sizes = np.linalg.norm(own, axis=1)
        along = (own * other).sum(axis=1) / np.maximum(sizes, 1e-9)
        weights = np.array([1 / scene_range, sizes[1] > LEAST_TURN])
        self._sums += np.array([along, sizes]) * weights
        for k, name in enumerate(("distance", "turn")):
            factor = self._sums[0, k] / max(self._sums[1, k], 1e-9)
            if self._sums[1, k] > JUDGED[k] and abs(factor - 1) > SHARE * 2 / 3:
                verb = "overstates" if factor > 1 else "understates"
                self.note(name, f"the odometry {verb} each {name}, at {factor:.2f} times its size")
            else:
                self._faults.pop(name, None)
