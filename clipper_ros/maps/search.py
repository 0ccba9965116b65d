"""The verdict on one scan in a whole map. Its rivals are the other places that look most like it.

Of the `Places` that are left after their contest, the best few are judged as `register` judges its
hypotheses. Within the search, a pose takes the scan's own frame to the map's levelled one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import map_view
from clipper_ros.geometry.se3 import apply, invert, pose_gap, shift_by
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.contradictions import Sight
from clipper_ros.maps.index import Index
from clipper_ros.maps.places import Checked, Places, most_alike
from clipper_ros.maps.rivals import Rivals
from clipper_ros.registration.match import Alignment, centred, uncentred
from clipper_ros.registration.register import summarise
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.evidence import LOW_OVERLAP, Hypothesis
from clipper_ros.registration.scans.hypothesis_set import (
    CLOSE_SCORE,
    Candidate,
    HypothesisSet,
)
from clipper_ros.registration.scans.reasons import reason
from clipper_ros.registration.scans.routes import routes
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.registration.scans.selection import GUESS_RATIO, choose, search
from clipper_ros.registration.scans.verdict import ACCEPTED, Verdict, judge
from clipper_ros.registration.stopwatch import Stopwatch

# A pose at a hint needs no more than this overlap, and at most this conflict. ICP may have moved it
# by the hint's doubt, and by this share of the scan's radius in any case.
HINTED_OVERLAP, HINTED_CONFLICT, HINTED_SHIFT = 0.7, 0.15, 1 / 10
# A hint is on a floor within so many voxels.
ON_FLOOR = 4.0
# So many places are examined in full, and up to so many if they look nearly as good as the best.
FEWEST_PLACES, MOST_PLACES = 2, 5
# A place with this overlap is worth a contest, however much has moved in it.
CHANGED = 0.6
# Walls that fit have this agreement, and foliage that fits by chance has less.
AGREEMENT = 0.3
# A map of at most so many voxels is also searched as `register` does, which needs no ground.
SMALL_MAP = 60_000


@dataclass(frozen=True, eq=False)
class Hint:
    """A rough `T_map_scan`. Unless it `has_height`, every floor is as near to it as any other."""

    pose: UncertainPose
    has_height: bool = True


@dataclass(frozen=True, eq=False)
class Located:
    """The verdict on a scan's pose in a map.

    Attributes:
        has_won: whether the pose is accepted; or else is the only one left of the rivals, and its
            building fits. One scan cannot tell a place in which much has moved from another place.
        is_repeated: whether other places look alike, be they out or not.
        at_hint: a pose that fits where the hint has it, and that nothing has beaten. Among rows or
            in an even corridor, the verdict on one scan can give no more.
    """

    verdict: Registration
    has_won: bool = False
    is_repeated: bool = False
    at_hint: UncertainPose | None = None


def locate(index: Index, scan: Scales, guess: UncertainPose | None = None) -> Registration:
    """Return the verdict on a scan's pose in a map. A `guess` of it settles a tie."""
    return search_map(index, scan, Hint(guess) if guess else None, None, np.eye(4)).verdict


def search_map(
    index: Index, scan: Scales, hint: Hint | None, rivals: Rivals | None, T_odom_scan: Array
) -> Located:
    """Do the same along a drive, whose `rivals` have seen it, and get what this search finds."""
    clock = Stopwatch()
    if not (refusal := screen_clouds(scan.cloud)):
        size = index.voxel_for(scan.cloud)
        clock.lap("clean")
        refusal = screen_views(scan.view(size))
    if refusal:
        return Located(Registration(accepted=False, reason=refusal, timings=clock.timings))
    if rivals is None:
        (rivals := Rivals(index)).see(scan.view(size), T_odom_scan, scan.cloud.radius)
    hint = hint and replace(hint, pose=invert(index.T_map_level) @ hint.pose)
    return _MapSearch(index, scan, size, hint, clock).run(rivals, T_odom_scan)


