"""Places a scan in the `LocalMap` of those before it: from a guess if it can, else without one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import apply, from_parts, invert, lever, nudged, pose_gap, shift_by
from clipper_ros.geometry.uncertain_pose import UncertainPose, isotropic
from clipper_ros.kernels.equations import plane_rows
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.odometry.keyframes import RANGE_SAMPLE, has_moved_on, measure_range
from clipper_ros.odometry.local_map import LocalMap
from clipper_ros.registration.match import Alignment, match
from clipper_ros.registration.register import register
from clipper_ros.registration.scans.constraint import weakest_constraint

# The local map has so many keyframes. Its voxel, in a scan's sizes, holds until off by so much.
KEYFRAMES, VOXEL, STALE = 100, 1 / 14, 1.25
# A storey has so many layers of voxels. Its floor and its ceiling lie between these quantiles.
LAYERS, STOREY = 7, np.array([0.01, 0.06, 0.94, 0.99])
# The range lags by at most this factor where it grows.
SUDDEN = 2.5
# The weight of the latest scan in the range, and in the usual overlap.
RANGE_MEMORY, MEMORY = 0.2, 0.2
# The points of a scan, and how far in voxels each step looks from a guess.
FEW, ROUGH = 600, tuple(np.geomspace(8, 2, 14))
# The same from a guess that may be good, and the turns of it that are tried if nothing fits well.
NARROW = tuple(np.geomspace(4, 1.5, 10))
TURNS = np.radians([-10, 10, -22, 22])
# The same at the end.
MANY, FINE = 1000, (2.0, 1.5, 1.0, 1.0, 0.7, 0.7, 0.7)
# A point lies on the map within so many voxels of its plane.
ON_PLANE = 0.3
# Below these shares of the usual overlap, the next guess is tried, and then `register`.
UNSURE, SLIPPED = 0.95, 0.8
# Likewise where ICP moves a scan by more than so many ranges.
SURPRISE, FAR = 0.1, 0.25
# Another odometry is borne out where ICP stays within so many ranges of it, at this overlap.
STAYED, FAIR = 0.02, 0.25
# A pose that has slipped is lost below this overlap, or above this conflict.
LOST, CONFLICT = 0.1, 0.2
# `register` is given the latest so many keyframes.
RECENT = 8
# A motion is held by so many points within so many ranges, which face it to this cosine.
HOLDING, NEARBY, FACING = 5, 1.5, 0.6
# Far surfaces hold it too, from this share of what holds the pose. Rings can feign less.
RINGS = 0.045
# Fewer points on the map cannot show that a motion is free.
JUDGED = 200
# A scan within so many voxels of a keyframe has the same rings. Its overlap counts for this share.
STILL, AT_REST = 0.2, 0.65
# Residuals are far from independent: so many count as one.
DEPENDENT = 20.0


class Placed(NamedTuple):
    """Where some `points` fit.

    Attributes:
        weak: (k, 6) the motions that nothing nearby holds.
        free: the weakest of them in words, if nothing else holds it either; or "".
        is_still: whether the pose is that of a keyframe, whose rings may have drawn it there.
        is_held: whether this scan, taken alone, seems to fix all of the pose.
    """

    pose: UncertainPose
    overlap: float
    points: Array
    weak: Array = np.empty((0, 6))
    free: str = ""
    is_still: bool = False
    is_held: bool = True


class _Trial(NamedTuple):
    """A pose, and how far ICP has `moved` the scan from its guess, in ranges."""

    overlap: float
    T: Array
    moved: float

    @property
    def merit(self) -> float:
        return self.overlap / (1 + (self.moved / FAR / 2) ** 2)


class ScanMatcher:
    """Keeps the local map.

    Attributes:
        range, voxel_size: in metres, of the scene and of the map.
    """

    def __init__(self) -> None:
        self.range = self.voxel_size = 0.0
        self._was_held = True
        self._map, self._usual, self._sizes = LocalMap(KEYFRAMES), 0.0, np.ones(2)

    @property
    def has_map(self) -> bool:
        """Whether it has begun."""
        return bool(self._map)

    @property
    def latest_pose(self) -> Array:
        """That of the map's latest keyframe."""
        return self._map.poses[-1]

    def begin(self, points: Array, pose: Array) -> None:
        """Make a new map of one scan."""
        self._sizes = _sizes_of(points)
        self.range, self.voxel_size = (self._sizes * (1, VOXEL)).tolist()
        self._map, self._usual = LocalMap(KEYFRAMES), 0.0
        self._map.add(average_voxels(points, self.voxel_size / 2)[0], pose)

    def find(self, points: Array, guesses: Sequence[Array], *, is_led: bool) -> Placed | None:
        """Return where a scan fits, unless it fits nowhere. The likeliest guess comes first.

        If it `is_led`, another odometry can stand in, so that a doubt costs little.
        """
        self._adapt(points)
        sample, usual = self._sample(points), self._usual or math.inf
        few, best = thin(sample, FEW), _Trial(0.0, guesses[0], 0.0)
        # A wide search can slide away from a guess that is right already.
        starts = [(guesses[0], FINE)] * is_led + list(itertools.product(guesses, (ROUGH, NARROW)))
        for guess, radii in starts:
            best = self._better(best, self._try(few, guess, radii))
            if best.overlap >= UNSURE * usual and best.moved < SURPRISE:
                break
        else:
            if is_led and self._bears_out(best, guesses[0]):
                usual = self._usual or best.overlap
            else:
                best = self._turned(few, guesses, best)
        is_vouched = False
        if best.overlap < SLIPPED * usual or best.moved > FAR:
            best, is_vouched = self._recover(points, few, best)
        fit = self._refined(points, sample, best, is_led)
        if is_vouched or best.overlap >= SLIPPED * usual:
            return fit
        # Past a door little is known yet. But none of that may stand in the scan's free space.
        evidence = Alignment(points, self._view, fit.pose.T, is_refined=False).evidence
        return fit if best.overlap >= LOST and not evidence.conflict > CONFLICT else None

    def refine(self, points: Array, pose: Array, *, is_led: bool) -> Placed:
        """Return the fit of a scan whose pose is nearly known."""
        sample = self._sample(points)
        trial = self._try(thin(sample, FEW), pose, NARROW)
        return self._refined(points, sample, trial, is_led)

    def keep(self, fit: Placed, pose: Array) -> None:
        """Take a scan at its final pose."""
        self._usual += MEMORY * (fit.overlap - self._usual) if self._usual else fit.overlap
        self._was_held = fit.is_held
        if has_moved_on(self.latest_pose, pose, self.range):
            self._map.add(average_voxels(fit.points, self.voxel_size / 2)[0], pose)

    @property
    def _view(self) -> View:
        return self._map.view(self.voxel_size)

    def _adapt(self, points: Array) -> None:
        """Follow the scene's size: slowly, but at once where it opens up, as at a door."""
        seen = _sizes_of(points)
        self._sizes = np.maximum(self._sizes * (seen / self._sizes) ** RANGE_MEMORY, seen / SUDDEN)
        self.range, voxel_size = (self._sizes * (1, VOXEL)).tolist()
        if not 1 / STALE < voxel_size / self.voxel_size < STALE:
            self.voxel_size = voxel_size

    def _sample(self, points: Array) -> Array:
        """Return about `MANY` points, evenly spaced, so that the far ones have their say."""
        sample = average_voxels(points, self.voxel_size)[0]
        if len(sample) > MANY:
            coarse = self.voxel_size * (len(sample) / MANY) ** 0.6
            sample = average_voxels(points, coarse)[0]
        return sample

    def _try(self, points: Array, guess: Array, radii: Sequence[float]) -> _Trial:
        """Return the pose that ICP comes to, and the share of what is off the ground that fits."""
        view = self._view
        T = match(points, view, guess, radii, refine=False).T
        _, partners, rows = _pairs(points, view, T)
        is_ground = view.surface.ground.members[partners]
        fits = 1 / (1 + (rows[~is_ground, 6] / (ON_PLANE * self.voxel_size)) ** 2)
        shift, turn = pose_gap(T, guess)
        overlap = (fits.sum() + 1) / (len(points) - is_ground.sum() + 1)
        return _Trial(overlap, T, shift / self.range + turn / 2)

    def _is_at_keyframe(self, T: Array, along: Array | None = None) -> bool:
        """Return whether a pose is at a recent one, or is so `along` one direction."""
        recent = itertools.islice(reversed(self._map.poses), RECENT)
        steps = np.array([each[:3, 3] for each in recent]) - T[:3, 3]
        squares = dots(steps, steps) if along is None else (steps @ along) ** 2
        return bool(squares.min() < (STILL * self.voxel_size) ** 2)

    def _better(self, best: _Trial, trial: _Trial) -> _Trial:
        """What is only as good as a likelier guess is no better, least of all by its rings."""
        is_by_rings = self._is_at_keyframe(trial.T) and not self._is_at_keyframe(best.T)
        return trial if (AT_REST if is_by_rings else UNSURE) * trial.merit > best.merit else best

    def _bears_out(self, best: _Trial, guess: Array) -> bool:
        shift, turn = pose_gap(best.T, guess)
        has_stayed = shift / self.range + turn / 2 < STAYED
        return has_stayed and best.overlap >= FAIR and not self._is_at_keyframe(best.T)

    def _turned(self, few: Array, guesses: Sequence[Array], best: _Trial) -> _Trial:
        """Return the best of a trial and of those at other headings."""
        up = self._view.surface.ground.up
        for turn, guess in itertools.product(TURNS, (guesses[0], guesses[-1])):
            turned = nudged(guess, np.r_[0, 0, 0, turn * up])
            best = self._better(best, self._try(few, turned, NARROW))
        # While it finds the heading, ICP may slide along a row.
        unmoved = from_parts(best.T[:3, :3], guesses[0][:3, 3])
        return self._better(self._try(few, unmoved, NARROW), best)

    def _recover(self, points: Array, few: Array, best: _Trial) -> tuple[_Trial, bool]:
        """Return the better of a trial and of what `register` finds, and whether that is sure."""
        rows = range(-min(len(self._map), RECENT), 0)
        around, origin = np.vstack(self._map.seen_from(-1, rows)), self.latest_pose
        found = register(points, around, guess=invert(origin) @ best.T)
        if not found.evidence.get("confidence"):
            return best, False
        trial = self._try(few, origin @ found.T_target_source, NARROW)
        shift, turn = pose_gap(trial.T, best.T)
        moved = shift / self.range + turn / 2
        if found.accepted and (moved < SURPRISE or UNSURE * trial.overlap > best.overlap):
            return max(trial, best, key=lambda each: each.overlap), True
        return self._better(best, trial._replace(moved=moved)), False

    def _refined(self, points: Array, sample: Array, trial: _Trial, is_led: bool) -> Placed:
        view, overlap = self._view, trial.overlap
        T = match(sample, view, trial.T, FINE, refine=False).T
        placed, partners, rows = _pairs(sample, view, T)
        sensor, misfits = T[:3, 3] - view.cloud.centre, rows[:, 6] / (ON_PLANE * self.voxel_size)
        covariance = self._covariance(rows, 1 / (1 + misfits**2) ** 2)
        pose = UncertainPose(T, lever(sensor) @ covariance @ lever(sensor).T)
        sound = np.flatnonzero((np.abs(misfits) < 1) & ~view.surface.linear[partners])
        is_held = len(sound) < JUDGED or self._is_held_nearby(placed[sound], rows[sound], sensor)
        # Along an even wall, chance holds one scan in ten. So it takes two in a row.
        is_doubted = is_led and not self._was_held
        if is_held and not is_doubted:
            return Placed(pose, overlap, points)
        found = Alignment(points, view, T, is_refined=True)
        # Far off, the rings of a scan look like a wall, which stays where the LiDAR is.
        is_still = found.constraint.is_shift and self._is_at_keyframe(T, found.constraint.shift)
        is_held = is_held or (found.constraint.share >= RINGS and not (is_still and is_led))
        if is_held and not is_doubted:
            return Placed(pose, overlap, points)
        is_free = not is_held and (is_still or len(found.free))
        free = found.constraint.name() if is_free else ""
        return Placed(pose, overlap, points, found.weakest, free, is_still, is_held)

    def _covariance(self, rows: Array, weights: Array) -> Array:
        """Return that of a shift and a turn about the map's centre."""
        sums = (rows.T * weights) @ rows
        variance = DEPENDENT * sums[6, 6] / max(weights.sum() - 6, 1) + 1e-6 * self.voxel_size**2
        return np.linalg.inv(sums[:6, :6] / variance + np.linalg.inv(isotropic(self.range, 1)))

    def _is_held_nearby(self, points: Array, rows: Array, sensor: Array) -> bool:
        """Return whether near surfaces face the motion that all of them resist least."""
        normals, rays = rows[:, :3], points - sensor
        weakest = weakest_constraint(points.T, normals.T, normals.T, np.ones(len(points)))
        is_near = dots(rays, rays) < (NEARBY * self.range) ** 2
        return bool((np.abs(rows[is_near, :6] @ weakest.motions[0]) > FACING).sum() >= HOLDING)


def _sizes_of(points: Array) -> Array:
    """Return a scan's range, and its size: less where it looks one way or is in a storey."""
    sample = thin(points, RANGE_SAMPLE)
    sizes = measure_range(sample), measure_range(sample - np.median(sample, axis=0))
    return np.maximum([sizes[0], min(*sizes, _storey(sample) / LAYERS / VOXEL)], 1e-6)


def _storey(points: Array) -> float:
    """Return the height between a scan's floor and its ceiling, or infinity if it has not both."""
    centred = points - points.mean(axis=0)
    heights = np.sort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 0])
    low, floor, ceiling, high = heights[(STOREY * len(heights)).astype(int)]
    is_closed = max(floor - low, high - ceiling) < (high - low) / 30
    return float(high - low) if is_closed else math.inf


def _pairs(points: Array, view: View, T: Array) -> tuple[Array, Array, Array]:
    """Return the points that have a partner in a map, those partners, and their `plane_rows`."""
    placed = apply(shift_by(-view.cloud.centre) @ T, points)
    found = view.surface.grid.nearest(placed, FINE[-1] * view.voxel_size)
    placed, found = placed[found >= 0], found[found >= 0]
    return placed, found, plane_rows(placed, view.planes.take(found, axis=0))
