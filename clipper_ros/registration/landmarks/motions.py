"""Motions between the two centred views, many at once."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from clipper_ros.arrays import Array


class Motions(NamedTuple):
    """Each of the (h, 13) `rows` is p ↦ scale · rotation · p + shift. A rotation may mirror."""

    rows: Array

    @classmethod
    def of(cls, rotations: Array, shifts: Array, scales: Array | float) -> Motions:
        """Return the motions with these parts, of which some may be one for all."""
        turns, shifts = rotations.reshape(-1, 9), shifts.reshape(-1, 3)
        rows = np.empty((np.broadcast(turns[:, 0], shifts[:, 0]).size, 13))
        rows[:, :9], rows[:, 9:12], rows[:, 12] = turns, shifts, scales
        return cls(rows)

    @classmethod
    def joined(cls, *parts: Motions) -> Motions:
        """Return the motions of all `parts`, in order."""
        return cls(np.concatenate([part.rows for part in parts]))

    @property
    def size(self) -> int:
        """How many there are."""
        return len(self.rows)

    @property
    def rotations(self) -> Array:
        """(h, 3, 3)."""
        return self.rows[:, :9].reshape(-1, 3, 3)

    @property
    def shifts(self) -> Array:
        """(h, 3)."""
        return self.rows[:, 9:12]

    @property
    def scales(self) -> Array:
        """(h,)."""
        return self.rows[:, 12]

    @property
    def mirror(self) -> Array:
        """Which turn a right hand into a left one."""
        return np.asarray(np.linalg.det(self.rotations) < 0)

    def take(self, which: Any) -> Motions:
        """Return those that an index, a mask or a number picks."""
        return Motions(self.rows[which].reshape(-1, 13))

    def move(self, points: Array) -> Array:
        """Return (h, 3): where each puts one source point, or a point of its own."""
        turned = (self.rotations @ points[..., None])[..., 0]
        return np.asarray(self.scales[:, None] * turned + self.shifts)

    def undo(self, points: Array) -> Array:
        """Return (h, 3): the source points that `move` would put there."""
        turned = ((points - self.shifts)[:, None] @ self.rotations)[:, 0]
        return np.asarray(turned / self.scales[:, None])

    def angles(self, others: Motions) -> Array:
        """Return (h, others) radians between the rotations."""
        return np.asarray(
            np.arccos(np.clip((self.rows[:, :9] @ others.rows[:, :9].T - 1) / 2, -1, 1))
        )
