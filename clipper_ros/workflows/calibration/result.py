"""What a calibration returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.result import Judged

LARGEST_RIG = 50.0  # m
AXES = ("x", "y", "z", "roll", "pitch", "yaw", "time")
# What a covariance has for a direction of which nothing is known.
UNKNOWN_VARIANCE = 1e6


@dataclass(frozen=True, eq=False, kw_only=True)
class Mounting(Judged):
    """The pose of one sensor in the target's frame, with the verdict on it.

    Attributes:
        accepted, reason, T_target_source, covariance: as in `Registration`.
        via: the sensors that it is chained through, from the target outwards.
        scenes: how many scenes, or windows of a drive, agree on the pose.
        spread_m, spread_rad: their root mean square distance and angle from it; NaN for one scene.
        remarks: why other scenes were left out, and what would make the pose more certain.
        time_offset: from a drive, the seconds to add to its stamps to get the target's clock.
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
    time_offset: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseMounting(Judged):
    """The pose of the target in the frame that the odometry follows.

    Attributes:
        accepted: whether all of it can be trusted but for what is `unobservable`, which is then at
            most z and time.
        reason, T_base_target, covariance: as in `Registration`, with the base as its target.
        time_offset: the seconds to add to the odometry's stamps to get the target's clock.
        odometry_scale, odometry_turn_scale: the factors that make its way and its turns true.
        unobservable: those of the `AXES` that the drive leaves open. Such a shift is 0, and such a
            direction has the `UNKNOWN_VARIANCE`.
        remarks: what would determine the rest of an accepted pose.
    """

    accepted: bool
    reason: str
    T_base_target: Array = field(default_factory=lambda: np.full((4, 4), np.nan))
    covariance: Array = field(default_factory=lambda: np.full((6, 6), np.nan))
    time_offset: float = math.nan
    odometry_scale: float = math.nan
    unobservable: tuple[str, ...] = AXES
    remarks: tuple[str, ...] = ()
    odometry_turn_scale: float = math.nan


@dataclass(frozen=True, eq=False)
class Calibration:
    """The name of the `target`, and the `mountings` of the other sensors by their names.

    A drive also gives the target's mounting on the `base`.
    """

    target: str
    mountings: dict[str, Mounting]
    base: BaseMounting | None = None

    @property
    def accepted(self) -> bool:
        """Whether every sensor's pose can be trusted."""
        is_based = self.base is None or self.base.accepted
        return is_based and all(mounting.accepted for mounting in self.mountings.values())

    def poses(self) -> dict[str, Array]:
        """Return `T_target_sensor` of the target and of every accepted sensor."""
        found = {n: each.T_target_source for n, each in self.mountings.items() if each.accepted}
        return {self.target: np.eye(4), **found}
