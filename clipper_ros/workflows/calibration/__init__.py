"""Where the LiDARs of a rig sit relative to one of them, the target."""

from clipper_ros.workflows.calibration.calibrator import Calibrator
from clipper_ros.workflows.calibration.collector import SceneCollector
from clipper_ros.workflows.calibration.driving.calibrator import DriveCalibrator
from clipper_ros.workflows.calibration.result import BaseMounting, Calibration, Mounting

__all__ = [
    "BaseMounting",
    "Calibration",
    "Calibrator",
    "DriveCalibrator",
    "Mounting",
    "SceneCollector",
]
