"""Finds one scan in a whole map. Its rivals are the other places that look most like it.

The bird's-eye views propose places, and a coarse alignment picks the floors. Those that look alike
go to a contest of `Rivals`, and the best few are judged as `register` judges its hypotheses. Within
the search, a pose takes the scan's own frame to the map's levelled one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View, map_view
from clipper_ros.features.voxel_size import rescaled
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap, shift_by, turn_about_z
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.contradictions import Sight
from clipper_ros.maps.index import HEADROOM, Index, slab
from clipper_ros.maps.rivals import Rivals
from clipper_ros.maps.survey import COS_LEVEL
from clipper_ros.registration.match import Alignment, centred, match, uncentred
from clipper_ros.registration.register import summarise
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.birds_eye import STANDING, level_frame, sides, standing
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
from clipper_ros.registration.scans.selection import GUESS_RATIO, choose, search
from clipper_ros.registration.scans.verdict import ACCEPTED, Verdict, judge
from clipper_ros.registration.stopwatch import Stopwatch

# A scan has a ceiling if this share of it faces up or down and is not the ground.
CEILING = 0.03
# So many peaks are checked however low they are, and up to so many from this share of the highest.
FEWEST_PEAKS, BATCH, SERIOUS = 3, 12, 0.75
# Where the map repeats, more batches follow, up to so many peaks.
MOST_PEAKS = 48
# A pose may look alike from this share of the greatest overlap, or from this if its score is close.
OVERLAP_SHARES = (0.93, 0.8)
# Where some do, all enter the contest from this share.
LOWER_SHARE = 0.6
# A pose at a hint needs no more than this overlap, and at most this conflict. ICP may have moved it
# by the hint's doubt, and by this share of the scan's radius in any case.
HINTED_OVERLAP, HINTED_CONFLICT, HINTED_SHIFT = 0.7, 0.15, 1 / 10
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
    return search_map(index, scan, guess and Hint(guess), None, np.eye(4)).verdict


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


def find_rivals(index: Index, scan: Scales, own: Array, rivals: Rivals, T_odom_scan: Array) -> bool:
    """Let the look-alikes of a usable scan's `own` pose contest it. Return whether it has any."""
    search = _MapSearch(index, scan, index.voxel_for(scan.cloud), None, Stopwatch())
    return search.find_rivals(own, rivals, T_odom_scan)


class _Checked(NamedTuple):
    T: Array
    score: float
    overlap: float


