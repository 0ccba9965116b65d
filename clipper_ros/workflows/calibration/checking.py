"""Whether a stored mounting still holds, by a new one and its covariance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from clipper_ros.geometry.se3 import offset
from clipper_ros.geometry.uncertain_pose import UncertainPose, isotropic
from clipper_ros.io.rig import Joint, StoredRig
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.joints import BASE
from clipper_ros.workflows.calibration.result import UNKNOWN_VARIANCE, Calibration

# Metres and radians, as standard deviations: what two sound calibrations of one rig differ by.
TOLERANCE = isotropic(0.012, math.radians(0.06))
# Chi-square of six directions, which chance passes once in a thousand times.
SIGNIFICANT = 22.5
# It holds only if a move of this many metres, or radians, would have shown in every direction.
DETECTABLE = isotropic(0.3, math.radians(1.5))


@dataclass(frozen=True)
class Check:
    """How far the new pose is from the stored one, in metres and radians; or why not known."""

    state: Literal["holds", "moved", "unknown"]
    shift: float = math.nan
    turn: float = math.nan
    reason: str = ""

    def describe(self) -> str:
        """Return it in words."""
        if self.state == "unknown":
            return f"cannot be checked: {self.reason}"
        how = "has moved by" if self.state == "moved" else "holds, within"
        return f"{how} {self.shift:.3f} m and {math.degrees(self.turn):.2f} deg"


def check(stored: UncertainPose, new: UncertainPose, reason: str = "") -> Check:
    """Hold a new pose against a stored one. Unless there is no `reason`, it can only be a move."""
    if not (np.isfinite(new.T).all() and np.isfinite(new.covariance).all()):
        return Check("unknown", reason=reason)
    total, error = stored.covariance + new.covariance + TOLERANCE, offset(new.T, stored.T)
    is_known = total.diagonal() < UNKNOWN_VARIANCE
    error *= is_known
    shift, turn = (float(each) for each in np.linalg.norm(error.reshape(2, 3), axis=1))
    if error @ np.linalg.solve(total, error) > SIGNIFICANT:
        return Check("moved", shift, turn)
    if reason or (SIGNIFICANT * total > DETECTABLE).diagonal()[is_known].any():
        why = reason or "the two calibrations are too uncertain; record more, and calibrate anew"
        return Check("unknown", reason=why)
    return Check("holds", shift, turn)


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
            pose = UncertainPose(new.T_target_source, new.covariance)
            checks[joint.child] = check(_stored(rig, joint), pose, new.reason)
    if rig.base and base and frames[BASE] != rig.base.parent:
        why = f"it is stored in {rig.base.parent!r}, and the odometry follows {frames[BASE]!r}"
        checks[target] = Check("unknown", reason=why)
    elif rig.base and base and not base.accepted:
        checks[target] = Check("unknown", reason=base.reason)
    elif rig.base and base:
        checks[target] = check(
            _stored(rig, rig.base), UncertainPose(base.T_base_target, base.covariance)
        )
    return checks


def _stored(rig: StoredRig, joint: Joint) -> UncertainPose:
    noted = rig.quality.get(joint.child)
    covariance = isotropic(*(_largest(noted, f"sigma_{u}", f"spread_{u}") for u in ("m", "rad")))
    if not joint.is_whole:
        covariance[2, 2] = UNKNOWN_VARIANCE
    return UncertainPose(joint.matrix(), covariance)


def _largest(noted: Any, *names: str) -> float:
    """People may have edited or removed what is noted."""
    values: list[Any] = [noted.get(name) for name in names] if isinstance(noted, dict) else []
    return max([0.0, *(v for v in values if type(v) in (int, float) and math.isfinite(v))])
