"""A calibration in TF: the frame of each sensor, the joints between them, and what is stored."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.rig import DECIMALS, Joint, StoredRig, check_frames, is_frame_name
from clipper_ros.workflows.calibration.result import UNKNOWN_VARIANCE, Calibration, Mounting

# Among the frames of a calibration's sensors, the key of the one that the odometry follows.
BASE = "the vehicle's base"
BASE_LINK = "base_link"  # Its name, where nothing gives one.


def name_frames(
    target: str, frame_ids: Mapping[str, str], chosen: Mapping[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Return a frame of its own for each sensor, and a note on each that had to be made up.

    Args:
        frame_ids: what each sensor's clouds carry. One that is empty, or a source's that another
            sensor has too, gives way to the sensor's name.
        chosen: the user's names for any of the sensors.
    """
    frames = {name: chosen.get(name, given).lstrip("/") for name, given in frame_ids.items()}
    counts, notes = Counter(frames.values()), []
    for name, frame in frames.items():
        if name in chosen or (is_frame_name(frame) and (name == target or counts[frame] == 1)):
            continue
        frames[name] = name.lstrip("/")
        fault = "which another sensor has too" if is_frame_name(frame) else "which TF cannot use"
        notes.append(
            f"{name} has the frame id {frame!r}, {fault}, so it is called {frames[name]!r}; "
            "set that as the frame id in its driver"
        )
    check_frames(list(frames.values()))
    return frames, notes


def obstacle(parents: Mapping[str, str], parent: str, child: str) -> str:
    """Return why a TF tree, given as each frame's parent, cannot take a new link, or ""."""
    if child in parents:
        return f"{child!r} already has the parent {parents[child]!r} in TF"
    ancestor = parent
    for _ in parents:  # Bounded, because the tree may already hold a loop.
        if (ancestor := parents.get(ancestor, "")) == child:
            return f"{parent!r} already hangs below {child!r} in TF"
    return ""


def accepted_joints(calibration: Calibration, frames: Mapping[str, str]) -> dict[str, Joint]:
    """Return the joint of each accepted sensor, by the sensor's name."""
    return {
        name: Joint.from_matrix(frames[calibration.target], frames[name], mounting.T_target_source)
        for name, mounting in calibration.mountings.items()
        if mounting.accepted
    }


def base_joint(calibration: Calibration, frames: Mapping[str, str]) -> Joint | None:
    """Return the joint from the base to the target, if it is accepted and the two are not one."""
    base, target = calibration.base, frames[calibration.target]
    if not (base and base.accepted) or frames[BASE] == target:
        return None
    x, y, z, *angles = Joint.from_matrix(frames[BASE], target, base.T_base_target).pose
    return Joint(frames[BASE], target, (x, y, math.nan if "z" in base.unobservable else z, *angles))


def accepted_rig(calibration: Calibration, frames: Mapping[str, str]) -> StoredRig:
    """Return the joints that were accepted, with what is noted of each."""
    found, base = accepted_joints(calibration, frames), base_joint(calibration, frames)
    quality = {frames[name]: _quality(calibration.mountings[name], frames) for name in found}
    if base and calibration.base:
        offset = round(calibration.base.time_offset, DECIMALS)
        quality[base.child] = {**_sigmas(calibration.base.covariance), "time_offset": offset}
    return StoredRig(tuple(found.values()), quality, base)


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
