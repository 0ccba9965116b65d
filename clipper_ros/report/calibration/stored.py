"""The YAML file in which a calibration outlasts a restart."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.documents import check_version, parse_yaml, write_yaml
from clipper_ros.io.files import PathLike, reading
from clipper_ros.io.spelling import check_names
from clipper_ros.io.tables.poses import POSE_FIELDS, pose_matrix
from clipper_ros.io.text import read_document
from clipper_ros.report.calibration.joints import DECIMALS, Joint, accepted_joints, base_joint
from clipper_ros.workflows.calibration.frames import check_frames
from clipper_ros.workflows.calibration.result import UNKNOWN_VARIANCE, Calibration, Mounting

FORMAT_VERSION = 1
TITLE = (
    "LiDAR calibration by clipper_ros: the pose of each sensor's frame in target_frame.\n"
    "Under base stands the pose of target_frame on the vehicle, if that is known.\n"
    "Metres, and radians about the fixed axes as in URDF."
)


@dataclass(frozen=True)
class StoredRig:
    """The sensors' `joints` in the target's frame, and the target's on the `base`.

    `quality` has what is noted of each, by its child.
    """

    joints: tuple[Joint, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)
    base: Joint | None = None

    @property
    def target(self) -> str:
        """The target's frame; empty if there is no joint."""
        return self.base.child if self.base else self.joints[0].parent if self.joints else ""

    def all_joints(self) -> list[Joint]:
        """Return the sensors' joints and the base's."""
        return [*self.joints, *filter(None, [self.base])]

    def corrected(self, calibration: Calibration, frames: Mapping[str, str]) -> StoredRig:
        """Return this rig with the accepted joints added or replaced, in the target's frame.

        The others stay as they are, unless the target's frame is another one than before.
        """
        found, base = accepted_joints(calibration, frames), base_joint(calibration, frames)
        if not (found or base):
            return self
        kept = self if self.target == frames[calibration.target] else StoredRig()
        joints = {joint.child: joint for joint in (*kept.joints, *found.values())}
        quality = {frames[name]: _quality(calibration.mountings[name], frames) for name in found}
        if base and calibration.base:
            offset = round(calibration.base.time_offset, DECIMALS)
            quality[base.child] = {**_sigmas(calibration.base.covariance), "time_offset": offset}
            if not base.is_whole and kept.base and kept.base.parent == base.parent:
                # A drive that leaves the height open says nothing against the stored one.
                base = replace(base, pose=(*base.pose[:2], kept.base.pose[2], *base.pose[3:]))
        return StoredRig(tuple(joints.values()), {**self.quality, **quality}, base or kept.base)


def write_rig(path: PathLike, rig: StoredRig) -> None:
    """Save a rig of one or more joints, atomically."""

    def entry(joint: Joint) -> dict[str, Any]:
        pose = {n: v for n, v in zip(POSE_FIELDS, joint.pose, strict=True) if not math.isnan(v)}
        return {**pose, "quality": rig.quality.get(joint.child) or {}}

    document = {
        "format_version": FORMAT_VERSION,
        "target_frame": rig.target,
        "sensors": {joint.child: entry(joint) for joint in rig.joints},
    }
    if rig.base:
        document["base"] = {"frame": rig.base.parent, **entry(rig.base)}
    write_yaml(path, document, title=TITLE)


def read_rig(path: PathLike) -> StoredRig:
    """Return the rig in a file that `write_rig` saved and that people may have edited since."""
    with reading(path) as stream:
        document = parse_yaml(read_document(stream, limits.MAX_DOCUMENT_BYTES))
        check_version(_fields(document, ["format_version"], "the file"), FORMAT_VERSION)
        required = ["format_version", "target_frame", "sensors"]
        document = _fields(document, required, "the file", optional=["base"])
        target, sensors = (
            _frame(document["target_frame"], "target_frame"),
            document["sensors"] or {},
        )
        if not isinstance(sensors, dict) or not (sensors or document.get("base")):
            raise InputError("it lists no sensors; give each one's frame, with its pose below it")
        check_frames([target, *sensors])
        joints, quality, base = [], {}, None
        for frame, entry in sensors.items():
            entry = _fields(entry, POSE_FIELDS, f"sensor {frame!r}", optional=["quality"])
            joints.append(Joint(target, frame.lstrip("/"), _pose(entry, f"sensor {frame!r}")))
            quality[joints[-1].child] = entry.get("quality")
        if document.get("base"):
            required = ["frame", *(name for name in POSE_FIELDS if name != "z")]
            entry = _fields(document["base"], required, "base", optional=["z", "quality"])
            base = Joint(_frame(entry["frame"], "base's frame"), target, _pose(entry, "base"))
            check_frames([base.parent, target, *sensors])
            quality[target] = entry.get("quality")
        return StoredRig(tuple(joints), quality, base)


def _frame(value: Any, name: str) -> str:
    if type(value) not in (str, int):
        raise InputError(f"its {name} is {value!r:.40}; give a name, in quotes")
    return str(value).lstrip("/")


def _pose(entry: Mapping[str, Any], where: str) -> tuple[float, ...]:
    given = {n: _number(entry[n], f"{n} of {where}") for n in POSE_FIELDS if n in entry}
    pose_matrix([given.get(name, 0.0) for name in POSE_FIELDS], where)
    return tuple(given.get(name, math.nan) for name in POSE_FIELDS)


def _quality(mounting: Mounting, frames: Mapping[str, str]) -> dict[str, Any]:
    return {
        "scenes": mounting.scenes,
        "spread_m": round(mounting.spread_m, DECIMALS),
        "spread_rad": round(mounting.spread_rad, DECIMALS),
        "via": [frames[name] for name in mounting.via],
        **_sigmas(mounting.covariance),
    }


def _sigmas(covariance: Array) -> dict[str, float]:
    """Return the greatest standard deviations of the axes that are known."""
    known = np.where(covariance.diagonal() < UNKNOWN_VARIANCE, covariance.diagonal(), 0)
    shift, turn = np.sqrt(known.reshape(2, 3).max(axis=1)).round(DECIMALS).tolist()
    return {"sigma_m": shift, "sigma_rad": turn}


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
