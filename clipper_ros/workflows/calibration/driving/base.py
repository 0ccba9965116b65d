"""The target's pose on the vehicle: the hand-eye fit, the ground's height, and what stays open."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import MIN_POINTS, valid
from clipper_ros.features.surface import sample_surface
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import nudged
from clipper_ros.maps.vertical import is_upside_down
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.driving.hand_eye import PairedMotions, hand_eye
from clipper_ros.workflows.calibration.driving.sweeps import SweepSample
from clipper_ros.workflows.calibration.fusion import FLOORS, LIMITS, OPEN_LIMITS, TURN
from clipper_ros.workflows.calibration.result import AXES, UNKNOWN_VARIANCE, BaseMounting

# A standard deviation past these leaves an axis open. An odometry shows x and y less sharply than
# a LiDAR does. On nearly flat ground, a height that seems as well known as those is not.
BASE_LIMITS = np.r_[0.25, 0.25, LIMITS[2], OPEN_LIMITS[3:6], LIMITS[6]]
# An odometry is of another drive past this misfit.
MISFIT = 0.25
# Radians of `Findings.shake` past which the base's tilting is not to be trusted.
SHAKING = math.radians(0.4)
FEWEST_MOTIONS = 6
# So many sweeps of a window are measured, each on this share of its ground, the nearest.
SWEEPS, NEAREST = 24, 0.3
COS_LEVEL = math.cos(math.radians(5))
# Metres by which a road's camber and a suspension leave the height open.
CAMBER = 0.01

STRUCTURE = "drive where the target sees walls, poles or parked cars that face several ways"
UNFOLLOWED = Cause.DEGENERATE.because(f"the target's own motion cannot be seen; {STRUCTURE}")
OTHER_DRIVE = Cause.NO_MATCH.because(
    "the odometry does not move as the target does; check that it is of this drive, and within a "
    "second of the clouds' clock"
)
OVERHEAD = Cause.MIRRORED.because(
    "the only mounting that fits puts the ground overhead. Most likely the odometry turns the "
    "wrong way, as when the left and right wheels are swapped. If instead the base's z points "
    "down, as in north-east-down, turn that frame over, or give a negative --base-height"
)
MANOEUVRES = {
    "x": TURN,
    "y": TURN,
    "z": "say how high the base is above the ground, or drive over ramps",
    "roll": TURN,
    "pitch": "drive some way forwards",
    "yaw": "drive some way forwards",
    "time": "speed up and slow down, or begin and end a turn",
}


def on_base(
    motions: Sequence[PairedMotions],
    grounds: Array,
    base_height: float | None,
    sweeps: Sequence[Array] = (),
    shake: float = 0.0,
) -> BaseMounting:
    """Return the target's pose on the vehicle, as far as the drive shows it. See `Findings`."""
    found = _fitted(motions, grounds, base_height, sweeps, shakes=shake > SHAKING)
    if shake <= SHAKING:
        return found
    shaking = (
        f"the base shakes by {math.degrees(shake):.1f} deg between two sweeps, as on legs, which "
        "is too fast for the LiDAR to follow"
    )
    if found.accepted:
        return replace(found, remarks=(shaking, *found.remarks))
    reason = f"{found.cause}: {shaking}; carry the robot, or let it walk slowly. Besides, "
    return replace(found, reason=reason + found.reason.removeprefix(f"{found.cause}: "))


