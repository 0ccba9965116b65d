"""The usual reasons why an odometry does not explain its scans, each tried on measured motions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import (
    fit_rotation,
    from_parts,
    from_quaternion,
    invert,
    is_same,
    pose_gap,
    rotation_from_vector,
    rotation_vector,
    to_euler,
    to_quaternion,
)
from clipper_ros.odometry.scan import Scan

# A motion fits within these, in radii and radians, and this share of itself.
SHIFT_ERROR, TURN_ERROR, SHARE = 1 / 100, math.radians(2), 0.15
# Fewer misfits, or a smaller share, may be slip or a jump. A mistake must leave less than that.
MIN_MISFITS, MISFIT_SHARE = 3, 1 / 3
UNITS = {"millimetres": 1e-3, "centimetres": 1e-2, "inches": 0.0254, "feet": 0.3048}
# No LiDAR's scans have a larger radius in metres.
MAX_RADIUS = 300.0
# The LiDAR's axes in those of a camera that looks ahead.
CAMERA = np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0.0]])

STANDS_STILL = (
    "the odometry stands still while the scans move, so it is not believed; leave it out, as the "
    "scans alone are enough"
)
_MISFIT = "neighbouring scans do not fit under the odometry"


@dataclass(frozen=True, eq=False)
class Motion:
    """Two scans' (2, 4, 4) `poses` by odometry, their `measured` step, and their `radius`.

    Steps are compared at the `centre` of the later scan, which may be far from its origin.
    """

    poses: Array
    measured: Array
    radius: float
    centre: Array

    def fits(self, poses: Array) -> bool:
        """Return whether two poses explain the scans."""
        step = invert(poses[0]) @ poses[1]
        shift, turn = pose_gap(step, self.measured, self.centre)
        length, angle = pose_gap(step, np.eye(4))
        most = SHIFT_ERROR * self.radius + SHARE * length, TURN_ERROR + SHARE * angle
        return shift <= most[0] and turn <= most[1]


@dataclass(frozen=True)
class Finding:
    """What is wrong with a drive: the `cause`, and the `option` and `value` that mend it, if any.

    With `is_refusal` the cause begins with that of `register`, and nothing can be done.
    """

    cause: str
    option: str = ""
    value: str = ""
    is_refusal: bool = False


def diagnose(motions: Sequence[Motion], scan: Scan) -> Finding | None:
    """Return why an odometry does not fit, unless it does. Any `scan` tells how it was read."""
    misfits = sum(not each.fits(each.poses) for each in motions)
    if misfits and all(is_same(*each.poses) for each in motions):
        return Finding(STANDS_STILL)
    if misfits < max(MIN_MISFITS, MISFIT_SHARE * len(motions)):
        return None
    best = Finding(
        f"{_MISFIT}. Check that it belongs to these scans and has their clock, that each pose is "
        "the LiDAR's in the world and not the inverse, and the order of its columns"
    )
    fewest = min(misfits / 2, MISFIT_SHARE * len(motions))
    for finding, mended in _mistakes(motions, scan):
        # The simpler mistakes come first, and keep a tie.
        if (left := sum(not each.fits(each.poses) for each in mended)) < fewest:
            best, fewest = finding, left
    return best


def _mistakes(motions: Sequence[Motion], scan: Scan) -> Iterator[tuple[Finding, list[Motion]]]:
    """Yield each usual mistake, with the motions as they would be without it."""
    mounting = np.eye(4) if scan.mounting is None else scan.mounting
    bodies = [each.poses @ invert(mounting) for each in motions]

    def under(poses: Sequence[Array], scale: float = 1.0) -> list[Motion]:
        return [
            Motion(T, _stretched(each.measured, scale), each.radius * scale, each.centre * scale)
            for T, each in zip(poses, motions, strict=True)
        ]

    cause = f"{_MISFIT}, but they do as they are: the clouds are in the odometry's frame already"
    yield Finding(cause, "world-frame"), under([np.array([np.eye(4)] * 2)] * len(motions))
    if scan.w_first is not None:
        order, place = ("xyzw", "last") if scan.w_first else ("wxyz", "first")
        cause = f"{_MISFIT}, but they do if its quaternions have w {place}"
        poses = [_reordered(each, 1 if scan.w_first else -1) @ mounting for each in bodies]
        yield Finding(cause, "quaternion", order), under(poses)
    if factor := _length_ratio(motions):
        is_of_clouds = motions[0].radius > MAX_RADIUS
        unit, scale = _unit(1 / factor if is_of_clouds else factor)
        if is_of_clouds:
            finding = Finding(f"{_MISFIT}, but they do if they are in {unit}", "cloud-scale", scale)
            yield finding, under([each.poses for each in motions], float(scale))
        else:
            finding = Finding(f"{_MISFIT}, but they do if it is in {unit}", "odometry-scale", scale)
            yield finding, under([_stretched(each, float(scale)) @ mounting for each in bodies])
    fitted = _hand_eye(bodies, motions)
    yield _wrong_mounting(fitted, motions), under([each @ fitted for each in bodies])


def _stretched(poses: Array, scale: float) -> Array:
    poses = poses.copy()
    poses[..., :3, 3] *= scale
    return poses


def _reordered(poses: Array, shift: int) -> Array:
    rows = to_quaternion(poses)
    return from_quaternion(np.hstack([rows[:, :3], np.roll(rows[:, 3:], shift, axis=1)]))


def _length_ratio(motions: Sequence[Motion]) -> float:
    """Return how much longer the scans' steps are than the odometry's, or 0."""
    measured = sum(float(np.linalg.norm(each.measured[:3, 3])) for each in motions)
    reported = sum(pose_gap(*each.poses)[0] for each in motions)
    return measured / reported if measured and reported else 0.0


def _unit(scale: float) -> tuple[str, str]:
    for name, metres in UNITS.items():
        if abs(scale / metres - 1) < SHARE:
            return name, f"{metres:g}"
    return f"units of {scale:.3g} m", f"{scale:.3g}"


def _hand_eye(bodies: Sequence[Array], motions: Sequence[Motion]) -> Array:
    """Return the mounting X that best gives each body's step A as the LiDAR's: A X = X B."""
    from scipy.optimize import least_squares

    steps = np.array([invert(poses[0]) @ poses[1] for poses in bodies])
    measured, radius = np.array([each.measured for each in motions]), motions[0].radius

    def vectors(T: Array) -> Array:
        return np.vstack([T[:, :3, 3] / radius, rotation_vector(T[:, :3, :3])])

    start = fit_rotation(vectors(steps).T @ vectors(measured))

    def mounting(x: Array) -> Array:
        return from_parts(start @ rotation_from_vector(x[3:]), x[:3] * radius)

    def errors(x: Array) -> Array:
        X = mounting(x)
        # What the drive leaves free, as the height on level ground, stays at zero.
        return np.r_[(vectors(invert(X) @ steps @ X) - vectors(measured)).ravel(), x[:3] / 20]

    return mounting(least_squares(errors, np.zeros(6), loss="soft_l1", f_scale=SHIFT_ERROR).x)


def _wrong_mounting(mounting: Array, motions: Sequence[Motion]) -> Finding:
    cause = f"{_MISFIT}, but they do if it follows another frame than the LiDAR's"
    if sum(pose_gap(*each.poses)[1] > 5 * TURN_ERROR for each in motions) < 2:
        return Finding(f"{cause}, such as the base or a camera", "mounting", "POSE")
    if pose_gap(mounting, from_parts(CAMERA, np.zeros(3)))[1] < math.radians(15):
        cause = f"{_MISFIT}, but they do if it follows a camera, as KITTI's does (see calib.txt)"
    rough = [f"{v:.1f}" for v in mounting[:3, 3]] + [f"{v:.3f}" for v in to_euler(mounting)[3:]]
    return Finding(cause, "mounting", " ".join(rough))
