"""Makes one mounting of several estimates: the mean of the largest group of them that agree."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.geometry.se3 import nudged, offset, pose_gap
from clipper_ros.geometry.uncertain_pose import SIGMAS, UncertainPose
from clipper_ros.graph.solve import solve
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.result import Mounting

# Windows agree within this many standard deviations of their gap, and scenes within `SIGMAS`.
WINDOW_SIGMAS = 6.0
# An estimate loses weight past this many times the median of the estimates' errors.
OUTLYING, STEPS = 2.0, 5
# The tolerance of scenes, in metres and radians. Real ones differ by a third of it, and a standard
# deviation above a tenth of it earns a remark.
SCENE_TOLERANCE = np.repeat([0.1, math.radians(1)], 3)
# The tolerance of windows, with seconds. A standard deviation past it earns a remark.
LIMITS = np.repeat([0.06, math.radians(0.25), 0.01], (3, 3, 1))
# Past these it leaves a direction open.
OPEN_LIMITS = np.repeat([0.15, math.radians(0.3), 0.03], (3, 3, 1))
# What makes the parts of a drive scatter, such as beams that are slightly off, also shifts them all
# alike. That is taken to be this many times the widest scatter, up to these metres and radians.
UNSEEN, MOST_UNSEEN = 2.5, (0.01, math.radians(0.12))
# No mounting from a drive is taken to be better than this.
FLOORS = np.repeat([0.0002, math.radians(0.001), 1e-5], (3, 3, 1))
DELAY = 6
TURN = "turn left and right, with straight stretches between"


@dataclass(frozen=True, eq=False)
class TimedPose(UncertainPose):
    """With the `delay` of a clock as a seventh unknown, so that the covariance is 7×7."""

    delay: float = 0.0


def agreement(estimates: Sequence[UncertainPose], tolerance: Array, sigmas: float = 0) -> Array:
    """Return which pairs of estimates agree: within `sigmas` and a `tolerance` for each unknown."""
    gaps, covariances = _gaps(estimates), np.array([each.covariance for each in estimates])
    allowed = sigmas**2 * (covariances[:, None] + covariances) + np.diag(tolerance**2)
    agree = dots(gaps, np.linalg.solve(allowed, gaps[..., None])[..., 0]) < 1
    return np.asarray(agree & agree.T)


def largest_group(agree: Array) -> Array:
    """Return the rows that all agree with each other: a clique, which CLIPPER finds."""
    return solve(agree.astype(np.float64), rounding="exact").nodes


def fuse_scenes(scenes: Mapping[int, Mounting]) -> Mounting:
    """Return the pose that most of the accepted scenes, given by their numbers, agree on."""
    usable = {number: scene for number, scene in scenes.items() if scene.accepted}
    if not usable:
        *others, last = scenes
        return replace(scenes[last], remarks=tuple(_left_out(n, scenes[n]) for n in others))
    poses = [UncertainPose(each.T_target_source, each.covariance) for each in usable.values()]
    mean, _, group = _fuse(poses, SCENE_TOLERANCE, SIGMAS, "scenes")
    agreeing = np.array(list(usable))[group]
    remarks = [_left_out(n, scene, mean) for n, scene in scenes.items() if n not in agreeing]
    for what, sigma, way in _loose(mean.covariance, SCENE_TOLERANCE / 10) if mean.accepted else ():
        size, remedy = f"{sigma:.3f} m", "that face that way"
        if what == "rotation":
            size, remedy = f"{math.degrees(sigma):.2f} deg", "that lie further apart"
        remarks.append(
            f"the {what} is uncertain by {size} {way}; add a scene with shared surfaces {remedy}"
        )
    return replace(mean, via=scenes[agreeing[-1]].via, remarks=tuple(remarks))


def fuse_windows(estimates: Sequence[TimedPose]) -> tuple[Mounting, TimedPose]:
    """Return the mounting that most windows of a drive agree on, and the same as an estimate."""
    sigmas = np.sqrt(np.min([each.covariance.diagonal() for each in estimates], axis=0))
    # How a window's errors go together is less sure than how large they are.
    tolerance = np.hypot(LIMITS, WINDOW_SIGMAS * np.minimum(sigmas, LIMITS))
    mean, best, _ = _fuse(estimates, tolerance, WINDOW_SIGMAS, "drive's windows")
    unseen = np.minimum(UNSEEN * sigmas[:6].reshape(2, 3).max(axis=1), MOST_UNSEEN)
    covariance = best.covariance + np.diag(FLOORS**2 + np.r_[np.repeat(unseen, 3), 0] ** 2)
    reason = mean.reason or _doubt(covariance)
    delay = best.delay if covariance[DELAY, DELAY] < OPEN_LIMITS[DELAY] ** 2 else math.nan
    remarks = tuple(
        f"the {what} is uncertain by {sigma:.2f} m {way}; drive on, at changing speeds"
        for what, sigma, way in _loose(covariance, LIMITS)
        if what == "position" and not reason
    )
    mean = replace(mean, covariance=covariance[:6, :6], time_offset=delay, remarks=remarks)
    return replace(mean, accepted=not reason, reason=reason), best


def _gaps(estimates: Sequence[UncertainPose]) -> Array:
    """Return the offset of each estimate (a row) from each (a column), in all their unknowns."""
    poses = np.array([each.T for each in estimates])
    gaps = offset(poses[:, None], poses)
    delays = [each.delay for each in estimates if isinstance(each, TimedPose)]
    return np.dstack([gaps, np.subtract.outer(delays, delays)]) if delays else gaps


def _fuse(
    estimates: Sequence[UncertainPose], tolerance: Array, sigmas: float, kind: str
) -> tuple[Mounting, TimedPose, Array]:
    """Return the largest group's mean, as a verdict and with all its unknowns, and its rows."""
    group = largest_group(agreement(estimates, tolerance, sigmas))
    members = [estimates[row] for row in group]
    offsets = _gaps(members)[:, 0]
    mean, covariance = _robust_mean(offsets, np.linalg.inv([each.covariance for each in members]))
    delay = getattr(members[0], "delay", 0.0) + mean[DELAY:].sum()
    best = TimedPose(nudged(members[0].T, mean[:6]), covariance, float(delay))
    spread = np.sqrt(((offsets - mean)[:, :6].reshape(-1, 2, 3) ** 2).sum(axis=2).mean(axis=0))
    is_majority = 2 * len(group) > len(estimates)
    disagreement = Cause.AMBIGUOUS.because(
        f"the {kind} disagree, with at most {len(group)} of {len(estimates)} on one pose; record "
        "more, or start again if a sensor has shifted on the rig"
    )
    mounting = Mounting(
        accepted=is_majority,
        reason="" if is_majority else disagreement,
        T_target_source=best.T,
        covariance=covariance[:6, :6],
        scenes=len(group),
        spread_m=float(spread[0]) if len(group) > 1 else math.nan,
        spread_rad=float(spread[1]) if len(group) > 1 else math.nan,
    )
    return mounting, best, group


