"""The YAML file in which a calibration outlasts a restart."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from clipper_ros import limits
from clipper_ros.errors import InputError
from clipper_ros.io.calibration.joints import (
    DECIMALS,
    POSE_FIELDS,
    Joint,
    accepted_joints,
    pose_matrix,
)
from clipper_ros.io.documents import check_version, parse_yaml, write_yaml
from clipper_ros.io.files import PathLike, reading
from clipper_ros.io.spelling import check_names
from clipper_ros.io.text import read_document
from clipper_ros.workflows.calibration.frames import check_frames
from clipper_ros.workflows.calibration.result import Calibration, Mounting

FORMAT_VERSION = 1
TITLE = (
    "LiDAR calibration by clipper_ros: the pose of each sensor's frame in target_frame.\n"
    "Metres, and radians about the fixed axes as in URDF."
)


@dataclass(frozen=True)
class StoredRig:
    """Joints that share their parent, and by each one's child what is noted of its quality."""

    joints: tuple[Joint, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)

    def corrected(self, calibration: Calibration, frames: Mapping[str, str]) -> StoredRig:
        """Return this rig with the accepted sensors added or replaced, in the target's frame.

        The others stay as they are, unless the target's frame is another one than before.
        """
        found = accepted_joints(calibration, frames)
        if not found:
            return self
        kept = [joint for joint in self.joints if joint.parent == frames[calibration.target]]
        joints = {joint.child: joint for joint in (*kept, *found.values())}
        quality = {frames[name]: _quality(calibration.mountings[name], frames) for name in found}
        return StoredRig(tuple(joints.values()), {**self.quality, **quality})


def write_rig(path: PathLike, rig: StoredRig) -> None:
    """Save a rig of one or more joints, atomically."""
    sensors = {
        joint.child: {
            **dict(zip(POSE_FIELDS, joint.pose, strict=True)),
            "quality": rig.quality.get(joint.child) or {},
        }
        for joint in rig.joints
    }
    header = {"format_version": FORMAT_VERSION, "target_frame": rig.joints[0].parent}
    write_yaml(path, {**header, "sensors": sensors}, title=TITLE)


def read_rig(path: PathLike) -> StoredRig:
    """Return the rig in a file that `write_rig` saved and that people may have edited since."""
    with reading(path) as stream:
        document = parse_yaml(read_document(stream, limits.MAX_DOCUMENT_BYTES))
        check_version(_fields(document, ["format_version"], "the file"), FORMAT_VERSION)
        document = _fields(document, ["format_version", "target_frame", "sensors"], "the file")
        target, sensors = document["target_frame"], document["sensors"]
        if type(target) not in (str, int):
            raise InputError(f"its target_frame is {target!r:.40}; give a name, in quotes")
        if not isinstance(sensors, dict) or not sensors:
            raise InputError("it lists no sensors; give each one's frame, with its pose below it")
        check_frames([str(target), *sensors])
        joints, quality = [], {}
        for frame, entry in sensors.items():
            entry = _fields(entry, POSE_FIELDS, f"sensor {frame!r}", optional=["quality"])
            pose = tuple(
                _number(entry[name], f"{name} of sensor {frame!r}") for name in POSE_FIELDS
            )
            pose_matrix(pose, f"sensor {frame!r}")
            joints.append(Joint(str(target).lstrip("/"), frame.lstrip("/"), pose))
            quality[joints[-1].child] = entry.get("quality")
        return StoredRig(tuple(joints), quality)


def _quality(mounting: Mounting, frames: Mapping[str, str]) -> dict[str, Any]:
    return {
        "scenes": mounting.scenes,
        "spread_m": round(mounting.spread_m, DECIMALS),
        "spread_rad": round(mounting.spread_rad, DECIMALS),
        "via": [frames[name] for name in mounting.via],
    }


def _fields(
    entry: Any, required: Collection[str], where: str, optional: Collection[str] = ()
) -> dict[str, Any]:
    """Return a mapping with its names in lower case. Names that a later release adds are let be."""
    if not isinstance(entry, dict):
        raise InputError(f"{where} must have the lines {', '.join(required)} below it")
    fields = {name.strip().lower(): value for name, value in entry.items()}
    if len(fields) < len(entry):
        raise InputError(f"{where} gives a name twice, in different case; keep one")
    if missing := [name for name in required if name not in fields]:
        strays = [name for name in fields if name not in (*required, *optional)]
        check_names([name for name in strays if _resembles(name, missing)], missing, "name")
        raise InputError(f"{where} has no {missing[0]}; add it, or calibrate again")
    return fields


def _resembles(name: str, known: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(name, known))


def _number(value: Any, name: str) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise InputError(f"{name} is {value!r:.40}; give a plain number, with no unit") from None
