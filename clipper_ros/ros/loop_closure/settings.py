"""The parameters of `loop_closure_node`."""

from __future__ import annotations

from dataclasses import dataclass

from clipper_ros.errors import InputError
from clipper_ros.limits import MAX_QUEUE_LENGTH
from clipper_ros.ros.base.drive_settings import DriveSettings
from clipper_ros.settings import setting
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, PAUSE, SUBMAP_COUNTS


@dataclass(frozen=True, kw_only=True)
class LoopClosureSettings(DriveSettings):
    max_submaps: int = setting(
        DEFAULT_MAX_SUBMAPS,
        "Places to remember, at 0.12 MB each; then they are thinned out.",
        within=SUBMAP_COUNTS,
        live=False,
    )
    queue_length: int = setting(
        50,
        "Submaps that may wait for their search; then the oldest is skipped.",
        within=(1, MAX_QUEUE_LENGTH),
    )
    flush_timeout: float = setting(
        PAUSE,
        "Seconds without a cloud after which the last keyframes are searched too.",
        within=(0.1, 3600.0),
    )
    publish_tf: bool = setting(True, "Publish the two ends of each closure on /tf.")
    map_file: str = setting(
        "", "Add the drive to this map.db, which is made if there is none.", live=False
    )
    map_frame: str = setting(
        "", "Publish the corrected pose, path and map in this frame, such as map.", live=False
    )
    level: bool = setting(False, "Turn a new map so that z is up.", live=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.publish_grid and not self.map_frame.lstrip("/"):
            raise InputError("publish_grid needs a frame for the grid; set map_frame, such as map")
