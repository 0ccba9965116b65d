"""Combines what several scenes say of one sensor."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import from_parts, pose_gap, rotation_from_vector
from clipper_ros.graph.solve import solve
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.result import Mounting

# Scenes further apart than this contradict each other. Real ones differ by a third of it.
AGREE_SHIFT, AGREE_ANGLE = 0.1, math.radians(1.0)
# A scene loses weight past this many times the median of the scenes' errors.
OUTLYING = 2.0
STEPS = 5
# A standard deviation above these earns a remark.
GOOD_SHIFT, GOOD_ANGLE = 0.01, math.radians(0.1)


def combine(scenes: Mapping[int, Mounting]) -> Mounting:
    """Return the pose that most of the accepted scenes, given by their numbers, agree on."""
    usable = {number: scene for number, scene in scenes.items() if scene.accepted}
    if not usable:
        *others, last = scenes
        return replace(scenes[last], remarks=tuple(_left_out(n, scenes[n]) for n in others))
    agreeing = _largest_agreement(usable)
    mean = _robust_mean([usable[number] for number in agreeing])
    remarks = [_left_out(n, scene, mean) for n, scene in scenes.items() if n not in agreeing]
    if 2 * len(agreeing) > len(usable):
        return replace(mean, remarks=(*remarks, *_weaknesses(mean.covariance)))
    reason = Cause.AMBIGUOUS.because(
        f"the scenes disagree, with at most {len(agreeing)} of {len(usable)} on one pose; add "
        "scenes, or start again if a sensor has shifted on the rig"
    )
    return replace(mean, accepted=False, reason=reason, remarks=tuple(remarks))


def _largest_agreement(scenes: Mapping[int, Mounting]) -> list[int]:
    """Return the scenes that all agree with each other: a clique, which CLIPPER finds."""
    poses = [scene.T_target_source for scene in scenes.values()]
    gaps = np.array([[pose_gap(a, b) for a in poses] for b in poses])
    agree = (gaps < (AGREE_SHIFT, AGREE_ANGLE)).all(axis=2)
    return [list(scenes)[node] for node in sorted(solve(agree.astype(np.float64)).nodes)]


def _robust_mean(scenes: Sequence[Mounting]) -> Mounting:
    """Return the mean in which each scene counts most along the directions that it fixes best."""
    if len(scenes) == 1:
        return scenes[0]
    first = scenes[0].T_target_source
    offsets = np.array([offset_from(scene.T_target_source, first) for scene in scenes])
    informations = np.linalg.inv([scene.covariance for scene in scenes])
    mean = np.median(offsets, axis=0)
    for _ in range(STEPS):
        squares = np.einsum("ni,nij,nj->n", offsets - mean, informations, offsets - mean)
        weights = 1 / np.maximum(squares / (OUTLYING**2 * np.median(squares) + 1e-12), 1)
        weighted = informations * weights[:, None, None]
        covariance = np.linalg.inv(weighted.sum(axis=0))
        mean = covariance @ np.einsum("nij,nj->i", weighted, offsets)
    # Birge's ratio: scenes that scatter more than their covariances allow widen the result's.
    excess = max(weights @ squares / (6 * (len(scenes) - 1)), 1.0)
    spread = np.sqrt(((offsets - mean).reshape(-1, 2, 3) ** 2).sum(axis=2).mean(axis=0))
    return replace(
        scenes[-1],
        T_target_source=from_parts(
            rotation_from_vector(mean[3:]) @ first[:3, :3], first[:3, 3] + mean[:3]
        ),
        covariance=excess * (covariance + covariance.T) / 2,
        scenes=len(scenes),
        spread_m=float(spread[0]),
        spread_rad=float(spread[1]),
    )


def offset_from(T: Array, origin: Array) -> Array:
    """Return the shift and the small turn from `origin` to `T`, as a covariance orders them."""
    turn = T[:3, :3] @ origin[:3, :3].T
    return np.r_[T[:3, 3] - origin[:3, 3], (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2]


def _left_out(number: int, scene: Mounting, mean: Mounting | None = None) -> str:
    if mean is None or not scene.accepted:
        return f"scene {number} is left out: {scene.reason}"
    shift, angle = pose_gap(scene.T_target_source, mean.T_target_source)
    return f"scene {number} is left out: it is {shift:.3f} m and {math.degrees(angle):.2f} deg off"


def _weaknesses(covariance: Array) -> list[str]:
    """Return what the scenes lack, where a direction is poorly fixed."""
    remarks = []
    shift, direction = least_certain(covariance[:3, :3])
    if shift > GOOD_SHIFT:
        remarks.append(
            f"the position is uncertain by {shift:.3f} m along {direction} of the target's frame; "
            "add a scene with shared surfaces that face that way"
        )
    angle, axis = least_certain(covariance[3:, 3:])
    if angle > GOOD_ANGLE:
        remarks.append(
            f"the rotation is uncertain by {math.degrees(angle):.2f} deg about {axis} of the "
            "target's frame; add a scene with shared surfaces that lie further apart"
        )
    return remarks


def least_certain(covariance: Array) -> tuple[float, str]:
    """Return the greatest standard deviation of a 3×3 covariance, and its direction as text."""
    variances, axes = np.linalg.eigh(covariance)
    axis = axes[:, -1]
    x, y, z = (axis * np.sign(axis[np.abs(axis).argmax()])).round(2) + 0.0
    return math.sqrt(variances[-1]), f"({x:.2f}, {y:.2f}, {z:.2f})"
