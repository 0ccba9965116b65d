"""What all the stretches of a drive say together, and what they leave open."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import nudged, offset
from clipper_ros.graph.solve import solve
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.consensus import least_certain
from clipper_ros.workflows.calibration.driving.hand_eye import Motions, hand_eye
from clipper_ros.workflows.calibration.driving.height import height
from clipper_ros.workflows.calibration.driving.rig import DELAY
from clipper_ros.workflows.calibration.driving.stretch import Estimate
from clipper_ros.workflows.calibration.result import AXES, UNKNOWN_VARIANCE, BaseMounting, Mounting

# A standard deviation past these leaves a direction open: metres, radians and seconds.
LIMITS = np.array([0.06] * 3 + [math.radians(0.25)] * 3 + [0.01])
# The same on the base, which an odometry shows less sharply. On nearly flat ground, a height that
# seems as well known as x and y is not.
BASE_LIMITS = np.r_[0.15, 0.15, LIMITS[2:]]
# No mounting is taken to be better than this.
FLOORS = np.array([0.0002] * 3 + [math.radians(0.001)] * 3 + [1e-5])
# Stretches agree within this many standard deviations, with these added to their own.
AGREE, SLACK = 6.0, LIMITS / 6
# An odometry is of another drive past this misfit, or outside of these scales.
MISFIT, SCALES = 0.25, (0.7, 1.4)
FEWEST_MOTIONS = 6

TURN = "turn left and right, with straight stretches between"
STRUCTURE = "drive where the target sees walls, poles or parked cars that face several ways"
UNFOLLOWED = Cause.DEGENERATE.because(f"the target's own motion cannot be seen; {STRUCTURE}")
MANOEUVRES = {
    "x": TURN,
    "y": TURN,
    "z": "say how high the base is above the ground, or drive over ramps",
    "roll": TURN,
    "pitch": "drive some way forwards",
    "yaw": "drive some way forwards",
    "time": "speed up and slow down, or begin and end a turn",
}


def combine(estimates: Sequence[Estimate]) -> tuple[Mounting, Estimate]:
    """Return a source's mounting, from the largest group of its estimates that agree."""
    first = estimates[-1].T_target_source
    offsets = np.array([_offset(each, first) for each in estimates])
    covariances = np.array([_honest(each.covariance) for each in estimates])
    gaps, slack = offsets[:, None] - offsets, np.diag(SLACK**2)
    scaled = np.linalg.solve(covariances[:, None] + covariances + slack, gaps[..., None])[..., 0]
    agree = (gaps * scaled).sum(axis=2) < AGREE**2
    group = solve(agree.astype(np.float64), rounding="exact").nodes
    offsets, informations = offsets[group], np.linalg.inv(covariances[group])
    covariance = np.linalg.inv(informations.sum(axis=0))
    mean = covariance @ np.einsum("nij,nj->i", informations, offsets)
    # Birge's ratio: stretches that scatter more than their covariances allow widen the result's.
    squares = np.einsum("ni,nij,nj->", offsets - mean, informations, offsets - mean)
    covariance = covariance * max(squares / (7 * max(len(group) - 1, 1)), 1) + np.diag(FLOORS**2)
    best = Estimate(nudged(first, mean[:6]), float(mean[DELAY]), covariance)
    spread = np.sqrt(((offsets - mean)[:, :6].reshape(-1, 2, 3) ** 2).sum(axis=2).mean(axis=0))
    reason = _doubt(covariance)
    if 2 * len(group) <= len(estimates):
        reason = Cause.AMBIGUOUS.because(
            f"the stretches of the drive disagree, with at most {len(group)} of {len(estimates)} "
            "on one pose; start again if the sensor has shifted on the rig"
        )
    mounting = Mounting(
        accepted=not reason,
        reason=reason,
        T_target_source=best.T_target_source,
        covariance=covariance[:6, :6],
        scenes=len(group),
        spread_m=float(spread[0]) if len(group) > 1 else math.nan,
        spread_rad=float(spread[1]) if len(group) > 1 else math.nan,
        time_offset=best.delay if covariance[DELAY, DELAY] < LIMITS[DELAY] ** 2 else math.nan,
    )
    return mounting, best


