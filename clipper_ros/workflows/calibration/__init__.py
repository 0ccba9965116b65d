"""Where the LiDARs of a rig sit relative to one of them, the target."""

from clipper_ros.workflows.calibration.calibrator import Calibrator
from clipper_ros.workflows.calibration.collector import SceneCollector
from clipper_ros.workflows.calibration.result import Calibration, Mounting

__all__ = ["Calibration", "Calibrator", "Mounting", "SceneCollector"]