class _MapSearch:
    """Gathers a set of hypotheses for each place that it examines, each in its own crop."""

    def __init__(
        self, index: Index, scan: Scales, size: float, hint: Hint | None, clock: Stopwatch
    ) -> None:
        self._index, self._scales, self._hint, self._clock = index, scan, hint, clock
        self._proposed, self._scan = Places(index, scan, size), scan.view(size)
        self._at_hint: list[UncertainPose] = []  # where the scan fits, hardly moved
        self._places: list[HypothesisSet] = []
        self._challenged: list[HypothesisSet] = []
        clock.lap("sample")

    def run(self, rivals: Rivals, T_odom_scan: Array) -> Located:
        likely, others = self._proposed.ups
        if self._hint:
            self._follow(self._hint, likely)
        self._examine(peaks := self._proposed.peaks(likely))
        if not self._is_settled():
            least = peaks[0].support if peaks else 0
            self._examine([peak for peak in self._proposed.peaks(others) if peak.support > least])
        if not self._is_settled() and self._index.count(self._scan.voxel_size) <= SMALL_MAP:
            self._register_whole()
        if not self._places:
            detail = "seen from above, no place in the map is like the scan; are both in metres?"
            refusal = Cause.NO_MATCH.because(detail)
            return Located(
                Registration(accepted=False, reason=refusal, timings=self._clock.timings)
            )
        places = _AllPlaces(self._places)
        scored = zip(places.poses(), places.candidates, strict=True)
        alike = most_alike([Checked(T, each.score, each.evidence.overlap) for T, each in scored])

        def same(Ta: Array, Tb: Array) -> bool:
            return rivals.same(*np.array([Ta, Tb]) @ invert(T_odom_scan))

        poses = [*alike, *(each.T for each in self._at_hint)]
        checked = most_alike(self._proposed.checked)
        poses += checked if len(checked) > 1 or places.candidates[0].score > 0 else []
        is_hopeless = not self._at_hint and all(
            each.evidence.overlap < LOW_OVERLAP for each in places.candidates
        )
        if not rivals.places and (is_hopeless or all(same(T, poses[0]) for T in poses)):
            return self._conclude(poses[:1], [], rivals, same)
        hinted = [each.T for each in self._at_hint]
        left, out = self._proposed.contest(places.poses(), hinted, rivals, T_odom_scan)
        self._clock.lap("search")
        if not rivals.fitting:  # Then the verdict knows better, as at the map's edge.
            left, out = places.poses()[:1], []
        return self._conclude(left, out, rivals, same)

    def _follow(self, hint: Hint, ups: list[Array]) -> None:
        """Examine the peaks near a hint, and the hint itself on each floor that is there."""
        T, cloud, proposed = hint.pose.T, self._scan.cloud, self._proposed
        self._examine(proposed.peaks(ups, near=apply(T, cloud.centre)))
        lifts, reach = proposed.lifts(T), ON_FLOOR * self._scan.voxel_size
        is_on_floor = hint.has_height and min(map(abs, lifts), default=0) <= reach
        doubt = max(hint.pose.doubt(0), HINTED_SHIFT * cloud.radius)
        for lift in [0] if is_on_floor else lifts:
            if not (place := self._enter(lifted := shift_by(np.array([0, 0, lift])) @ T)):
                continue
            found, pose = place.candidates[0], uncentred(place.candidates[0].T, *place.views)
            fits = Sight(self._scan).overlap(place.views[1], pose) >= HINTED_OVERLAP
            is_near = pose_gap(pose, lifted)[0] <= doubt < cloud.radius
            if fits and is_near and not found.evidence.conflict > HINTED_CONFLICT:
                self._at_hint.append(UncertainPose.within(pose, doubt))
            place.enter(centred(lifted, *place.views), refinement.WIDE)
            self._places.append(place)

    def _examine(self, peaks: list[Hypothesis]) -> None:
        self._clock.lap("match")
        distinct: list[Checked] = []
        for each in sorted(self._proposed.check(peaks), key=lambda each: -each.score):
            if not any(self._proposed.is_same(each.T, better.T) for better in distinct):
                distinct.append(each)
        close = sum(each.score > max(distinct[0].score, 0) - CLOSE_SCORE for each in distinct)
        self._clock.lap("search")
        self._add([each.T for each in distinct[: min(max(close, FEWEST_PLACES), MOST_PLACES)]])
        while self._places and (leader := min(self._places, key=_rank)) not in self._challenged:
            leader.challenge()
            self._challenged.append(leader)
        self._clock.lap("refine")

    def _narrow(self, left: list[Array]) -> tuple[list[Array], UncertainPose | None]:
        """Return the poses that the hint does not rule out, and the hint at the nearest's height.

        So poor a hint that no pose is within the scan's radius settles no tie.
        """
        if not (hint := self._hint):
            return left, None
        radius, centre = self._scan.cloud.radius, self._scan.cloud.centre
        lifts = [apply(T - hint.pose.T, centre) * (0, 0, 1) for T in left]
        for weight in (0, 1) if hint.has_height else (1,):
            guesses = [shift_by(weight * lift) @ hint.pose for lift in lifts]
            gaps = [pose_gap(T, each.T, centre) for T, each in zip(left, guesses, strict=True)]
            order = np.argsort(distances := np.array(gaps) @ (1, radius))
            if (least := distances[order[0]]) <= radius:
                reach = max(GUESS_RATIO * least, hint.pose.doubt(radius), self._scan.voxel_size)
                return [left[k] for k in order if distances[k] <= reach], guesses[order[0]]
        return left, None

    def _conclude(
        self,
        left: list[Array],
        out: list[Array],
        rivals: Rivals,
        same: Callable[[Array, Array], bool],
    ) -> Located:
        near, guess = self._narrow(left)
        is_repeated = len(left) > 1 or bool(out)
        sole = (e for e in self._at_hint if guess and all(same(e.T, T) for T in near))
        at_hint = next((self._index.T_map_level @ each for each in sole), None)
        out = out + [T for T in left if not any(T is each for each in near)]
        places = _AllPlaces(self._places)
        if not any(same(T, near[0]) for T in places.poses()):
            self._add(near[:1])
            places = _AllPlaces(self._places)
        places.keep([same(T, near[0]) or not any(same(T, e) for e in out) for T in places.poses()])
        places.settle_ties()
        best, verdict = places.choose(guess)
        is_alone = len(near) == 1 and same(uncentred(best.T, *places.views), near[0])
        if not is_alone:
            verdict = replace(verdict, is_unique=min(verdict.is_unique, 1 / (len(near) + 1)))
        refusal, pose = reason(verdict, best, places), self._index.T_map_level @ places.pose(best)
        self._clock.lap("judge")
        result = Registration(
            accepted=not refusal,
            reason=refusal,
            T_target_source=pose.T,
            covariance=pose.covariance,
            evidence=summarise(best, verdict, places, 0, self._scan.voxel_size),
            timings=self._clock.timings,
        )
        fits = best.evidence.overlap >= LOW_OVERLAP and best.evidence.agreement >= AGREEMENT
        has_won = is_alone and verdict.is_fixed >= 0.5 and fits and rivals.is_settled
        return Located(result, result.accepted or has_won, is_repeated, at_hint)

    def _add(self, poses: list[Array]) -> None:
        self._places += filter(None, in_parallel(self._enter, poses))

    def _enter(self, T: Array) -> HypothesisSet | None:
        if not (view := self._index.crop(self._scan, T)):
            return None
        place = HypothesisSet(self._scan, view)
        place.enter(centred(T, *place.views))
        return place

    def _register_whole(self) -> None:
        size, points = self._scan.voxel_size, self._index.overview(8 * SMALL_MAP)
        centre = np.median(points, axis=0)
        if view := map_view((points - centre).astype(np.float32), centre, size):
            both, whole = [self._scales, Scales(view.cloud)], HypothesisSet(self._scan, view)
            search(whole, routes(both, size, "keypoints", self._clock), None, self._clock)
            self._places += [whole] if whole.candidates else []

    def _is_settled(self) -> bool:
        """Return whether some place matches, be it the only one or not."""
        if not self._places:
            return False
        best, verdict = _AllPlaces(self._places).choose(self._hint.pose if self._hint else None)
        fits = best.evidence.overlap >= 2 * LOW_OVERLAP and best.evidence.is_plausible
        return fits or best.evidence.overlap >= CHANGED or verdict.matches >= ACCEPTED


