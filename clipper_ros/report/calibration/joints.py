"""A fixed link between two frames, in the forms that a robot's description takes."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import to_euler
from clipper_ros.io.tables.poses import POSE_FIELDS, pose_matrix
from clipper_ros.workflows.calibration.result import Calibration

# Among the frames of a calibration's sensors, the key of the one that the odometry follows.
BASE = "the vehicle's base"
BASE_LINK = "base_link"  # Its name, where nothing gives one.
DECIMALS = 6  # A micrometre and a microradian.


@dataclass(frozen=True)
class Joint:
    """`pose` has the `POSE_FIELDS` of `child` in `parent`, with angles about the fixed axes."""

    parent: str
    child: str
    pose: tuple[float, ...]

    @classmethod
    def from_matrix(cls, parent: str, child: str, T_parent_child: Array) -> Joint:
        """Return the joint of a rigid 4×4 transform."""
        values = to_euler(T_parent_child)
        return cls(parent, child, tuple(round(value, DECIMALS) + 0.0 for value in values))

    @property
    def is_whole(self) -> bool:
        """Whether it has a z. On flat ground, a drive leaves that of the base's joint open."""
        return not math.isnan(self.pose[2])

    def matrix(self) -> Array:
        """Return `T_parent_child`, with an open z as 0."""
        return pose_matrix(np.nan_to_num(self.pose).tolist(), self.child)

    def as_urdf(self) -> str:
        """Return a `<joint>` element."""
        numbers = self._numbers()
        return (
            f'<joint name={quoteattr(f"{self.child}_joint")} type="fixed">\n'
            f"  <parent link={quoteattr(self.parent)}/>\n"
            f"  <child link={quoteattr(self.child)}/>\n"
            f'  <origin xyz="{" ".join(numbers[:3])}" rpy="{" ".join(numbers[3:])}"/>\n'
            "</joint>"
        )

    def as_command(self) -> str:
        """Return the shell command that publishes the joint."""
        names = (*POSE_FIELDS, "frame-id", "child-frame-id")
        values = (*self._numbers(), self.parent, self.child)
        options = (f"--{n} {shlex.quote(value)}" for n, value in zip(names, values, strict=True))
        return f"ros2 run tf2_ros static_transform_publisher {' '.join(options)}"

    def _numbers(self) -> list[str]:
        return ["HEIGHT" if math.isnan(value) else f"{value:.{DECIMALS}f}" for value in self.pose]


def accepted_joints(calibration: Calibration, frames: Mapping[str, str]) -> dict[str, Joint]:
    """Return the joint of each accepted sensor, by the sensor's name."""
    return {
        name: Joint.from_matrix(frames[calibration.target], frames[name], mounting.T_target_source)
        for name, mounting in calibration.mountings.items()
        if mounting.accepted
    }


def base_joint(calibration: Calibration, frames: Mapping[str, str]) -> Joint | None:
    """Return the joint from the base to the target, if it is accepted and the two are not one."""
    base, target = calibration.base, frames[calibration.target]
    if not (base and base.accepted) or frames[BASE] == target:
        return None
    x, y, z, *angles = Joint.from_matrix(frames[BASE], target, base.T_base_target).pose
    return Joint(frames[BASE], target, (x, y, math.nan if "z" in base.unobservable else z, *angles))
