"""The parameters of `localization_node`."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.errors import InputError
from clipper_ros.ros.base.drive_settings import DriveSettings
from clipper_ros.settings import setting


@dataclass(frozen=True, kw_only=True)
class LocalizationSettings(DriveSettings):
    map_file: str = setting("", "A map.db, or a cloud from any SLAM system or survey.", live=False)
    map_frame: str = setting("map", "The name of the map's frame.", live=False)
    publish_tf: bool = setting(True, "Publish the odometry's frame in the map's on /tf.")
    coast: float = setting(
        0.0,
        "Off the map, go on by dead reckoning until its sigma passes so many metres.",
        within=(0.0, 1000.0),
        live=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.map_frame.lstrip("/"):
            raise InputError("map_frame is empty; give the name of a frame, such as map")
