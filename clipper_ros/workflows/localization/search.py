"""Finds one scan in a whole map. Its rivals are the other places that look most like it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.pose import from_parts, pose_gap
from clipper_ros.registration.register import summarise
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.contest import CLOSE_SCORE, SAME_ANGLE, SAME_SHIFT, Contest
from clipper_ros.registration.scans.evidence import LOW_OVERLAP
from clipper_ros.registration.scans.examination import Guess, choose, search
from clipper_ros.registration.scans.reasons import reason
from clipper_ros.registration.scans.routes import routes
from clipper_ros.registration.scans.verdict import ACCEPTED
from clipper_ros.registration.stopwatch import Stopwatch
from clipper_ros.workflows.localization import proposals
from clipper_ros.workflows.localization.crops import as_view, crop, into, out_of
from clipper_ros.workflows.localization.index import Index
from clipper_ros.workflows.localization.pool import Pool
from clipper_ros.workflows.localization.proposals import Proposal

# Peaks are checked with voxels this many times the usual size.
COARSE = 2.0
# So many places are examined in full, and up to so many if they look nearly as good as the best.
FEWEST, MOST = 2, 5
# A map of at most so many voxels is also searched as `register` does, which needs no ground.
SMALL_MAP = 60_000


class Search:
    """The search for one scan. Poses are of its centred frame, in the map's levelled one."""

    def __init__(self, index: Index, scan: Scales, size: float, clock: Stopwatch) -> None:
        self._index, self._scales, self._clock = index, scan, clock
        self._scan, self._coarse = in_parallel(scan.view, [size, rescaled(size, COARSE)])
        self._contests: list[Contest] = []
        self._challenged: list[Contest] = []
        clock.lap("sample")

    def run(self, guess: Guess | None) -> Registration:
        """Return the verdict, with the scan's own frame as source and the levelled as target."""
        likely, others = proposals.ups(self._scan)
        if guess is not None:
            self._follow(guess.T, likely)
        peaks = proposals.from_plans(self._index, self._coarse, likely)
        self._examine(peaks)
        if not self._is_settled(guess):
            least = peaks[0].score if peaks else 0
            more = proposals.from_plans(self._index, self._coarse, others)
            self._examine([peak for peak in more if peak.score > least])
        if not self._is_settled(guess) and self._index.count(self._scan.voxel_size) <= SMALL_MAP:
            self._register_whole()
        return self._conclude(guess)

    def _follow(self, T: Array, ups: list[Array]) -> None:
        self._examine(proposals.from_plans(self._index, self._coarse, ups, T[:3, 3]))
        if contest := self._enter(T):
            contest.enter(into(contest.views[1], T), refinement.WIDE)
            self._contests.append(contest)

    def _examine(self, peaks: list[Proposal]) -> None:
        self._clock.lap("match")
        checks = in_parallel(lambda k: list(proposals.checked(self._index, self._coarse, k)), peaks)
        distinct: list[Proposal] = []
        for each in sorted((one for some in checks for one in some), key=lambda one: -one.score):
            if not any(self._is_same(each.T, better.T) for better in distinct):
                distinct.append(each)
        close = sum(each.score > max(distinct[0].score, 0) - CLOSE_SCORE for each in distinct)
        self._clock.lap("search")
        finalists = [each.T for each in distinct[: min(max(close, FEWEST), MOST)]]
        self._contests += filter(None, in_parallel(self._enter, finalists))
        while self._contests and (leader := self._ranked()[0]) not in self._challenged:
            leader.challenge()
            self._challenged.append(leader)
        self._clock.lap("refine")

    def _enter(self, T: Array) -> Contest | None:
        if not (view := crop(self._index, self._scan, T)):
            return None
        contest = Contest(self._scan, view)
        contest.enter(into(view, T))
        return contest

    def _register_whole(self) -> None:
        size, points = self._scan.voxel_size, self._index.overview(8 * SMALL_MAP)
        centre = np.median(points, axis=0)
        if view := as_view((points - centre).astype(np.float32), centre, size):
            sides, contest = [self._scales, Scales(view.cloud)], Contest(self._scan, view)
            search(contest, routes(sides, size, "keypoints", self._clock), None, self._clock)
            self._contests += [contest] if contest.candidates else []

    def _is_same(self, Ta: Array, Tb: Array) -> bool:
        shift, angle = pose_gap(Ta, Tb)
        return shift < SAME_SHIFT * self._scan.voxel_size and angle < SAME_ANGLE

    def _ranked(self) -> list[Contest]:
        return sorted(self._contests, key=lambda contest: -contest.candidates[0].score)

    def _is_settled(self, guess: Guess | None) -> bool:
        """Return whether some place matches, be it the only one or not."""
        if not self._contests:
            return False
        pool = Pool(self._ranked())
        best, verdict = choose(pool, _local(guess, pool))
        fits = best.evidence.overlap >= 2 * LOW_OVERLAP and best.evidence.is_plausible
        return fits or verdict.matches >= ACCEPTED

    def _conclude(self, guess: Guess | None) -> Registration:
        if not self._contests:
            detail = "no place in the map has a floor plan like the scan's; are both in metres?"
            return Registration(
                accepted=False, reason=Cause.NO_MATCH.because(detail), timings=self._clock.timings
            )
        pool = Pool(self._ranked())
        best, verdict = choose(pool, local := _local(guess, pool))
        if local and pool.distance(best.T, local.T) > self._scan.cloud.radius:
            best, verdict = choose(pool, None)  # So poor a guess settles no tie.
        refusal = reason(verdict, best, pool)
        home, own = pool.origin(best)
        T = own.T @ _uncentring(self._scan)
        covariance = refinement.covariance(*home.views, own.T, T[:3, 3])
        self._clock.lap("judge")
        return Registration(
            accepted=not refusal,
            reason=refusal,
            T_target_source=out_of(home.views[1], T),
            covariance=covariance,
            evidence=summarise(best, verdict, pool, 0, self._scan.voxel_size),
            timings=self._clock.timings,
        )


def _local(guess: Guess | None, pool: Pool) -> Guess | None:
    return guess and replace(guess, T=into(pool.views[1], guess.T))


def _uncentring(scan: View) -> Array:
    return from_parts(np.eye(3), -scan.cloud.centre)
