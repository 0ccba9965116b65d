"""`register`: from two raw clouds to a pose and the verdict on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import as_transform
from clipper_ros.errors import InputError
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import check_size
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.match import centred, uncentred
from clipper_ros.registration.prepared import PreparedCloud, as_scales
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.hypothesis_set import Candidate, HypothesisSet
from clipper_ros.registration.scans.reasons import reason
from clipper_ros.registration.scans.routes import Features, Route, routes
from clipper_ros.registration.scans.screening import screen_clouds, screen_views, unit_hint
from clipper_ros.registration.scans.selection import choose, search
from clipper_ros.registration.scans.verdict import Verdict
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
        voxel_size: in metres, where the search begins. By default it is chosen from the clouds.
            The verdict does not depend on it.

    Raises:
        InputError: if an argument is malformed. Clouds that are merely poor are refused instead.
    """
    clock = Stopwatch()
    _check_options(features, voxel_size)
    rough = None if guess is None else UncertainPose(as_transform(guess, "guess"))
    sides = in_parallel(lambda side: as_scales(*side), [(source, "source"), (target, "target")])
    return examine(sides, rough, features, voxel_size, clock)[0]


def examine(
    sides: Sequence[Scales],
    guess: UncertainPose | None = None,
    features: Features = "keypoints",
    voxel_size: float | None = None,
    clock: Stopwatch | None = None,
) -> tuple[Registration, HypothesisSet | None]:
    """Do what `register` does, and also return the poses that were examined, if any."""
    clock, clouds = clock or Stopwatch(), [side.cloud for side in sides]
    if refusal := screen_clouds(*clouds):
        return Registration(accepted=False, reason=refusal, timings=clock.timings), None
    natural = sides[0].size_with(sides[1])
    size = check_size(voxel_size, clouds) if voxel_size else natural
    clock.lap("clean")

    views = in_parallel(lambda side: side.view(size), sides)
    judged = [side.view(natural) for side in sides]
    clock.lap("sample")
    if refusal := screen_views(*views) or screen_views(*judged):
        return _without_pose(refusal, views, clock), None

    # Poses are kept between the clouds' centres until the end, so float32 serves any map frame.
    hypotheses = HypothesisSet(*judged)
    if guess is not None:
        guess = UncertainPose(centred(guess.T, *views), guess.covariance)
    taken = search(hypotheses, routes(sides, size, features, clock), guess, clock)
    if not hypotheses.candidates:
        detail = f"no {features} of the two clouds agree on a pose; use denser or closer scans"
        return _without_pose(Cause.NO_MATCH.because(detail), views, clock), None
    return _conclude(views, hypotheses, taken, guess, clock), hypotheses


def summarise(
    best: Candidate, verdict: Verdict, hypotheses: HypothesisSet, inliers: int, voxel_size: float
) -> dict[str, float]:
    """Return the `Registration.evidence` on the pose that was chosen."""
    others = [each.score for each in hypotheses.candidates if not hypotheses.same(each.T, best.T)]
    return {
        "confidence": verdict.confidence,
        "inliers": float(inliers),
        "overlap": hypotheses.overlap(best),
        "agreement": best.evidence.agreement,
        "free_space_conflict": best.evidence.conflict,
        "constraint": best.constraint.share,
        "margin": 1 - math.exp(min(max(others, default=-math.inf) - best.score, 0)),
        "hypotheses": float(hypotheses.examined),
        "voxel_size": voxel_size,
    }


def _conclude(
    views: list[View],
    hypotheses: HypothesisSet,
    taken: list[Route],
    guess: UncertainPose | None,
    clock: Stopwatch,
) -> Registration:
    source, target = views
    best, verdict = choose(hypotheses, guess)
    refusal = reason(verdict, best, hypotheses)
    is_finer = source.voxel_size < hypotheses.views[0].voxel_size
    polished = refinement.refine(source, target, best.T) if is_finer else best.T
    pose = polished if hypotheses.same(polished, best.T, 1 / 3) else best.T
    T = uncentred(pose, source, target)
    fitted_on = (source, target) if is_finer else hypotheses.views
    covariance = refinement.covariance(*fitted_on, pose, T[:3, 3] - target.cloud.centre)
    pairs = max(
        (route.inliers(pose) for route in taken), key=len, default=np.empty((0, 2), np.int64)
    )
    clock.lap("judge")
    return Registration(
        accepted=not refusal,
        reason=refusal and refusal + unit_hint(source.cloud, target.cloud),
        T_target_source=T,
        covariance=covariance,
        pairs=pairs,
        evidence=summarise(best, verdict, hypotheses, len(pairs), source.voxel_size),
        timings=clock.timings,
    )


def _without_pose(refusal: str, views: list[View], clock: Stopwatch) -> Registration:
    return Registration(
        accepted=False,
        reason=refusal + unit_hint(views[0].cloud, views[1].cloud),
        evidence={"voxel_size": views[0].voxel_size},
        timings=clock.timings,
    )


def _check_options(features: str, voxel_size: float | None) -> None:
    if features not in get_args(Features):
        raise InputError(f"features is {features!r}; give one of {', '.join(get_args(Features))}")
    if voxel_size is not None and not (isinstance(voxel_size, Real) and 0 < voxel_size < math.inf):
        raise InputError(f"voxel_size is {voxel_size!r}; give metres above zero, or leave it out")
