"""A calibration as JSON, or as lines for people."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

from clipper_ros.io.calibration.joints import Joint, accepted_joints
from clipper_ros.io.documents import to_json
from clipper_ros.io.results import FORMAT_VERSION, describe_pose
from clipper_ros.workflows.calibration.result import Calibration, Mounting


def calibration_to_json(calibration: Calibration, frames: Mapping[str, str]) -> str:
    """Return strict JSON. The first source's pose stands at the top too, as `register` puts it."""
    mountings, joints = calibration.mountings, accepted_joints(calibration, frames)
    sensors = [
        {
            "name": name,
            "frame": frames[name],
            **dataclasses.asdict(mounting),
            "urdf": joints[name].as_urdf() if name in joints else None,
            "command": joints[name].as_command() if name in joints else None,
        }
        for name, mounting in mountings.items()
    ]
    return to_json(
        {
            "format_version": FORMAT_VERSION,
            "accepted": calibration.accepted,
            "reason": next((each.reason for each in mountings.values() if each.reason), ""),
            "T_target_source": sensors[0]["T_target_source"],
            "target_frame": frames[calibration.target],
            "sensors": sensors,
        }
    )


def describe_calibration(calibration: Calibration, frames: Mapping[str, str]) -> str:
    """Return a paragraph on each sensor, with its URDF joint and its command if it is accepted."""
    joints = accepted_joints(calibration, frames)
    return "\n".join(
        f"{frames[name]} in {frames[calibration.target]}: "
        + _describe(mounting, joints.get(name), frames)
        for name, mounting in calibration.mountings.items()
    )


def describe_support(mounting: Mounting, frames: Mapping[str, str]) -> str:
    """Return what an accepted pose rests on: the scenes, their spread and the chain."""
    text = "1 scene"
    if mounting.scenes > 1:
        spread = (
            f"{mounting.spread_m * 1000:.1f} mm and {math.degrees(mounting.spread_rad):.3f} deg"
        )
        text = f"{mounting.scenes} scenes, spread {spread}"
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
            f"from      {describe_support(mounting, frames)}",
            *remarks,
            joint.as_urdf(),
            joint.as_command(),
        ]
    return "\n".join(lines) + "\n"
