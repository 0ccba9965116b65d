"""Array types, the checks that a caller's arrays pass on their way in, and two row-wise tools."""

from __future__ import annotations

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipper_ros.errors import InputError

Array: TypeAlias = NDArray[Any]


def as_numbers(values: ArrayLike, name: str) -> Array:
    """Return `values` as an array of real numbers, without a copy where it already is one."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array; give rows of equal length ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values; give a plain array of real numbers")
    return array


def as_rows(values: ArrayLike, name: str, width: int | None) -> Array:
    """Return `values` as finite float64 rows of `width` columns (any number if None)."""
    rows = as_numbers(values, name)
    if rows.shape == (0,):
        rows = rows.reshape(0, width or 1)
    if rows.ndim != 2 or rows.shape[1] != (width or rows.shape[1]):
        raise InputError(f"{name} has shape {rows.shape}; give one of (n, {width or 'd'})")
    if not np.isfinite(rows).all():
        row = np.flatnonzero(~np.isfinite(rows).all(axis=1))[0]
        raise InputError(f"row {row} of {name} holds NaN or infinity; remove or mend that row")
    return np.asarray(rows, dtype=np.float64)


def as_transform(values: ArrayLike, name: str) -> Array:
    """Return `values` as a rigid 4×4 transform, with the rounding of its rotation removed."""
    matrix = as_numbers(values, name).astype(np.float64)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a finite 4x4 matrix; it has shape {matrix.shape}")
    left, stretch, right = np.linalg.svd(matrix[:3, :3])
    rigid = np.abs(stretch - 1).max() < 0.01 and np.linalg.det(matrix[:3, :3]) > 0
    if not rigid or not np.allclose(matrix[3], (0, 0, 0, 1)):
        raise InputError(f"{name} is not a rigid transform; give [[R, t], [0, 0, 0, 1]]")
    matrix[:3, :3] = left @ right
    return matrix


def check_within(name: str, value: float, kind: type, within: tuple[float, float]) -> None:
    """Raise an `InputError` unless `value` is an `Integral` or a `Real` share `within` limits."""
    if not (isinstance(value, kind) and within[0] <= value <= within[1]):
        number = "a whole number" if kind is Integral else "a share"
        raise InputError(f"{name} is {value!r}; give {number} from {within[0]:g} to {within[1]:g}")


def dots(a: Array, b: Array) -> Array:
    """Return the dot products of the vectors along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def quantile(values: Array, share: float) -> float:
    """Return what `np.quantile` does for finite values, in a tenth of the time if they are few."""
    below, weight = divmod((len(values) - 1) * share, 1)
    low, high = np.sort(values)[int(below) : int(below) + 2][[0, -1]].tolist()
    return float(low + (high - low) * weight)


def thin(rows: Array, count: int) -> Array:
    """Return at most `count` of `rows`, evenly spread."""
    if len(rows) <= count:
        return rows
    return rows.take(np.arange(count) * len(rows) // count, axis=0)