def _offset(estimate: Estimate, origin: Array) -> Array:
    return np.r_[offset(estimate.T_target_source, origin), estimate.delay]


def _honest(covariance: Array) -> Array:
    """Leave a delay wholly open if it is poorly known: the path's noise feigns what is known."""
    if covariance[DELAY, DELAY] < (LIMITS[DELAY] / 2) ** 2:
        return covariance
    along = covariance[DELAY] / covariance[DELAY, DELAY]
    return np.asarray(covariance + np.outer(along, along))


def _doubt(covariance: Array) -> str:
    for part, limit, what in (
        (np.s_[:3], LIMITS[0], "position"),
        (np.s_[3:6], LIMITS[3], "rotation"),
    ):
        sigma, direction = least_certain(covariance[part, part])
        if sigma > limit:
            is_by_time = covariance[DELAY, DELAY] > (LIMITS[DELAY] / 2) ** 2
            cause = ", as a steady motion cannot tell that from a clock's offset" * bool(is_by_time)
            way = "along" if what == "position" else "about"
            return Cause.DEGENERATE.because(
                f"the drive leaves its {what} {way} {direction} of the target's frame open{cause}; "
                f"{TURN if is_by_time else 'drive further, past walls that face several ways'}"
            )
    return ""


def on_base(motions: Sequence[Motions], grounds: Array, base_height: float | None) -> BaseMounting:
    """Return the target's pose on the vehicle, as far as the drive shows it."""
    if sum(len(each.starts) for each in motions) < FEWEST_MOTIONS:
        return BaseMounting(accepted=False, reason=UNFOLLOWED)
    fit = hand_eye(motions)
    if fit.misfit > MISFIT or not SCALES[0] < fit.scale < SCALES[1]:
        return BaseMounting(
            accepted=False,
            reason=Cause.NO_MATCH.because(
                "the odometry does not move as the target does; check that it is of this drive, in "
                "metres, and within a second of the clouds' clock"
            ),
        )
    T, covariance, remarks = fit.T_base_target, fit.covariance + np.diag(FLOORS**2), []
    if base_height is not None and (seen := height(grounds, T[2, :3])):
        gain = covariance[2] / (covariance[2, 2] + seen[1] ** 2)
        step = gain * (seen[0] - base_height - T[2, 3])
        T, covariance = nudged(T, step[:6]), covariance - np.outer(gain, covariance[2])
    elif base_height is not None:
        remarks.append("the target sees too little ground to take its height from")
    is_open = covariance.diagonal() > BASE_LIMITS**2
    names = tuple(name for name, each in zip(AXES, is_open, strict=True) if each)
    T[:3, 3] *= ~is_open[:3]
    covariance = np.where(
        is_open[:, None] | is_open, np.diag(is_open * UNKNOWN_VARIANCE), covariance
    )
    remedies: dict[str, list[str]] = {}
    for name in names:
        remedies.setdefault(MANOEUVRES[name], []).append(name)
    advice = "; ".join(f"for {', '.join(axes)}: {remedy}" for remedy, axes in remedies.items())
    if (sigma := math.sqrt(covariance.diagonal()[:2].max())) > LIMITS[0] / 2 and not any(
        is_open[:2]
    ):
        remarks.append(f"x and y are uncertain by {sigma:.2f} m; drive through more turns")
    # Flat ground never shows the height, and the pose needs no clock.
    is_enough = not set(names) - {"z", "time"}
    return BaseMounting(
        accepted=is_enough,
        reason=""
        if is_enough
        else Cause.DEGENERATE.because(f"the drive leaves some open; {advice}"),
        T_base_target=T,
        covariance=covariance[:6, :6],
        time_offset=math.nan if "time" in names else fit.time_offset,
        odometry_scale=math.nan if "yaw" in names else fit.scale,
        unobservable=names,
        remarks=(*remarks, *[advice] * bool(is_enough and names)),
    )
