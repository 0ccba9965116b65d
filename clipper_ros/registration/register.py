"""`register`: from two raw clouds to a pose and the verdict on it."""

from __future__ import annotations

import math
from numbers import Real
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import check_size
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.pose import from_parts
from clipper_ros.registration.prepared import PreparedCloud, as_prepared
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.constraint import weakest_constraint
from clipper_ros.registration.scans.contest import Contest
from clipper_ros.registration.scans.hypotheses import Hypothesis
from clipper_ros.registration.scans.routes import Features, Route, routes
from clipper_ros.registration.scans.screening import screen_clouds, screen_views, unit_hint
from clipper_ros.registration.scans.verdict import judge, margin
from clipper_ros.registration.stopwatch import Stopwatch


def register(
    source: ArrayLike | PreparedCloud,
    target: ArrayLike | PreparedCloud,
    *,
    guess: ArrayLike | None = None,
    features: Features = "keypoints",
    voxel_size: float | None = None,
) -> Registration:
    """Find the pose of one cloud in another, and accept it or say why not.

    Args:
        source, target: (n, 3) points, or what `prepare` made of them. Further columns are
            ignored, as are rows of NaN, infinity or zeros. Leave a scan in its sensor's frame:
            the verdict is stronger where it knows the rays.
        guess: a rough 4×4 `T_target_source`. It is tried too, and settles a tie.
        features: what is matched: "keypoints", or planar "patches" or "planes".
        voxel_size: in metres. By default it is chosen from the clouds.

    Raises:
        InputError: if an argument is malformed. Clouds that are merely poor are refused instead.
    """
    clock = Stopwatch()
    _check_options(features, voxel_size)
    guess = None if guess is None else as_transform(guess, "guess")
    sides = in_parallel(lambda side: as_prepared(*side), [(source, "source"), (target, "target")])
    clouds = [side._cloud for side in sides]
    if reason := screen_clouds(*clouds):
        return Registration(accepted=False, reason=reason, timings=clock.timings)
    size = check_size(voxel_size, clouds) if voxel_size else sides[0]._size_with(sides[1])
    clock.lap("clean")

    views = in_parallel(lambda side: side._view(size), sides)
    clock.lap("sample")
    if reason := screen_views(*views):
        return _without_pose(reason, views, clock)

    # Poses are kept between the clouds' centres until the end, so float32 serves any map frame.
    contest, taken = Contest(*views), []
    if guess is not None:
        guess = _shift(-clouds[1].centre) @ guess @ _shift(clouds[0].centre)
        for radii in (refinement.QUICK, refinement.WIDE):
            contest.enter(Hypothesis(guess, 0), radii)
    for route in routes(views[0], views[1], features, clock):
        taken.append(route)
        settled = contest.examine(route.hypotheses())
        clock.lap("search")
        if settled:
            break
    if not contest.candidates:
        detail = f"no {features} of the two clouds agree on a pose; use denser or closer scans"
        return _without_pose(Cause.NO_MATCH.because(detail), views, clock)
    return _conclude(views, contest, taken, guess, clock)


def _conclude(
    views: list[View], contest: Contest, taken: list[Route], guess: Array | None, clock: Stopwatch
) -> Registration:
    source, target = views
    contest.challenge()
    best, others = contest.decide(guess)
    clock.lap("refine")

    rivals = [other.evidence for other in others]
    constraint = weakest_constraint(source, target, best.T)
    reason = judge(best.evidence, constraint, rivals, contest.mirror)
    T = _shift(target.cloud.centre) @ best.T @ _shift(-source.cloud.centre)
    covariance = refinement.covariance(source, target, best.T, T[:3, 3] - target.cloud.centre)
    pairs = max((route.inliers(best.T) for route in taken), key=len)
    clock.lap("judge")
    return Registration(
        accepted=not reason,
        reason=reason and reason + unit_hint(source.cloud, target.cloud),
        T_target_source=T,
        covariance=covariance,
        pairs=pairs,
        evidence={
            "inliers": float(len(pairs)),
            "overlap": float(best.evidence.overlap),
            "agreement": float(best.evidence.agreement),
            "free_space_conflict": float(best.evidence.conflict),
            "constraint": float(constraint.share),
            "margin": float(margin(best.evidence, rivals)),
            "hypotheses": float(len(contest.candidates)),
            "voxel_size": source.voxel_size,
        },
        timings=clock.timings,
    )


def _without_pose(reason: str, views: list[View], clock: Stopwatch) -> Registration:
    return Registration(
        accepted=False,
        reason=reason + unit_hint(views[0].cloud, views[1].cloud),
        evidence={"voxel_size": views[0].voxel_size},
        timings=clock.timings,
    )


def _shift(offset: Array) -> Array:
    return from_parts(np.eye(3), offset)


def _check_options(features: str, voxel_size: float | None) -> None:
    if features not in get_args(Features):
        raise InputError(f"features is {features!r}; give one of {', '.join(get_args(Features))}")
    if voxel_size is not None and not (isinstance(voxel_size, Real) and 0 < voxel_size < math.inf):
        raise InputError(f"voxel_size is {voxel_size!r}; give metres above zero, or leave it out")
