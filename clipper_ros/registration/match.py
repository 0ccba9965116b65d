"""`match`: ICP from a guess, and whether its pose is any good."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import valid
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import lever, shift_by
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.registration.scans import refinement, verdict
from clipper_ros.registration.scans.constraint import Constraint
from clipper_ros.registration.scans.evidence import Evidence
from clipper_ros.registration.scans.reasons import WEAK_SHARE
from clipper_ros.registration.scans.scoring import count_evidence

# In radii of the source: the standard deviation that stands for "anywhere".
OPEN = 100.0


def match(
    source: View | Array,
    target: View,
    guess: Array,
    radii: Sequence[float] = refinement.QUICK,
    *,
    refine: bool = True,
) -> Alignment:
    """Align two clouds from a `guess` of `T_target_source`, between the callers' own frames.

    Unlike `register` it tries no rivals, so it cannot tell a place from one that looks alike.

    Args:
        source: a view; or bare float32 points, which spare the time to make one.
        radii: in voxels, how far each of the first steps looks for a partner.
        refine: go on until the pose has settled.
    """
    if isinstance(source, View):
        T = refinement.refine_quickly(source, target, centred(guess, source, target), radii)
        T = uncentred(T, source, target)
    else:
        T = refinement.draw_onto(source, target, shift_by(-target.cloud.centre) @ guess, radii)
        T = shift_by(target.cloud.centre) @ T
    rough = Alignment(source, target, T, is_refined=False)
    return rough.refined() if refine else rough


class Alignment:
    """A pose `T` of a source in a target. What speaks for it is worked out when it is asked for."""

    def __init__(self, source: View | Array, target: View, T: Array, *, is_refined: bool) -> None:
        self.T = T
        self._source, self._target, self._is_refined = source, target, is_refined

    @property
    def evidence(self) -> Evidence:
        """What the two clouds say for and against it."""
        return self._counted[0]

    @property
    def constraint(self) -> Constraint:
        """The motion that they resist least, in the target's centred frame."""
        return self._counted[1]

    @property
    def score(self) -> float:
        """The verdict's log odds that it is right, beside other poses that are even bets."""
        return verdict.score(self.evidence)

    @property
    def is_fixed(self) -> bool:
        """Whether the scene more likely than not holds all six directions."""
        is_faced = self.constraint.voxels >= 1  # The verdict was fitted where things stand.
        return is_faced and verdict.judge(self.evidence, []).is_fixed >= 0.5

    @cached_property
    def pose(self) -> UncertainPose:
        """`T` with its covariance, which is NaN if next to nothing is shared."""
        origin = self.T[:3, 3] - self._target.cloud.centre
        return UncertainPose(self.T, refinement.covariance(*self._views, self._centred, origin))

    @property
    def weakest(self) -> Array:
        """(k, 6) the motions that the scene hardly holds, and at least one. Each moves it by 1."""
        count = max(np.count_nonzero(self.constraint.shares < WEAK_SHARE), 1)
        carry = lever(self.T[:3, 3] - self._target.cloud.centre)
        return np.asarray(self.constraint.motions[:count] @ carry.T)

    @cached_property
    def free(self) -> Array:
        """Those of them that it leaves free: all or none."""
        is_held = self.constraint.share >= WEAK_SHARE or self.is_fixed
        return np.empty((0, 6)) if is_held else self.weakest

    @property
    def measured(self) -> UncertainPose:
        """The `pose`, which says nothing along what is `free`."""
        return self.pose.widened(
            (OPEN * self._views[0].cloud.radius) ** 2 * self.free.T @ self.free
        )

    def refined(self) -> Alignment:
        """Return it once ICP has settled."""
        T = uncentred(refinement.refine(*self._views, self._centred), *self._views)
        return Alignment(*self._views, T, is_refined=True)

    @cached_property
    def _views(self) -> tuple[View, View]:
        if isinstance(self._source, View):
            return self._source, self._target
        return Scales(valid(self._source)).view(self._target.voxel_size), self._target

    @property
    def _centred(self) -> Array:
        return centred(self.T, *self._views)

    @cached_property
    def _counted(self) -> tuple[Evidence, Constraint]:
        return count_evidence(*self._views, self._centred, slide=self._is_refined)


def centred(T_target_source: Array, source: View, target: View) -> Array:
    """Return a pose between the callers' frames as one between the views' centres."""
    return shift_by(-target.cloud.centre) @ T_target_source @ shift_by(source.cloud.centre)


def uncentred(T: Array, source: View, target: View) -> Array:
    """Undo `centred`."""
    return shift_by(target.cloud.centre) @ T @ shift_by(-source.cloud.centre)
