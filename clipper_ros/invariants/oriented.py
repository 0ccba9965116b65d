"""What planes, patches, lines and points with normals share: an axis, and the angles it makes."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.graph.affinity import Weigh
from clipper_ros.invariants.base import Invariant, Tolerance, kernel_weigher
from clipper_ros.invariants.geometry import Centred, centred
from clipper_ros.invariants.points import landmark_ids
from clipper_ros.kernels.oriented import weigh_oriented

# Anchors that are free to slide differ between two views by about this many of their radii.
ENDLESS_SLIDE = 2.0
# A variance in m² that no distance can exceed, and that float32 can still compute with.
UNBOUNDED = 1e30


@dataclass(frozen=True)
class Oriented(Invariant):
    """Landmarks with a normal or a direction. Both the angle and the distances must agree.

    Attributes:
        sigma, epsilon: for distances, in metres.
        sigma_angle, epsilon_angle: for the angle between two axes, in radians.
        signed: the axes point the same way in both views. By default their sign is arbitrary.
        angle_only: compare nothing but the angle, as the paper does.
    """

    _: KW_ONLY
    sigma_angle: float = math.radians(1)
    epsilon_angle: float = math.radians(3)
    signed: bool = False
    angle_only: bool = False

    # The columns of the axis, and those that are divided by its length.
    _axis: ClassVar[slice] = slice(3, 6)
    _scaled: ClassVar[slice] = slice(3, 6)

    def _rows(self, values: ArrayLike, name: str) -> Array:
        rows = super()._rows(values, name).copy()
        lengths = np.linalg.norm(rows[:, self._axis], axis=1, keepdims=True)
        if not (usable := (lengths > 1e-12) & np.isfinite(lengths)).all():
            raise InputError(
                f"row {usable.argmin()} of {name} has a normal or direction of length "
                f"{lengths.flat[usable.argmin()]:g}; remove or mend that row"
            )
        rows[:, self._scaled] /= lengths
        return rows

    def _tolerance(self, target: Array) -> Tolerance:
        angles = self.sigma_angle, self.epsilon_angle
        return Tolerance(
            self.sigma, self.epsilon, self.binary, *angles, self.signed, self.angle_only
        )

    def _weigher(self, source: Array, target: Array, pairs: Array) -> Weigh:
        if type(self).measure is not Invariant.measure:
            return super()._weigher(source, target, pairs)
        own, other = (centred(self._geometry(side), roughly=True) for side in (source, target))
        return oriented_weigher(own, other, pairs, self._tolerance(target))


def oriented_weigher(source: Centred, target: Centred, pairs: Array, tolerance: Tolerance) -> Weigh:
    """Return the weights between `pairs`, whose `tolerance` is one for all or one for each."""
    a, b = source.landmarks.take(pairs[:, 0]), target.landmarks.take(pairs[:, 1])
    # A measure involves two associations, so each brings half of its variance.
    noise = np.where(tolerance.angle_only, UNBOUNDED, tolerance.sigma**2 / 2)
    radius = np.maximum(max(source.radius, target.radius), tolerance.sigma / tolerance.sigma_angle)
    slides = np.array([a.along**2 + b.along**2, a.across**2 + b.across**2]) / 2
    rows = (
        *a.anchors.T, *a.axes.T, *b.anchors.T, *b.axes.T, *landmark_ids(pairs),
        *(noise + np.where(np.isinf(slides), (ENDLESS_SLIDE * radius) ** 2, slides)),
        np.where(a.axes.any(axis=1), tolerance.sigma_angle**2 / 2, 1e-20),
        np.where(tolerance.signed, 1, -1),
        (tolerance.epsilon / tolerance.sigma) ** 2,
        (tolerance.epsilon_angle / tolerance.sigma_angle) ** 2,
        np.where(tolerance.binary, 0, 0.5),
    )  # fmt: skip
    return kernel_weigher(weigh_oriented, np.array(np.broadcast_arrays(*rows), np.float32))