def _fitted(
    motions: Sequence[PairedMotions],
    grounds: Array,
    base_height: float | None,
    sweeps: Sequence[Array],
    *,
    shakes: bool,
) -> BaseMounting:
    if sum(len(each.starts) for each in motions) < FEWEST_MOTIONS:
        return BaseMounting(accepted=False, reason=UNFOLLOWED)
    fit, scales, misfit = hand_eye(motions)
    if misfit > MISFIT:
        return BaseMounting(accepted=False, reason=OTHER_DRIVE)
    T, covariance, remarks = fit.T, fit.covariance + np.diag(FLOORS**2), []
    is_turned_over = covariance[3, 3] < BASE_LIMITS[3] ** 2 * 100 and is_upside_down(
        sweeps, T[:3, :3]
    )
    if is_turned_over and not (base_height or 0) < 0:
        return BaseMounting(accepted=False, reason=OVERHEAD)
    if shakes:  # Only tilting shows the height, and that is what the LiDAR has missed.
        covariance[2] = covariance[:, 2] = np.eye(len(covariance))[2]
    up = -1 if is_turned_over else 1
    if base_height is not None and (seen := _height(grounds, up * T[2, :3])):
        gain = covariance[2] / (covariance[2, 2] + seen[1] ** 2)
        step = gain * (up * seen[0] - base_height - T[2, 3])
        T, covariance = nudged(T, step[:6]), covariance - np.outer(gain, covariance[2])
    elif base_height is not None:
        remarks.append("the target sees too little ground to take its height from")
    is_open = covariance.diagonal() > BASE_LIMITS**2
    names = tuple(name for name, each in zip(AXES, is_open, strict=True) if each)
    T[:3, 3] *= ~is_open[:3]
    unknown = np.diag(is_open * UNKNOWN_VARIANCE)
    covariance = np.where(is_open[:, None] | is_open, unknown, covariance)
    remedies: dict[str, list[str]] = {}
    for name in names:
        remedies.setdefault(MANOEUVRES[name], []).append(name)
    advice = "; ".join(f"for {', '.join(axes)}: {remedy}" for remedy, axes in remedies.items())
    sigma = math.sqrt(covariance.diagonal()[:2].max())
    if sigma > LIMITS[0] / 2 and not is_open[:2].any():
        remarks.append(f"x and y are uncertain by {sigma:.2f} m; drive through more turns")
    # Flat ground never shows the height, and the pose needs no clock.
    is_enough = not set(names) - {"z", "time"}
    refusal = Cause.DEGENERATE.because(f"the drive leaves some open; {advice}")
    return BaseMounting(
        accepted=is_enough,
        reason="" if is_enough else refusal,
        T_base_target=T,
        covariance=covariance[:6, :6],
        time_offset=math.nan if "time" in names else fit.delay,
        odometry_scale=math.nan if "yaw" in names else float(scales[0]),
        odometry_turn_scale=math.nan if "roll" in names else float(scales[1]),
        unobservable=names,
        remarks=(*remarks, *[advice] * bool(is_enough and names)),
    )


def ground_planes(sweeps: Sequence[SweepSample]) -> Array:
    """Return (n, 4) of the ground near a sensor: the normal towards it, and its distance."""
    planes = []
    for k in thin(np.arange(len(sweeps)), SWEEPS):
        points, cloud = sweeps[k].points, valid(sweeps[k].points)
        surface = sample_surface(cloud, natural_size(cloud))
        nearest = surface.grid.nearest(points - cloud.centre, 2 * surface.voxel_size)
        ground = points[surface.ground.members[nearest]].astype(np.float64)
        near = ground[np.argsort(np.linalg.norm(ground, axis=1))[: int(NEAREST * len(ground))]]
        if len(near) >= MIN_POINTS:
            planes.append(_plane(near))
    return np.reshape(planes, (-1, 4))


def _height(planes: Array, up: Array) -> tuple[float, float] | None:
    """Return the distance of the planes that face `up`, and its deviation; None if few do."""
    distances = planes[planes[:, :3] @ up > COS_LEVEL, 3]
    if len(distances) < max(3, len(planes) / 5):
        return None
    middle = float(np.median(distances))
    scatter = 2 * np.median(np.abs(distances - middle))
    return middle, math.hypot(scatter / len(distances) ** 0.5, CAMBER)


def _plane(points: Array) -> Array:
    kept = points
    for _ in range(5):
        centre = kept.mean(axis=0)
        normal = np.linalg.eigh((kept - centre).T @ (kept - centre))[1][:, 0]
        errors = np.abs((points - centre) @ normal)
        kept = points[errors <= 3 * np.median(errors)]
    return np.r_[-normal * np.sign(normal @ centre), abs(normal @ centre)]
