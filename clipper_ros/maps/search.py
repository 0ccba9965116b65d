"""Finds one scan in a whole map. Its rivals are the other places that look most like it.

The bird's-eye views propose places, a coarse alignment picks the floor and the best few, and those
are judged against each other as `register` judges its hypotheses. Within the search, a pose takes
the scan's own frame to the map's levelled one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View, map_view
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap, shift_by, turn_about_z
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.index import HEADROOM, Index, slab
from clipper_ros.maps.survey import COS_LEVEL
from clipper_ros.registration.match import Alignment, centred, match, uncentred
from clipper_ros.registration.register import summarise
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.birds_eye import level_frame, sides, standing
from clipper_ros.registration.scans.evidence import LOW_OVERLAP, Hypothesis
from clipper_ros.registration.scans.hypothesis_set import (
    CLOSE_SCORE,
    SAME_ANGLE,
    SAME_SHIFT,
    Candidate,
    HypothesisSet,
)
from clipper_ros.registration.scans.reasons import reason
from clipper_ros.registration.scans.routes import routes
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.registration.scans.selection import choose, search
from clipper_ros.registration.scans.verdict import ACCEPTED, Verdict, judge
from clipper_ros.registration.stopwatch import Stopwatch

# A scan has a ceiling if this share of it faces up or down and is not the ground.
CEILING = 0.03
# So many peaks are checked however low they are, and up to so many from this share of the highest.
FEWEST_PEAKS, MOST_PEAKS, SERIOUS = 3, 12, 0.75
# So many are checked around a guess.
NEAR_GUESS = 2
# They are checked with voxels this many times the usual size.
COARSE = 2.0
# At each, the floors that hold this share of what the best holds, and at most so many.
FLOOR_SHARE, FLOORS = 0.75, 8
# In the scan's radii: how far that check reaches, and how far a slope may lift the scan's edge.
CHECKED_RADII, SLOPE = 1.4, 0.1
# So many places are examined in full, and up to so many if they look nearly as good as the best.
FEWEST_PLACES, MOST_PLACES = 2, 5
# A map of at most so many voxels is also searched as `register` does, which needs no ground.
SMALL_MAP = 60_000


def locate(index: Index, scan: Scales, guess: UncertainPose | None = None) -> Registration:
    """Return the verdict on a scan's pose in a map. A `guess` of it settles a tie."""
    clock = Stopwatch()
    if not (refusal := screen_clouds(scan.cloud)):
        size = index.voxel_for(scan.cloud)
        clock.lap("clean")
        refusal = screen_views(scan.view(size))
    if refusal:
        return Registration(accepted=False, reason=refusal, timings=clock.timings)
    return _MapSearch(index, scan, size, guess and invert(index.T_map_level) @ guess, clock).run()


class _MapSearch:
    """Gathers a set of hypotheses for each place that it examines, each in its own crop."""

    def __init__(
        self, index: Index, scan: Scales, size: float, guess: UncertainPose | None, clock: Stopwatch
    ) -> None:
        self._index, self._scales, self._guess, self._clock = index, scan, guess, clock
        self._scan, self._coarse = in_parallel(scan.view, [size, rescaled(size, COARSE)])
        self._places: list[HypothesisSet] = []
        self._challenged: list[HypothesisSet] = []
        clock.lap("sample")

    def run(self) -> Registration:
        likely, others = _ups(self._scan)
        if self._guess:
            self._follow(self._guess.T, likely)
        self._examine(peaks := self._peaks(likely))
        if not self._is_settled():
            least = peaks[0].support if peaks else 0
            self._examine([peak for peak in self._peaks(others) if peak.support > least])
        if not self._is_settled() and self._index.count(self._scan.voxel_size) <= SMALL_MAP:
            self._register_whole()
        return self._conclude()

    def _follow(self, T: Array, ups: list[Array]) -> None:
        self._examine(self._peaks(ups, near=apply(T, self._scan.cloud.centre)))
        if place := self._enter(T):
            place.enter(centred(T, *place.views), refinement.WIDE)
            self._places.append(place)

    def _peaks(self, ups: Sequence[Array], near: Array | None = None) -> list[Hypothesis]:
        """Return poses of the scan's centre, with no height: in the whole map, or `near` a spot."""
        radius = self._coarse.cloud.radius
        level, cell = self._index.cell_for(radius)
        circle = None if near is None else (complex(*near[:2]), radius / 2 + cell)
        found = []
        for levelling in map(level_frame, ups):
            for peak in self._index.peaks(
                level, standing(self._coarse, levelling), MOST_PEAKS, circle
            ):
                T = from_parts(turn_about_z(peak.angle), np.r_[peak.place.real, peak.place.imag, 0])
                found.append(Hypothesis(T @ levelling, peak.height))
        found.sort(key=lambda each: -each.support)
        serious = sum(each.support >= SERIOUS * found[0].support for each in found)
        return found[: min(max(serious, FEWEST_PEAKS), MOST_PEAKS) if near is None else NEAR_GUESS]

    def _examine(self, peaks: list[Hypothesis]) -> None:
        self._clock.lap("match")
        checks = in_parallel(lambda peak: [(a.score, a.T) for a in self._on_floors(peak.T)], peaks)
        distinct: list[tuple[float, Array]] = []
        for score, T in sorted((one for some in checks for one in some), key=lambda one: -one[0]):
            if not any(self._is_same(T, better) for _, better in distinct):
                distinct.append((score, T))
        close = sum(score > max(distinct[0][0], 0) - CLOSE_SCORE for score, _ in distinct)
        self._clock.lap("search")
        finalists = [T for _, T in distinct[: min(max(close, FEWEST_PLACES), MOST_PLACES)]]
        self._places += filter(None, in_parallel(self._enter, finalists))
        while self._places and (leader := min(self._places, key=_rank)) not in self._challenged:
            leader.challenge()
            self._challenged.append(leader)
        self._clock.lap("refine")

    def _on_floors(self, peak: Array) -> Iterator[Alignment]:
        """Yield the coarse scan's alignment on each floor that it may be on at a peak."""
        scan = self._coarse
        radius, voxel = scan.cloud.radius, scan.voxel_size
        column = self._index.around(peak[:3, 3], CHECKED_RADII * radius, voxel)
        for height in _floors(thin(scan.surface.points, 400) @ peak[:3, :3].T, column, voxel):
            lift = np.array([0, 0, height], np.float32)
            T = shift_by(lift) @ peak @ shift_by(-scan.cloud.centre)
            if view := slab(column - lift, scan, T, HEADROOM * voxel + SLOPE * radius):
                yield match(scan, view, T, refinement.ROUGH, refine=False)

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

    def _is_same(self, Ta: Array, Tb: Array) -> bool:
        shift, angle = pose_gap(Ta, Tb, self._scan.cloud.centre)
        return shift < SAME_SHIFT * self._scan.voxel_size and angle < SAME_ANGLE

    def _is_settled(self) -> bool:
        """Return whether some place matches, be it the only one or not."""
        if not self._places:
            return False
        best, verdict = _AllPlaces(self._places).choose(self._guess)
        fits = best.evidence.overlap >= 2 * LOW_OVERLAP and best.evidence.is_plausible
        return fits or verdict.matches >= ACCEPTED

    def _conclude(self) -> Registration:
        if not self._places:
            detail = "seen from above, no place in the map is like the scan; are both in metres?"
            return Registration(
                accepted=False, reason=Cause.NO_MATCH.because(detail), timings=self._clock.timings
            )
        places, guess = _AllPlaces(self._places), self._guess
        places.settle_ties()
        best, verdict = places.choose(guess)
        far = self._scan.cloud.radius
        if guess and places.distance(best.T, centred(guess.T, *places.views)) > far:
            best, verdict = places.choose(None)  # So poor a guess settles no tie.
        refusal, pose = reason(verdict, best, places), self._index.T_map_level @ places.pose(best)
        self._clock.lap("judge")
        return Registration(
            accepted=not refusal,
            reason=refusal,
            T_target_source=pose.T,
            covariance=pose.covariance,
            evidence=summarise(best, verdict, places, 0, self._scan.voxel_size),
            timings=self._clock.timings,
        )


