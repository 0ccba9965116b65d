"""Counts the `Evidence` on a pose, by moving a sample of each view into the other."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.view import View
from clipper_ros.kernels.extents import extents
from clipper_ros.registration.pose import apply, frame_along, invert
from clipper_ros.registration.scans.constraint import Constraint, weakest_constraint
from clipper_ros.registration.scans.evidence import Evidence

# Points of each view that are examined off the ground and on it, and of the hits among them.
RAISED, LEVEL, HITS = 1000, 250, 200
# Two surfaces are alike, and fit tightly, within this many voxels and this cosine of the normals.
ALIKE, TIGHT = (0.3, 0.9), (0.1, 0.96)
# A block counts half at this many voxels, and never more than once: a lorry fills few blocks.
HALF_BLOCK = 3.0
# A block matches as a whole if this share of its voxels hit.
WHOLE = 0.6
# In voxels: how far a pose is slid to see what chance gives, and the length of an even surface.
SLIDE, EVEN = 6.0, 8.0
# In voxels: the radius of one thing that may have moved.
MOVER = 16.0

_AROUND = np.array([[math.cos(a), math.sin(a), 0] for a in np.arange(6) * math.pi / 3])


def weigh_evidence(
    source: View, target: View, T: Array, *, far_only: bool = False, slide: bool = True
) -> tuple[Evidence, Constraint]:
    """Examine both views under the pose `T`; if `far_only`, the farther half of each.

    Without `slide` it is quicker, and takes a slide to change nothing.
    """
    forward, backward = (
        _Look(source, target, T, far_only),
        _Look(target, source, invert(T), far_only),
    )
    turn = T[:3, :3].T.astype(np.float32)
    points, normals, partners, weights = backward.shared
    moved = apply(T.astype(np.float32), points), normals @ turn, partners @ turn, weights
    shared = [np.concatenate(sides) for sides in zip(forward.shared, moved, strict=True)]
    constraint = weakest_constraint(shared[0], shared[1], shared[2], shared[3] / 2)
    axis = constraint.shift if constraint.shift.any() else constraint.turn
    counts: Counter[str] = Counter()
    counts.update(forward.counts(axis))
    counts.update(backward.counts(turn @ axis))
    slid = np.array([counts["conflicts"]])
    if slide:
        slid = forward.slid(constraint.slope) + backward.slid(-turn @ constraint.slope @ T)
    baseline = sensor_offset(source, target, T)
    evidence = Evidence(
        **counts,
        overlap=max(forward.overlap, backward.overlap),
        constraint=constraint.voxels,
        constraint_share=constraint.share,
        slid_conflicts=float(slid.min()),
        sensors=source.free_space.is_known + target.free_space.is_known,
        baseline=math.inf if baseline is None else math.hypot(*baseline) / source.voxel_size,
    )
    return evidence, constraint


def glance(source: View, target: View, T: Array) -> tuple[float, float]:
    """Return rough figures for the overlap and the conflict, at a tenth of the cost."""
    overlaps, counts = [], np.zeros(2)
    for view, other, pose in ((source, target, T), (target, source, invert(T))):
        near = view.near(view.raised, other, pose)
        points = apply(pose.astype(np.float32), view.surface.points.take(thin(near, HITS), axis=0))
        hits = other.surface.grid.nearest(points, view.voxel_size) >= 0
        each = len(near) / max(len(points), 1)
        overlaps.append(each * np.count_nonzero(hits) / max(len(view.raised), 1))
        if other.free_space.is_known:
            conflicts = other.free_space.contains(points, view.voxel_size) & ~hits
            counts += each * np.count_nonzero([conflicts, hits], axis=1)
    return max(overlaps), float(counts[0] / max(counts.sum(), 1))


def sensor_offset(source: View, target: View, T: Array) -> Array | None:
    """Return the source's sensor less the target's under the pose `T`, if both are known."""
    if not (source.free_space.is_known and target.free_space.is_known):
        return None
    return apply(T, -source.cloud.centre) + target.cloud.centre


def _count_blocks(blocks: Array, stands_for: float) -> float:
    """Return how many distinct blocks there are, where one with few voxels counts for less."""
    voxels = np.bincount(blocks) * stands_for
    return float((voxels / (voxels + HALF_BLOCK)).sum())


class _Look:
    """A sample of one view's points, moved into the other view. Those off the ground come first."""

    def __init__(self, view: View, other: View, T: Array, far_only: bool) -> None:
        self._view, self._other, self._T = view, other, T.astype(np.float32)
        candidates = view.far_half if far_only else view.raised
        parts = view.near(candidates, other, T), view.near(view.level, other, T)
        raised, level = thin(parts[0], RAISED), thin(parts[1], LEVEL)
        self._own, self._raised = np.concatenate([raised, level]), slice(len(raised))
        self._stands_for = len(parts[0]) / max(len(raised), 1)

        planes, voxel = view.planes.take(self._own, axis=0), view.voxel_size
        self._points, normals = apply(self._T, planes[:, :3]), planes[:, 3:6] @ self._T[:3, :3].T
        self._found = found = other.surface.grid.nearest(self._points, 2 * voxel)
        partners = other.planes.take(found, axis=0)
        steps, self._normals = (
            (self._points - partners[:, :3]) / np.float32(voxel),
            partners[:, 3:6],
        )
        self._distances = np.where(found >= 0, np.sqrt(dots(steps, steps)), np.inf)
        self._depths, cosines = np.abs(dots(steps, self._normals)), dots(normals, self._normals)
        self._cosines = np.abs(cosines)
        self._standing = ~other.surface.ground.members[found]
        self._hits = ((self._distances < 1) & self._standing)[self._raised]
        self.overlap = float(self._voxels(self._hits) / max(len(candidates), 1))

        has_normals = ~view.surface.linear[self._own] & ~other.surface.linear[found]
        kept = np.flatnonzero((self._distances < 1) & (self._cosines > ALIKE[1]) & has_normals)
        weights = np.where(kept < len(raised), self._stands_for, len(parts[1]) / max(len(level), 1))
        signed = normals.take(kept, axis=0) * np.sign(cosines[kept, None])
        self.shared = self._points.take(kept, axis=0), signed, self._normals[kept], weights

    @cached_property
    def _conflicts(self) -> Array:
        inside = self._other.free_space.contains(self._points, self._view.voxel_size)
        return np.asarray(inside & (self._distances > 1))

    def counts(self, weakest: Array) -> dict[str, float]:
        """Return this view's part of the `Evidence`. `weakest` is along the other view's axes."""
        close, ground = (self._distances < 1.5) & self._standing, slice(self._raised.stop, None)
        near = np.isfinite(self._distances[ground])
        counts = {
            "close": self._voxels(close),
            "hits": self._voxels(self._hits),
            "exact": self._voxels(close & (self._distances < 0.5)),
            "alike": self._voxels(close & (self._depths < ALIKE[0]) & (self._cosines > ALIKE[1])),
            "tight": self._voxels(close & (self._depths < TIGHT[0]) & (self._cosines > TIGHT[1])),
            "hit_blocks": self._blocks(self._hits),
            "whole_blocks": self._whole_blocks(),
            "ground_near": float(np.count_nonzero(near)),
            "ground_on": float(np.count_nonzero(near & (self._depths[ground] < 2 * TIGHT[0]))),
        }
        sample = self._points.take(thin(np.flatnonzero(self._hits), HITS), axis=0)
        each = counts["hits"] / max(len(sample), 1)
        counts["rare"] = each * self._count_rare(sample)
        counts["uneven"] = each * self._count_uneven(sample, weakest)
        if self._other.free_space.is_known:
            conflicts = self._conflicts
            counts["scattered"] = self._count_scattered(conflicts)
            counts["conflicts"], counts["checked"] = self._voxels(conflicts), counts["hits"]
            counts["ground_conflicts"] = float(np.count_nonzero(conflicts[ground]))
            counts["conflict_blocks"] = self._blocks(conflicts)
            if self._view.free_space.is_known:
                counts["behind_blocks"] = self._blocks(close & self._seen_from_behind())
        return counts

    def slid(self, slope: Array) -> Array:
        """Return the conflicts after a slide along a motion, and after one against it.

        Ground that comes to stand in free space counts too, as it is what holds a tilt.
        """
        other, voxel, points = self._other, self._view.voxel_size, self._points
        counts = np.zeros(2)
        if other.free_space.is_known:
            step = ((points @ slope[:, :3].T + slope[:, 3]) * (EVEN * voxel)).astype(np.float32)
            for side, moved in enumerate((points + step, points - step)):
                inside = other.free_space.contains(moved, voxel)
                conflicts = inside & (other.surface.grid.nearest(moved, voxel) < 0)
                lifted = (conflicts & ~self._conflicts)[self._raised.stop :]
                counts[side] = self._voxels(conflicts) + np.count_nonzero(lifted)
        return counts

    def _voxels(self, chosen: Array) -> float:
        return float(np.count_nonzero(chosen[self._raised]) * self._stands_for)

    def _blocks(self, chosen: Array) -> float:
        own = self._own[self._raised][chosen[self._raised]]
        return _count_blocks(self._view.blocks[own], self._stands_for)

    def _whole_blocks(self) -> float:
        blocks = self._view.blocks[self._own[self._raised]]
        is_whole = np.bincount(blocks, self._hits) > WHOLE * np.bincount(blocks)
        return _count_blocks(blocks[is_whole[blocks]], self._stands_for)

    def _count_scattered(self, conflicts: Array) -> float:
        points = thin(self._points[self._raised][conflicts[self._raised]], 64)
        if len(points) == 0:
            return 0.0
        squares = ((points[:, None] - points) ** 2).sum(axis=2)
        together = (squares < (MOVER * self._view.voxel_size) ** 2).mean(axis=1).max()
        return self._voxels(conflicts) * float(1 - together)

    def _seen_from_behind(self) -> Array:
        sensors = apply(self._T, -self._view.cloud.centre), -self._other.cloud.centre
        depths = dots(self._points, self._normals)
        own, other = (depths - self._normals @ sensor.astype(np.float32) for sensor in sensors)
        flat = self._view.surface.flat[self._own] & self._other.surface.flat[self._found]
        opposite = own * other < -(self._view.voxel_size**2)
        return np.asarray(flat & opposite & (self._cosines > ALIKE[1]))

    def _count_rare(self, hits: Array) -> int:
        surface = self._other.surface
        for step in _AROUND @ frame_along(surface.ground.up) * (SLIDE * surface.voxel_size):
            found = surface.grid.nearest(hits + step.astype(np.float32), surface.voxel_size)
            hits = hits[(found < 0) | surface.ground.members[found]]
        return len(hits)

    def _count_uneven(self, hits: Array, axis: Array) -> int:
        points = self._other.surface.points
        around = self._other.near(np.arange(len(points)), self._view, invert(self._T))
        points = points if len(around) == len(points) else points.take(around, axis=0)
        frame = (frame_along(axis).T / self._view.voxel_size).astype(np.float32)
        return int(np.count_nonzero(extents(points @ frame, hits @ frame) < EVEN))
