"""What a calibration returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Mounting:
    """The pose of one sensor in the target's frame, with the verdict on it.

    Attributes:
        accepted, reason, T_target_source, covariance: as in `Registration`.
        via: the sensors that it is chained through, from the target outwards.
        scenes: how many scenes agree on the pose.
        spread_m, spread_rad: their root mean square distance and angle from it; NaN for one scene.
        remarks: why other scenes were left out, and what would make the pose more certain.
    """

    accepted: bool
    reason: str
    T_target_source: Array = field(default_factory=lambda: np.full((4, 4), np.nan))
    covariance: Array = field(default_factory=lambda: np.full((6, 6), np.nan))
    via: tuple[str, ...] = ()
    scenes: int = 0
    spread_m: float = math.nan
    spread_rad: float = math.nan
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Calibration:
    """The name of the `target`, and the `mountings` of the other sensors by their names."""

    target: str
    mountings: dict[str, Mounting]

    @property
    def accepted(self) -> bool:
        """Whether every sensor's pose can be trusted."""
        return all(mounting.accepted for mounting in self.mountings.values())

    def poses(self) -> dict[str, Array]:
        """Return `T_target_sensor` of the target and of every accepted sensor."""
        found = {n: each.T_target_source for n, each in self.mountings.items() if each.accepted}
        return {self.target: np.eye(4), **found}
