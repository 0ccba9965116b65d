"""A hypothesis, and what two views say for and against it, as counts of voxels and of blocks.

Both views are at the size that suits the two clouds, whatever size the search found the pose at.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from clipper_ros.arrays import Array

# A pose looks plausible from this overlap and agreement, and up to this conflict.
LOW_OVERLAP, CHANCE_AGREEMENT, MUCH_CONFLICT = 0.25, 0.1, 0.04
# Sensors within this many voxels are in one spot.
STILL = 2.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A pose between the views' centred frames, and its `support`, such as putative pairs.

    A `T` that reflects is never a result, only evidence that one cloud is a mirror image.
    """

    T: Array
    support: float


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The figures on one pose. Counts are of both views' voxels off the ground, unless they say so.

    Attributes:
        overlap: the share of one view, whichever has the greater, that hits the other.
        close, hits, exact: voxels within 1.5, 1 and 0.5 voxels of the other view.
        alike, tight: close voxels on a like surface, and on the very same.
        rare: hits that would hit nothing if they were slid any way along the ground.
        uneven: hits on things that do not run along the weakest motion, as a tunnel's walls do.
        conflicts: voxels that stand where the other view's rays passed through.
        scattered: those that are left if one thing in each view has moved.
        checked: hits that could have been conflicts, as the other view's rays are known.
        hit_blocks, conflict_blocks: the blocks in which there are such voxels.
        whole_blocks: the blocks of which most voxels hit.
        behind_blocks: those in which the two sensors would see one surface from opposite sides.
        ground_near, ground_on, ground_conflicts: of a sample of the ground, the points near the
            other view, on its surface, and where its rays passed through.
        constraint, constraint_share: see `Constraint`.
        slid_conflicts: after a slide along the weakest motion, whichever way is kinder.
        sensors: how many of the two views' rays are known.
        baseline: in voxels, how far apart the sensors are. Infinite unless both are known.
        is_upright: whether the pose keeps z pointing up.
    """

    overlap: float
    close: float
    hits: float
    exact: float
    alike: float
    tight: float
    rare: float
    uneven: float
    conflicts: float = 0.0
    scattered: float = 0.0
    checked: float = 0.0
    hit_blocks: float
    whole_blocks: float
    conflict_blocks: float = 0.0
    behind_blocks: float = 0.0
    ground_near: float
    ground_on: float
    ground_conflicts: float = 0.0
    constraint: float
    constraint_share: float
    slid_conflicts: float
    sensors: int
    baseline: float
    is_upright: bool = True

    @property
    def agreement(self) -> float:
        """The share of the close voxels that lie on a like surface."""
        return self.alike / max(self.close, 1)

    @property
    def conflict(self) -> float:
        """The share of conflicts among them and the hits. NaN if no rays are known."""
        return self.conflicts / max(self.conflicts + self.checked, 1) if self.sensors else math.nan

    @property
    def is_plausible(self) -> bool:
        """Whether the pose fits by the look of it, be it the only one or not."""
        is_contradicted = self.conflict > MUCH_CONFLICT
        fits = self.overlap >= LOW_OVERLAP and self.agreement >= CHANCE_AGREEMENT
        return fits and not is_contradicted

    @property
    def is_far_fetched(self) -> bool:
        """Whether it takes a sensor upside down, or much change seen from one spot.

        Both happen, but more often the symmetry of a room has laid two scan patterns together.
        """
        has_changed = self.baseline < STILL and self.conflict > 2 * MUCH_CONFLICT
        return has_changed or not self.is_upright

    def with_conflicts_of(self, other: Evidence, share: float) -> Evidence:
        """Return this evidence, with at least a `share` of the conflicts of the `other`."""
        conflicts = max(self.conflicts, share * other.conflicts)
        return replace(
            self,
            conflicts=conflicts,
            scattered=max(self.scattered, share * other.scattered),
            conflict_blocks=max(self.conflict_blocks, share * other.conflict_blocks),
            slid_conflicts=self.slid_conflicts + conflicts - self.conflicts,
        )
