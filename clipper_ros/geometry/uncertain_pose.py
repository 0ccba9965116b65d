"""`UncertainPose`: a pose with its covariance, be it a guess, a prediction or a measurement."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import lever, nudged, offset, turned

# A bound on an error is this many standard deviations.
SIGMAS = 3.0
# A pose is expected within this many standard deviations, over all six directions.
EXPECTED = 4.0
# Metres. It stands for any distance, and keeps a covariance finite.
ANYWHERE = 1e9


@dataclass(frozen=True, eq=False)
class UncertainPose:
    """A 4×4 `T`, and the 6×6 covariance of the motion by which `se3.nudged` gives the truth.

    `@` chains it with another, whose errors are independent, or with an exact transform.
    """

    T: Array
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))

    __array_ufunc__ = None  # so that NumPy leaves `matrix @ pose` to `__rmatmul__`

    @staticmethod
    def within(T: Array, metres: float) -> UncertainPose:
        """Return a pose whose `doubt` is so many `metres` at any reach."""
        return UncertainPose(T, isotropic(min(metres, ANYWHERE) / SIGMAS / 3**0.5, 0))

    def __matmul__(self, other: UncertainPose | Array) -> UncertainPose:
        other = other if isinstance(other, UncertainPose) else UncertainPose(other)
        carry = lever(self.T[:3, :3] @ other.T[:3, 3])
        covariance = carry @ self.covariance @ carry.T + turned(other.covariance, self.T)
        return UncertainPose(self.T @ other.T, covariance)

    def __rmatmul__(self, T: Array) -> UncertainPose:
        return UncertainPose(T @ self.T, turned(self.covariance, T))

    def widened(self, covariance: Array) -> UncertainPose:
        """Return the pose with a further, independent error."""
        return UncertainPose(self.T, self.covariance + covariance)

    def fused(self, measured: UncertainPose, slack: Array | float = 0.0) -> UncertainPose:
        """Return it after a Kalman update. In weighing the two, `slack` adds to its covariance."""
        prior = self.covariance + slack
        gain = prior @ np.linalg.inv(prior + measured.covariance)
        rest = np.eye(6) - gain
        return UncertainPose(
            nudged(self.T, gain @ offset(measured.T, self.T)),
            rest @ self.covariance @ rest.T + gain @ measured.covariance @ gain.T,
        )

    def doubt(self, reach: float) -> float:
        """Return how far off it may put the points within `reach` of its origin."""
        shift, turn = np.sqrt(self.covariance.diagonal().reshape(2, 3).sum(axis=1))
        return float(SIGMAS * (shift + turn * reach))

    def expects(self, T: Array) -> bool:
        """Return whether its errors can explain another pose."""
        error = offset(T, self.T)
        return bool(error @ np.linalg.solve(self.covariance, error) <= EXPECTED**2)


def isotropic(metres: float, radians: float) -> Array:
    """Return the 6×6 covariance with these standard deviations along and about every axis."""
    return np.diag(np.repeat(np.square([metres, radians], dtype=np.float64), 3))