class _MapSearch:
    """Gathers a set of hypotheses for each place that it examines, each in its own crop."""

    def __init__(
        self, index: Index, scan: Scales, size: float, hint: Hint | None, clock: Stopwatch
    ) -> None:
        self._index, self._scales, self._hint, self._clock = index, scan, hint, clock
        self._scan, self._coarse = in_parallel(scan.view, [size, rescaled(size, COARSE)])
        self._checked: list[_Checked] = []
        self._sight = Sight(self._coarse)
        self._at_hint: list[UncertainPose] = []  # where the scan fits, hardly moved
        self._lower: list[Array] = []  # peaks that wait for the contest
        self._places: list[HypothesisSet] = []
        self._challenged: list[HypothesisSet] = []
        clock.lap("sample")

    def run(self, rivals: Rivals, T_odom_scan: Array) -> Located:
        likely, others = _ups(self._scan)
        if self._hint:
            self._follow(self._hint, likely)
        self._examine(peaks := self._peaks(likely))
        if not self._is_settled():
            least = peaks[0].support if peaks else 0
            self._examine([peak for peak in self._peaks(others) if peak.support > least])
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
        alike = _alike([_Checked(T, each.score, each.evidence.overlap) for T, each in scored])

        def same(Ta: Array, Tb: Array) -> bool:
            return rivals.same(*np.array([Ta, Tb]) @ invert(T_odom_scan))

        poses = [*alike, *_alike(self._checked), *(each.T for each in self._at_hint)]
        if not rivals.places and all(same(T, poses[0]) for T in poses):
            return self._conclude(poses[:1], [], rivals, same)
        return self._conclude(*self._contest(places.poses(), rivals, T_odom_scan), rivals, same)

    def find_rivals(self, own: Array, rivals: Rivals, T_odom_scan: Array) -> bool:
        self._check(self._peaks(_ups(self._scan)[0]))
        if len(rivals.places) < 2 and self._are_one([own, *_alike(self._checked)]):
            return False
        self._at_hint.append(UncertainPose(own))
        left, out = self._contest([own], rivals, T_odom_scan)
        return len(left) + len(out) > 1

    def _follow(self, hint: Hint, ups: list[Array]) -> None:
        """Examine the peaks near a hint, and the hint itself on each floor that is there."""
        T, (voxel, cloud) = hint.pose.T, (self._coarse.voxel_size, self._scan.cloud)
        self._examine(self._peaks(ups, near=(centre := apply(T, cloud.centre))))
        floors = self._lifted(from_parts(T[:3, :3], centre * (1, 1, 0)))
        lifts = [apply(each, cloud.centre)[2] - centre[2] for each, _ in floors]
        is_on_floor = hint.has_height and min(map(abs, lifts), default=0) <= 2 * voxel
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
        return found[: MOST_PEAKS if near is None else NEAR_GUESS]

    def _examine(self, peaks: list[Hypothesis]) -> None:
        self._clock.lap("match")
        distinct: list[_Checked] = []
        for each in sorted(self._check(peaks), key=lambda each: -each.score):
            if not any(self._is_same(each.T, better.T) for better in distinct):
                distinct.append(each)
        close = sum(each.score > max(distinct[0].score, 0) - CLOSE_SCORE for each in distinct)
        self._clock.lap("search")
        self._add([each.T for each in distinct[: min(max(close, FEWEST_PLACES), MOST_PLACES)]])
        while self._places and (leader := min(self._places, key=_rank)) not in self._challenged:
            leader.challenge()
            self._challenged.append(leader)
        self._clock.lap("refine")

    def _check(self, peaks: list[Hypothesis]) -> list[_Checked]:
        """Align the highest peaks coarsely. Once two look alike, the rest is for the contest."""
        serious = sum(each.support >= SERIOUS * peaks[0].support for each in peaks)
        count, before = min(max(serious, FEWEST_PEAKS), BATCH), len(self._checked)
        poses = [each.T for each in peaks]
        for end in range(FEWEST_PEAKS, count + FEWEST_PEAKS, FEWEST_PEAKS):
            for found in in_parallel(self._on_floors, poses[end - FEWEST_PEAKS : min(end, count)]):
                self._checked += found
            if not self._are_one(_alike(self._checked)):
                self._lower += poses[min(end, count) :]
                break
        return self._checked[before:]

    def _contest(
        self, poses: list[Array], rivals: Rivals, T_odom_scan: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return the look-alikes that are left, the likeliest first, and those that are out."""
        T_scan_odom = invert(T_odom_scan)

        def aligned(peak: Array) -> list[tuple[Array, float]]:
            return [rivals.aligned(T @ T_scan_odom) for T, _ in self._lifted(peak)]

        poses = poses + [each.T for each in self._checked]
        entries = [(T @ T_scan_odom, rivals.aligned(T @ T_scan_odom)[1]) for T in poses]
        most = max(overlap for _, overlap in entries)
        for first in range(0, len(self._lower), BATCH):
            batch = list(chain(*in_parallel(aligned, self._lower[first : first + BATCH])))
            most = max([most, *(overlap for _, overlap in batch)])
            if all(overlap < LOWER_SHARE * most for _, overlap in batch):
                break
            entries += batch
        out = rivals.contest(
            [T for T, overlap in entries if overlap >= LOWER_SHARE * most],
            [each.T @ T_scan_odom for each in self._at_hint],
        )
        self._clock.lap("search")
        return [T @ T_odom_scan for T in rivals.places], [T @ T_odom_scan for T in out]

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

    def _lifted(self, peak: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the pose on each floor that a peak may be on, and the coarse map around it."""
        scan = self._coarse
        radius, voxel = scan.cloud.radius, scan.voxel_size
        column = self._index.around(peak[:3, 3], CHECKED_RADII * radius, voxel)
        points, normals = (
            thin(e, 400) @ peak[:3, :3].T for e in (scan.surface.points, scan.surface.normals)
        )
        for height in _floors(points, np.abs(normals[:, 2]) < STANDING, column, voxel):
            lift = np.array([0, 0, height], np.float32)
            yield shift_by(lift) @ peak @ shift_by(-scan.cloud.centre), column - lift

    def _on_floors(self, peak: Array) -> list[_Checked]:
        scan, found = self._coarse, []
        for T, points in self._lifted(peak):
            if view := slab(
                points, scan, T, HEADROOM * scan.voxel_size + SLOPE * scan.cloud.radius
            ):
                each = match(scan, view, T, refinement.ROUGH, refine=False)
                found.append(_Checked(each.T, each.score, self._sight.overlap(view, each.T)))
        return found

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

    def _are_one(self, poses: list[Array]) -> bool:
        return all(self._is_same(T, poses[0]) for T in poses)

    def _is_same(self, Ta: Array, Tb: Array) -> bool:
        shift, angle = pose_gap(Ta, Tb, self._scan.cloud.centre)
        return shift < SAME_SHIFT * self._scan.voxel_size and angle < SAME_ANGLE

    def _is_settled(self) -> bool:
        """Return whether some place matches, be it the only one or not."""
        if not self._places:
            return False
        best, verdict = _AllPlaces(self._places).choose(self._hint and self._hint.pose)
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


def _alike(checked: Sequence[_Checked]) -> list[Array]:
    """Return the poses that may look alike."""
    if not checked:
        return []
    most, top = max(each.overlap for each in checked), max(each.score for each in checked)
    return [
        each.T
        for each in checked
        if each.overlap >= OVERLAP_SHARES[each.score > top - CLOSE_SCORE] * most
    ]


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
    likely = 4 if abs(walls[0][2]) > abs(up[2]) else 2 if has_ceiling or up[2] < 0 else 1
    return ordered[:likely], ordered[likely:]


def _floors(scan: Array, stands: Array, column: Array, voxel: float) -> list[float]:
    """Return the lifts at which most of a scan's points are in occupied voxels of the map."""
    reach = math.ceil(float(np.abs(column[:, :2]).max(initial=0)) / voxel) + 1
    (x, y, z), own = np.floor(column.T / voxel).astype(int), np.floor(scan / voxel).astype(int)
    is_inside = (np.abs(own[:, :2]) < reach).all(axis=1)
    own, stands = own[is_inside], stands[is_inside]
    if len(own) == 0 or len(column) == 0:
        return []
    # Empty layers are left out, so a stray far above or below costs nothing.
    lifts = np.unique(np.unique(z)[:, None] - np.unique(own[:, 2]))
    layers, z = np.unique(z, return_inverse=True)
    occupied = np.zeros((2 * reach, 2 * reach, len(layers)), bool)
    occupied[x + reach, y + reach, z] = True
    point, layer = np.nonzero(occupied[own[:, 0] + reach, own[:, 1] + reach])
    lift = np.searchsorted(lifts, layers[layer] - own[point, 2])
    votes, upright = (np.bincount(lift, each, len(lifts)) for each in (None, stands[point]))
    # A floor may lose most of its own votes at the border between two layers.
    is_alike = upright >= FLOOR_SHARE * upright[votes.argmax()]
    is_likely = votes > np.where(is_alike, FLOOR_SHARE / 2, FLOOR_SHARE) * votes.max()
    found: list[float] = []
    for k in sorted(np.flatnonzero(is_likely), key=lambda k: -votes[k]):
        if votes[k] >= votes[np.abs(lifts - lifts[k]) <= 1].max() and all(
            abs(lifts[k] * voxel - other) > 1.5 * voxel for other in found
        ):
            found.append(float(lifts[k] * voxel))
    return found[:FLOORS]
