"""What the user says about a drive. The flags, and the nodes' parameters, are made from this."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.odometry.noise import DEFAULT_DRIFT, DRIFTS
from clipper_ros.settings import check_allowed, declared, setting


@dataclass(frozen=True, eq=False, kw_only=True)
class DriveOptions:
    """docs/recordings.md explains them."""

    odometry: str | None = setting(
        None, "A file of poses, or the bag's topic of them. None is needed.", metavar="FILE|TOPIC"
    )
    odom_frame: str | None = setting(
        None,
        "Take the odometry from TF, in this frame, not from a topic.",
        live=False,
        metavar="FRAME",
    )
    topic: str | Sequence[str] | None = setting(
        None, "The bag's topic of clouds, if it has several. Repeat it for several LiDARs."
    )
    calibration: str | None = setting(
        None,
        "Places several LiDARs, in place of TF: what `calibrate` saved.",
        live=False,
        metavar="FILE",
    )
    mounting: Array | None = setting(  # noqa: RUF009
        None, "The LiDAR's pose in the frame that the odometry follows.", live=False, metavar="POSE"
    )
    deskew: bool = setting(False, "Remove motion distortion, by each point's time.")
    drift: float = setting(
        DEFAULT_DRIFT,
        "The largest drift of the odometry, as a fraction of the distance driven.",
        within=DRIFTS,
        live=False,
        metavar="SHARE",
    )
    quaternion: str | None = setting(
        None, "The order in a pose file with no header.", one_of=("xyzw", "wxyz")
    )
    time_offset: float = setting(0.0, "Is added to the odometry's stamps.", metavar="SECONDS")
    odometry_scale: float = setting(
        1.0, "Turns the odometry's positions into metres.", within=(0, math.inf), metavar="FACTOR"
    )
    cloud_scale: float = setting(
        1.0, "Turns the points into metres.", within=(0, math.inf), metavar="FACTOR"
    )
    world_frame: bool = setting(False, "The clouds are in the odometry's frame already.")

    def __post_init__(self) -> None:
        for name, field in declared(self).items():
            check_allowed(field, getattr(self, name))

    def of_odometry(self) -> str:
        """Return the flag of a setting that is given, and means nothing without an odometry."""
        names = "mounting", "quaternion", "time_offset", "odometry_scale", "world_frame"
        defaults: dict[str, Any] = {name: declared(self)[name].default for name in names}
        given = (name for name in names if not np.array_equal(getattr(self, name), defaults[name]))
        return next(given, "").replace("_", "-")

    def scaled(self, poses: Array) -> Array:
        """Return one or several of the odometry's poses in metres."""
        poses = poses.copy()
        poses[..., :3, 3] *= self.odometry_scale
        return poses
