"""The parameters of `calibration_node`."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.rig import check_frames
from clipper_ros.io.tables.poses import POSE_FIELDS, pose_matrix
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.ros.base.parameters import NodeSettings
from clipper_ros.settings import setting, setting_of
from clipper_ros.workflows.calibration.calibrator import KEPT_SCENES
from clipper_ros.workflows.calibration.collector import CLOUDS_PER_SCENE


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(NodeSettings):
    sources: tuple[str, ...] = setting(
        ("~/source",), "PointCloud2 topics of the sensors whose poses are sought.", live=False
    )
    guesses: tuple[float, ...] = setting(
        (), "A rough x, y, z, roll, pitch and yaw for each of the first sources.", live=False
    )
    child_frame_ids: tuple[str, ...] = setting(
        (), "Frames for the first sources, published even if they have a parent.", live=False
    )
    calibration_file: str = setting(
        "", "YAML file that is published at the start and saved after each scene.", live=False
    )
    scenes: int = setting(
        5, "Scenes that must agree on each sensor to end a calibration.", within=(1, KEPT_SCENES)
    )
    clouds_per_scene: int = setting(
        CLOUDS_PER_SCENE,
        "Clouds of each sensor that are accumulated while the rig stands.",
        within=(1, 1000),
        live=False,
    )

    odom_frame: str = setting_of(DriveOptions, "odom_frame", "", "This calibrates from a drive.")
    base_height: float = setting(
        -1.0,
        "Metres from the ground up to the frame that the odometry follows; if negative, unknown.",
        within=(-1.0, 10.0),
        live=False,
    )
    check_period: float = setting(
        0.0,
        "Seconds of rest between checks of the published calibration; 0 makes none.",
        within=(0.0, 1e6),
    )

    def __post_init__(self) -> None:
        count, left_over = divmod(len(self.guesses), len(POSE_FIELDS))
        if left_over or count > len(self.sources):
            raise InputError(
                f"guesses has {len(self.guesses)} numbers; give {' '.join(POSE_FIELDS)} for each "
                f"of up to {len(self.sources)} sources"
            )
        if len(self.child_frame_ids) > len(self.sources):
            raise InputError("child_frame_ids has more entries than sources; give one for each")
        check_frames(list(self.child_frame_ids))
        self.guessed_poses()

    def guessed_poses(self) -> list[Array]:
        """Return `T_target_source` for each of the first sources."""
        width = len(POSE_FIELDS)
        starts = range(0, len(self.guesses), width)
        return [pose_matrix(self.guesses[at : at + width], "guesses") for at in starts]
