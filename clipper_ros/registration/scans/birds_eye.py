"""Poses at which two bird's-eye views correlate, under every shift and a set of turns.

This needs no descriptor, so it finds the poses of sparse scans, and those of a scene that repeats
which descriptors pass over in favour of the one that keeps the sensor's ring pattern.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import (
    apply,
    frame_along,
    from_parts,
    invert,
    turn_about_z,
)
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.registration.scans.evidence import Hypothesis

Finder: TypeAlias = Callable[[View, View, Sequence[Array]], Iterator[tuple[float, Array]]]

# The smaller view's image has this many cells a side and spans this many of its radii, or more
# where a cell would be smaller than a voxel. A map's image has at most so many cells a side.
CELLS, SPAN, MAX_CELLS = 128, 4.0, 1024
# Turns that are tried: enough to miss no pose, and the symmetries of order 2, 3, 4 and 6.
ALL_TURNS, SYMMETRIC_TURNS = 72, 12
# A peak owns the cells this near, in its own turn and in those within this angle.
PEAK_RADIUS, PEAK_ANGLE = 2, math.radians(12)
PEAKS_PER_TURN = 6
# A surface stands if the cosine between its normal and up is less than this.
STANDING = 0.7


class BirdsEyeRoute:
    """The poses that keep the two grounds together.

    Given some `rotations`, only their headings and the opposite ones are tried.
    """

    def __init__(self, source: View, target: View, rotations: Sequence[Array] = ()) -> None:
        self._views = source, target
        self._turns = [from_parts(each, np.zeros(3)) for each in rotations]

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Yield poses, the best correlated first."""
        return _smaller_moves(_level_poses, *self._views, self._turns)

    def inliers(self, T: Array) -> Array:
        """Return no pairs, as this route has none."""
        return np.empty((0, 2), np.int64)


def lookalikes(source: View, target: View, T: Array) -> Iterator[Hypothesis]:
    """Yield `T` after the shifts and turns under which the images still match, best first.

    Any side of a room may be the one that was taken for the ground, so the images are seen from
    above and along the two directions that the walls face. A support of 1 is the best of an image.
    """
    return _smaller_moves(_lookalikes, source, target, [T])


def _smaller_moves(
    find: Finder, source: View, target: View, near: Sequence[Array]
) -> Iterator[Hypothesis]:
    """Yield what `find` does, which takes its first view for the smaller one."""
    if source.cloud.radius <= target.cloud.radius:
        return (Hypothesis(pose, share) for share, pose in find(source, target, near))
    found = find(target, source, [invert(T) for T in near])
    return (Hypothesis(invert(pose), share) for share, pose in found)


def _level_poses(
    source: View, target: View, near: Sequence[Array]
) -> Iterator[tuple[float, Array]]:
    own, other = (level_frame(view.surface.ground.up) for view in (source, target))
    moving = apply(own, source.surface.points[thin(source.level, 256)])
    floor = apply(other, target.surface.points[target.level])
    in_image = (other @ T @ own.T for T in near)
    angles = [math.atan2(T[1, 0], T[0, 0]) for T in in_image] or _half_of(ALL_TURNS)
    for share, T in _peaks(source, target, own, other, angles, whole=True):
        T[2, 3] = _step_between(apply(T, moving), floor, source.cloud.radius)
        yield share, invert(other) @ T @ own


