"""A smooth trajectory through timed poses: cubic Hermite in position and in the quaternion."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.geometry.se3 import from_quaternion, invert, logarithm, to_quaternion


class Spline:
    """Through (n, 4, 4) `poses` at rising `times`, in seconds. It needs two of them."""

    def __init__(self, times: Array, poses: Array) -> None:
        from scipy import sparse

        self.times, self.poses, self._values = times, poses, to_quaternion(poses)
        quaternions = self._values[:, 3:]
        flips = np.where(dots(quaternions[1:], quaternions[:-1]) < 0, -1, 1)
        quaternions[1:] *= flips.cumprod()[:, None]
        count, gaps = len(times), np.diff(times)
        slopes = sparse.diags([-1 / gaps, 1 / gaps], [0, 1], (count - 1, count))
        # A knot's tangent is that of the parabola through it and its neighbours.
        later = np.r_[1, gaps[:-1] / (gaps[:-1] + gaps[1:])]
        earlier = np.r_[1 - later[1:], 1]
        self._tangents = sparse.diags([earlier, later], [-1, 0], (count, count - 1)) @ slopes

    def weights(self, times: Array) -> tuple[Any, Any]:
        """Return the sparse matrices that take the knots to the values, and rates, at `times`."""
        from scipy import sparse

        first = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)
        gap = self.times[first + 1] - self.times[first]
        s = (times - self.times[first]) / gap
        layout = np.column_stack([first, first + 1]).ravel(), 2 * np.arange(len(times) + 1)

        def blend(end: Array, start_tangent: Array, end_tangent: Array, whole: float) -> Any:
            values, tangents = (
                sparse.csr_matrix(
                    (np.column_stack(pair).ravel(), *layout), (len(s), len(self.times))
                )
                for pair in ((whole - end, end), (start_tangent, end_tangent))
            )
            return (values + tangents @ self._tangents).tocsr()

        return (
            blend(s * s * (3 - 2 * s), gap * s * (1 - s) ** 2, gap * s * s * (s - 1), 1),
            blend(6 * s * (1 - s) / gap, (1 - s) * (1 - 3 * s), s * (3 * s - 2), 0),
        )

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the poses, and the (m, 6) linear and angular velocities along the world's axes."""
        values, rates = (each @ self._values for each in self.weights(times))
        q, w, dq, dw = values[:, 3:6], values[:, 6:], rates[:, 3:6], rates[:, 6:]
        spin = 2 * (w * dq - dw * q + np.cross(q, dq)) / (values[:, 3:] ** 2).sum(1, keepdims=True)
        return from_quaternion(values), np.hstack([rates[:, :3], spin])

    def twists(self, starts: Array, ends: Array) -> Array:
        """Return the (m, 6) motions between pairs of times, as `logarithm` in the moving frame."""
        return logarithm(invert(self.at(starts)[0]) @ self.at(ends)[0])
