"""The two ways to calibrate behind one face: at standstills, and from a drive."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from clipper_ros.odometry.scan import Scan
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.workflows.calibration import (
    Calibration,
    Calibrator,
    DriveCalibrator,
    SceneCollector,
)
from clipper_ros.workflows.calibration.collector import Scene

# What is for the worker's thread. Its result goes to `record`.
Work: TypeAlias = Callable[[], Any]


class Standing:
    """A scene for each standstill."""

    advice = "move the rig for another"

    def __init__(self, topics: Sequence[str], settings: CalibrationSettings) -> None:
        guesses = dict(zip(topics[1:], settings.guessed_poses(), strict=False))
        self._calibrator = Calibrator(topics[0], topics[1:], guesses=guesses)
        self.collector = SceneCollector(topics, settings.clouds_per_scene)

    @property
    def count(self) -> int:
        """How many results there have been."""
        return self._calibrator.scenes

    def add(self, scan: Scan) -> Work | None:
        """Take a cloud."""
        return self._work(self.collector.add(scan.sensor, scan.points))

    def finish(self) -> Work | None:
        """Use what there is, as the clouds have stopped."""
        return self._work(self.collector.pause(is_final=True))

    def record(self, result: Any) -> tuple[Calibration, Scene]:
        """Return what is known now, and the clouds that show it."""
        return self._calibrator.record(result[0]), result[1]

    def is_done(self, calibration: Calibration, scenes: int) -> bool:
        """Return whether a calibration may end, if that many scenes must agree."""
        return all(each.scenes * each.accepted >= scenes for each in calibration.mountings.values())

    def figures(self) -> Mapping[str, object]:
        """Return the values for /diagnostics."""
        waiting_for, moves = self.collector.waiting_for(), self.collector.moves
        return {"progress": waiting_for, "scenes": self.count, "moves": moves}

    def _work(self, scene: Scene | None) -> Work | None:
        if not scene:
            return None
        survey = self._calibrator.survey(scene)
        return lambda: (survey(), scene)


class Driving:
    """A result for each half minute of a drive. The members are those of `Standing`."""

    advice = "drive on"

    def __init__(self, topics: Sequence[str], settings: CalibrationSettings) -> None:
        self.calibrator = DriveCalibrator(
            topics[0],
            topics[1:],
            guesses=dict(zip(topics[1:], settings.guessed_poses(), strict=False)),
            base_height=settings.base_height if settings.base_height >= 0 else None,
        )
        self._missing = "drive for half a minute, and turn left and right"

    @property
    def count(self) -> int:
        return self.calibrator.stretches

    def add(self, scan: Scan) -> Work | None:
        self.calibrator.add_cloud(scan.sensor, scan.points, scan.stamp_ns or 0, scan.times)
        return self.calibrator.take_stretch()

    def finish(self) -> Work | None:
        return self.calibrator.take_stretch(is_final=True)

    def record(self, result: Any) -> tuple[Calibration, Scene]:
        self.calibrator.record(result)
        calibration = self.calibrator.result()
        assert calibration.base
        reasons = [calibration.base.reason, *(m.reason for m in calibration.mountings.values())]
        self._missing = " | ".join(dict.fromkeys(filter(None, reasons)))
        return calibration, self.calibrator.scene

    def is_done(self, calibration: Calibration, scenes: int) -> bool:
        return calibration.accepted

    def figures(self) -> Mapping[str, object]:
        return {"progress": self._missing, "scenes": self.count, "moves": 0}
