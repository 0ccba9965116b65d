"""What every invariant is, and the one method that a user's own has to write."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_rows
from clipper_ros.errors import InputError
from clipper_ros.graph.affinity import CACHED_ENTRIES, Affinity, Weigh, row_blocks
from clipper_ros.invariants.geometry import Geometry
from clipper_ros.kernels.score import falloff, weight
from clipper_ros.kernels.seam import backend


class Tolerance(NamedTuple):
    """An invariant's settings in metres and radians: each a number, or an array of one a pair."""

    sigma: Any
    epsilon: Any
    binary: Any
    sigma_angle: Any = 1.0
    epsilon_angle: Any = 1.0
    signed: Any = False
    angle_only: Any = False


@dataclass(frozen=True)
class Invariant:
    """A quantity of two landmarks that is the same in both views. Subclass it and write `measure`.

    Two associations whose measures differ by x have the weight exp(-x² / 2σ²), and none past ε.

    Attributes:
        sigma: the spread σ of x between right associations, in the measure's unit.
        epsilon: the largest x that is still consistent.
        binary: weigh every consistent edge 1, which is the paper's r(x).
    """

    sigma: float = 0.03
    epsilon: float = 0.08
    _: KW_ONLY
    binary: bool = False

    # Numbers in one landmark's row; None takes any.
    width: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        for name in (field.name for field in dataclasses.fields(self)):
            value = getattr(self, name)
            tolerance = "sigma" in name or "epsilon" in name
            if tolerance and not (isinstance(value, Real) and 1e-15 < float(value) < math.inf):
                raise InputError(f"{name} is {value!r}; give a finite number above zero")

    def measure(self, a: Array, b: Array) -> Array:
        """Return the invariant of landmarks `a` (r, 1, width) and `b` (1, c, width) as (r, c).

        It must not change when `a` and `b` trade places.
        """
        raise InputError(f"{type(self).__name__} measures nothing; give it a `measure(a, b)`")

    def similarity(self, source: Array, target: Array) -> Array:
        """Return how alike `source[i]` and `target[i]` are, in [0, 1]: the diagonal of M."""
        return np.ones(len(source))

    def position(self, rows: Array) -> Array:
        """Return the (n, 3) points to which `align` fits a pose. By default they are the rows.

        `align` then takes `sigma` and `epsilon` to be in metres. `associate` needs no position.
        """
        if rows.shape[1] != 3:
            raise InputError(
                f"{type(self).__name__} has rows of {rows.shape[1]} numbers, which are no points; "
                "give it a `position(rows)` that returns x y z, or use `associate` for pairs "
                "alone, without `up`"
            )
        return rows

    def _rows(self, values: ArrayLike, name: str) -> Array:
        """Return the caller's landmarks as checked rows."""
        return as_rows(values, name, self.width)

    def _geometry(self, rows: Array) -> Geometry:
        """Return the landmarks in the form to which a pose is fitted."""
        name = f"the result of {type(self).__name__}.position"
        points = as_rows(self.position(rows), name, 3)
        if len(points) != len(rows):
            raise InputError(f"{name} has {len(points)} rows; give one for each of {len(rows)}")
        return Geometry.of(points)

    def _tolerance(self, target: Array) -> Tolerance:
        """Return the settings by which a pose is judged against the landmarks `target`."""
        return Tolerance(self.sigma, self.epsilon, self.binary)

    def _starts(self, graph: Affinity, pairs: Array) -> list[Array | None]:
        """Return where the ascent starts by default; None is at the degrees."""
        return [None]

    def _weigher(self, source: Array, target: Array, pairs: Array) -> Weigh:
        """Return the function that weighs the edges between `pairs`."""
        sides = source[pairs[:, 0]], target[pairs[:, 1]]

        def weigh(rows: Array, columns: Array, _: int, out: Array) -> None:
            others, ids = [side[None, columns] for side in sides], pairs[None, columns]
            for part in row_blocks(len(rows), len(columns), CACHED_ENTRIES):
                own = rows[part, None]
                x = np.abs(
                    self._measured(sides[0][own], others[0])
                    - self._measured(sides[1][own], others[1])
                )
                edge = (x <= self.epsilon) & (pairs[own] != ids).all(axis=2)
                exponent = np.where(edge, x, 0) ** 2 * falloff(self.sigma, self.binary)
                out[part] = np.where(edge, weight(exponent), 0)

        self._check_symmetric(sides[0][:16])
        return weigh

    def _measured(self, a: Array, b: Array) -> Array:
        values = np.asarray(self.measure(a, b), np.float64)
        if values.shape != (shape := (a.shape[0], b.shape[1])):
            raise InputError(
                f"{type(self).__name__}.measure gave shape {values.shape}, not {shape}; "
                "reduce over the last axis, as in norm(a - b, axis=-1)"
            )
        return values

    def _check_symmetric(self, rows: Array) -> None:
        values = np.abs(self._measured(rows[:, None], rows[None]))
        if not np.allclose(values, values.T, atol=self.sigma / 100, equal_nan=True):
            raise InputError(
                f"{type(self).__name__}.measure(a, b) differs from measure(b, a); make it symmetric"
            )


def kernel_weigher(weigh_kind: Callable[..., None], table: Array, *settings: float) -> Weigh:
    """Return a `Weigh` from a kernel and its float32 `table`, one column an association."""

    def weigh(rows: Array, columns: Array, skip: int, out: Array) -> None:
        others = table.take(columns, axis=1)
        if backend() == "numba":
            own = others if rows is columns else table.take(rows, axis=1)
            weigh_kind(own, others, skip, out, *settings)
            return
        for part in row_blocks(len(rows), len(columns), CACHED_ENTRIES):
            own = table.take(rows[part], axis=1)
            weigh_kind(own, others, skip + part.start, out[part], *settings)

    return weigh
