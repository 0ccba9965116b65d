"""A calibration as JSON, or as lines for people."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

from clipper_ros.io.documents import to_json
from clipper_ros.io.results import FORMAT_VERSION
from clipper_ros.io.rig import Joint
from clipper_ros.report.registration import describe_pose
from clipper_ros.workflows.calibration.checking import Check
from clipper_ros.workflows.calibration.joints import BASE, accepted_joints, base_joint
from clipper_ros.workflows.calibration.result import BaseMounting, Calibration, Mounting


def calibration_to_json(
    calibration: Calibration, frames: Mapping[str, str], checks: Mapping[str, Check] | None = None
) -> str:
    """Return strict JSON. The first source's pose stands at the top too, as `register` puts it."""
    mountings, base = calibration.mountings, calibration.base
    joints = accepted_joints(calibration, frames)
    sensors = [
        {"name": name, **_entry(frames[name], mounting, joints.get(name))}
        for name, mounting in mountings.items()
    ]
    reasons = [each.reason for each in mountings.values()] + [base.reason if base else ""]
    document = {
        "format_version": FORMAT_VERSION,
        "accepted": calibration.accepted,
        "reason": next(filter(None, reasons), ""),
        "T_target_source": sensors[0]["T_target_source"] if sensors else None,
        "target_frame": frames[calibration.target],
        "sensors": sensors,
        "base": base and _entry(frames[BASE], base, base_joint(calibration, frames)),
    }
    if checks is not None:
        document["checks"] = [
            {"frame": n, **dataclasses.asdict(each)} for n, each in checks.items()
        ]
    return to_json(document)


def _entry(frame: str, mounting: Mounting | BaseMounting, joint: Joint | None) -> dict[str, object]:
    whole = joint if joint and joint.is_whole else None
    forms = {"urdf": whole and whole.as_urdf(), "command": whole and whole.as_command()}
    return {"frame": frame, **dataclasses.asdict(mounting), **forms}


def describe_calibration(calibration: Calibration, frames: Mapping[str, str]) -> str:
    """Return a paragraph on each sensor, with its URDF joint and its command if it is accepted."""
    joints, target = accepted_joints(calibration, frames), frames[calibration.target]
    paragraphs = [
        f"{frames[name]} in {target}: " + _describe(mounting, joints.get(name), frames)
        for name, mounting in calibration.mountings.items()
    ]
    if calibration.base:
        text = _describe_base(calibration.base, base_joint(calibration, frames))
        paragraphs.append(f"{target} in {frames[BASE]}: {text}")
    return "\n".join(paragraphs)


def summarize_calibration(calibration: Calibration, frames: Mapping[str, str]) -> list[str]:
    """Return a line on each sensor, and one on the base."""
    lines = []
    for name, each in calibration.mountings.items():
        verdict = f"refused, {each.reason}"
        if each.accepted:
            verdict = f"{describe_pose(each.T_target_source)}  ({_support(each, frames)})"
        lines.append(f"{frames[name]}:  {verdict}")
    if base := calibration.base:
        verdict = _base_pose(base) if base.accepted else f"refused, {base.reason}"
        lines.append(f"{frames[calibration.target]} in {frames[BASE]}:  {verdict}")
    return lines


def _base_pose(base: BaseMounting) -> str:
    """Return an accepted pose on the base, without a height that is open."""
    words = describe_pose(base.T_base_target).split()
    words[5] = "?" if "z" in base.unobservable else words[5]
    return " ".join(words)


def _describe_base(base: BaseMounting, joint: Joint | None) -> str:
    lines = [f"refused: {base.reason}"]
    if base.accepted:
        clock = f", and add {base.time_offset:+.4f} s to its stamps"
        clock *= "time" not in base.unobservable
        scales = f"by {base.odometry_scale:.4f} and its turns by {base.odometry_turn_scale:.4f}"
        lines = [
            "accepted",
            f"pose      {_base_pose(base)}",
            f"odometry  multiply its distances {scales}{clock}",
        ]
    lines += [f"open      {' '.join(base.unobservable)}"] * bool(base.unobservable)
    lines += [f"note      {remark}" for remark in base.remarks]
    return "\n".join(lines + ([joint.as_urdf(), joint.as_command()] if joint else [])) + "\n"


def _support(mounting: Mounting, frames: Mapping[str, str]) -> str:
    """Return what an accepted pose rests on: the scenes, their spread and the chain."""
    text = "1 scene"
    if mounting.scenes > 1:
        shift, turn = mounting.spread_m * 1000, math.degrees(mounting.spread_rad)
        text = f"{mounting.scenes} scenes, spread {shift:.1f} mm and {turn:.3f} deg"
    if not math.isnan(mounting.time_offset):
        text += f", add {mounting.time_offset:+.4f} s to its stamps"
    if mounting.via:
        text += f", chained through {' and '.join(frames[name] for name in mounting.via)}"
    return text


def _describe(mounting: Mounting, joint: Joint | None, frames: Mapping[str, str]) -> str:
    remarks = [f"note      {remark}" for remark in mounting.remarks]
    if joint is None:
        lines = [f"refused: {mounting.reason}", *remarks]
    else:
        lines = [
            "accepted",
            f"pose      {describe_pose(mounting.T_target_source)}",
            f"from      {_support(mounting, frames)}",
            *remarks,
            joint.as_urdf(),
            joint.as_command(),
        ]
    return "\n".join(lines) + "\n"
