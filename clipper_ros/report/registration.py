"""A `Registration` as JSON, or as a few lines for people."""

from __future__ import annotations

import dataclasses

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import to_euler
from clipper_ros.io.documents import to_json
from clipper_ros.io.results import FORMAT_VERSION
from clipper_ros.registration.result import Registration


def registration_to_json(registration: Registration) -> str:
    """Return strict JSON under the field names of `Registration`, with null in place of NaN."""
    return to_json({"format_version": FORMAT_VERSION, **dataclasses.asdict(registration)})


def describe_pose(transform: Array) -> str:
    """Return a 4×4 transform as a translation and angles about the fixed axes, on one line."""
    shift = " ".join(f"{value:.3f}" for value in transform[:3, 3])
    turn = " ".join(f"{value:.2f}" for value in np.degrees(to_euler(transform)[3:]))
    return f"x y z {shift} m, roll pitch yaw {turn} deg"


def describe(registration: Registration) -> str:
    """Return the verdict, the pose and the evidence as lines for a terminal."""
    lines = ["accepted" if registration.accepted else f"refused: {registration.reason}"]
    if np.isfinite(registration.T_target_source).all():
        lines.append(
            "T_target_source" + ("" if registration.accepted else " (best guess; do not use)")
        )
        lines += [" ".join(f"{v:16.9f}" for v in row) for row in registration.T_target_source]
        lines.append(f"pose      {describe_pose(registration.T_target_source)}")
    if registration.scale != 1 and np.isfinite(registration.scale):
        lines.append(f"scale     {registration.scale:.6g}")
    lines.append(f"pairs     {len(registration.pairs)}")
    if evidence := ", ".join(f"{name} {v:.4g}" for name, v in registration.evidence.items()):
        lines.append(f"evidence  {evidence}")
    return "\n".join(lines) + "\n"
