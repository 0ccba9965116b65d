"""The parameters of every node that takes clouds along a drive."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.tables.poses import POSE_FIELDS, pose_matrix
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.ros.base.parameters import NodeSettings
from clipper_ros.settings import setting, setting_of

LIDAR = "lidar"


@dataclass(frozen=True, kw_only=True)
class DriveSettings(NodeSettings):
    odometry: str = setting(
        "",
        "With lidar, the scans give the odometry, and the node publishes it.",
        one_of=(LIDAR,),
        live=False,
    )
    base_frame: str = setting(
        "",
        "The frame that this odometry follows; if empty, the root of the LiDAR's TF.",
        live=False,
    )
    more_clouds: tuple[str, ...] = setting((), "The topics of further LiDARs.", live=False)
    calibration_file: str = setting_of(DriveOptions, "calibration", "")
    odom_frame: str = setting_of(DriveOptions, "odom_frame", "")
    mounting: tuple[float, ...] = setting_of(
        DriveOptions, "mounting", (), "It is x, y, z, roll, pitch and yaw; if empty, by TF."
    )
    deskew: bool = setting_of(DriveOptions, "deskew")
    drift: float = setting_of(DriveOptions, "drift")
    transform_tolerance: float = setting(
        0.5, "Seconds after a scan's stamp for which the map's transform holds.", within=(0.0, 10.0)
    )
    planar_tf: bool = setting(
        False, "Keep the map's transform level, with the robot on the plane z = 0, as AMCL does."
    )
    publish_grid: bool = setting(False, "Serve the occupancy grid on the topic map.", live=False)

    def __post_init__(self) -> None:
        if self.mounting and self.more_clouds and not self.calibration_file:
            raise InputError(
                "mounting is that of one LiDAR; leave it to TF, or set calibration_file"
            )
        if self.mounting and self.odom_frame and not self.odometry:
            raise InputError("with odom_frame, TF gives the LiDAR's own pose; leave mounting empty")
        if len(self.mounting) not in (0, len(POSE_FIELDS)):
            raise InputError(
                f"mounting has {len(self.mounting)} numbers; give {' '.join(POSE_FIELDS)}"
            )
        self.T_body_lidar()

    def T_body_lidar(self) -> Array | None:
        """Return the mounting as a transform, if it is given."""
        return pose_matrix(self.mounting, "mounting") if self.mounting else None
