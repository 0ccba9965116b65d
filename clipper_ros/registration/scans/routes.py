"""The ways from two clouds to hypotheses, in the order in which `register` tries them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, Protocol, TypeAlias

from clipper_ros.arrays import Array
from clipper_ros.features.matching import propose_pairs
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import MAX_VOXELS, rescaled
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.scans.birds_eye import BirdsEyeRoute
from clipper_ros.registration.scans.evidence import Hypothesis
from clipper_ros.registration.scans.keypoint_route import KeypointRoute
from clipper_ros.registration.scans.patch_route import PatchRoute
from clipper_ros.registration.stopwatch import Stopwatch

Features: TypeAlias = Literal["keypoints", "patches", "planes"]

# After the chosen size and the bird's-eye views: other sizes, as factors on it, and whether
# descriptors are taken about the ground's normal. Coarse ones bridge the gaps between rings, and
# the difference in density between a scan and a map. Fine ones see what tells like walls apart.
OTHER_SCALES = ((2.0, True), (2.0, False), (2**-0.5, False))


class Route(Protocol):
    """One way to poses, which are between the clouds' centred frames."""

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Yield poses, the likeliest first."""

    def inliers(self, T: Array) -> Array:
        """Return the one-to-one pairs that agree with a pose, as rows of the caller's clouds."""


def routes(
    sides: Sequence[Scales], size: float, features: Features, clock: Stopwatch
) -> Iterator[Route]:
    """Yield each route when it is asked for, so that an easy pair pays for the first alone."""
    if features != "keypoints":
        source, target = in_parallel(Scales.patches, sides)
        clock.lap("describe")
        if len(source.patches) and len(target.patches):
            yield PatchRoute(source, target, features, size)
        return
    views = [side.view(size) for side in sides]
    yield _keypoint_route(views, False, clock)
    yield BirdsEyeRoute(views[0], views[1])
    for factor, upright in OTHER_SCALES:
        if max(len(view.planes) for view in views) / factor**3 <= MAX_VOXELS:
            other = _views_at(sides, rescaled(size, factor))
            clock.lap("sample")
            yield _keypoint_route(other, upright, clock)


def _views_at(sides: Sequence[Scales], size: float) -> list[View]:
    return in_parallel(lambda side: side.view(size), sides)


def _keypoint_route(views: list[View], upright: bool, clock: Stopwatch) -> Route:
    keypoints = in_parallel(lambda view: view.keypoints(upright=upright), views)
    clock.lap("describe")
    pairs = propose_pairs(*keypoints)
    clock.lap("match")
    return KeypointRoute(views[0], views[1], pairs, with_normals=not upright)
