"""Searches two clouds for their pose, and chooses among the poses that were found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from clipper_ros.arrays import Array
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.contest import Candidate, Contest
from clipper_ros.registration.scans.routes import Route
from clipper_ros.registration.scans.verdict import ACCEPTED, Verdict, judge
from clipper_ros.registration.stopwatch import Stopwatch

# A guess rules out the poses that are this many times further from it than the one chosen.
GUESS_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Guess:
    """A rough pose, and how far from it the truth may put the smaller cloud's points."""

    T: Array
    doubt: float = 0.0


def search(
    contest: Contest,
    routes: Iterable[Route],
    guess: Guess | None,
    clock: Stopwatch,
) -> list[Route]:
    """Fill a `contest`, route by route until one pose is clear. Return the routes taken."""
    taken = []
    if guess is not None:
        for radii in (refinement.QUICK, refinement.WIDE):
            contest.enter(guess.T, radii)
    for route in routes:
        taken.append(route)
        contest.examine(route.hypotheses(), refinement.ROUGH)
        clock.lap("search")
        if contest.is_clear:
            break
    if contest.candidates:
        contest.challenge()
        clock.lap("refine")
    return taken


def choose(contest: Contest, guess: Guess | None) -> tuple[Candidate, Verdict]:
    """Return the best pose or, of those that tie with it, the nearest to a guess."""
    best, *rivals = contest.candidates
    ruled_out: list[Candidate] = []
    if guess is not None:
        leader = best

        def distance(candidate: Candidate) -> float:
            return contest.distance(candidate.T, guess.T)

        tied = [
            each for each in rivals if judge(leader.evidence, [each.evidence]).is_unique < ACCEPTED
        ]
        nearest = min([leader, *tied], key=distance)
        best, reach = contest.finished(nearest), max(GUESS_RATIO * distance(nearest), guess.doubt)
        others = [each for each in contest.candidates if each is not nearest]
        rivals = [each for each in others if distance(each) <= reach]
        ruled_out = [each for each in others if distance(each) > reach]
    near, far = ([each.evidence for each in group] for group in (rivals, ruled_out))
    return best, judge(best.evidence, near, far, contest.mirror)