def _robust_mean(offsets: Array, informations: Array) -> tuple[Array, Array]:
    """Return the mean in which each counts most along what it fixes best, and its covariance."""
    mean = np.median(offsets, axis=0)
    for _ in range(STEPS):
        squares = np.einsum("ni,nij,nj->n", offsets - mean, informations, offsets - mean)
        weights = 1 / np.maximum(squares / (OUTLYING**2 * np.median(squares) + 1e-12), 1)
        weighted = informations * weights[:, None, None]
        covariance = np.linalg.inv(weighted.sum(axis=0))
        mean = covariance @ np.einsum("nij,nj->i", weighted, offsets)
    # Birge's ratio: estimates that scatter more than their covariances allow widen the result's.
    excess = max(weights @ squares / max(offsets[1:].size, 1), 1.0)
    return mean, excess * (covariance + covariance.T) / 2


def _doubt(covariance: Array) -> str:
    rest = "; drive further, past walls that face several ways"
    if covariance[DELAY, DELAY] > OPEN_LIMITS[DELAY] ** 2:
        rest = f", as a steady motion cannot tell that from a clock's offset; {TURN}"
    for what, _, way in _loose(covariance, OPEN_LIMITS):
        return Cause.DEGENERATE.because(f"the drive leaves its {what} {way} open{rest}")
    return ""


def _loose(covariance: Array, limits: Array) -> Iterator[tuple[str, float, str]]:
    """Yield each part whose greatest standard deviation is past the limit, with it and its way."""
    for k, what, way in ((0, "position", "along"), (3, "rotation", "about")):
        variances, axes = np.linalg.eigh(covariance[k : k + 3, k : k + 3])
        sigma, axis = math.sqrt(variances[-1]), axes[:, -1]
        if sigma > limits[k]:
            x, y, z = (axis * np.sign(axis[np.abs(axis).argmax()])).round(2) + 0.0
            yield what, sigma, f"{way} ({x:.2f}, {y:.2f}, {z:.2f}) of the target's frame"


def _left_out(number: int, scene: Mounting, mean: Mounting | None = None) -> str:
    if mean is None or not scene.accepted:
        return f"scene {number} is left out: {scene.reason}"
    shift, angle = pose_gap(scene.T_target_source, mean.T_target_source)
    return f"scene {number} is left out: it is {shift:.3f} m and {math.degrees(angle):.2f} deg off"
