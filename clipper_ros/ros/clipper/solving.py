"""What `clipper_node` does with one pair, on the worker's thread, and the settings for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast, get_args

from sensor_msgs.msg import PointCloud2

from clipper_ros import align, limits, register
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.invariants import Invariant, Lines, Patches, Planes, Points, ScaledPoints
from clipper_ros.invariants.gravity import Z_IS_UP
from clipper_ros.io.pointcloud2 import decode
from clipper_ros.msg import LandmarkPair, ScanPair
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans.routes import Features
from clipper_ros.ros.base.parameters import NodeSettings
from clipper_ros.ros.clipper.landmarks import LINES, PATCHES, PLANES, POINTS, pairs_of, rows_of
from clipper_ros.ros.conversions import matrix_of
from clipper_ros.settings import setting

METRES, RADIANS = (1e-6, 100.0), (1e-6, math.pi)
TOLERANCES = ("sigma", "epsilon", "sigma_angle", "epsilon_angle")
# The kinds that have an axis, each with the first word of its parameters.
ORIENTED = {LINES: (Lines, "line"), PLANES: (Planes, "plane"), PATCHES: (Patches, "patch")}


@dataclass(frozen=True, kw_only=True)
class ClipperSettings(NodeSettings):
    """The parameters of `clipper_node`."""

    features: str = setting("keypoints", "What scans are matched by.", one_of=get_args(Features))
    voxel_size: float = setting(
        0.0, "Metres at which the search begins; 0 chooses it for each pair.", within=(0.0, 100.0)
    )
    point_sigma: float = setting(
        Points.sigma, "Metres of noise on the distance between two point landmarks.", within=METRES
    )
    point_epsilon: float = setting(
        Points.epsilon, "Metres by which that distance may differ between the views.", within=METRES
    )
    estimate_scale: bool = setting(False, "Let point landmarks differ by an unknown scale.")
    line_sigma: float = setting(
        Lines.sigma, "Metres of noise on the distance between two lines.", within=METRES
    )
    line_epsilon: float = setting(
        Lines.epsilon, "Metres by which that distance may differ between the views.", within=METRES
    )
    line_sigma_angle: float = setting(
        Lines.sigma_angle, "Radians of noise on the angle between two lines.", within=RADIANS
    )
    line_epsilon_angle: float = setting(
        Lines.epsilon_angle,
        "Radians by which that angle may differ between the views.",
        within=RADIANS,
    )
    plane_sigma: float = setting(
        Planes.sigma, "Metres of noise on the gap between two parallel planes.", within=METRES
    )
    plane_epsilon: float = setting(
        Planes.epsilon, "Metres by which that gap may differ between the views.", within=METRES
    )
    plane_sigma_angle: float = setting(
        Planes.sigma_angle, "Radians of noise on the angle between two planes.", within=RADIANS
    )
    plane_epsilon_angle: float = setting(
        Planes.epsilon_angle,
        "Radians by which that angle may differ between the views.",
        within=RADIANS,
    )
    patch_sigma: float = setting(
        Patches.sigma,
        "Metres of noise on a centroid's distance from another patch's plane.",
        within=METRES,
    )
    patch_epsilon: float = setting(
        Patches.epsilon,
        "Metres by which that distance may differ between the views.",
        within=METRES,
    )
    patch_sigma_angle: float = setting(
        Patches.sigma_angle, "Radians of noise on the angle between two patches.", within=RADIANS
    )
    patch_epsilon_angle: float = setting(
        Patches.epsilon_angle,
        "Radians by which that angle may differ between the views.",
        within=RADIANS,
    )
    signed: bool = setting(
        False, "Landmarks' normals and directions point the same way in both views."
    )
    z_is_up: bool = setting(
        False, "In both frames of a pair of landmarks, z is up to within a few degrees."
    )
    stamp_tolerance: float = setting(
        0.05, "Seconds by which the stamps of a source and a target may differ.", within=(0.0, 1e10)
    )
    queue_length: int = setting(
        8, "Pairs that may wait; then the oldest is dropped.", within=(1, limits.MAX_QUEUE_LENGTH)
    )
    publish_tf: bool = setting(True, "Publish accepted poses on /tf.")
    child_frame_id: str = setting(
        "", "Frame of the source's pose on /tf; if empty, the node's full name and /source."
    )


@dataclass(frozen=True)
class Outcome:
    """A result with the rows that its pairs index, by kind, in the order of `result.kinds`."""

    result: Registration
    source: Mapping[int, Array] = field(default_factory=dict)
    target: Mapping[int, Array] = field(default_factory=dict)

    @classmethod
    def refusal(cls, reason: str) -> Outcome:
        """Return the answer to a pair that was not solved."""
        return cls(Registration(accepted=False, reason=reason))


def solve_scans(pair: ScanPair, settings: ClipperSettings) -> Outcome:
    """Register two clouds."""
    source, target = _decode(pair.source, "source"), _decode(pair.target, "target")
    result = register(
        source,
        target,
        voxel_size=settings.voxel_size or None,
        features=cast(Features, settings.features),
        guess=_guess_of(pair),
    )
    return Outcome(result, {POINTS: source}, {POINTS: target})


def solve_landmarks(pair: LandmarkPair, settings: ClipperSettings) -> Outcome:
    """Align two views by all kinds of landmark that both hold."""
    source, target, putative = rows_of(pair.source), rows_of(pair.target), pairs_of(pair.putative)
    kinds = [
        kind
        for kind in source
        if (len(source[kind]) and len(target[kind])) or len(putative.get(kind, ()))
    ]
    if not kinds:
        detail = "the views share no kind of landmark; fill the same array in both"
        return Outcome.refusal(Cause.TOO_FEW_POINTS.because(detail))
    source, target = ({kind: view[kind] for kind in kinds} for view in (source, target))
    result = align(
        list(source.values()),
        list(target.values()),
        [_invariant_for(kind, settings) for kind in kinds],
        [putative.get(kind) for kind in kinds],
        guess=_guess_of(pair),
        up=Z_IS_UP if settings.z_is_up else None,
    )
    return Outcome(result, source, target)


def _decode(cloud: PointCloud2, role: str) -> Array:
    try:
        return decode(cloud)
    except InputError as error:
        raise InputError(f"in the {role}, {error}") from None


def _guess_of(pair: ScanPair | LandmarkPair) -> Array | None:
    return matrix_of(pair.guess[0]) if pair.guess else None


def _invariant_for(kind: int, settings: ClipperSettings) -> Invariant:
    if kind in ORIENTED:
        invariant, prefix = ORIENTED[kind]
        tolerances = {name: getattr(settings, f"{prefix}_{name}") for name in TOLERANCES}
        return invariant(**tolerances, signed=settings.signed)
    if settings.estimate_scale:
        return ScaledPoints()
    return Points(sigma=settings.point_sigma, epsilon=settings.point_epsilon)