def _half_of(turns: int) -> list[float]:
    return [2 * math.pi * k / turns for k in range(turns // 2)]


def _lookalikes(source: View, target: View, near: Sequence[Array]) -> Iterator[tuple[float, Array]]:
    (T,) = near

    def seen_along(axis: Array, turns: int) -> list[tuple[float, Array]]:
        frame = level_frame(axis)
        peaks = _peaks(source, target, frame, frame @ invert(T), _half_of(turns), whole=False)
        return [(share, T @ invert(frame) @ move @ frame) for share, move in peaks]

    up = source.surface.ground.up.astype(np.float64)
    images = [(up, SYMMETRIC_TURNS), *((side, 2) for side in sides(source, up))]
    found = itertools.chain(*in_parallel(lambda image: seen_along(*image), images))
    return iter(sorted(found, key=lambda peak: -peak[0]))


def _peaks(
    source: View,
    target: View,
    T_image_source: Array,
    T_image_target: Array,
    angles: list[float],
    whole: bool,
) -> list[tuple[float, Array]]:
    """Return the motions in the image that correlate best, with their share of the highest peak.

    Each of the `angles` is tried with its opposite. The target's image is as large as the source's,
    unless the `whole` of it is searched.
    """
    from scipy import fft

    moving, fixed = standing(source, T_image_source), standing(target, T_image_target)
    cell, side = max(SPAN * source.cloud.radius / CELLS, source.voxel_size), CELLS
    if whole:
        span = SPAN / 2 * (source.cloud.radius + target.cloud.radius)
        cell = max(cell, span / MAX_CELLS)
        side = 16 * fft.next_fast_len(math.ceil(span / cell / 16), real=True)
    waves = fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2
    # Without its long waves, an image scores by its outlines and not by how much of it is filled.
    band = np.exp(-waves * 4) - np.exp(-waves * 160)
    spectrum = fft.rfft2(_raster(fixed / cell, side))
    if not whole:  # a long wall's few strong waves would make a ridge that hides the peaks
        spectrum /= np.abs(spectrum) + 2 * np.abs(spectrum).mean() + np.float32(1e-6)
    # The signs move the shift of zero to the middle of a correlation.
    rows, columns = np.ogrid[:side, : side // 2 + 1]
    spectrum *= (band * (1 - 2 * ((rows + columns) % 2))).astype(np.float32)
    # An image after half a turn has the conjugate spectrum, and is one cell off.
    opposite = spectrum * np.exp(-2j * np.pi * (rows + columns) / side).astype(np.complex64)

    def at_turn(angle: float) -> list[tuple[float, float, complex]]:
        turned = fft.rfft2(_raster(moving * np.complex64(np.exp(1j * angle) / cell), side))
        found = []
        for turn, product in (
            (angle, spectrum * turned.conj()),
            (angle + np.pi, opposite * turned),
        ):
            correlation = fft.irfft2(product, overwrite_x=True)
            for _ in range(PEAKS_PER_TURN):
                height, row, column = _take_peak(correlation)
                found.append((height, turn, complex(row - side // 2, column - side // 2)))
        return found

    peaks = itertools.chain(*in_parallel(at_turn, angles))
    kept = _distinct(sorted(peaks, key=lambda peak: -peak[0]))
    return [(height / kept[0][0], _motion(angle, shift * cell)) for height, angle, shift in kept]


def _distinct(peaks: list[tuple[float, float, complex]]) -> list[tuple[float, float, complex]]:
    kept: list[tuple[float, float, complex]] = []
    for height, angle, shift in peaks:
        if height <= 0 or len(kept) == 16:
            break
        if not any(
            abs(shift - other) <= 2 * PEAK_RADIUS
            and 0 < abs(math.remainder(angle - turn, 2 * math.pi)) < PEAK_ANGLE
            for _, turn, other in kept
        ):
            kept.append((height, angle, shift))
    return kept


def standing(view: View, T_image_view: Array) -> Array:
    """Return where the view's upright things stand in an image, as x + iy."""
    surface, T = view.surface, T_image_view.astype(np.float32)
    upright = np.abs(surface.normals @ T[2, :3]) < STANDING
    chosen = np.where(surface.flat, upright, ~surface.ground.members)
    x, y, _ = apply(T, surface.points.compress(chosen, axis=0)).T
    return np.asarray(x + 1j * y, np.complex64)


def _raster(places: Array, side: int) -> Array:
    """Return how much stands in each cell, for `places` in cells from the middle."""
    rows, columns = (
        np.floor(part + side / 2).astype(np.int32) for part in (places.real, places.imag)
    )
    inside = (rows >= 0) & (rows < side) & (columns >= 0) & (columns < side)
    counts = np.bincount((rows * side + columns)[inside], minlength=side**2)
    return np.sqrt(counts, dtype=np.float32).reshape(side, side)


def _take_peak(correlation: Array) -> tuple[float, int, int]:
    """Return the highest value and its cell, and clear the cells around it."""
    row, column = divmod(int(correlation.argmax()), len(correlation))
    height = float(correlation[row, column])
    top, left = max(row - PEAK_RADIUS, 0), max(column - PEAK_RADIUS, 0)
    correlation[top : row + PEAK_RADIUS + 1, left : column + PEAK_RADIUS + 1] = 0
    return height, row, column


def _motion(angle: float, shift: complex) -> Array:
    return from_parts(turn_about_z(angle), np.array([shift.real, shift.imag, 0]))


def _step_between(moved: Array, floor: Array, reach: float) -> float:
    """Return how far the `floor` around the `moved` one lies above it."""
    if len(moved) == 0 or len(floor) == 0:
        return 0.0
    middle = np.median(moved, axis=0)
    distances = np.hypot(*(floor[:, :2] - middle[:2]).T)
    return float(np.median(floor[distances <= max(reach, distances.min()), 2]) - middle[2])


def sides(view: View, up: Array) -> list[Array]:
    """Return the two directions, across `up` and each other, that most of a view's planes face."""
    across = level_frame(up)[:2, :3]
    x, y = across @ view.surface.normals[view.surface.flat].T
    # Directions a quarter turn apart add up when their angles are multiplied by four.
    angle = np.angle(np.square(np.square(x + 1j * y)).sum()) / 4
    return [np.array([np.cos(a), np.sin(a)]) @ across for a in (angle, angle + np.pi / 2)]


def level_frame(up: Array) -> Array:
    """Return the turn that takes `up` to z."""
    return from_parts(frame_along(up), np.zeros(3))
