"""A rig's joints, as URDF and as the YAML file in which a calibration outlasts a restart."""

from __future__ import annotations

import difflib
import math
import shlex
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import pose_gap, to_euler
from clipper_ros.io.documents import check_version, parse_yaml, to_yaml
from clipper_ros.io.files import PathLike, as_path, reading
from clipper_ros.io.saving import is_free, write_text
from clipper_ros.io.spelling import check_names
from clipper_ros.io.tables.poses import POSE_FIELDS, pose_matrix
from clipper_ros.io.text import read_document

FORMAT_VERSION = 1
# Metres and radians. A frame whose pose changes by more may be another sensor's by the same name.
OTHER_SENSOR = (0.1, math.radians(5))
DECIMALS = 6  # A micrometre and a microradian.
TITLE = (
    "LiDAR calibration by clipper_ros: the pose of each sensor's frame in target_frame.\n"
    "Under base stands the pose of target_frame on the vehicle, if that is known.\n"
    "Metres, and radians about the fixed axes as in URDF."
)


@dataclass(frozen=True)
class Joint:
    """`pose` has the `POSE_FIELDS` of `child` in `parent`, with angles about the fixed axes."""

    parent: str
    child: str
    pose: tuple[float, ...]

    @classmethod
    def from_matrix(cls, parent: str, child: str, T_parent_child: Array) -> Joint:
        """Return the joint of a rigid 4×4 transform."""
        values = to_euler(T_parent_child)
        return cls(parent, child, tuple(round(value, DECIMALS) + 0.0 for value in values))

    @property
    def is_whole(self) -> bool:
        """Whether it has a z. On flat ground, a drive leaves that of the base's joint open."""
        return not math.isnan(self.pose[2])

    def matrix(self) -> Array:
        """Return `T_parent_child`, with an open z as 0."""
        return pose_matrix(np.nan_to_num(self.pose).tolist(), self.child)

    def as_urdf(self) -> str:
        """Return a `<joint>` element."""
        numbers = self._numbers()
        return (
            f'<joint name={quoteattr(f"{self.child}_joint")} type="fixed">\n'
            f"  <parent link={quoteattr(self.parent)}/>\n"
            f"  <child link={quoteattr(self.child)}/>\n"
            f'  <origin xyz="{" ".join(numbers[:3])}" rpy="{" ".join(numbers[3:])}"/>\n'
            "</joint>"
        )

    def as_command(self) -> str:
        """Return the shell command that publishes the joint."""
        names = (*POSE_FIELDS, "frame-id", "child-frame-id")
        values = (*self._numbers(), self.parent, self.child)
        options = (f"--{n} {shlex.quote(value)}" for n, value in zip(names, values, strict=True))
        return f"ros2 run tf2_ros static_transform_publisher {' '.join(options)}"

    def _numbers(self) -> list[str]:
        return ["HEIGHT" if math.isnan(value) else f"{value:.{DECIMALS}f}" for value in self.pose]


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

    def poses(self) -> dict[str, Array]:
        """Return `T_target_sensor` by each sensor's frame, the target's too."""
        return {self.target: np.eye(4)} | {joint.child: joint.matrix() for joint in self.joints}

    def updated(self, new: StoredRig) -> StoredRig:
        """Return it with the joints of a `new` rig added or replaced, if the two share a target."""
        if new.target != self.target:
            return new if new.target else self
        joints, base = {joint.child: joint for joint in (*self.joints, *new.joints)}, new.base
        if base and not base.is_whole and self.base and self.base.parent == base.parent:
            # A drive that leaves the height open says nothing against the stored one.
            base = replace(base, pose=(*base.pose[:2], self.base.pose[2], *base.pose[3:]))
        return StoredRig(tuple(joints.values()), {**self.quality, **new.quality}, base or self.base)


def saved_rig(path: PathLike) -> StoredRig:
    """Return what a file holds that is to be saved to. Raise `InputError` if that is no rig."""
    try:
        return StoredRig() if is_free(path) else read_rig(path)
    except InputError as error:
        why = f"is there already, and is no calibration of ours ({error.problem})"
        raise InputError(f"{why}; mend it, or choose another name", path) from None


def update_rig(path: PathLike, rig: StoredRig) -> str:
    """Add a rig's joints to a file, and lose none of those in it. Return a warning, or ""."""
    old, file = saved_rig(path), as_path(path)
    if old.target not in ("", rig.target):
        why = f"has poses in {old.target!r}, and these are in {rig.target!r}"
        raise InputError(f"{why}; name the same target frame, or choose another file", path)
    new = old.updated(rig)
    poses = {joint.child: joint.matrix() for joint in new.all_joints()}
    gaps = {e.child: pose_gap(e.matrix(), poses[e.child]) for e in old.all_joints() if e.is_whole}
    if not (far := [name for name, gap in gaps.items() if np.greater(gap, OTHER_SENSOR).any()]):
        write_rig(path, new)
        return ""
    saved_rig(previous := file.with_suffix(f".previous{file.suffix}"))
    write_rig(path, new, keep_as=previous)
    return (
        f"{file} had {' and '.join(far)} elsewhere, and is kept as {previous.name}; if this is "
        "another sensor, give it a frame of its own"
    )


def write_rig(path: PathLike, rig: StoredRig, keep_as: Path | None = None) -> None:
    """Save a rig of one or more joints in place of a file, which may be kept by another name."""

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
    write_text(path, to_yaml(document, title=TITLE), keep_as)


def read_rig(path: PathLike) -> StoredRig:
    """Return the rig in a file that `write_rig` saved and that people may have edited since."""
    with reading(path) as stream:
        document = parse_yaml(read_document(stream, limits.MAX_DOCUMENT_BYTES))
        check_version(_fields(document, ["format_version"], "the file"), FORMAT_VERSION)
        required = ["format_version", "target_frame", "sensors"]
        document = _fields(document, required, "the file", optional=["base"])
        target = _frame(document["target_frame"], "target_frame")
        sensors = document["sensors"] or {}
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


def check_frames(frames: list[str]) -> None:
    """Refuse names that TF would drop or mix up."""
    for frame, count in Counter(each.lstrip("/") for each in frames).items():
        if not is_frame_name(frame):
            raise InputError(f"{frame!r} cannot name a frame; use printable characters")
        if count > 1:
            raise InputError(f"{count} sensors have the frame {frame!r}; give each its own")


def is_frame_name(frame: str) -> bool:
    """Return whether TF can use it."""
    return bool(frame.strip()) and frame.isprintable()


def _frame(value: Any, name: str) -> str:
    if type(value) not in (str, int):
        raise InputError(f"its {name} is {value!r:.40}; give a name, in quotes")
    return str(value).lstrip("/")


def _pose(entry: Mapping[str, Any], where: str) -> tuple[float, ...]:
    given = {n: _number(entry[n], f"{n} of {where}") for n in POSE_FIELDS if n in entry}
    pose_matrix([given.get(name, 0.0) for name in POSE_FIELDS], where)
    return tuple(given.get(name, math.nan) for name in POSE_FIELDS)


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
