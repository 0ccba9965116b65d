"""Searches two clouds for their pose, and chooses among the poses that were found."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.hypothesis_set import Candidate, HypothesisSet
from clipper_ros.registration.scans.routes import Route
from clipper_ros.registration.scans.verdict import ACCEPTED, Verdict, judge
from clipper_ros.registration.stopwatch import Stopwatch

# A guess rules out the poses that are this many times further from it than the one chosen.
GUESS_RATIO = 2.0


def search(
    hypotheses: HypothesisSet,
    routes: Iterable[Route],
    guess: UncertainPose | None,
    clock: Stopwatch,
) -> list[Route]:
    """Fill `hypotheses`, route by route until one pose is clear. Return the routes taken."""
    taken = []
    if guess is not None:
        for radii in (refinement.QUICK, refinement.WIDE):
            hypotheses.enter(guess.T, radii)
    for route in routes:
        taken.append(route)
        hypotheses.examine(route.hypotheses(), refinement.ROUGH)
        clock.lap("search")
        if hypotheses.is_clear:
            break
    if hypotheses.candidates:
        hypotheses.challenge()
        clock.lap("refine")
    return taken


def choose(
    hypotheses: HypothesisSet, guess: UncertainPose | None, beaten: Sequence[Candidate] = ()
) -> tuple[Candidate, Verdict]:
    """Return the best pose or, of those that tie with it, the nearest to a guess."""
    best, *rivals = hypotheses.candidates
    ruled_out = list(beaten)
    if guess is not None:
        leader = best

        def distance(candidate: Candidate) -> float:
            return hypotheses.distance(candidate.T, guess.T)

        tied = [
            each for each in rivals if judge(leader.evidence, [each.evidence]).is_unique < ACCEPTED
        ]
        nearest = min([leader, *tied], key=distance)
        best = hypotheses.finished(nearest)
        reach = max(GUESS_RATIO * distance(nearest), guess.doubt(hypotheses.radius))
        others = [each for each in hypotheses.candidates if each is not nearest]
        rivals = [each for each in others if distance(each) <= reach]
        ruled_out += [each for each in others if distance(each) > reach]
    near, far = ([each.evidence for each in group] for group in (rivals, ruled_out))
    return best, judge(best.evidence, near, far, hypotheses.mirror)