class _AllPlaces(HypothesisSet):
    """The distinct poses of several places as one set, in the frame of the best place's crop."""

    def __init__(self, places: Sequence[HypothesisSet]) -> None:
        places = sorted(places, key=_rank)
        super().__init__(*places[0].views)
        self.examined, self.mirror = sum(each.examined for each in places), places[0].mirror
        self._origins: dict[Candidate, tuple[HypothesisSet, Candidate]] = {}
        self._rank([self._moved(each, pose) for each in places for pose in each.candidates])

    def choose(self, guess: UncertainPose | None) -> tuple[Candidate, Verdict]:
        return choose(self, guess and replace(guess, T=centred(guess.T, *self.views)))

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


def _ups(scan: View) -> tuple[list[Array], list[Array]]:
    """Return the directions in a scan that are likely to be up, and the others that may be.

    What was taken for the ground may be a ceiling, or a wall.
    """
    surface, up = scan.surface, scan.surface.ground.up.astype(np.float64)
    faces_up = surface.flat & (np.abs(surface.normals @ up) > COS_LEVEL)
    has_ceiling = (faces_up & ~surface.ground.members).mean() > CEILING
    walls = sorted(sides(scan, up), key=lambda side: -abs(side[2]))
    ordered = [up, -up, *(sign * side for side in walls for sign in (1, -1))]
    likely = 4 if abs(walls[0][2]) > abs(up[2]) else 2 if has_ceiling else 1
    return ordered[:likely], ordered[likely:]


def _floors(scan: Array, column: Array, voxel: float) -> list[float]:
    """Return the lifts at which most of a scan's points are in occupied voxels of the map."""
    reach = math.ceil(float(np.abs(column[:, :2]).max(initial=0)) / voxel) + 1
    (x, y, z), own = np.floor(column.T / voxel).astype(int), np.floor(scan / voxel).astype(int)
    own = own[(np.abs(own[:, :2]) < reach).all(axis=1)]
    if len(own) == 0 or len(column) == 0:
        return []
    # Empty layers are left out, so a stray far above or below costs nothing.
    lifts = np.unique(np.unique(z)[:, None] - np.unique(own[:, 2]))
    layers, z = np.unique(z, return_inverse=True)
    occupied = np.zeros((2 * reach, 2 * reach, len(layers)), bool)
    occupied[x + reach, y + reach, z] = True
    point, layer = np.nonzero(occupied[own[:, 0] + reach, own[:, 1] + reach])
    votes = np.bincount(np.searchsorted(lifts, layers[layer] - own[point, 2]), None, len(lifts))
    found: list[float] = []
    for k in np.argsort(-votes, kind="stable"):
        if votes[k] <= FLOOR_SHARE * votes.max() or len(found) == FLOORS:
            break
        if votes[k] >= votes[np.abs(lifts - lifts[k]) <= 1].max() and all(
            abs(lifts[k] * voxel - other) > 1.5 * voxel for other in found
        ):
            found.append(float(lifts[k] * voxel))
    return found
