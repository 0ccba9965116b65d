"""The parameters of every node that takes clouds with an odometry."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.tables.poses import POSE_FIELDS, pose_matrix
from clipper_ros.odometry.noise import DEFAULT_DRIFT, DRIFTS
from clipper_ros.ros.base.parameters import NodeSettings, setting


@dataclass(frozen=True, kw_only=True)
class DriveSettings(NodeSettings):
    odom_frame: str = setting(
        "", "Take the odometry from TF, in this frame; if empty, from its topic.", live=False
    )
    mounting: tuple[float, ...] = setting(
        (),
        "The LiDAR's x, y, z, roll, pitch and yaw in the odometry's child frame; if empty, by TF.",
        live=False,
    )
    deskew: bool = setting(False, "Remove motion distortion, by each point's time.")
    drift: float = setting(
        DEFAULT_DRIFT,
        "The largest drift of the odometry, as a fraction of the distance driven.",
        within=DRIFTS,
        live=False,
    )

    def __post_init__(self) -> None:
        if self.mounting and self.odom_frame:
            raise InputError("with odom_frame, TF gives the LiDAR's own pose; leave mounting empty")
        if len(self.mounting) not in (0, len(POSE_FIELDS)):
            raise InputError(
                f"mounting has {len(self.mounting)} numbers; give {' '.join(POSE_FIELDS)}"
            )
        self.T_body_lidar()

    def T_body_lidar(self) -> Array | None:
        """Return the mounting as a transform, if it is given."""
        return pose_matrix(self.mounting, "mounting") if self.mounting else None