class _AllPlaces(HypothesisSet):
    """The distinct poses of several places as one set, in the frame of the best place's crop."""

    def __init__(self, places: Sequence[HypothesisSet]) -> None:
        places = sorted(places, key=_rank)
        super().__init__(*places[0].views)
        self.examined, self.mirror = sum(each.examined for each in places), places[0].mirror
        self._beaten: list[Candidate] = []
        self._origins: dict[Candidate, tuple[HypothesisSet, Candidate]] = {}
        self._rank([self._moved(each, pose) for each in places for pose in each.candidates])

    def choose(self, guess: UncertainPose | None) -> tuple[Candidate, Verdict]:
        return choose(self, guess and replace(guess, T=centred(guess.T, *self.views)), self._beaten)

    def poses(self) -> list[Array]:
        """Return those of the candidates, in the map."""
        return [uncentred(each.T, *self.views) for each in self.candidates]

    def keep(self, are_kept: list[bool]) -> None:
        """Drop the other candidates, unless that would be all."""
        kept = list(compress(self.candidates, are_kept)) or self.candidates
        self.candidates, self._beaten = kept, [e for e in self.candidates if e not in kept]

    def settle_ties(self) -> None:
        """Refine in full what ties with the leader. Often it is the leader, not yet converged."""
        leader = self.candidates[0].evidence
        self._rank(
            [
                self.finished(each) if judge(leader, [each.evidence]).is_unique < ACCEPTED else each
                for each in self.candidates
            ]
        )

    def pose(self, candidate: Candidate) -> UncertainPose:
        place, own = self._origins[candidate]
        return Alignment(*place.views, uncentred(own.T, *place.views), is_refined=True).pose

    def finished(self, candidate: Candidate) -> Candidate:
        place, own = self._origins[candidate]
        return self._moved(place, place.finished(own))

    def _moved(self, place: HypothesisSet, own: Candidate) -> Candidate:
        moved = replace(own, T=centred(uncentred(own.T, *place.views), *self.views))
        self._origins[moved] = place, own
        return moved


def _rank(place: HypothesisSet) -> float:
    return -place.candidates[0].score
