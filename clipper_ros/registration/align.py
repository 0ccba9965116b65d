"""`align`: from two sets of landmarks to a pose, and the verdict on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from clipper_ros.arrays import as_transform
from clipper_ros.invariants import Invariant
from clipper_ros.invariants.gravity import as_up
from clipper_ros.registration.landmarks.chance import by_chance
from clipper_ros.registration.landmarks.doubts import Doubts
from clipper_ros.registration.landmarks.fit import polished
from clipper_ros.registration.landmarks.problem import as_kinds, as_problem
from clipper_ros.registration.landmarks.search import find_hypotheses
from clipper_ros.registration.landmarks.uncertainty import covariance
from clipper_ros.registration.landmarks.verdict import judge
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.stopwatch import Stopwatch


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
        guess: a rough 4×4 `T_target_source`. It is a prior: poses near it need less evidence.
        similarity: as for `associate`. It also counts as evidence for and against each pose.
        up: as for `associate`. No pose is tried that tilts one vertical far from the other.

    Raises:
        InputError: if an argument is malformed, or there are more pairs than the limit.
    """
    return examine(source, target, invariant, pairs, guess, similarity, up)[0]


def examine(
    source: Any,
    target: Any,
    invariant: Any,
    pairs: Any = None,
    guess: ArrayLike | None = None,
    similarity: Any = None,
    up: ArrayLike | None = None,
) -> tuple[Registration, Doubts | None]:
    """Do what `align` does, and also return the doubts that the verdict has weighed."""
    watch = Stopwatch()
    kinds = as_kinds(source, target, invariant, pairs, similarity)
    T_guess = None if guess is None else as_transform(guess, "guess")
    verticals = None if up is None else as_up(up)
    if not any(len(kind.pairs) for kind in kinds):
        reason = Cause.TOO_FEW_POINTS.because(
            "there is no pair of landmarks; give some of each view"
        )
        return Registration(accepted=False, reason=reason), None
    problem = as_problem(kinds, verticals, T_guess)
    chance = by_chance(problem)
    watch.lap("prepare")

    hypotheses = find_hypotheses(problem, chance)
    watch.lap("solve")

    best, reason, evidence, doubts = judge(problem, chance, hypotheses)
    if best is None:
        return Registration(
            accepted=False, reason=reason, evidence=evidence, timings=watch.timings
        ), None
    fit = polished(problem, best.fit)
    uncertainty = covariance(problem, fit)
    watch.lap("judge")
    return Registration(
        accepted=not reason,
        reason=reason,
        T_target_source=problem.transform(fit.motions),
        scale=float(fit.motions.scales[0]),
        covariance=uncertainty,
        pairs=problem.callers_pairs(best.nodes),
        kinds=problem.kind[best.nodes],
        evidence=evidence,
        timings=watch.timings,
    ), doubts
