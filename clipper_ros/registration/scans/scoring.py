"""Counts the `Evidence` on a pose, by moving a sample of each view into the other."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import apply, frame_along, invert
from clipper_ros.kernels.comparison import MARKS, compare, tally
from clipper_ros.kernels.extents import extents
from clipper_ros.registration.scans.constraint import Constraint, weakest_constraint
from clipper_ros.registration.scans.evidence import Evidence

# Points of each view that are examined off the ground and on it, and of the hits among them.
RAISED, LEVEL, HITS = 1000, 250, 200
# A block counts half at this many voxels, and never more than once: a lorry fills few blocks.
HALF_BLOCK = 3.0
# A block matches as a whole if this share of its voxels hit.
WHOLE = 0.6
# In voxels: how far a pose is slid to see what chance gives, and the length of an even surface.
SLIDE, EVEN = 6.0, 8.0
# In voxels: the radius of one thing that may have moved.
MOVER = 16.0

_AROUND = np.array([[math.cos(a), math.sin(a), 0] for a in np.arange(6) * math.pi / 3])
_ANY, _HIT, _SHARED, _APART = map(MARKS.index, ("any", "hit", "shared", "apart"))


def count_evidence(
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
    turned = (backward.shared.reshape(-1, 3) @ turn).reshape(-1, 9)
    turned[:, :3] += T[:3, 3]
    shared = np.concatenate([forward.shared, turned]).T.astype(np.float64, order="C")
    weights = np.concatenate([forward.weights, backward.weights]) / 2
    constraint = weakest_constraint(shared[:3], shared[3:6], shared[6:], weights)
    axis = constraint.shift if constraint.shift.any() else constraint.turn
    counts: Counter[str] = Counter()
    counts.update(forward.counts(axis))
    counts.update(backward.counts(turn @ axis))
    slid = np.array([counts["conflicts"]])
    if slide:
        slid = forward.slid(constraint.slope) + backward.slid(-turn @ constraint.slope @ T)
    baseline = math.inf
    if source.free_space.is_known and target.free_space.is_known:
        baseline = math.hypot(*apply(T, -source.cloud.centre) + target.cloud.centre)
    evidence = Evidence(
        **counts,
        overlap=max(forward.overlap, backward.overlap),
        constraint=constraint.voxels,
        constraint_share=constraint.share,
        slid_conflicts=float(slid.min()),
        sensors=source.free_space.is_known + target.free_space.is_known,
        baseline=baseline / source.voxel_size,
        is_upright=bool(T[2, 2] > 0),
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


class _Look:
    """A sample of one view's points, moved into the other view. Those off the ground come first.

    `shared` has the rows of `compare` that lie on a like surface, and `weights` what each counts.
    """

    def __init__(self, view: View, other: View, T: Array, far_only: bool) -> None:
        self._view, self._other, self._T = view, other, np.ascontiguousarray(T, np.float64)
        candidates = view.far_half if far_only else view.raised
        parts = view.near(candidates, other, T), view.near(view.level, other, T)
        raised, level = thin(parts[0], RAISED), thin(parts[1], LEVEL)
        self._own, self._raised = np.concatenate([raised, level]), slice(len(raised))
        self._stands_for = len(parts[0]) / max(len(raised), 1)

        sensors = np.array([apply(T, -view.cloud.centre), -other.cloud.centre])
        sample = view.planes.take(self._own, axis=0), view.kinds[self._own]
        among = *other.surface.grid.index, other.planes, other.kinds
        table, self._marks = compare(*among, *sample, self._T, sensors, view.voxel_size)
        self._points, marks = table[:, :3], self._marks.view(bool)
        # From here on, only a point in free space counts as apart.
        self._conflicts, self._hits = marks[_APART], marks[_HIT, self._raised]
        if other.free_space.is_known:
            self._conflicts &= other.free_space.contains(self._points, view.voxel_size)
        self.overlap = self._voxels(self._hits) / max(len(candidates), 1)

        kept = marks[_SHARED].nonzero()[0]
        self.shared = table.take(kept, axis=0)
        level_stands_for = len(parts[1]) / max(len(level), 1)
        self.weights = np.where(kept < len(raised), self._stands_for, level_stands_for)

    def counts(self, weakest: Array) -> dict[str, float]:
        """Return this view's part of the `Evidence`. `weakest` is along the other view's axes."""
        groups = self._view.blocks[self._own] + 1
        groups[self._raised.stop :] = 0
        sums = tally(self._marks, groups, int(groups.max(initial=0)) + 1)
        in_blocks = sums[:, 1:] * self._stands_for
        filled = in_blocks / (in_blocks + HALF_BLOCK)
        ground, voxels, blocks = (
            dict(zip(MARKS, each.tolist(), strict=True))
            for each in (sums[:, 0] * 1.0, in_blocks.sum(axis=1), filled.sum(axis=1))
        )
        counts = {name: voxels[name] for name in ("close", "exact", "alike", "tight")}
        counts["hits"], counts["hit_blocks"] = voxels["hit"], blocks["hit"]
        counts["whole_blocks"] = float(filled[_ANY] @ (sums[_HIT, 1:] > WHOLE * sums[_ANY, 1:]))
        counts["ground_near"], counts["ground_on"] = ground["near"], ground["on"]
        sample = self._points.take(thin(self._hits.nonzero()[0], HITS), axis=0)
        each = counts["hits"] / max(len(sample), 1)
        counts["rare"] = each * self._count_rare(sample)
        counts["uneven"] = each * self._count_uneven(sample, weakest)
        if self._other.free_space.is_known:
            counts["conflicts"], counts["checked"] = voxels["apart"], voxels["hit"]
            counts["scattered"] = voxels["apart"] * self._scattered_share()
            counts["ground_conflicts"], counts["conflict_blocks"] = ground["apart"], blocks["apart"]
            if self._view.free_space.is_known:
                counts["behind_blocks"] = blocks["behind"]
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
                conflicts = other.free_space.contains(moved, voxel)
                conflicts[conflicts] = other.surface.grid.nearest(moved[conflicts], voxel) < 0
                lifted = (conflicts & ~self._conflicts)[self._raised.stop :]
                counts[side] = self._voxels(conflicts) + np.count_nonzero(lifted)
        return counts

    def _voxels(self, chosen: Array) -> float:
        return float(np.count_nonzero(chosen[self._raised]) * self._stands_for)

    def _scattered_share(self) -> float:
        rows = thin(self._conflicts[self._raised].nonzero()[0], 64)
        if len(rows) == 0:
            return 0.0
        points = self._points[rows].astype(np.float64)
        products = points @ points.T
        lengths = products.diagonal()
        is_near = lengths[:, None] + lengths - 2 * products < (MOVER * self._view.voxel_size) ** 2
        return float(1 - is_near.sum(axis=1).max() / len(rows))

    def _count_rare(self, hits: Array) -> int:
        surface = self._other.surface
        steps = _AROUND @ frame_along(surface.ground.up) * (SLIDE * surface.voxel_size)
        slid = (hits.ravel() + np.tile(steps.astype(np.float32), len(hits))).reshape(-1, 3)
        found = surface.grid.nearest(slid, surface.voxel_size).reshape(len(steps), -1)
        return int(np.count_nonzero(((found < 0) | surface.ground.members[found]).all(axis=0)))

    def _count_uneven(self, hits: Array, axis: Array) -> int:
        points = self._other.surface.points
        if self._other.dwarfs(self._view):
            around = self._other.near(np.arange(len(points)), self._view, invert(self._T))
            points = points.take(around, axis=0)
        frame = (frame_along(axis).T / self._view.voxel_size).astype(np.float32, order="C")
        return int(np.count_nonzero(extents(points @ frame, hits @ frame) < EVEN))
