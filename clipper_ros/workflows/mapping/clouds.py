"""Joins maps that are only clouds: by `register`, unless what then overlaps contradicts it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import apply, invert, shift_by
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.contradictions import Look
from clipper_ros.maps.index import Index
from clipper_ros.maps.outvoting import ALIKE
from clipper_ros.maps.plain import PlainMap
from clipper_ros.maps.search import CHANGED
from clipper_ros.registration.match import uncentred
from clipper_ros.registration.register import examine
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.mapping.joining import WALLS_ON_FLOOR, compare, contradicted

# Two clouds are compared at up to so many places, each within so many of their points' spacings.
PLACES, REACH = 40, 100
# No LiDAR stood at the origin of a crop. So many of its radii away, none is assumed there.
AWAY = 20.0


@dataclass(frozen=True, eq=False)
class CloudOutcome:
    """An input's pose in the first one's frame, or the reason why it has none."""

    T_map_input: Array | None
    reason: str = ""


class _Input:
    """A cloud about its centre."""

    def __init__(self, plain: PlainMap) -> None:
        self.points, self.spacing = plain.voxels
        self.T_input_own = shift_by(plain.centre)

    @cached_property
    def index(self) -> Index:
        return Index.temporary(lambda take: take(self.points))

    def away(self) -> Array:
        """Return what moves it so far that its origin is not taken for a LiDAR's."""
        return shift_by(np.array([AWAY * np.abs(self.points).max(), 0, 0], float))


def merge_clouds(inputs: Sequence[PlainMap], tell: Callable[[str], None]) -> list[CloudOutcome]:
    """Place each cloud in the first, directly or through others. `tell` is told of each try."""
    clouds, reasons = list(map(_Input, inputs)), dict.fromkeys(range(len(inputs)), "")
    poses, placed = {0: clouds[0].T_input_own}, [0]
    for target in placed:
        for source in (k for k in range(len(inputs)) if k not in poses):
            tell(f"searching for map {source} in map {target}")
            T, why = _join(clouds[source], clouds[target])
            reasons[source] = reasons[source] or why
            if not why:
                poses[source] = poses[target] @ T
                placed.append(source)
    return [
        CloudOutcome(poses[k] @ invert(cloud.T_input_own))
        if k in poses
        else CloudOutcome(None, reasons[k])
        for k, cloud in enumerate(clouds)
    ]


def _join(source: _Input, target: _Input) -> tuple[Array, str]:
    own, other = source.away(), target.away()
    sides = [Scales(clean(apply(T, each.points))) for T, each in ((own, source), (other, target))]
    found, hypotheses = examine(sides)
    T = invert(other) @ found.T_target_source @ own
    if not (hypotheses and found.cause in ("", Cause.AMBIGUOUS)):
        return T, found.reason
    # With no rays, the verdict can hardly rule a rival out. What then overlaps can.
    best, *rivals = hypotheses.candidates
    for rival in [] if found.accepted else rivals:
        pose = invert(other) @ uncentred(rival.T, *hypotheses.views) @ own
        is_alike = rival.evidence.agreement >= ALIKE[1] * best.evidence.agreement
        if is_alike and not _is_contradicted(source, target, pose):
            return T, found.reason
    if not found.accepted and (best.score <= 0 or best.evidence.overlap < CHANGED):
        return T, found.reason
    if _is_contradicted(source, target, T):
        return T, f"they match, but what then overlaps contradicts that: {WALLS_ON_FLOOR}"
    return T, ""


def _is_contradicted(source: _Input, target: _Input, T: Array) -> bool:
    """With no rays, each can only show what stands in it on the other's floor."""
    both = (source, target, T), (target, source, invert(T))
    return any(contradicted(list(_looks(*ends))) is not None for ends in both)


def _looks(source: _Input, target: _Input, T: Array) -> Iterator[Look]:
    reach = REACH * max(source.spacing, target.spacing)
    others = average_voxels(target.points, reach / 8)[0]
    places = average_voxels(source.points, reach)[0]
    gaps = np.array([dots(*[others - each] * 2).min() for each in apply(T, places)])
    away = shift_by(np.array([AWAY * reach, 0, 0]))
    for centre in thin(places[gaps < (reach / 4) ** 2], PLACES):
        around = source.points - centre
        crop = apply(away, around[dots(around, around) < reach**2])
        pose = UncertainPose(T @ shift_by(centre) @ invert(away))
        if found := compare(target.index, crop, pose)[1]:
            yield found
