"""Holds each joint of a stored rig against a new calibration."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from clipper_ros.registration.result import Cause
from clipper_ros.report.calibration.joints import BASE, Joint
from clipper_ros.report.calibration.stored import StoredRig
from clipper_ros.workflows.calibration.checking import Check, Stored, check
from clipper_ros.workflows.calibration.result import Calibration


def check_rig(
    rig: StoredRig, calibration: Calibration, frames: Mapping[str, str]
) -> dict[str, Check]:
    """Return the check of each stored joint, by its child. The base's needs a drive."""
    target, base = frames[calibration.target], calibration.base
    if target != rig.target:
        why = f"the stored target is {rig.target!r}, and this one is {target!r}; use the same"
        return {joint.child: Check("unknown", reason=why) for joint in rig.all_joints()}
    found, checks = {frames[name]: each for name, each in calibration.mountings.items()}, {}
    for joint in rig.joints:
        if (new := found.get(joint.child)) is None:
            checks[joint.child] = Check(
                "unknown", reason="no source has that frame; add its clouds"
            )
        elif not (new.accepted or (base and new.cause == Cause.DEGENERATE)):
            checks[joint.child] = Check("unknown", reason=new.reason)
        else:  # A straight drive leaves some directions open, and still shows a move in the others.
            checks[joint.child] = check(
                _stored(rig, joint), new.T_target_source, new.covariance, new.reason
            )
    if rig.base and base and frames[BASE] != rig.base.parent:
        why = f"it is stored in {rig.base.parent!r}, and the odometry follows {frames[BASE]!r}"
        checks[target] = Check("unknown", reason=why)
    elif rig.base and base and not base.accepted:
        checks[target] = Check("unknown", reason=base.reason)
    elif rig.base and base:
        checks[target] = check(_stored(rig, rig.base), base.T_base_target, base.covariance)
    return checks


def _stored(rig: StoredRig, joint: Joint) -> Stored:
    noted = rig.quality.get(joint.child)
    sigmas = (_largest(noted, f"sigma_{unit}", f"spread_{unit}") for unit in ("m", "rad"))
    return Stored(joint.matrix(), (next(sigmas), next(sigmas)), () if joint.is_whole else (2,))


def _largest(noted: Any, *names: str) -> float:
    """People may have edited or removed what is noted."""
    values: list[Any] = [noted.get(name) for name in names] if isinstance(noted, dict) else []
    return max([0.0, *(v for v in values if type(v) in (int, float) and math.isfinite(v))])
