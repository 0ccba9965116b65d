"""The ways from two views to hypotheses, in the order in which `register` tries them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, Protocol, TypeAlias

from clipper_ros.arrays import Array
from clipper_ros.features.matching import propose_pairs
from clipper_ros.features.patches import segment
from clipper_ros.features.view import View
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.scans.hypotheses import Hypothesis, KeypointRoute
from clipper_ros.registration.scans.patch_route import PatchRoute
from clipper_ros.registration.stopwatch import Stopwatch

Features: TypeAlias = Literal["keypoints", "patches", "planes"]

# Where this share of a view is lone rings, descriptors see the rings more than the surfaces, so
# twice the voxel size is tried too.
SPARSE = 0.15


class Route(Protocol):
    """One set of putative pairs. Poses are between the views' centred frames."""

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Yield poses, the likeliest first."""

    def inliers(self, T: Array) -> Array:
        """Return the one-to-one pairs that agree with a pose, as rows of the caller's clouds."""


def routes(source: View, target: View, features: Features, clock: Stopwatch) -> Iterator[Route]:
    """Yield each route when it is asked for, so that an easy pair pays for the first alone."""
    if features == "keypoints":
        for upright in (False, True):
            yield _keypoint_route(source, target, upright, clock)
        if max(source.surface.sparseness, target.surface.sparseness) > SPARSE:
            coarse = in_parallel(View.coarser, [source, target])
            yield _keypoint_route(coarse[0], coarse[1], False, clock)
        return
    sides = in_parallel(lambda view: segment(view.cloud), [source, target])
    clock.lap("describe")
    if all(len(side.patches) for side in sides):
        yield PatchRoute(sides[0], sides[1], features, source.voxel_size)


def _keypoint_route(source: View, target: View, upright: bool, clock: Stopwatch) -> Route:
    keypoints = in_parallel(lambda view: view.keypoints(upright=upright), [source, target])
    clock.lap("describe")
    pairs = propose_pairs(*keypoints)
    clock.lap("match")
    return KeypointRoute(source, target, pairs, with_normals=not upright)
