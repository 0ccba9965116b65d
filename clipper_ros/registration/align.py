"""`align`: from two sets of landmarks to a pose, and the verdict on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from clipper_ros.arrays import as_transform
from clipper_ros.invariants import Invariant
from clipper_ros.invariants.gravity import as_up
from clipper_ros.registration.landmarks.fit import improve
from clipper_ros.registration.landmarks.hypothesis import Consensus
from clipper_ros.registration.landmarks.matches import Motion
from clipper_ros.registration.landmarks.problem import Problem, as_kinds, as_problem
from clipper_ros.registration.landmarks.sampling import judge_by_sample
from clipper_ros.registration.landmarks.search import find_hypotheses
from clipper_ros.registration.landmarks.uncertainty import covariance
from clipper_ros.registration.landmarks.verdict import judge
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.stopwatch import Stopwatch

POLISHING_STEPS = 3


def align(
    source: ArrayLike | Sequence[ArrayLike],
    target: ArrayLike | Sequence[ArrayLike],
    invariant: Invariant | Sequence[Invariant],
    pairs: ArrayLike | Sequence[ArrayLike | None] | None = None,
    *,
    guess: ArrayLike | None = None,
    similarity: ArrayLike | Sequence[ArrayLike | None] | None = None,
    up: ArrayLike | None = None,
) -> Registration:
    """Find the pose between two sets of landmarks, and accept it or say why not.

    For several kinds in one problem, give `source`, `target` and `invariant` as lists of equal
    length, and likewise `pairs` and `similarity`, whose entries may be None.

    Args:
        source, target, invariant, pairs: as for `associate`.
        guess: a rough 4×4 `T_target_source`. It only chooses among poses that fit equally well.
        similarity: as for `associate`. It also counts as evidence for and against each pose.
        up: as for `associate`. No pose is tried that tilts one vertical far from the other.

    Raises:
        InputError: if an argument is malformed, or there are more pairs than the limit.
    """
    watch = Stopwatch()
    kinds = as_kinds(source, target, invariant, pairs, similarity)
    T_guess = None if guess is None else as_transform(guess, "guess")
    verticals = None if up is None else as_up(up)
    if not any(len(kind.pairs) for kind in kinds):
        reason = Cause.TOO_FEW_POINTS.because(
            "there is no pair of landmarks; give some of each view"
        )
        return Registration(accepted=False, reason=reason)
    problem = as_problem(kinds, verticals)
    rough = None if T_guess is None else problem.motion(T_guess)
    watch.lap("prepare")

    sampled = judge_by_sample(problem, rough)
    hypotheses = [] if sampled else find_hypotheses(problem, rough)
    watch.lap("solve")

    best, reason, evidence = sampled or judge(problem, hypotheses, rough)
    if best is None:
        return Registration(accepted=False, reason=reason, evidence=evidence, timings=watch.timings)
    best = replace(best, motion=_polished(problem, best))
    uncertainty = covariance(problem, best)
    watch.lap("judge")
    return Registration(
        accepted=not reason,
        reason=reason,
        T_target_source=problem.transform(best.motion),
        scale=best.motion.scale,
        covariance=uncertainty,
        pairs=problem.callers_pairs(best.nodes),
        kinds=problem.matches.kind[best.nodes],
        evidence=evidence,
        timings=watch.timings,
    )


def _polished(problem: Problem, hypothesis: Consensus) -> Motion:
    inliers, motion = problem.matches.take(hypothesis.nodes), hypothesis.motion
    for _ in range(POLISHING_STEPS):
        motion = improve(inliers, motion, hypothesis.noise, problem.scaled, drift=False)[0]
    return motion
